"""Decides whether a column writes its decimals with a point or with a comma."""

from locdsl.tables import numerals
from locdsl.tables.cells import written_text
from locdsl.tables.sheet import Sheet


class UnclearMarkError(Exception):
    """Its arguments are the index of the text that is in doubt, the cause and the fix."""


def decimal_mark(sheet: Sheet, position: int, texts: list[str]) -> str:
    """The nearest evidence decides: the `texts` in use, then their whole column, then the other columns."""
    if sheet.decimal:
        return _declared_mark(sheet.decimal, written_text(sheet.cells[position]))
    if (whole := "".join(texts)).isascii() and "." not in whole and "," not in whole:
        return "."
    shown = numerals.marks_shown(texts)
    if len(shown) == 2:
        cause = f"the column has both decimal marks, in `{shown['.']}` and `{shown[',']}`"
        raise UnclearMarkError(
            max(map(texts.index, shown.values())), cause, "write every number with the same decimal mark"
        )
    if shown:
        return next(iter(shown))
    doubtful = next((index for index, text in enumerate(texts) if numerals.reads_two_ways(text)), None)
    if doubtful is None:
        return "."

    column = written_text(sheet.cells[position])
    if len(shown := numerals.marks_shown(column)) == 1:
        return next(iter(shown))
    written = "." if "." in texts[doubtful] else ","
    if sheet.point_is_usual and written == ".":
        if sheet.marks_shown != {","} and (sheet.inline or not _looks_like_counts(column)):
            return "."
    elif len(sheet.marks_shown) == 1 and not shown:
        (mark,) = sheet.marks_shown
        # 856 beside 1.234 looks like a count, even if coordinates were pasted in with decimal points.
        if mark != written or not any(text.isdigit() for text in column):
            return mark
    raise UnclearMarkError(doubtful, *_two_ways(texts[doubtful], written, sheet.inline))


def _declared_mark(mark: str, column: list[str]) -> str:
    """The declared mark, unless the column clearly has the other one, as pasted coordinates often do.

    A single value such as 8.3 among values such as 12.500 is more likely a typing error.
    """
    other = numerals.OTHER_MARK[mark]
    if numerals.marks_shown(column).keys() != {other}:
        return mark
    doubtful = sum(map(numerals.reads_two_ways, column))
    clear = sum(other in text for text in column) - doubtful
    return other if not doubtful or clear >= max(2, doubtful / 20) else mark


def _looks_like_counts(column: list[str]) -> bool:
    """Whether the whole numbers beside values such as 12.500 suggest that the point separates thousands."""
    whole = max((float(text) for text in column if text.isascii() and text.isdigit()), default=0)
    # A program that writes 950 for 950.000 also writes 12.5 for 12.500.
    return 10 <= whole < 1000 and any(
        text.endswith("0") for text in column if "." in text and numerals.reads_two_ways(text)
    )


def _two_ways(text: str, mark: str, inline: bool) -> tuple[str, str]:
    cause = (
        f"`{text}` may have decimals or may mean {text.replace(mark, '')}, and the table does not show which"
    )
    if inline:
        return cause, "write it with a decimal point and no thousands separator"
    return cause, (
        f'after the file\'s name, add `decimal "{mark}"` if it has decimals, '
        f'or `decimal "{numerals.OTHER_MARK[mark]}"` if `{mark}` separates thousands'
    )
