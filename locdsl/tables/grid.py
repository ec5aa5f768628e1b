"""From rows of cells to a Sheet: titles and blank rows go, and one row becomes the header."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from statistics import median_high
from typing import Any

import numpy as np

from locdsl.errors import Place, input_error
from locdsl.tables.cells import Cells, cell_text
from locdsl.tables.numerals import is_number
from locdsl.tables.sheet import Sheet
from locdsl.tables.source import check_size

# A row's number in the file, and its cells.
Row = tuple[int, Sequence[Any]]

HEAD_ROWS = 100
_BATCH_CELLS = 20_000


def to_sheet(
    name: str, rows: Iterable[Row], header: int | None, dtype: Any, *, spaced: bool = False
) -> Sheet:
    """`spaced` says that spaces part the cells, so that a short row may lack any one of them."""
    filled: Iterator[Row] = (row for row in rows if row[0] >= (header or 0) and any(map(cell_text, row[1])))
    head = []
    for row in islice(filled, HEAD_ROWS):
        check_size(name, 1, len(row[1]))
        head.append(row)
    if header is not None and (not head or head[0][0] != header):
        raise input_error(f"row {header} is blank, so it is not the header", "correct `header`", Place(name))
    if not head:
        raise input_error("the table is empty", "give it a header row, and a row for each item", Place(name))

    texts = [[cell_text(cell) for cell in cells] for _, cells in head]
    start = 0 if header is not None else _header_index(texts)
    # A workbook has no separator to go astray, so cells beyond its header are only notes.
    typed = dtype is object
    columns = texts[start][: _extent(texts[start])]
    width = len(columns)
    # Separators at the end of the header make room for notes, unless every row ends in them.
    room = len(texts[start]) if all(len(row) == len(texts[start]) for row in texts[start:]) else width

    numbers = array("q")
    ragged: dict[int, int] = {}
    blocks: list[Cells] = [np.empty((0, width), dtype)]
    body = chain(head[start + 1 :], filled)
    while batch := list(islice(body, _BATCH_CELLS // width + 1)):
        check_size(name, len(numbers) + len(batch), width)
        block = []
        for number, cells in batch:
            if len(cells) != width:
                spills = len(cells) != room and any(map(cell_text, cells[width:]))
                if (spills and not typed) or spaced:
                    ragged[number] = len(cells)
                cells = [*cells[:width], *[""] * (width - len(cells))]
                if number not in ragged and not any(map(cell_text, cells)):
                    continue
            numbers.append(number)
            block.append(cells)
        blocks.append(np.array(block, dtype).reshape(-1, width))

    grid = np.concatenate(blocks)
    margin = next(index for index in range(width) if columns[index] or any(map(cell_text, grid[:, index])))
    return Sheet(
        name, tuple(columns[margin:]), list(grid.T[margin:]), np.array(numbers, np.intp), ragged=ragged
    )


def _header_index(rows: list[list[str]]) -> int:
    """The first row, unless it is a title: one above a wider row of names, whose body is wider too."""
    margin = min(next(index for index, text in enumerate(row) if text) for row in rows)
    # The first cell always counts, since the corner of a matrix may be blank.
    widths = [1 + sum(map(bool, row[margin + 1 :])) for row in rows]
    best = 0
    for index in range(1, len(rows) - 1):
        if min(widths[index], median_high(widths[index + 1 :])) <= widths[best]:
            continue
        # Years and the ids of a matrix are names too, but look like data, so they pass only a bare title.
        under_bare_title = sum(map(bool, rows[best])) == 1 and widths[index] > 2
        if under_bare_title or not any(map(is_number, rows[index])):
            best = index
        elif widths[index] >= max(widths[index:]):
            break
    return best


def _extent(row: list[str]) -> int:
    return max(index for index, text in enumerate(row, 1) if text)
