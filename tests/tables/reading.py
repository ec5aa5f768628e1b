"""Tables from text and rows, for the tests."""

import io
import zipfile

import openpyxl
import pytest

import locdsl
from locdsl.errors import InputError
from locdsl.tables.read import read_table
from locdsl.tables.source import File, ReadOptions


def table(content, name="t.csv", **options):
    return read_table(
        File(name, content.encode() if isinstance(content, str) else content), ReadOptions(**options)
    )


def workbook(formats=None, merged=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
        for cell, number_format in (formats or {}).items():
            page[cell].number_format = number_format
        for cells in merged:
            page.merge_cells(cells)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def refusal(action, *arguments, **options):
    with pytest.raises(InputError) as caught:
        action(*arguments, **options)
    return str(caught.value)


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def write(folder, statements, **files):
    """A model and its files, in which `a_csv` names a.csv. Statements that are not given get a default."""
    for name, content in files.items():
        (folder / name.replace("_", ".")).write_bytes(
            content.encode() if isinstance(content, str) else content
        )
    defaults = {
        "markets": 'markets from "a.csv"',
        "distance": "distance euclidean(x)",
        "demand": "demand inelastic(alpha = w, max_price = 1000)",
        "firm": "firm A { facilities 1 }",
    }
    starts = [line.split()[0] for line in statements.splitlines() if line.strip()]
    lines = [statements, *(line for word, line in defaults.items() if word not in starts)]
    (folder / "model.loc").write_text("\n".join(lines), encoding="utf-8")
    return folder / "model.loc"


def load(folder, statements="", **files):
    return locdsl.load(write(folder, statements, **files))


def warnings(game):
    return "\n".join(str(note) for note in game.notes if note.severity == "warning")


def distances(game):
    """A row for each site, as a wide matrix is written."""
    return game.arrays["distance"].T.tolist()
