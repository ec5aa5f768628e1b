"""The one way in for every table: markets, candidates, edges, matrices and sweep cases."""

from collections.abc import Iterable
from dataclasses import replace

from locdsl.tables.cells import TEXT, cell_text
from locdsl.tables.delimited import read_delimited
from locdsl.tables.grid import Row, to_sheet
from locdsl.tables.source import File, Frame, Options
from locdsl.tables.table import Table


def read_table(source: File | Frame, options: Options | None = None) -> Table:
    options = options or Options()
    assert isinstance(source, File)
    return Table.of(replace(read_delimited(source, options), decimal=options.decimal))


def inline_table(file: str, rows: Iterable[Row]) -> Table:
    """A table written in a model file, from each row's line and cells. The first row is the header."""
    rows = [row for row in rows if any(map(cell_text, row[1]))]
    sheet = to_sheet(file, rows, rows[0][0] if rows else None, TEXT)
    return Table.of(replace(sheet, point_is_usual=True, inline=True))
