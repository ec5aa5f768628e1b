"""Gives each market the curve of the first `demand` statement that it matches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from locdsl.errors import Diagnostic, InputError, Place, input_error, suggestion
from locdsl.game.model import Demand, Family, Floats, Indices, Mask
from locdsl.language.data.selection import what_names_hold
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.evaluation import condition, numbers, refuse
from locdsl.language.expressions.rows import Rows
from locdsl.language.expressions.scope import Scope
from locdsl.language.parsing import syntax
from locdsl.language.parsing.outline import once
from locdsl.wording import code, counted, listed

FAMILIES = {family.name.lower(): family for family in Family}

# Leaves room for sums over markets, and for the squares in the price formulas.
_LARGEST_REVENUE = 1e300


class MatchedDemand(NamedTuple):
    demand: Demand
    statements: Sequence[syntax.Demand]
    matched: Indices

    def place(self, market: int) -> Place:
        return self.statements[int(self.matched[market])].place


def check_arguments(statement: syntax.Demand) -> Family:
    name = statement.family.text
    if name not in FAMILIES:
        raise input_error(
            f"no demand family {code(name)}", suggestion(name, FAMILIES), statement.family.place
        )
    family, errors = FAMILIES[name], ErrorList()
    known = ("alpha", "max_price" if family is Family.INELASTIC else "beta")
    given = once(((one.name.text, one) for one in statement.arguments), "the argument", errors)
    strangers = [one.name for one in given.values() if one.name.text not in known]
    for word in strangers:
        errors.add(
            f"{name} demand has no argument {code(word.text)}", suggestion(word.text, known), word.place
        )
    for argument in known:
        if argument not in given and argument != "max_price" and not strangers:
            fix = f"write `{name}({known[0]} = …, {known[1]} = …)`"
            errors.add(f"{name} demand needs `{argument}`", fix, statement.family.place)
    errors.stop_if_any()
    return family


def build_curves(statements: Sequence[syntax.Demand], markets: Rows, scope: Scope) -> MatchedDemand:
    scope, errors, count = scope.over("market", markets), ErrorList(), len(markets)
    demand = Demand(
        np.zeros(count, np.int8), np.zeros(count), np.zeros(count), np.full(count, np.inf), np.zeros(count)
    )
    matched = np.zeros(count, dtype=np.intp)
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
        errors.attempt(_apply, statement, scope, matches, demand)
    for before, after in pairwise(statements):
        if before.where is None:
            cause = f"no market gets this `demand`, since the one on line {before.place.line} takes them all"
            scope.notes.append(Diagnostic(cause, "put the one with no `where` last", after.place, "warning"))
    if unmatched.any():
        errors.take(_unmatched(statements, markets, scope, unmatched).diagnostics)
    errors.stop_if_any()
    return MatchedDemand(demand, statements, matched)


def _apply(statement: syntax.Demand, scope: Scope, matches: Mask, demand: Demand) -> None:
    errors = ErrorList()
    family = errors.attempt(check_arguments, statement)
    values: dict[str, Floats | None] = {}
    for argument in statement.arguments:
        values[argument.name.text] = errors.attempt(
            _argument, argument, replace(scope, arguments=values), matches
        )
    if family is None:
        raise errors.error()
    errors.stop_if_any()

    demand.family[matches] = family
    for name, column in values.items():
        np.copyto(getattr(demand, name), np.asarray(column), where=matches)
    alpha, beta = demand.alpha, demand.beta
    last, buys = statement.arguments[-1].value, matches & (alpha > 0)
    if family in (Family.LINEAR, Family.QUADRATIC, Family.EXPONENTIAL):
        slope = next(argument.value for argument in statement.arguments if argument.name.text == "beta")
        cause = "`beta` is {}, so demand never falls and profit is unbounded"
        refuse(buys & (beta == 0), beta, cause, "make `beta` positive, or use `inelastic`", slope, scope)
    with np.errstate(all="ignore"):
        price = {Family.INELASTIC: demand.max_price, Family.EXPONENTIAL: 1 / beta}.get(family, alpha / beta)
        revenue = np.maximum(alpha, 1) * price
    if family is not Family.HYPERBOLIC:
        capped = buys & (np.isfinite(price) | (family is not Family.INELASTIC))
        cause = "revenue can reach {}, which is too large to compute with"
        refuse(capped & (revenue > _LARGEST_REVENUE), revenue, cause, "use larger units", last, scope)


def _argument(argument: syntax.Argument, scope: Scope, matches: Mask) -> Floats:
    name, values = argument.name.text, numbers(argument.value, scope, matches) + 0.0
    fix = "make it 0 or more, or leave the market out with `where`"
    refuse(
        values < 0,
        values,
        f"demand's `{name}` is {{}}, but it cannot be negative",
        fix,
        argument.value,
        scope,
    )
    if name != "max_price":
        cause = f"demand's `{name}` is {{}}, but it must be finite"
        refuse(np.isinf(values), values, cause, "give it a finite value", argument.value, scope)
    return values


def _unmatched(
    statements: Sequence[syntax.Demand], markets: Rows, scope: Scope, unmatched: Mask
) -> InputError:
    left = np.flatnonzero(unmatched)
    names = listed(code(markets.ids[market]) for market in left.tolist())
    cause = f"{counted(len(left), 'market matches', 'markets match')} no `demand` statement: {names}"
    last = statements[-1].where or statements[-1]
    held = what_names_hold(last, Rows(markets.table.take(left)), scope)
    return input_error(cause, f"widen a `where`, or add a last `demand` with none{held}", last.place)
