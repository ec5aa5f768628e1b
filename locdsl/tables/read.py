"""The one way in for every table: markets, candidates, edges, matrices and sweep cases."""

import re
from collections.abc import Iterable
from dataclasses import replace

from locdsl.errors import Place, input_error
from locdsl.tables.cells import TEXT, cell_text
from locdsl.tables.delimited import read_delimited
from locdsl.tables.frames import read_frame, read_parquet
from locdsl.tables.geojson import read_geojson
from locdsl.tables.grid import Row, to_sheet
from locdsl.tables.sheet import Sheet
from locdsl.tables.source import File, Frame, ReadOptions
from locdsl.tables.table import Table
from locdsl.tables.trimming import trim
from locdsl.tables.workbook import read_workbook

_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"')
_UNREAD = {
    b"\xd0\xcf\x11\xe0": ("an old .xls workbook, or one with a password", "save it as .xlsx or CSV"),
    b"\x1f\x8b": ("compressed", "unpack it"),
    b"SQLite format 3": ("a GeoPackage or a database", "export the table as GeoJSON or CSV"),
    b"\x00\x00\x27\x0a": ("a shapefile", "export the layer as GeoJSON"),
    b"%PDF-": ("a PDF", "copy its table to a spreadsheet"),
    b"<!DOCTYPE": ("a web page", "download the data file itself"),
    b"<?xml": ("XML", "save it as .xlsx or CSV"),
}


def read_table(source: File | Frame, options: ReadOptions | None = None) -> Table:
    options = options or ReadOptions()
    place = Place(source.name)
    if options.decimal not in (None, ".", ","):
        raise input_error(
            f"`{options.decimal}` is no decimal mark", 'write `decimal "."` or `decimal ","`', place
        )
    if options.header is not None and options.header < 1:
        raise input_error(f"there is no row {options.header}", "rows count from 1", place)
    sheet = read_frame(source) if isinstance(source, Frame) else _read_file(source, options)
    return Table.of(replace(sheet, decimal=options.decimal))


def inline_table(file: str, rows: Iterable[Row]) -> Table:
    """A table written in a model file, from each row's line and cells. The first row is the header."""
    rows = [row for row in rows if any(map(cell_text, row[1]))]
    sheet = to_sheet(file, rows, rows[0][0] if rows else None, TEXT)
    return Table.of(replace(sheet, point_is_usual=True, inline=True))


def _read_file(file: File, options: ReadOptions) -> Sheet:
    """The content tells the format, since a downloaded file's extension often does not."""
    content, name, place = file.content, file.name.lower(), Place(file.name)
    for start, (what, fix) in _UNREAD.items():
        if content.startswith(start):
            raise input_error(f"the file is {what}, which cannot be read", fix, place)
    if content.startswith(b"PK\x03\x04"):
        return trim(read_workbook(file, options))
    if options.sheet is not None:
        raise input_error("only an .xlsx workbook has sheets", "remove `sheet`", place)
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or name.endswith(".parquet")):
        return read_parquet(file)
    if _JSON.match(content[:1000]) or name.endswith("json"):
        return read_geojson(file, options)
    return trim(read_delimited(file, options))
