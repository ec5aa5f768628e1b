"""Files with no header or an unusual one, and compressed files."""

import bz2
import gzip
import lzma

import pytest

from locdsl.tables import source
from tests.tables.reading import load, refusal, table, workbook, zipped

CSV = b"id,x\na,1\nb,2\n"
TSP = "NAME : t\nCOMMENT : a, b; c\nDIMENSION: 2\nEDGE_WEIGHT_TYPE : EUC_2D\n"
TSP += "NODE_COORD_SECTION\n 1 1.500 2e+01\n2  950 4\nEOF\n"


@pytest.mark.parametrize(
    ("text", "clauses"),
    [
        ("a,1,10\nb,2,20\n", "columns (id, x, w)"),
        ("2 3\na 1 10\nb 2 20\n", "header 1 columns (id, x, w)"),
        ("id,Place,People\n,x,w\na,1,10\nb,2,20\n", "header 1 to 2"),
        ('"x" "w"\n"a" 1 10\n"b" 2 20\n', ""),
        ('"x","w"\n"a",1,10\n"b",2,20\n', ""),
    ],
)
def test_unusual_headers(tmp_path, text, clauses):
    game = load(tmp_path, f'markets from "a.csv" {clauses}', a_csv=text)
    assert (game.market_ids, game.demand.alpha.tolist()) == (("a", "b"), [10, 20])


def test_a_missing_header_is_explained():
    assert "add `columns (" in refusal(table("1 0.5 2\n2 1.5 3\n").numbers, "x")
    assert "names 2 columns, but the rows have 3" in refusal(table, "1,2,3\n", columns=("a", "b"))


def test_a_stray_separator_in_every_row_is_not_taken_for_row_names():
    assert "3 cells, but the header has 2" in refusal(table("id,x\n1,2,5\n2,3,5\n").numbers, "x")


def test_tsplib():
    points = table(TSP)
    assert [points.text("id"), *(points.numbers(axis).tolist() for axis in "xy")] == [
        ["1", "2"],
        [1.5, 950],
        [20, 4],
    ]
    assert "declares 3 nodes, but lists 2" in refusal(table, TSP.replace("N: 2", "N: 3"))
    assert "degrees and minutes" in table(TSP.replace("EUC_2D", "GEO")).notes[0].cause


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(CSV),
        bz2.compress(CSV),
        lzma.compress(CSV),
        zipped({"data/t.csv": CSV, "README.txt": "hello", "codes.txt": "x", "__MACOSX/data/._t.csv": "\0"}),
        zipped({"t.xlsx": workbook(Data=[["id", "x"], ["a", 1], ["b", 2]])}),
        zipped({"t.csv.gz": gzip.compress(CSV)}),
    ],
    ids=["gz", "bz2", "xz", "zip", "workbook in zip", "gz in zip"],
)
def test_compressed_tables(content):
    assert table(content).numbers("x").tolist() == [1, 2]
    assert "damaged" in refusal(table, content[:-12])


def test_one_table_of_an_archive_is_chosen():
    content = zipped({"a/old.csv": "id,x\na,7\n", "a/new.csv": CSV})
    assert '`file "a/old.csv"`' in refusal(table, content)
    assert table(content, file="NEW.csv").numbers("x").tolist() == [1, 2]
    assert "did you mean `a/new.csv`?" in refusal(table, content, file="neww.csv")
    assert "inside another" in refusal(table, zipped({"inner.zip": content}))


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lambda text: zipped({"t.csv": text})])
def test_the_limit_applies_to_what_is_unpacked(monkeypatch, pack):
    monkeypatch.setattr(source, "MAX_FILE_BYTES", 1000)
    assert "limit" in refusal(table, pack(CSV * 100))
