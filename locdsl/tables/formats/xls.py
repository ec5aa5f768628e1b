"""Workbooks in the binary format of Excel 97 to 2003."""

import io
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from locdsl.tables.cells import Merge, Row
from locdsl.tables.formats.workbook import SAVE_AGAIN, Page, formatted, read_pages
from locdsl.tables.sheet import Sheet
from locdsl.tables.source import File, ReadOptions, check_size, damage_reported

SIGNATURE = b"\xd0\xcf\x11\xe0"


def read_xls(file: File, options: ReadOptions) -> Sheet:
    import xlrd

    with damage_reported(file, "the workbook is damaged, or is protected by a password", SAVE_AGAIN):
        book = xlrd.open_workbook(
            file_contents=file.content,
            logfile=io.StringIO(),
            encoding_override=options.encoding,
            formatting_info=True,
            ragged_rows=True,
        )
        pages = [
            Page(page.name, not page.visibility, partial(_rows, file.name, page), partial(_merges, page))
            for page in book.sheets()
        ]
        return read_pages(file.name, pages, options)


def _merges(page: Any) -> list[Merge]:
    return [Merge(top + 1, left, bottom, end - 1) for top, bottom, left, end in page.merged_cells]


def _rows(name: str, page: Any) -> Iterator[Row]:
    import xlrd

    check_size(name, page.nrows, page.ncols)
    book = page.book

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE:
            with suppress(OverflowError):
                return xlrd.xldate_as_datetime(cell.value, book.datemode)
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return formatted(cell.value, (style.format_str or "") if style else "")

    for index in range(page.nrows):
        yield index + 1, list(map(value, page.row(index)))
