"""Evaluates a term, and names the row, or the site and market, at which it has no value."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from locdsl.errors import input_error
from locdsl.language.expressions.operations import Values
from locdsl.language.expressions.scope import Scope
from locdsl.language.expressions.terms import Frame, Term, UndefinedError
from locdsl.wording import counted

NO_TABLE = Frame({}, active=np.array(True))


def evaluate(term: Term, scope: Scope, frame: Frame) -> Values:
    try:
        with np.errstate(all="ignore"):
            return term.evaluate(frame)
    except UndefinedError as error:
        where = describe_position(scope, frame, error.at, error.count) if error.varies else ""
        raise input_error(error.cause + where, error.fix, error.place) from None


def describe_position(scope: Scope, frame: Frame, at: Sequence[int], count: int = 1) -> str:
    if scope.is_transport:
        market, site = frame.rows["market"].flat[at[0]], frame.rows["site"].flat[at[1]]
        origin = scope.tables["site"].describe("site", int(site))
        return f" on the way from {origin} to {scope.tables['market'].describe('market', int(market))}"
    if scope.bare is None:
        return ""
    more = f", and {counted(count - 1, 'more row')}" if count > 1 else ""
    return f" for {scope.tables[scope.bare].describe(scope.bare, at[0])}{more}"
