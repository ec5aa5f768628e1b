"""Finds the header among the first rows of a file, and names the columns."""

from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from statistics import median_high

from locdsl.errors import Place, input_error
from locdsl.tables.cells import Merge, Row, cell_text
from locdsl.tables.numerals import is_number
from locdsl.tables.source import ReadOptions
from locdsl.wording import counted

_MOST_MERGED_ROWS = 4


def find_header(
    name: str, head: Sequence[Row], options: ReadOptions, merges: Sequence[Merge]
) -> tuple[list[str], int]:
    """The names of the columns, and the index in `head` of the first row of data.

    `head` holds the first rows that are not blank. If the options name the header's row, it starts there.
    """
    numbers = [number for number, _ in head]
    texts = [[cell_text(cell) for cell in cells] for _, cells in head]
    if options.header is not None:
        first, end = 0, sum(number <= (options.header_end or options.header) for number in numbers)
    elif options.columns is not None:
        first = end = 0
    else:
        first, end = _merged_span(_header_index(texts), numbers, texts, merges)
    if options.columns is None:
        return _names(texts[first:end]), end
    return _given_names(name, options.columns, texts[end:]), end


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


def _merged_span(
    index: int, numbers: list[int], rows: list[list[str]], merges: Sequence[Merge]
) -> tuple[int, int]:
    """The rows of the header, if merged cells tie the row at `index` to its neighbours."""
    # A taller cell is a note or a label beside the data.
    merges = [one for one in merges if one.top <= numbers[-1] and one.bottom - one.top < _MOST_MERGED_ROWS]

    def continues(upper: int) -> bool:
        """Whether the next row belongs to the same header."""
        above, below = rows[upper], rows[upper + 1]
        here = [merge for merge in merges if merge.top <= numbers[upper] <= merge.bottom]
        if any(merge.bottom >= numbers[upper + 1] for merge in here):
            # A row of data has an id of its own under the first header.
            first = _first_filled(above)
            return upper < index or below[first : first + 1] in ([], [""], [above[first]])
        groups = [merge for merge in here if sum(map(bool, below[merge.left : merge.right + 1])) > 1]
        if not groups or numbers[upper + 1] != numbers[upper] + 1:
            return False
        if upper < index:
            # One merged cell that starts at the left edge is a title.
            return sum(map(bool, above)) > 1 or not any(above[: 1 + _first_filled(below)])
        grouped = {column for merge in groups for column in range(merge.left, merge.right + 1)}
        return not any(text for column, text in enumerate(below) if column not in grouped)

    first = last = index
    while first > 0 and continues(first - 1):
        first -= 1
    while last + 2 < len(rows) and continues(last):
        last += 1
    return first, last + 1


def _names(rows: list[list[str]]) -> list[str]:
    """Each column is named by its lowest cell. Where that name repeats, the groups above it are put first."""
    width = max(map(_extent, rows))
    paths: list[list[str]] = []
    for cells in list(zip_longest(*rows, fillvalue=""))[:width]:
        path = list(cells)
        # A group's name is written over the first of its columns only.
        if paths and any(path):
            level = _first_filled(path)
            path[:level] = paths[-1][:level] if any(paths[-1][level:]) else path[:level]
        paths.append(path)
    parts = [list(dict.fromkeys(filter(None, path))) or [""] for path in paths]
    counts = Counter(names[-1] for names in parts)
    return [names[-1] if counts[names[-1]] == 1 else " ".join(names) for names in parts]


def _given_names(name: str, columns: tuple[str, ...], body: list[list[str]]) -> list[str]:
    if body and (width := median_high(map(_extent, body))) > len(columns):
        cause = f"`columns` names {counted(len(columns), 'column')}, but the rows have {width} cells"
        raise input_error(cause, "give every column a name, from left to right", Place(name))
    return list(columns)


def _first_filled(row: list[str]) -> int:
    return next(index for index, text in enumerate(row) if text)


def _extent(row: list[str]) -> int:
    return max(index for index, text in enumerate(row, 1) if text)
