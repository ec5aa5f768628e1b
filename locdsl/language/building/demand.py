"""Gives each market the curve of the first `demand` statement that it matches."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from locdsl.errors import Diagnostic, InputError, input_error
from locdsl.game.model import Demand, Floats, Indices, Mask
from locdsl.language.building.curve import fill_curves
from locdsl.language.data.selection import what_names_hold
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.evaluation import condition
from locdsl.language.expressions.rows import Rows
from locdsl.language.expressions.scope import Scope
from locdsl.language.parsing import syntax
from locdsl.wording import code, counted, listed


class MatchedDemand(NamedTuple):
    demand: Demand
    statements: Sequence[syntax.Demand]
    matched: Indices
    """For each market, the position of its statement."""
    observed_quantity: Floats

    def by_statement(self, markets: Mask) -> Iterator[tuple[syntax.Demand, Indices]]:
        """Each statement that gives some of these markets their demand, with those markets."""
        for position, statement in enumerate(self.statements):
            if (found := np.flatnonzero(markets & (self.matched == position))).size:
                yield statement, found


def describe_markets(markets: Rows, found: Indices) -> str:
    more = f" and {found.size - 1:,} more" if found.size > 1 else ""
    return markets.describe("market", int(found[0])) + more


def build_curves(statements: Sequence[syntax.Demand], markets: Rows, scope: Scope) -> MatchedDemand:
    scope, errors, count = scope.over("market", markets), ErrorList(), len(markets)
    demand = Demand(np.zeros(count, np.int8), *(np.zeros(count) for _ in Demand._fields[1:]))
    demand.max_price[:] = np.inf
    matched = np.zeros(count, dtype=np.intp)
    observed = np.full(count, np.nan)
    unmatched = np.ones(count, dtype=bool)
    for position, statement in enumerate(statements):
        matches = unmatched
        if statement.where:
            found = errors.attempt(condition, statement.where.condition, scope, unmatched)
            if found is None:
                # Nobody knows which markets are left, so from here on only names are checked.
                found = unmatched = np.zeros(count, dtype=bool)
            matches = found
        unmatched = unmatched & ~matches
        matched[matches] = position
        errors.attempt(fill_curves, statement, scope, matches, demand, observed)
    for before, after in pairwise(statements):
        if before.where is None:
            cause = (
                f"this `demand` is never used, because the one on line {before.place.line} covers all markets"
            )
            fix = "put the `demand` statement that has no `where` last"
            scope.notes.append(Diagnostic(cause, fix, after.place, "warning"))
    if unmatched.any():
        errors.take(_unmatched(statements, markets, scope, unmatched).diagnostics)
    errors.stop_if_any()
    return MatchedDemand(demand, statements, matched, observed)


def _unmatched(
    statements: Sequence[syntax.Demand], markets: Rows, scope: Scope, unmatched: Mask
) -> InputError:
    left = np.flatnonzero(unmatched)
    names = listed(code(markets.ids[market]) for market in left.tolist())
    cause = f"{counted(len(left), 'market matches', 'markets match')} no `demand` statement: {names}"
    last = statements[-1].where or statements[-1]
    held = what_names_hold(last, Rows(markets.table.take(left)), scope)
    fix = f"change a `where` to include them, or add a final `demand` statement with no `where`{held}"
    return input_error(cause, fix, last.place)
