"""`sum` and `mean`, which run over all the rows that a table has at that point in the model."""

from __future__ import annotations

import math

import numpy as np

from locdsl.errors import input_error
from locdsl.language.expressions import terms
from locdsl.language.expressions.positions import evaluate
from locdsl.language.expressions.scope import Scope
from locdsl.language.parsing import syntax


def rows_scope(call: syntax.Call, scope: Scope) -> Scope:
    """The scope of the call's argument, which has one table."""
    name = call.function.text
    if not scope.tables:
        fix = "use it in a table's clauses, in `demand`, or in a firm's costs"
        raise input_error(f"`{name}` runs over the rows of a table, but there is none here", fix, call.place)
    for argument in sorted(syntax.names_in(call) & scope.arguments.keys()):
        if (values := scope.arguments[argument]) is not None and np.isnan(values).any():
            cause = f"`{name}` runs over all the markets, but this statement gives `{argument}` to only some"
            fix = f"write out the value of `{argument}`, or write `market.{argument}` for a column"
            raise input_error(cause, fix, call.place)
    if not scope.is_transport:
        return scope
    names = [node for node in syntax.walk(call) if isinstance(node, syntax.Reference)]
    owners = {one.owner.text for one in names if one.owner} & scope.tables.keys()
    if len(owners) != 1 or "distance" in syntax.names_in(call):
        cause = f"in `transport`, `{name}` must run over either the markets or the sites"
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
