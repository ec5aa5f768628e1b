"""A table whose cells stay as they were written until a column is used."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from locdsl.errors import Diagnostic, InputError, Place, input_error, suggestion
from locdsl.tables import numerals
from locdsl.tables.cells import TEXT, Cells, as_text, tidy, written_text
from locdsl.tables.sheet import SAMPLE, Sheet

ERRORS_SHOWN = 5


@dataclass(frozen=True, eq=False)
class Table:
    """Columns are named as `find` takes them. An `index` counts this table's own rows from 0."""

    sheet: Sheet
    selected: NDArray[np.intp]

    @classmethod
    def of(cls, sheet: Sheet) -> Table:
        return cls(sheet, np.arange(len(sheet.rows)))

    @property
    def name(self) -> str:
        return self.sheet.name

    @property
    def columns(self) -> tuple[str, ...]:
        """The headers. A column with none, such as the corner of a matrix, is named ""."""
        return self.sheet.columns

    @property
    def notes(self) -> tuple[Diagnostic, ...]:
        return self.sheet.notes

    @property
    def rows(self) -> NDArray[np.intp]:
        """Each row's number in the file, as an editor or a spreadsheet shows it."""
        return self.sheet.rows[self.selected]

    @property
    def ordinals(self) -> NDArray[np.intp]:
        """Each row's number among the data rows, from 1, which titles and blank rows do not change."""
        return self.selected + 1

    def __len__(self) -> int:
        return len(self.selected)

    def take(self, which: ArrayLike) -> Table:
        """The rows that a mask or a list of indices picks."""
        picks = np.asarray(which)
        return replace(self, selected=self.selected[picks if picks.size else []])

    def place(self, index: int, column: str | None = None) -> Place:
        row = int(self.sheet.rows[self.selected[index]])
        header = column and (self.find(column) or column)
        if self.sheet.inline:
            return Place(self.name, line=row, field=header)
        return Place(self.name, row=row, field=header)

    def find(self, name: str) -> str | None:
        """The header that `name` means: itself, or else the only one that differs just in letter case."""
        name = tidy(name)
        if name in self.sheet.positions:
            return name
        alike = [column for column in self.sheet.positions if column.casefold() == name.casefold()]
        return alike[0] if len(alike) == 1 else None

    def unknown(self, name: str, place: Place | None = None) -> InputError:
        """The error for a name that `find` does not know."""
        fix = suggestion(name, filter(None, self.columns))
        for cells in self.sheet.cells[:SAMPLE]:
            texts = [text.casefold() for text in as_text(cells[:20])]
            if name.casefold() in texts and not self.sheet.inline:
                row = self.sheet.rows[texts.index(name.casefold())]
                fix = f"if row {row} is the header, add `header {row}` after the file's name"
        where = "" if self.sheet.inline or place is None else f" in {self.name}"
        return input_error(f"no column `{name}`{where}", fix, place or Place(self.name))

    def text(self, column: str | int, *, allow_blank: bool = False) -> list[str]:
        position = self._position(column)
        # The first cell of a ragged row is still in its column, so a filter on it can drop the row.
        if position > 0 or len(self.columns) == 1:
            self._check_aligned()
        texts = as_text(self._cells(position))
        if not allow_blank and "" in texts:
            blanks = [index for index, text in enumerate(texts) if not text]
            raise self._errors(blanks, position, lambda _: _BLANK)
        return texts

    def numbers(
        self, column: str | int, *, allow_infinite: bool = False, blank: float | None = None
    ) -> NDArray[np.float64]:
        """A blank cell is an error, unless `blank` gives its value."""
        position = self._position(column)
        self._check_aligned()
        cells = self._cells(position)
        mark = "."
        if cells.dtype.kind in "biuf":
            values = cells.astype(float)
        else:
            texts = written_text(cells)
            mark = self._decimal_mark(position, texts)
            values = np.array(numerals.parse_all(texts, mark), dtype=float)
            if cells.dtype != TEXT:
                for index, cell in enumerate(cells):
                    if isinstance(cell, Real | Decimal):
                        # By way of text, a whole number too large for a float is infinite, not an exception.
                        values[index] = float(cell if isinstance(cell, bool) else str(cell))

        wrong = np.flatnonzero(np.isnan(values) if allow_infinite else ~np.isfinite(values))
        if blank is not None:
            empty = np.array([not text for text in as_text(cells[wrong])], dtype=bool)
            values[wrong[empty]] = blank
            wrong = wrong[~empty]
        if wrong.size:
            raise self._errors(wrong.tolist(), position, lambda i: _no_number(as_text(cells[[i]])[0], mark))
        return values

    def _position(self, column: str | int) -> int:
        if isinstance(column, int):
            return column
        header = self.find(column)
        if header is None:
            raise self.unknown(column)
        position, *repeats = self.sheet.positions[header]
        if repeats:
            cause = f"columns {position + 1} and {repeats[0] + 1} have the same header, `{header}`"
            raise input_error(cause, "rename one of them", Place(self.name))
        return position

    def _check_aligned(self) -> None:
        if self.sheet.ragged:
            rows = self.rows
            if ragged := np.flatnonzero(np.isin(rows, list(self.sheet.ragged))).tolist():
                counts, width = self.sheet.ragged, len(self.columns)
                raise self._errors(ragged, None, lambda index: _ragged(counts[rows[index]], width))

    def _cells(self, position: int) -> Cells:
        cells: Cells = self.sheet.cells[position][self.selected]
        return cells

    def _decimal_mark(self, position: int, texts: list[str]) -> str:
        """The nearest evidence decides: the rows in use, then the whole column, then the other columns."""
        sheet = self.sheet
        if sheet.decimal:
            return sheet.decimal
        doubtful = next((index for index, text in enumerate(texts) if numerals.reads_two_ways(text)), None)
        shown = numerals.marks_shown(texts)
        if len(shown) == 2:
            later = max(map(texts.index, shown.values()))
            cause = f"the column has both decimal marks, in `{shown['.']}` and `{shown[',']}`"
            raise self._errors([later], position, lambda _: (cause, "write every number with the same mark"))
        if shown or doubtful is None:
            return next(iter(shown), ".")

        column = written_text(sheet.cells[position])
        if len(shown := numerals.marks_shown(column)) == 1:
            return next(iter(shown))
        written = "." if "." in texts[doubtful] else ","
        if sheet.point_is_usual and written == ".":
            if sheet.marks_shown != {","}:
                return "."
        elif len(sheet.marks_shown) == 1 and not shown:
            (mark,) = sheet.marks_shown
            # 856 beside 1.234 looks like a count, even if coordinates were pasted in with decimal points.
            if mark != written or not any(text.isdigit() for text in column):
                return mark
        raise self._errors([doubtful], position, lambda _: _two_ways(texts[doubtful], sheet.inline))

    def _errors(
        self, indices: Sequence[int], position: int | None, explain: Callable[[int], tuple[str, str]]
    ) -> InputError:
        column = None if position is None else self.columns[position] or f"#{position + 1}"
        found = [Diagnostic(*explain(index), self.place(index, column)) for index in indices[:ERRORS_SHOWN]]
        if more := len(indices) - len(found):
            found[-1] = replace(found[-1], cause=f"{found[-1].cause} (and {more:,} more in later rows)")
        return InputError(*found)


_BLANK = "the cell is blank", "fill it in, or leave the row out with `where`"


def _no_number(text: str, mark: str) -> tuple[str, str]:
    if not text:
        return _BLANK
    shown = text if len(text) <= 40 else text[:40] + "…"
    if np.isinf(numerals.parse(text, mark)):
        return f"`{shown}` is not a finite number", "write a number, or leave the row out with `where`"
    if numerals.is_number(text):
        return f"`{shown}` is not a number where the decimal mark is `{mark}`", "correct it, or the mark"
    return f"`{shown}` is not a number", "write a plain number, or leave the row out with `where`"


def _two_ways(text: str, inline: bool) -> tuple[str, str]:
    mark = "." if "." in text else ","
    cause = f"`{text}` may have decimals or be {text.replace(mark, '')}, and nothing in the table tells which"
    if inline:
        return cause, "write it with a decimal point and no thousands separator"
    return cause, (
        f'after the file\'s name, add `decimal "{mark}"` if it has decimals, '
        f'or `decimal "{numerals.OTHER_MARK[mark]}"` if `{mark}` separates thousands'
    )


def _ragged(count: int, width: int) -> tuple[str, str]:
    cause = f"the row has {count} cell{'s' * (count != 1)}, but the header has {width}"
    if count < width:
        return cause, "fill in what is missing: between spaces, a blank cell cannot be seen"
    return cause, "put a cell that holds the separator in double quotes, or give every column a header"
