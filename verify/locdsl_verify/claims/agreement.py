"""When a stated figure counts as right, and how a wrong one is reported."""

import math

from locdsl_verify.arithmetic.rounding import AGREEMENT, NEGLIGIBLE
from locdsl_verify.wording import figure

Cell = float | str | None


def agrees(stated: float | None, true: float, noise: float = 0.0) -> bool:
    """None states that the value is infinite. `noise` is an absolute error that is also allowed."""
    if stated is None:
        return math.isinf(true)
    return math.isfinite(true) and abs(stated - true) <= AGREEMENT * abs(true) + noise + NEGLIGIBLE


def lies_between(stated: float | None, least: float, most: float) -> bool:
    return stated is not None and least <= most and agrees(stated, min(max(stated, least), most))


def wrong(subject: str, stated: Cell, true: Cell) -> str:
    return f"{subject} is {_text(true)}, not {_text(stated)}"


def _text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else "infinite" if cell == math.inf else figure(cell)
