"""CSV, TSV, and text in columns."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import accumulate, chain, islice

from locdsl.errors import InputError, Place, input_error
from locdsl.tables.cells import TEXT
from locdsl.tables.encoding import open_text
from locdsl.tables.grid import HEAD_ROWS, Row, to_sheet
from locdsl.tables.numerals import is_number
from locdsl.tables.sheet import Sheet
from locdsl.tables.source import File, ReadOptions, check_size, too_large

MAX_LINE = 2_000_000

# In order of preference: commas are the likeliest to be part of a cell.
_SEPARATORS = ("\t", ";", "|", ",")
# Columns that are lined up with two spaces or more may hold names with one.
_SPACED = {
    "  ": re.compile(r'"([^"]*)"(?!\S)|(\S+(?: \S+)*)', re.ASCII),
    " ": re.compile(r'"([^"]*)"(?!\S)|(\S+)', re.ASCII),
}
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_RULE = re.compile(r"[-=+|: ]*(---|===)[-=+|: ]*\s*")
_PADDED_QUOTE = re.compile(r'(?<=[^\s",;|]") +(?=[,;|\t]|$)')


def read_delimited(file: File, options: ReadOptions) -> Sheet:
    lines = _lines(file, options.encoding)
    head = list(islice(lines, HEAD_ROWS + min(options.header or 0, len(file.content))))
    separator = _named(options.separator, file.name)
    if head and (declared := _DECLARATION.fullmatch(head[0])):
        separator, head[0] = separator or _named(declared[1], file.name), "\n"
    head = ["\n" if _RULE.fullmatch(line) else line for line in head]
    separator = separator or _guess_separator(head[(options.header or 1) - 1 :])
    if separator not in _SPACED:
        ends = file.content.count(b"\n") + file.content.count(separator.encode(errors="replace"))
        check_size(file.name, ends, 1)
    rows = _rows(file.name, chain(head, lines), separator)
    sheet = to_sheet(file.name, rows, options.header, TEXT, spaced=separator in _SPACED)
    return replace(sheet, point_is_usual=separator == ",")


def _lines(file: File, encoding: str | None) -> Iterator[str]:
    stream = open_text(file, encoding)
    while line := stream.readline(MAX_LINE):
        if len(line) == MAX_LINE:
            raise too_large(f"a line is over the limit of {MAX_LINE:,} characters", Place(file.name))
        # Ctrl-Z ends the files of some old programs, and a fence comes with a table pasted from Markdown.
        yield "\n" if line.startswith(("\x1a", "```")) else line


def _named(separator: str | None, name: str) -> str | None:
    if separator is None:
        return None
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator, separator)
    if len(separator) != 1 or separator in '"\r\n':
        fix = 'give one character, such as ";", or else "tab" or "space"'
        raise input_error(f"`{separator}` cannot be a separator", fix, Place(name))
    return separator


def _guess_separator(lines: list[str]) -> str:
    """The separator that cuts the most lines into one same number of cells."""
    before = accumulate(map(len, lines), initial=0)
    lines = [line for line, size in zip(lines, before, strict=False) if line.strip() and size < MAX_LINE]
    if _is_one_column_with_decimal_commas(lines):
        return ";"
    scores = {}
    for separator in (*_SEPARATORS, *_SPACED):
        rows = []
        try:
            for _, cells in _rows("", lines, separator):
                rows.append(cells)
        except InputError:
            # The sample may end inside quotes. A true error is reported when the file is read.
            pass
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        if not widths:
            continue
        width = max(widths, key=lambda width: (widths[width], width))
        alike = [cells for cells in rows if len(cells) == width]
        if separator in _SPACED:
            # Spaces are common inside names, so they count only where they set numbers apart.
            numeric = any(is_number(cell) for cell in alike[-1])
            if not numeric or any(other in "".join(alike[0]) for other in _SEPARATORS):
                continue
        if 2 * len(alike) >= len(rows) or (separator not in _SPACED and len(alike) > 1) or len(rows[0]) > 1:
            scores[separator] = len(alike)
    return max(scores, key=scores.__getitem__, default=",")


def _is_one_column_with_decimal_commas(lines: list[str]) -> bool:
    header, *body = [line.strip() for line in lines] or [""]
    return header.isidentifier() and all(map(is_number, body)) and any("," in line for line in body)


def _rows(name: str, lines: Iterable[str], separator: str) -> Iterator[Row]:
    if cell := _SPACED.get(separator):
        for number, line in enumerate(lines, 1):
            yield number, [quoted or bare for quoted, bare in cell.findall(line)]
        return

    # Strict, since a quote that is left open would otherwise swallow the rows below it.
    unpadded = (_PADDED_QUOTE.sub("", line) if '" ' in line else line for line in lines)
    reader = csv.reader(unpadded, delimiter=separator, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        if "limit" in str(error):
            cause = f"a cell is over {csv.field_size_limit():,} characters long, or its quote is never closed"
        else:
            cause = "a cell opens with a double quote, but does not end with one"
        fix = 'close the quote, and write a quote inside the cell as ""'
        raise input_error(cause, fix, Place(name, row=number)) from None
