"""All that was read from one source. Its cells stay as they were written until a column is used."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from locdsl.errors import Diagnostic, InputError, Place, input_error, suggestion
from locdsl.tables import numerals
from locdsl.tables.cells import (
    ERROR_VALUES,
    TEXT,
    Cells,
    Columns,
    Unusable,
    as_text,
    cell_text,
    tidy,
    written_text,
)
from locdsl.tables.source import Allowed, Check
from locdsl.tables.table import Explanation, Table, as_name
from locdsl.wording import counted

_SAMPLE = 200

_BLANK = "the cell is blank", "fill it in, or leave the row out with `where`"


@dataclass(frozen=True, eq=False)
class Sheet:
    """`cells` holds an array for each column, and `rows` holds each row's number in the file."""

    name: str
    columns: tuple[str, ...]
    cells: Sequence[Cells]
    rows: NDArray[np.intp]
    decimal: str | None = None
    # Whether 1.234 has a decimal point unless the table shows otherwise.
    point_is_usual: bool = False
    inline: bool = False
    # The number of cells in each row that does not line up with the header, by its row in the file.
    ragged: Mapping[int, int] = field(default_factory=dict)
    # The rows in which one cell is merged across several columns.
    merged_across: frozenset[int] = frozenset()
    # The coordinate system of each column that holds projected coordinates.
    systems: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[Diagnostic, ...] = ()
    allowed: Allowed = frozenset()

    @classmethod
    def of(cls, name: str, columns: Columns, length: int) -> Sheet:
        """The sheet of a source that stores numbers as numbers, and has no titles or blank rows."""
        headers, cells = tuple(tidy(header) for header, _ in columns), [cells for _, cells in columns]
        return cls(name, headers, cells, np.arange(1, length + 1), point_is_usual=True)

    def with_columns(self, added: Mapping[str, Cells]) -> Sheet:
        """Each column replaces those of its name, or else comes last."""
        headers = (*self.columns, *(header for header in added if header not in self.columns))
        cells = [added[header] if header in added else self.cells[at] for at, header in enumerate(headers)]
        return replace(self, columns=headers, cells=cells)

    @cached_property
    def marks_shown(self) -> set[str]:
        """The decimal marks that the first rows of the numeric columns show."""
        marks: set[str] = set()
        for cells in self.cells[:_SAMPLE]:
            texts = [text for text in written_text(cells[:_SAMPLE]) if text]
            if 2 * sum(map(numerals.is_number, texts)) > len(texts):
                marks.update(numerals.marks_shown(texts))
        return marks


@dataclass(frozen=True, eq=False)
class SheetTable(Table):
    """The `selected` rows of a sheet."""

    sheet: Sheet
    selected: NDArray[np.intp]
    # A filter, a check and the demand often read the same column in turn.
    _last_parsed: dict[int, tuple[NDArray[np.float64], str]] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, sheet: Sheet) -> SheetTable:
        return cls(sheet, np.arange(len(sheet.rows)))

    @property
    def name(self) -> str:
        return self.sheet.name

    @property
    def columns(self) -> tuple[str, ...]:
        return self.sheet.columns

    @property
    def notes(self) -> tuple[Diagnostic, ...]:
        return self.sheet.notes

    @property
    def rows(self) -> NDArray[np.intp]:
        return self.sheet.rows[self.selected]

    @property
    def ordinals(self) -> NDArray[np.intp]:
        return self.selected + 1

    def __len__(self) -> int:
        return len(self.selected)

    def _take(self, indices: NDArray[np.intp]) -> Table:
        return SheetTable(self.sheet, self.selected[indices])

    def place(self, index: int, column: str | None = None) -> Place:
        row = int(self.sheet.rows[self.selected[index]])
        header = column and (self.find(column) or column)
        if self.sheet.inline:
            return Place(self.name, line=row, field=header)
        return Place(self.name, row=row, field=header)

    def unknown(self, name: str, place: Place | None = None) -> InputError:
        if self.sheet.inline:
            return super().unknown(name, place)
        fix = suggestion(name, filter(None, self.columns))
        if self.columns[0] and sum(map(numerals.is_number, self.columns)) >= max(1, len(self.columns) - 2):
            fix += "; if the file has no header, add `columns (id, x, y)` after the file's name"
        for cells in self.sheet.cells[:_SAMPLE]:
            texts = [text.casefold() for text in as_text(cells[:20])]
            if name.casefold() in texts:
                row = self.sheet.rows[texts.index(name.casefold())]
                fix = f"if row {row} is the header, add `header {row}` after the file's name"
                if not all(self.columns[1:]):
                    fix += f"; for a header of two rows, write `header {row - 1} to {row}`"
        where = "" if place is None else f" in {self.name}"
        return input_error(f"no column `{name}`{where}", fix, place or Place(self.name))

    def text(self, column: str | int, *, allow_blank: bool = False) -> list[str]:
        position = self._position(column)
        # The first cell of a ragged row is still in its column, so a filter on it can drop the row.
        if position > 0 or len(self.columns) == 1:
            self._check_aligned()
        cells = self._cells(position)
        if cells.dtype == object and Unusable in set(map(type, cells.tolist())):
            unusable = [i for i, cell in enumerate(cells) if isinstance(cell, Unusable) and not cell.is_text]
            if unusable:
                raise self._errors(unusable, position, lambda index: (cells[index].cause, cells[index].fix))
        texts = as_text(cells)
        if Check.ERROR_VALUES not in self.sheet.allowed and not ERROR_VALUES.isdisjoint(texts):
            failed = [index for index, text in enumerate(texts) if text in ERROR_VALUES]
            raise self._errors(failed, position, lambda index: _error_value(texts[index]))
        if not allow_blank and "" in texts:
            blanks = [index for index, text in enumerate(texts) if not text]
            raise self._errors(blanks, position, lambda _: _BLANK)
        return texts

    def numbers(
        self,
        column: str | int,
        *,
        allow_infinite: bool = False,
        blank: float | None = None,
        missing: Collection[str] = (),
    ) -> NDArray[np.float64]:
        position = self._position(column)
        self._check_aligned()
        if (parsed := self._last_parsed.get(position)) is None:
            self._last_parsed.clear()
            parsed = self._last_parsed[position] = self._parsed(position)
        values, mark = parsed[0].copy(), parsed[1]
        wrong = np.flatnonzero(np.isnan(values) if allow_infinite else ~np.isfinite(values))
        if not wrong.size:
            return values
        cells = self._cells(position)
        if blank is not None:
            empty = np.array([not text or text.lower() in missing for text in as_text(cells[wrong])], bool)
            values[wrong[empty]] = blank
            wrong = wrong[~empty]
        if wrong.size:
            raise self._errors(
                wrong.tolist(), position, lambda index: _no_number(cells[index], mark, self.columns[position])
            )
        return values

    def figures(self, column: str | int) -> NDArray[np.float64]:
        position, cells = self._position(column), list(self.sheet.cells)
        bare = (numerals.bare(tidy(cell)) if isinstance(cell, str) else cell for cell in cells[position])
        cells[position] = np.fromiter(bare, object)
        return SheetTable(replace(self.sheet, cells=cells), self.selected).numbers(position)

    def systems(self, column: str | int) -> list[str]:
        return [self.sheet.systems.get(self.columns[self._position(column)], "")] * len(self)

    def _parsed(self, position: int) -> tuple[NDArray[np.float64], str]:
        """The values, with NaN for what is not a number, and the decimal mark that they were read with."""
        cells = self._cells(position)
        if cells.dtype.kind in "biuf":
            return cells.astype(float), "."
        texts = written_text(cells)
        try:
            mark = _decimal_mark(self.sheet, position, texts)
        except _UnclearMarkError as error:
            index, cause, fix = error.args
            raise self._errors([index], position, lambda _: (cause, fix)) from None
        values = np.array(numerals.parse_all(texts, mark), dtype=float)
        if cells.dtype != TEXT:
            for index, cell in enumerate(cells):
                if isinstance(cell, Real | Decimal):
                    # By way of text, a whole number too large for a float is infinite, not an exception.
                    values[index] = float(cell if isinstance(cell, bool) else str(cell))
        return values, mark

    def _check_aligned(self) -> None:
        if self.sheet.ragged:
            rows = self.rows
            if ragged := np.flatnonzero(np.isin(rows, list(self.sheet.ragged))).tolist():
                counts, width = self.sheet.ragged, len(self.columns)
                raise self._errors(ragged, None, lambda index: _ragged(counts[rows[index]], width))

    def _cells(self, position: int) -> Cells:
        cells: Cells = self.sheet.cells[position][self.selected]
        return cells


def _no_number(cell: object, mark: str, header: str) -> Explanation:
    if isinstance(cell, Unusable):
        return cell.cause, cell.fix
    text = cell_text(cell)
    if not text:
        return _BLANK
    shown = text if len(text) <= 40 else text[:40] + "…"
    if text in ERROR_VALUES:
        return _error_value(text)[0], "correct the formula, or leave the row out with `where`"
    if np.isinf(numerals.parse(text, mark)):
        return f"`{shown}` is not a finite number", "write a number, or leave the row out with `where`"
    if numerals.is_number(text):
        cause = f"`{shown}` is not a number, because the decimal mark of this column is `{mark}`"
        return cause, "write every number with the same decimal mark"
    if header and (figure := numerals.bare(text)) != text:
        name = as_name(header)
        fix = f"to read it as {figure}, add `with {name} = number({name})` to the table's statement"
        return f"`{shown}` is not a number", fix
    return f"`{shown}` is not a number", "write a plain number, or leave the row out with `where`"


def _error_value(text: str) -> Explanation:
    fix = f"correct the formula, or add `allow {Check.ERROR_VALUES}` to read such cells as text"
    return f"the cell holds `{text}`, which is the result of a spreadsheet formula that failed", fix


def _ragged(count: int, width: int) -> Explanation:
    cause = f"the row has {counted(count, 'cell')}, but the header has {width}"
    if count < width:
        return cause, "fill in the missing cells; when spaces separate the columns, no cell may be blank"
    return cause, "put a cell that holds the separator in double quotes, or give every column a header"


class _UnclearMarkError(Exception):
    """Its arguments are the index of the text that is in doubt, the cause and the fix."""


def _decimal_mark(sheet: Sheet, position: int, texts: list[str]) -> str:
    """The nearest evidence decides: the `texts` in use, then their whole column, then the other columns."""
    if sheet.decimal:
        return _declared_mark(sheet.decimal, written_text(sheet.cells[position]))
    if (whole := "".join(texts)).isascii() and "." not in whole and "," not in whole:
        return "."
    shown = numerals.marks_shown(texts)
    if len(shown) == 2:
        cause = f"the column has both decimal marks, in `{shown['.']}` and `{shown[',']}`"
        raise _UnclearMarkError(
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
    raise _UnclearMarkError(doubtful, *_two_ways(texts[doubtful], written, sheet.inline))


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
