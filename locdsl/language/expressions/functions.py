"""The functions that an expression may call. `sum` and `mean` run over all the rows of a table."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from locdsl.errors import input_error, suggestion
from locdsl.language.expressions import terms
from locdsl.language.expressions.scope import Scope, evaluate
from locdsl.language.parsing import syntax
from locdsl.wording import code, counted


class Signature(NamedTuple):
    fewest: int
    most: int | None
    example: str
    meaning: str


FUNCTIONS = {
    "min": Signature(2, None, "min(a, b)", "The smallest of the arguments, row by row."),
    "max": Signature(2, None, "max(a, b)", "The largest of the arguments, row by row."),
    "abs": Signature(1, 1, "abs(x)", "The absolute value."),
    "sqrt": Signature(1, 1, "sqrt(x)", "The square root."),
    "exp": Signature(1, 1, "exp(x)", "The exponential function."),
    "log": Signature(1, 1, "log(x)", "The natural logarithm."),
    "floor": Signature(1, 1, "floor(x)", "The value rounded down to a whole number."),
    "ceil": Signature(1, 1, "ceil(x)", "The value rounded up to a whole number."),
    "round": Signature(1, 2, "round(x)", "The nearest whole number, or `round(x, digits)` for decimals."),
    "if": Signature(3, 3, "if(condition, a, b)", "`a` where the condition holds, and `b` elsewhere."),
    "sum": Signature(1, 1, "sum(x)", "The total over all the rows that the table has at this point."),
    "mean": Signature(1, 1, "mean(x)", "The average over all the rows that the table has at this point."),
    "concat": Signature(1, None, "concat(a, b)", "The arguments as text, one after the other."),
    "left": Signature(2, 2, "left(text, n)", "The first `n` characters of the text."),
    "pad": Signature(2, 2, "pad(text, n)", "The text with leading zeros added, up to `n` characters."),
    "number": Signature(1, 1, "number(column)", "The number in each cell, without its flags or units."),
}
TEXT_FUNCTIONS = ("concat", "left", "pad")
AGGREGATES = ("sum", "mean")

_OTHER_NAMES = {
    **dict.fromkeys(("pow", "power"), "`x ^ y`"),
    **dict.fromkeys(("avg", "average"), "`mean`"),
    **dict.fromkeys(("paste", "paste0", "concatenate"), "`concat`"),
    **dict.fromkeys(("lpad", "zfill"), "`pad`"),
    **dict.fromkeys(("value", "numeric", "parse_number", "destring", "float"), "`number`"),
    "ln": "`log`",
    "log10": "`log(x) / log(10)`",
    "ifelse": "`if`",
    "count": "`sum(1)`, or `sum(CONDITION)` to count the rows that meet a condition",
}


def check_call(call: syntax.Call) -> None:
    name, count = call.function.text, len(call.arguments)
    if name not in FUNCTIONS:
        fix = f"write {_OTHER_NAMES[name]}" if name in _OTHER_NAMES else suggestion(name, FUNCTIONS)
        raise input_error(f"there is no function {code(name)}", fix, call.function.place)
    fewest, most, example, _ = FUNCTIONS[name]
    if not fewest <= count <= (most or count):
        fix = f"write `{example}`"
        if name in AGGREGATES:
            fix += ", which runs over the rows of a table; to add values within a row, use `+`"
        raise input_error(f"`{name}` cannot take {counted(count, 'argument')}", fix, call.place)


def rows_scope(call: syntax.Call, scope: Scope) -> Scope:
    """The scope of the call's argument, which has one table."""
    name = call.function.text
    if not scope.tables:
        fix = "use it in a table's clauses, in `demand`, or in a firm's costs"
        raise input_error(f"`{name}` runs over the rows of a table, but there is none here", fix, call.place)
    for argument in sorted(call.names & scope.arguments.keys()):
        if (values := scope.arguments[argument]) is not None and np.isnan(values).any():
            cause = f"`{name}` runs over all the markets, but this statement gives `{argument}` to only some"
            fix = f"write out the value of `{argument}`, or write `market.{argument}` for a column"
            raise input_error(cause, fix, call.place)
    if not scope.is_over_pairs:
        return scope
    names = [node for node in syntax.walk(call) if isinstance(node, syntax.Reference)]
    owners = {one.owner.text for one in names if one.owner} & scope.tables.keys()
    if len(owners) != 1 or "distance" in call.names:
        cause = f"in `{scope.line}`, `{name}` must run over either the markets or the sites"
        fix = f"use the columns of only one of them, and not `distance`, as in `{name}(market.population)`"
        raise input_error(cause, fix, call.place)
    (owner,) = owners
    return scope.over(owner, scope.tables[owner])


def aggregate(call: syntax.Call, operand: terms.Term, scope: Scope) -> float:
    """The sum is exactly rounded, so that it does not depend on the order of the rows."""
    count = len(next(iter(scope.tables.values())))
    frame = terms.Frame(dict.fromkeys(scope.tables, np.arange(count)), active=np.ones(count, dtype=bool))
    values = np.broadcast_to(evaluate(operand, scope, frame), count)
    try:
        total = math.fsum(values.tolist())
    except (OverflowError, ValueError):
        cause = f"this `{call.function.text}` is too large for a number, or adds `inf` to `-inf`"
        raise input_error(cause, "use larger units and finite values", call.place) from None
    return total / count if call.function.text == "mean" else total
