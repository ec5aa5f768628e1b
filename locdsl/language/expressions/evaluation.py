"""Evaluates expressions for one value or for every row, and names the row in which one goes wrong."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from locdsl.errors import Place, input_error
from locdsl.game.model import Floats, Mask
from locdsl.language.expressions.binding import Binder, Kind
from locdsl.language.expressions.scope import Scope, TableColumn
from locdsl.language.expressions.terms import Frame, Term, UndefinedError, Values, first_position
from locdsl.language.parsing.syntax import Expression, Reference
from locdsl.wording import counted, figure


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


def value(expression: Expression, scope: Scope, kind: Kind) -> float | str:
    result = evaluate(Binder(scope).bind(expression, kind), scope, Frame({}, active=np.array(True)))
    return str(result) if kind is Kind.TEXT else float(result)


def number(expression: Expression, scope: Scope) -> float:
    return float(value(expression, scope, Kind.NUMBER))


def amount(expression: Expression, scope: Scope, what: str) -> float:
    if (result := number(expression, scope)) < 0:
        raise input_error(
            f"{what} is {figure(result)}, which is negative", "make it 0 or more", expression.place
        )
    return result


def whole_number(expression: Expression, scope: Scope, what: str) -> int:
    result = amount(expression, scope, what)
    # 0.1 * 30 is 3 on paper.
    if np.isinf(result) or abs(result - round(result)) > 1e-9:
        cause = f"{what} is {figure(result)}, which is not a whole number"
        raise input_error(cause, "round it with `floor`, `ceil` or `round`", expression.place)
    return round(result)


def numbers(expression: Expression, scope: Scope, active: Mask) -> Floats:
    """A number for each active row of the scope's table, and 0 for the others."""
    return np.where(active, _each_row(expression, scope, active, Kind.NUMBER), 0.0)


def condition(expression: Expression, scope: Scope, active: Mask) -> Mask:
    holds: Mask = active & _each_row(expression, scope, active, Kind.TRUTH)
    return holds


def refuse(wrong: Mask, values: Floats, cause: str, fix: str, expression: Expression, scope: Scope) -> None:
    """Raise an error for the first of the `wrong` rows. `cause` has a `{}` for its value."""
    if not wrong.any():
        return
    at = first_position(wrong)
    where = describe_position(scope, Frame({}), at, int(wrong.sum()))
    before, _, after = cause.rpartition("{}")
    raise input_error(f"{before}{figure(values[at])}{where}{after}", fix, _blame(expression, scope, at[0]))


def _blame(expression: Expression, scope: Scope, row: int) -> Place:
    """The cell, if the value is a cell's; or else the expression."""
    if isinstance(expression, Reference) and isinstance(column := scope.resolve(expression), TableColumn):
        return column.rows.table.place(row, column.header)
    return expression.place


def _each_row(expression: Expression, scope: Scope, active: Mask, kind: Kind) -> Values:
    frame = Frame(dict.fromkeys(scope.tables, np.arange(len(active))), active=active)
    return evaluate(Binder(scope).bind(expression, kind), scope, frame)
