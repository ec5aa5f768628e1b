"""Tables from text and rows, for the tests."""

import io

import openpyxl
import pytest

from locdsl.errors import InputError
from locdsl.tables.read import read_table
from locdsl.tables.source import File, ReadOptions


def table(content, name="t.csv", **options):
    return read_table(
        File(name, content.encode() if isinstance(content, str) else content), ReadOptions(**options)
    )


def workbook(formats=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
        for cell, number_format in (formats or {}).items():
            page[cell].number_format = number_format
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def refusal(action, *arguments, **options):
    with pytest.raises(InputError) as caught:
        action(*arguments, **options)
    return str(caught.value)
