import io
import subprocess
import sys
import zipfile

import pandas as pd
import pytest

from locdsl.tables import source
from locdsl.tables.source import read_file
from tests.tables.reading import refusal, table, workbook

UNDER_A_CAP = """
import resource, sys
from pathlib import Path
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
from locdsl.errors import InputError
from locdsl.tables.read import read_table
from locdsl.tables.source import read_file
try:
    read_table(read_file(Path(sys.argv[1])))
except InputError as error:
    print(error)
"""


def read_under_a_cap(path):
    command = [sys.executable, "-c", UNDER_A_CAP, path]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
class TestUnderTwoGigabytes:
    def test_a_huge_file_is_refused_unread(self, tmp_path):
        with (tmp_path / "huge.csv").open("wb") as stream:
            stream.truncate(3 << 30)
        assert "over the limit of 200 MB" in read_under_a_cap(tmp_path / "huge.csv")

    def test_a_workbook_that_unpacks_to_gigabytes_is_refused_unpacked(self, tmp_path):
        path = tmp_path / "huge.xlsx"
        path.write_bytes(workbook(Data=[["id"]]))
        with (
            zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
            archive.open("xl/worksheets/sheet2.xml", "w", force_zip64=True) as part,
        ):
            for _ in range(210):
                part.write(b" " * 10**7)
        assert "unpacks to 2,100 MB" in read_under_a_cap(path)


def test_a_sheet_that_packs_too_well_is_refused():
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b"<c/>" * 6_000_000)
    assert "over 100 times its size" in refusal(table, stream.getvalue())


def test_a_workbook_that_expands_entities_is_refused():
    entities = "".join(f'<!ENTITY e{n} "{f"&e{n - 1};" * 10 if n else "ha"}">' for n in range(10))
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(Data=[["id"]]))) as old, zipfile.ZipFile(stream, "w") as new:
        for name in old.namelist():
            laughs = f"<!DOCTYPE a [{entities}]><a>&e9;</a>"
            new.writestr(name, laughs if name.endswith("sheet1.xml") else old.read(name))
    assert "damaged" in refusal(table, stream.getvalue())


@pytest.mark.parametrize(
    "content",
    ["a,b\n" + "1,2\n" * 6, workbook(Data=[[1, 2]] * 7), pd.DataFrame({"a": range(11)}).to_parquet()],
    ids=["csv", "xlsx", "parquet"],
)
def test_too_many_cells(monkeypatch, content):
    monkeypatch.setattr(source, "MAX_CELLS", 10)
    assert "over the limit of 10 cells" in refusal(table, content)


def test_too_many_columns_and_too_long_a_line():
    assert "50,000 columns" in refusal(table, "a," * 60_000)
    assert "2,000,000 characters" in refusal(table, "a" * 3_000_000)


def test_a_missing_file_gets_a_suggestion(tmp_path):
    (tmp_path / "towns.csv").touch()
    assert "did you mean `towns.csv`?" in refusal(read_file, tmp_path / "twons.csv")
    assert "is a folder" in refusal(read_file, tmp_path)
