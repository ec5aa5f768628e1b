"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from locdsl.errors import Diagnostic, InputError, Place, input_error, suggestion
from locdsl.tables.cells import cell_text, tidy
from locdsl.tables.grid import HEAD_ROWS, Row, to_sheet
from locdsl.tables.sheet import Sheet
from locdsl.tables.source import MAX_FILE_BYTES, File, ReadOptions, check_size, too_large

# Sheets and their strings are streamed. The other XML is held as a tree, many times its own size.
MAX_TREE_BYTES = 20_000_000
# Real sheets pack about tenfold. A row is held whole, and one that packs far better can fill the memory.
MAX_PACKING = 100
_STREAMED = re.compile(r"xl/(worksheets/[^/]+|sharedStrings\.xml|calcChain\.xml|(media|pivotCache)/.+)")
_LAST_ROW = 1_048_576


class _Code(int):
    """A whole number that its format pads with zeros: the id 01001, and the number 1001."""

    text: str

    def __str__(self) -> str:
        return self.text


def read_workbook(file: File, options: ReadOptions) -> Sheet:
    import openpyxl

    try:
        _check_unpacked_size(file)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(
                io.BytesIO(file.content), read_only=True, data_only=True, keep_links=False
            )
            page, notes = _choose(file.name, book.worksheets, options.sheet)
            return replace(to_sheet(file.name, _rows(file.name, page), options.header, object), notes=notes)
    except (InputError, MemoryError):
        raise
    except Exception:
        # A damaged workbook fails in openpyxl, zipfile or the XML parser, with any kind of exception.
        cause = "the file is damaged, or is not an .xlsx workbook"
        raise input_error(cause, "open it, and save it again as .xlsx or CSV", Place(file.name)) from None


def _check_unpacked_size(file: File) -> None:
    # zipfile never unpacks more than a part declares.
    parts = zipfile.ZipFile(io.BytesIO(file.content)).infolist()
    trees = [part for part in parts if not _STREAMED.fullmatch(part.filename)]
    for what, some, limit in ("", parts, MAX_FILE_BYTES), ("'s formatting", trees, MAX_TREE_BYTES):
        if (size := sum(part.file_size for part in some)) > limit:
            cause = (
                f"the workbook{what} unpacks to {size // 10**6:,} MB, over the limit of {limit // 10**6} MB"
            )
            raise too_large(cause, Place(file.name))
    if any(part.file_size > max(MAX_TREE_BYTES, MAX_PACKING * part.compress_size) for part in parts):
        cause = f"a part of the workbook unpacks to over {MAX_PACKING} times its size"
        raise too_large(cause, Place(file.name))


def _choose(name: str, pages: list[Any], wanted: str | None) -> tuple[Any, tuple[Diagnostic, ...]]:
    if wanted is not None:
        for page in pages:
            if tidy(page.title).casefold() == tidy(wanted).casefold():
                return page, ()
        raise input_error(
            f"no sheet `{wanted}`", suggestion(wanted, [page.title for page in pages]), Place(name)
        )

    visible = [page for page in pages if page.sheet_state == "visible"] or pages
    widths = [_width(name, page) for page in visible]
    # A cover sheet has text in one column at most.
    least = min(max(widths), 2)
    first, *others = [page for page, width in zip(visible, widths, strict=True) if width >= least]
    if not others or not least:
        return first, ()
    cause = f"read the sheet `{first.title}`, the first of {len(others) + 1} with a table"
    fix = f'to read another, add `sheet "{others[0].title}"` after the file\'s name'
    return first, (Diagnostic(cause, fix, Place(name), "note"),)


def _width(name: str, page: Any) -> int:
    rows = islice(_rows(name, page), HEAD_ROWS)
    return max((sum(map(bool, map(cell_text, cells))) for _, cells in rows), default=0)


def _rows(name: str, page: Any) -> Iterator[Row]:
    # Programs other than Excel often record a wrong size, which would cut the table short.
    page.reset_dimensions()
    seen = 0
    for number, cells in zip(range(1, _LAST_ROW + 1), page.iter_rows(), strict=False):
        seen += len(cells)
        check_size(name, seen, 1)
        if cells:
            yield number, [_value(cell) for cell in cells]


def _value(cell: Any) -> object:
    value = cell.value
    if type(value) is int and value >= 0 and set(cell.number_format) == {"0"}:
        code = _Code(value)
        code.text = str(value).zfill(len(cell.number_format))
        return code
    return value
