"""The operators and functions on whole arrays, and why each may have no value."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from locdsl.language.ids import as_typed
from locdsl.wording import figure

Values = Any
"""A scalar, or an array that broadcasts over the rows."""


def _round(value: Values, digits: Values = 0.0) -> Values:
    """Halves go away from zero, as in a spreadsheet."""
    scale = np.power(10.0, np.trunc(digits))
    return np.copysign(np.floor(np.abs(value) * scale + 0.5), value) / scale


def _on_each(function: Callable[..., str], arguments: int) -> Callable[..., Values]:
    vectorised = np.frompyfunc(function, arguments, 1)
    return lambda *values: np.asarray(vectorised(*values), dtype=object)


NEVER_UNDEFINED: dict[str, Callable[..., Values]] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "not": np.logical_not,
    "text": _on_each(lambda number: as_typed(float(number)), 1),
    "concat": _on_each(str.__add__, 2),
    "left": _on_each(lambda text, length: text[: int(length)], 2),
    # A blank stays blank, so that it is never taken for the code 00000.
    "pad": _on_each(lambda text, length: text and text.rjust(int(length), "0"), 2),
}
OPERATIONS: dict[str, Callable[..., Values]] = NEVER_UNDEFINED | {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": _round,
}


def why_undefined(function: str, numbers: list[float]) -> tuple[str, str]:
    """The cause and the fix."""
    first, last = numbers[0], numbers[-1]
    if (function == "/" and last == 0) or (function == "^" and first == 0):
        return "division by zero", "change the value, or test for it, as in `if(y == 0, 0, x / y)`"
    if function == "log":
        fix = "change the value, or set a minimum, as in `log(max(x, 1))`"
        return f"the log of {figure(first)} is undefined", fix
    if function == "sqrt":
        return f"the square root of {figure(first)} is undefined", "set a minimum, as in `sqrt(max(x, 0))`"
    if function == "^" and first < 0 and not last.is_integer():
        cause = f"{figure(first)} to the power {figure(last)} is undefined"
        return cause, "set a minimum, as in `max(x, 0) ^ y`"
    figures = [figure(number) for number in numbers]
    written = f"{function}({', '.join(figures)})" if function.isalpha() else f" {function} ".join(figures)
    if np.isinf(numbers).any():
        return f"{written} is undefined", "use a finite number"
    return f"{written} is too large for a number", "use larger units, so that values stay below 1e308"
