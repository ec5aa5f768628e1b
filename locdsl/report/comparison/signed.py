"""Changes written as text, with their sign."""

from collections.abc import Iterable

from locdsl.report.blocks import Figures
from locdsl.report.text import MISSING, numbers


def levels(values: Iterable[float | None]) -> Figures:
    return Figures(numbers(list(values)))


def changes(values: Iterable[float | None]) -> Figures:
    amounts = list(values)
    texts = numbers(amounts)
    return Figures(
        "0" if value == 0 else "+" * bool(value and value > 0) + text
        for value, text in zip(amounts, texts, strict=True)
    )


def change(value: float | None) -> str:
    return changes([value])[0]


def points(value: float | None, sign: str = "") -> str:
    """An HHI, or with the sign `+`, a change in it."""
    if value is None:
        return MISSING
    return f"{value:{sign},.0f}" if round(value) else "0"


def growth(share: float | None) -> str:
    """A relative change, which is never shown as none when there is some."""
    if share is None:
        return MISSING
    if abs(share) < 5e-5:
        return "0%" if share == 0 else "+<0.01%" if share > 0 else "-<0.01%"
    if abs(share) >= 100:
        return f"{100 * share:+.3g}%"
    return f"{share:+,.1%}" if abs(share) >= 0.01 else f"{share:+.2%}"


def relative(difference: float | None, before: float | None) -> float | None:
    return None if difference is None or not before else difference / abs(before)


def difference(before: float | None, after: float | None) -> float | None:
    """`after` less `before`, or 0 where they differ only by rounding."""
    if before is None or after is None:
        return None
    return 0.0 if abs(after - before) <= 1e-12 * abs(before) else after - before
