import json
import re
from collections import defaultdict

import openpyxl
import pytest

import locdsl
from locdsl.game.result import FirmOutcome, Play
from locdsl.sweeps.row import read_sites, write_sites
from tests.cli.runner import run
from tests.sweep.studies import MERGER, MODEL, harm, profit

GRID = {"base": ["near", "far"], "t": [1, 0.5]}
MEANS = {"near": (profit(1, 1) + profit(0.5, 1)) / 2, "far": (profit(1) + profit(0.5)) / 2}
AWKWARD = "=<b>50% & $x_1$ | \\relax"


def report(folder, name, **options):
    locdsl.sweep(folder / "model.loc", out=folder / name, **({"vary": GRID} | options))
    return folder / name


def charts_of(page):
    return [json.loads(text) for text in re.findall(r'<script type="application/json">({.*?)</script>', page)]


@pytest.mark.parametrize("sites", [(), ("12", "40"), ("a; b", 'say "x"', "p|q", "0.5: r", "two words")])
def test_sites_are_read_as_they_were_written(sites):
    assert read_sites(write_sites(FirmOutcome(0, 0, 0, 0, sites=sites))) == [Play(sites, 1.0)]
    mix = Play(sites, 1e-7), Play((), 0.25), Play(("7",), 0.75 - 1e-7)
    assert read_sites(write_sites(FirmOutcome(0, 0, 0, 0, mix=mix))) == list(mix)


def test_the_workbook_has_the_cases_the_groups_and_the_sites(folder):
    book = openpyxl.load_workbook(report(folder, "out.xlsx", by="base"))
    cases, groups, sites = ([*sheet.values] for sheet in book)
    assert [row[cases[0].index("profit_A")] for row in cases[1:]] == [9, 4.75, 16, 9]
    assert {row[0]: row[groups[0].index("Profit of A")] for row in groups[1:]} == MEANS
    assert sites[1:] == [("A", "home", "home", 100), ("B", "near", "near", 50), ("B", "far", "far", 50)]


def test_tables_for_a_paper_are_grouped_by_each_param_that_repeats(folder):
    markdown, latex = (report(folder, name).read_text("utf-8") for name in ("out.md", "out.tex"))
    assert re.findall("^## (.*)", markdown, re.MULTILINE) == ["By base", "By t", "Cases"]
    assert re.search(rf"^\| near \| 2 \| 2 \|.* \| {MEANS['near']} \|", markdown, re.MULTILINE)
    assert re.search(rf"^near & 2 & 2 &.* & {MEANS['near']} &.*\\\\$", latex, re.MULTILINE)
    assert latex.count(r"\begin{tabular}") == latex.count(r"\end{tabular}") == 3


def test_the_page_charts_each_param_and_the_sites(folder):
    page = report(folder, "out.html").read_text("utf-8")
    *charts, sites = charts_of(page)
    titles = [[chart["layout"][axis]["title"]["text"] for axis in ("xaxis", "yaxis")] for chart in charts]
    assert titles == [[x, y] for x in GRID for y in ("Profit", "Mean price", "Welfare")]
    lines = {line["name"]: line["y"] for line in charts[0]["data"]}
    assert lines["A, t = 0.5"] == [profit(0.5, 1), profit(0.5)]
    assert not any("title" in chart["layout"] for chart in charts)
    assert [line["y"] for line in charts[4]["data"]] == [[0.5, 1], [1, 2]]
    assert sites["data"][0]["z"] == [[1, 1, 1, 1], [1, 1, 0, 0], [0, 0, 1, 1]]


def test_a_chart_that_averages_over_a_param_says_so(folder):
    rates = [step / 10 for step in range(1, 10)]
    first = charts_of(
        report(folder, "out.html", vary={"base": ["near", "far"], "t": rates}).read_text("utf-8")
    )[0]
    assert first["layout"]["title"]["text"] == "<b>Mean over t</b>"
    assert first["data"][0]["y"] == pytest.approx([sum(profit(t, gap) for t in rates) / 9 for gap in (1, 2)])


def test_a_colour_has_one_meaning_on_the_page(folder):
    meanings = defaultdict(set)
    for chart in charts_of(report(folder, "out.html").read_text("utf-8")):
        lines = [line for line in chart["data"] if line["type"] == "scatter"]
        assert len({(line["marker"]["color"], line["marker"]["symbol"]) for line in lines}) == len(lines)
        for line in lines:
            meanings[line["marker"]["color"]].add(line["name"].split(", ")[0])
    assert len(meanings) > 4
    assert all(len(names) == 1 for names in meanings.values())


def test_the_harm_of_a_merger_is_charted_first_and_not_diluted_by_the_base_case(folder):
    (folder / "model.loc").write_text(MERGER)
    options = {"vary": {"t": [0.5, 1]}, "scenario": ["base", "merger"]}
    against_scenario, *_, against_t = charts_of(report(folder, "out.html", **options).read_text("utf-8"))[:5]
    assert against_t["layout"]["yaxis"]["title"]["text"] == "Change in consumer surplus"
    assert [line["y"] for line in against_t["data"]] == [[-harm(0.5), -harm(1)]]
    assert [line["x"] for line in against_scenario["data"]] == [["merger"]] * 2
    header, *rows = openpyxl.load_workbook(report(folder, "out.xlsx", **options))["By t"].values
    assert [row[header.index("Change in consumer surplus")] for row in rows] == [-harm(0.5), -harm(1)]


def test_users_text_stays_text_in_every_report(folder):
    (folder / "model.loc").write_text(MODEL + 'param note = ""')
    vary = {"note": [AWKWARD, "plain"]}
    cell = openpyxl.load_workbook(report(folder, "out.xlsx", vary=vary))["Cases"]["B2"]
    assert (cell.value, cell.data_type) == (AWKWARD, "s")
    assert r"=\<b\>50% \& \$x_1\$ \| \\relax" in report(folder, "out.md", vary=vary).read_text("utf-8")
    latex = r"=\textless{}b\textgreater{}50\% \& \$x\_1\$ \textbar{} \textbackslash{}relax"
    assert latex in report(folder, "out.tex", vary=vary).read_text("utf-8")
    assert "<b>50%" not in report(folder, "out.html", vary=vary).read_text("utf-8")


def test_the_models_warnings_are_not_left_in_their_column(folder):
    (folder / "model.loc").write_text(MODEL + "scenario fixed { set t = 2 }")
    outputs = [part for name in ("html", "md", "tex") for part in ("--out", folder / f"out.{name}")]
    ran = run("sweep", folder / "model.loc", "--vary", "t=1", "--scenario", "fixed", "--jobs", 1, *outputs)
    for text in ran.stderr, *(path.read_text("utf-8") for path in folder.glob("out.*")):
        assert "In 1 case: " in text


def test_a_plant_over_its_capacity_is_in_the_row_and_in_every_report(folder):
    (folder / "model.loc").write_text(MERGER.replace("existing [1]", "existing [1]  capacity 7"))
    paths = [folder / f"out.{name}" for name in ("html", "md", "tex")]
    with pytest.warns(UserWarning, match="In 1 case: Capacity is not enforced"):
        over, within = locdsl.sweep(folder / "model.loc", {"t": [1, 2]}, out=paths)["warnings"].fillna("")
    # A sells 10 - 2 t.
    assert ("A at =Home (114%)" in over, within) == (True, "")
    assert all("(114%)" in path.read_text("utf-8").replace("\\%", "%") for path in paths)


def test_reports_are_written_even_if_every_case_fails(folder):
    outputs = [part for name in ("html", "xlsx", "md", "tex") for part in ("--out", folder / f"out.{name}")]
    ran = run("sweep", folder / "model.loc", "--vary", "t=-1,-2", "--jobs", 1, *outputs)
    assert ran.code == 2
    assert "error in the case with t = -1" in ran.stderr
    assert len([*folder.glob("out.*")]) == 4
