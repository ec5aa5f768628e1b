"""Users' text and figures, made fit to read.

A figure's digits depend on its value and its unit alone, and never on the figures around it. So it reads the
same in a sentence, a table and a tooltip. The scripts of a page round no figure: they get this text.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from decimal import ROUND_CEILING, Decimal
from typing import NamedTuple, Self

from locdsl.game.figures import Unit, Units
from locdsl.wording import relative, rounded

NO_UNITS = Units()
SAME_FIGURE = 1e-9
"""Figures that are this close, as a share of their size, differ only by the rounding of the arithmetic."""

_SUMS = (Unit.MONEY, Unit.QUANTITY)
_FEW_DIGITS, _DIGITS, _EXACT_DIGITS = 3, 4, 6
_TINY, _LARGE, _MILLION, _HUGE = 1e-6, 1e4, 1e6, 1e15
_EXACT = 1e-10

# Control characters, and those that reverse the direction of writing.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


class Cell(str):
    """Text for a table, with the plain value that it stands for. A page sorts and downloads the values."""

    value: float | str | None

    def __new__(cls, text: str, value: float | str | None = None) -> Self:
        cell = super().__new__(cls, text)
        cell.value = value
        return cell


MISSING = Cell("-")


def printable(text: str) -> str:
    """Spell out the characters that a terminal would obey, or that XML forbids."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def one_line(text: str) -> str:
    return printable(" ".join(text.split()))


def number(value: float | None, unit: Unit = Unit.MONEY, units: Units = NO_UNITS) -> str:
    """A figure for a sentence, as in `$109.5 million`, or `109,508,338` if the model gives no units."""
    notation = Notation.of(unit, [value], units)
    return notation.labelled(notation.level(value))


def change(value: float | None, unit: Unit = Unit.MONEY, units: Units = NO_UNITS) -> str:
    """Likewise, with its sign."""
    notation = Notation.of(unit, [value], units)
    return notation.labelled(notation.change(value))


def count(value: float) -> Cell:
    return Cell(f"{value:z,.0f}", value)


def precise(value: float | None, digits: int = 6) -> Cell:
    """For params, targets and the cases of a sweep, where close values must be told apart."""
    return MISSING if value is None else Cell(rounded(value + 0.0, digits), value)


def percent(fraction: float) -> Cell:
    """Never 0% for what may happen, nor 100% for what may not."""
    if 0 < fraction < 0.0005 or -0.0005 < fraction < -SAME_FIGURE:
        return Cell("<0.1%", fraction) if fraction > 0 else growth(fraction)
    return Cell(">99.9%" if 0.9995 <= fraction < 1 - 1e-12 else f"{fraction:z.1%}", fraction)


def percent_at_most(fraction: float) -> str:
    """An upper bound to two digits. It is rounded up, so that it remains a bound."""
    if fraction <= 0:
        return "0%"
    exact = Decimal(f"{100 * fraction:.12g}")
    bound = exact.quantize(Decimal(1).scaleb(exact.adjusted() - 1), ROUND_CEILING).normalize()
    return f"{bound:,f}%" if 1e-8 <= fraction < 1e6 else f"{bound:.1e}%"


def growth(share: float | None) -> Cell:
    return MISSING if share is None else Cell(relative(share), share)


def titled(name: str, unit: Unit, units: Units) -> str:
    """For an axis or a legend, as in `Price ($/t)`."""
    return Notation.of(unit, [], units).title(name)


class Notation(NamedTuple):
    """How the figures of one column or row are written. To write them in millions only moves the point."""

    unit: Unit
    label: str = ""
    size: float = 1.0

    @staticmethod
    def of(unit: Unit, values: Iterable[float | None], units: Units) -> Notation:
        """Sums that have a label are in millions, unless most would then begin with zeros."""
        label = _label(unit, units)
        sizes = sorted(abs(value) for value in values if value) if label and unit in _SUMS else []
        is_large = sizes and sizes[-1] >= _MILLION and sizes[len(sizes) // 2] >= _MILLION / 10
        return Notation(unit, label, _MILLION if is_large else 1.0)

    def title(self, name: str) -> Cell:
        """As in `Profit ($ million)` and `Output (million t)`. Its value is the title of the plain values."""
        plain = f"{name} ({self.label})" if self.label else name
        scaled = f"{name} ({self.label} million)" if self._is_currency else f"{name} (million {self.label})"
        return Cell(scaled if self.size > 1 else plain, plain)

    def labelled(self, text: str) -> str:
        """A currency's sign goes before the digits, as in `-$4.20/t`, and any other label after them."""
        if text is MISSING or not self.label:
            return text
        text += " million" * (self.size > 1)
        if not self._is_currency:
            return f"{text} {self.label}"
        (money, slash, quantity), digits = self.label.partition("/"), text.lstrip("+-")
        return text.removesuffix(digits) + money + digits + slash + quantity

    def level(self, value: float | None) -> Cell:
        if value is None:
            return MISSING
        write = _BY_UNIT.get(self.unit)
        return write(value) if write else Cell(self._digits(value, _DIGITS), value)

    def change(self, value: float | None) -> Cell:
        """With its sign. A share changes by points. A sum has the digits of a level, as in "falls by"."""
        if value is None or self.unit is Unit.RATIO:
            return growth(value)
        if self.unit is Unit.SHARE:
            return Cell(growth(value).replace("%", " points" * bool(value)), value)
        is_short = self.unit in (Unit.PRICE, Unit.DISTANCE)
        text = self._digits(value, _FEW_DIGITS) if is_short else self.level(value)
        return Cell("+" * (value > 0 and text != "0") + text if value else "0", value)

    @property
    def _is_currency(self) -> bool:
        money = self.label.partition("/")[0]
        return bool(money) and unicodedata.category(money[-1]) == "Sc"

    def _digits(self, value: float, digits: int) -> str:
        """Figures that are short and exact, as in a textbook's example, keep all their digits and no more."""
        if not value or not math.isfinite(value):
            return f"{value:zg}"
        is_compact = bool(self.label) and self.unit in _SUMS and abs(value) >= _LARGE
        has_cents = self.unit is Unit.PRICE and abs(value) < _LARGE
        short = f"{value:.{(_DIGITS if is_compact else _EXACT_DIGITS) - 1}e}"
        if math.isclose(float(short), value, rel_tol=_EXACT):
            digits = len(short.partition("e")[0].replace(".", "").lstrip("-").rstrip("0"))
            has_cents &= bool(self.label)
        elif is_compact:
            digits = _FEW_DIGITS
        if not _TINY <= abs(value) / self.size < _HUGE:
            return f"{value / self.size:.{digits}g}"
        decimals = digits - 1 - int(f"{value:.{digits - 1}e}".partition("e")[2])
        decimals = max(decimals, -5 if is_compact else 2 * has_cents)
        return f"{round(value, decimals) / self.size:,.{max(0, decimals + 6 * (self.size > 1))}f}"


def _label(unit: Unit, units: Units) -> str:
    """As in `$/t`. It is empty if the model gives none, or the figure has none."""
    if unit is Unit.PRICE:
        return units.money and "/".join(filter(None, (units.money, units.quantity)))
    labels = {Unit.MONEY: units.money, Unit.QUANTITY: units.quantity, Unit.DISTANCE: units.distance}
    return labels.get(unit, "")


_BY_UNIT: Mapping[Unit, Callable[[float], Cell]] = {
    Unit.SHARE: percent,
    Unit.RATIO: lambda value: Cell(">100%" if 1 + 1e-9 < value < 1.005 else f"{value:z,.0%}", value),
    Unit.POINTS: count,
    Unit.COUNT: count,
}
