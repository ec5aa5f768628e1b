"""From rows of cells to a Sheet: titles and blank rows are skipped, and the header names the columns."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from locdsl.errors import Place, input_error
from locdsl.tables.cells import Cells, Merge, Row, cell_text, is_blank
from locdsl.tables.header import find_header
from locdsl.tables.sheet import Sheet
from locdsl.tables.source import ReadOptions, check_size

HEAD_ROWS = 100
_BATCH_CELLS = 20_000


def to_sheet(
    name: str,
    rows: Iterable[Row],
    options: ReadOptions,
    dtype: Any,
    *,
    spaced: bool = False,
    merges: Sequence[Merge] = (),
) -> Sheet:
    """`spaced` says that spaces separate the cells, so that a short row may lack any one of them."""
    first = options.header or 0
    filled: Iterator[Row] = (row for row in rows if row[0] >= first and not is_blank(row[1]))
    head = []
    for row in islice(filled, HEAD_ROWS):
        check_size(name, 1, len(row[1]))
        head.append(row)
    if first and (not head or head[0][0] != first):
        cause = f"row {first} is blank, so it cannot be the header"
        raise input_error(cause, "correct the number after `header`", Place(name))
    if not head:
        raise input_error("the table is empty", "give it a header row, and a row for each item", Place(name))

    columns, start = find_header(name, head, options, merges)
    # A workbook has no separator that can go astray, so cells beyond its header are only notes.
    typed = dtype is object
    width = len(columns)
    # Separators at the end of the header make room for notes, unless every row ends in them.
    lengths = {len(cells) for _, cells in head[max(0, start - 1) :]}
    room = lengths.pop() if len(lengths) == 1 else width

    numbers = array("q")
    ragged: dict[int, int] = {}
    blocks: list[Cells] = [np.empty((0, width), dtype)]
    body = chain(head[start:], filled)
    while batch := list(islice(body, _BATCH_CELLS // width + 1)):
        check_size(name, len(numbers) + len(batch), width)
        block = []
        for number, cells in batch:
            if len(cells) != width:
                spills = len(cells) != room and not is_blank(cells[width:])
                if (spills and not typed) or spaced:
                    ragged[number] = len(cells)
                cells = [*cells[:width], *[""] * (width - len(cells))]
                if number not in ragged and is_blank(cells):
                    continue
            numbers.append(number)
            block.append(cells)
        blocks.append(np.array(block, dtype).reshape(-1, width))

    grid = np.concatenate(blocks)
    margin = next(index for index in range(width) if columns[index] or any(map(cell_text, grid[:, index])))
    return Sheet(
        name, tuple(columns[margin:]), list(grid.T[margin:]), np.array(numbers, np.intp), ragged=ragged
    )
