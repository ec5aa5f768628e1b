import unicodedata

import pytest

from locdsl.tables.encoding import decode
from locdsl.tables.read import inline_table
from locdsl.tables.source import File
from tests.tables.reading import refusal, table

CLEAN = "id,name,people,lon\n01001,Alegría,2975,-2.5\nNA,La Coruña,1243870,-8.25\n7,Jaén,856,3\n"
SEMICOLONS = CLEAN.replace(",", ";")
TITLE = "Towns of Spain\nSource: the census, 2015\n\n"

SAVED_FORMS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "latin-1")
    },
    "windows-1252": CLEAN.replace("-", "–").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "fenced": f"```csv\n{CLEAN}```\n",
    "ctrl-z": CLEAN + "\x1a",
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "   "),
    "spaces": CLEAN.replace(",", " ").replace("La Coruña", '"La Coruña"'),
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": CLEAN.replace("-2.5", '"-2,5"').replace("-8.25", '"-8,25"'),
    "thousands commas": CLEAN.replace("2975", '"2,975"').replace("1243870", '"1,243,870"'),
    "thousands points": SEMICOLONS.replace(".", ",").replace("2975", "2.975").replace("1243870", "1.243.870"),
    "thousands spaces": CLEAN.replace("2975", "2\u202f975").replace("1243870", "1\xa0243\xa0870"),
    "thousands apostrophes": CLEAN.replace("2975", "2'975").replace("1243870", "1\u2019243\u2019870"),
    "unicode minus": CLEAN.replace("-", "−"),
    "title": TITLE + CLEAN,
    "title and semicolons": TITLE + SEMICOLONS,
    "title and spaces": TITLE + CLEAN.replace(",", "  "),
    "padded title": "Towns,,,\nYear,2015,,\n,,,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "blank first column": "".join("," + line for line in CLEAN.splitlines(keepends=True)),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "unnamed notes": CLEAN.replace("lon\n", "lon,\n").replace("5\n", "5,checked\n").replace("3\n", "3,\n"),
    "stray spaces": CLEAN.replace(",", " , ").replace("Jaén", '"Jaén"'),
    "capital headers": CLEAN.replace("id,name,people,lon", "ID,Name,PEOPLE,Lon"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "total": CLEAN + "Total,,1247701,\n",
    "total first": CLEAN.replace("lon\n", "lon\n,Total España,1247701,\n"),
    "footnotes": CLEAN + "\nSource: the census\nFigures are provisional\n",
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_file_as_people_save_it_reads_like_a_clean_one(form):
    towns = table(SAVED_FORMS[form])
    assert towns.text(0) == towns.text("id") == ["01001", "NA", "7"]
    assert towns.text("name") == ["Alegría", "La Coruña", "Jaén"]
    assert towns.numbers("people").tolist() == [2975, 1243870, 856]
    assert towns.numbers("lon").tolist() == [-2.5, -8.25, 3]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("id,x\na,1.234\nb,2", [1.234, 2]),
        ("x\n1.234\n2", [1.234, 2]),
        ("id;x\na;1.234\nb;2.5", [1.234, 2.5]),
        ("id;x\na;1.234\nb;2,5", [1234, 2.5]),
        ("id;x\na;1,234\nb;0,125", [1.234, 0.125]),
        ("id;x\na;1.234\nb;1.234.567", [1234, 1234567]),
        ("id;x;y\na;1.234;0,5\nb;856;1", [1234, 856]),
        ("id;x;y\na;1.234;0.5\nb;2.000;1", [1.234, 2]),
        ('id,x,y\na,"1,234",0.5', [1234]),
        ('id,x\na,"12,34,567.5"\nb,1e3', [1234567.5, 1000]),
        ('id,x,remark\na,1.234,"1,2"\nb,2,none\nc,3,closed', [1.234, 2, 3]),
        ("x\n0,15\n2", [0.15, 2]),
        ("id x\na 1,5\nb 2,25", [1.5, 2.25]),
    ],
)
def test_the_table_shows_its_decimal_mark(text, values):
    assert table(text).numbers("x").tolist() == values


@pytest.mark.parametrize(
    ("text", "with_point", "with_comma"),
    [
        ("id;x\na;1.234", 1.234, 1234),
        ("id\tx\na\t1,234", 1234, 1.234),
        ('id,x\na,"1,234"', 1234, 1.234),
        ("id;x;lat\na;1.234;40.41\nb;856;41.38", 1.234, 1234),
        ('id,x,lat\na,1.234,"40,41"\nb,856,"41,38"', 1.234, 1234),
    ],
)
def test_an_ambiguous_number_stops_until_a_clause_settles_it(text, with_point, with_comma):
    message = refusal(table(text).numbers, "x")
    assert "t.csv, row 2, column `x`" in message
    assert '`decimal "."`' in message
    assert '`decimal ","`' in message
    assert table(text, decimal=".").numbers("x")[0] == with_point
    assert table(text, decimal=",").numbers("x")[0] == with_comma


def test_a_filter_does_not_hide_what_the_column_shows():
    assert table("id;x\na;1.234\nb;1.234.567").take([0]).numbers("x").tolist() == [1234]


def test_a_column_with_both_marks_is_refused():
    assert "both decimal marks" in refusal(table("id;x\na;1.5\nb;2,5").numbers, "x")


@pytest.mark.parametrize(
    "cell", ["", "NaN", "n/a", "-", "#DIV/0!", "1_000", "12 kg", "1.2.3", "1 2", "inf", "1e999"]
)
def test_junk_is_a_fault_only_where_it_is_used(cell):
    towns = table(f"Title\n\nid,x,y\na,1,2\n\nb,{cell},3\n")
    assert "t.csv, row 6, column `x`" in refusal(towns.numbers, "x")
    assert towns.numbers("y").tolist() == [2, 3]
    assert towns.take([True, False]).numbers("x").tolist() == [1]


def test_faults_come_together_with_a_cap():
    message = refusal(table("id,x\n" + "a,?\n" * 100).numbers, "x")
    assert message.count("error:") == 5
    assert "95 more" in message


def test_a_matrix_may_have_a_blank_corner_numeric_ids_and_gaps():
    matrix = table("Distances\n,1,2\n1,0,inf\n2,,0\n")
    assert matrix.columns == ("", "1", "2")
    assert matrix.numbers(2, allow_infinite=True).tolist() == [float("inf"), 0]
    assert matrix.numbers(1, blank=-1).tolist() == [0, -1]


def test_an_unquoted_separator_never_shifts_a_column_unnoticed():
    towns = table("id,name,x\na,Lugo,1\nb,Coruña,2,5\nc,Vigo,3\n")
    assert "row 3" in refusal(towns.numbers, "x")
    assert towns.take([0, 2]).numbers("x").tolist() == [1, 3]
    assert "row 3" in refusal(table("id x y\na 1 2\nb 3\nc 4 5").numbers, "x")
    assert "row 3" in refusal(table("id,x,\na,1,\nb,2,5,\nc,3,").numbers, "x")


def test_a_name_in_a_single_column_is_not_cut_at_its_comma():
    assert "row 3" in refusal(table("name\nLugo\nCoruña, A\nVigo").text, "name")


def test_an_open_quote_does_not_swallow_rows():
    assert "row 3" in refusal(table, 'id,name\na,Lugo\nb,"Vigo\nc,Jaén\n')


def test_rows_are_numbered_as_in_the_file():
    towns = table('sep=,\nid,name\na,"two\nlines"\n\nb,Vigo\n')
    assert towns.rows.tolist() == [3, 6]
    assert towns.take([1]).ordinals.tolist() == [2]


def test_an_unknown_column_gets_a_suggestion_or_the_header_clause():
    assert "did you mean `people`?" in refusal(table(CLEAN).numbers, "poeple")
    text = "Census,of towns\nid,people\na,1\n"
    assert "`header 2`" in refusal(table(text).numbers, "people")
    assert table(text, header=2).numbers("people").tolist() == [1]


def test_a_repeated_header_is_a_fault_only_if_used():
    towns = table("id,x,x\na,1,2")
    assert towns.text("id") == ["a"]
    assert "columns 2 and 3" in refusal(towns.numbers, "x")


def test_a_row_called_total_stays_unless_it_adds_up():
    assert len(table("id,x\na,1\nb,2\nTotal,4")) == 3
    assert "row 4" in str(table("id,x\na,1\nb,2\nTotal,3").notes[0])


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Москва", "cp1251"), ("Wrocław", "cp1250"), ("Málaga", "mac-roman"), ("Málaga", "gbk")],
)
def test_another_code_page_must_be_named(name, encoding):
    content = f"id,name\n1,{name}\n".encode(encoding)
    assert "`encoding " in refusal(table, content)
    assert table(content, encoding=encoding).text("name") == [name]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"encoding": "klingon"}, "no encoding `klingon`"),
        ({"encoding": "zlib"}, "no encoding `zlib`"),
        ({"encoding": "ascii"}, "not valid ascii"),
        ({"separator": "::"}, "cannot be a separator"),
        ({"decimal": ";"}, "not a decimal mark"),
        ({"header": 0}, "no row 0"),
        ({"header": 10**30}, "cannot be the header"),
        ({"sheet": "2015"}, "only to a workbook"),
    ],
)
def test_a_bad_clause_is_explained(options, words):
    assert words in refusal(table, CLEAN, **options)


def test_an_inline_table_has_decimal_points_and_its_faults_name_the_line():
    rows = inline_table("m.loc", [(4, ["id", "x"]), (5, ["a", " 1.234"]), (7, ["b", "?"])])
    assert rows.take([0]).numbers("x").tolist() == [1.234]
    assert "m.loc:7, column `x`" in refusal(rows.numbers, "x")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_model_files_are_decoded_with_the_same_care(encoding):
    assert decode(File("m.loc", "# Málaga\r\nfirm\rA".encode(encoding))) == "# Málaga\nfirm\nA"
