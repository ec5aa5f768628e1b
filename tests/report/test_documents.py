"""Markdown, LaTeX and Word, and a merger's figures."""

import re
import shutil
import subprocess
from dataclasses import replace
from itertools import groupby

import docx
import numpy as np
import pytest
from markdown_it import MarkdownIt

import locdsl
from locdsl.api.saving import report_of
from locdsl.report.blocks import Table
from locdsl.report.documents.outline import Picture, outline
from locdsl.report.maps.figure import draw
from locdsl.report.maps.geometry import densest
from locdsl.report.maps.marks import arrange
from tests.cli.runner import run
from tests.report.games import AWKWARD, AWKWARD_NAMES, FIXED, NO_COORDINATES, model_file
from tests.report.test_capacities import TOWNS
from tests.report.test_warnings import text_of

# Each town buys a million. In Port, the price rises from B's cost of 12 to the limit of 20. In Far, which
# transport puts out of the others' reach, C sells at the limit before and after.
MERGER = """
units(money = "$", quantity = "t", distance = "km")
markets {
  name, lat, lon
  Port, 40, -4
  Far, 48, 8
}
candidates {
  name, lat, lon
  Quay, 40, -4
  Dock, 40, -4
  Yard, 48, 8
}
distance haversine(lat, lon)
demand inelastic(alpha = 1e6, max_price = 20)
firm A { facilities 0 existing [Quay] production 10 capacity 2e6 }
firm B { facilities 0 existing [Dock] production 12 }
firm C { facilities 0 existing [Yard] production 12 }
scenario merger { merge A, B }
"""
# Coastlines take long to draw.
ON_A_PLANE = MERGER.replace("haversine", "euclidean").replace("lat, lon", "x, y").replace("48, 8", "48, 80")
SUFFIXES = (".md", ".tex", ".docx")


def plain(path):
    return text_of(path).replace("\\", "").replace("~", " ")


@pytest.fixture(scope="module")
def merger():
    game = locdsl.loads(ON_A_PLANE)
    return game, locdsl.compare(game, remedies=1)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_comparison_has_findings_tables_maps_assumptions_and_fingerprints(suffix, merger, tmp_path):
    game, comparison = merger
    locdsl.save(game, comparison, path := tmp_path / f"annex{suffix}")
    expected = [
        "Consumer surplus falls by $8.0 million.",
        "Price after ($/t)",
        "Firms compete on delivered price (Bertrand).",
        "The cost of making a unit is $10.00/t for A; $12.00/t for all other firms.",
        "Every plant can supply any quantity. Capacities are only reported.",
        "after the best remedy",
        game.fingerprint,
        comparison.scenarios["merger"].game.fingerprint,
    ]
    assert [text for text in expected if text not in plain(path)] == []
    if suffix == ".docx":
        assert (len(docx.Document(path).inline_shapes), [*tmp_path.iterdir()]) == (2, [path])
    else:
        linked = re.findall(r"annex-map-\d\.\w+", path.read_text("utf-8"))
        assert (len(linked), sorted(each.name for each in tmp_path.iterdir())) == (2, [*linked, path.name])


@pytest.mark.parametrize(
    ("command", "options", "expected"),
    [("screen", ["--radius", 100], "Catchments within 100 km"), ("calibrate", [], "mean_price ($/t)")],
)
def test_other_commands_write_documents_too(command, options, expected, tmp_path):
    # The mean of the prices in Port and Far is (12 + 20) / 2.
    fitted = ON_A_PLANE.replace("[Dock] production 12", "[Dock] production cost")
    model = model_file(tmp_path, fitted + "param cost = 14\ncalibrate cost\nobserve mean_price = 16")
    assert run(command, model, *options, "--out", tmp_path / "out.docx").code == 0
    assert expected in plain(tmp_path / "out.docx")
    assert re.search(r"cost = 12 \(fitted\).* Fingerprint: sha256:", plain(tmp_path / "out.docx"))


def test_figures_and_data_files_say_what_was_fitted(tmp_path):
    # The price is Small's cost.
    model = FIXED.replace("production 3", "production cost")
    game = locdsl.loads(model + "param cost = 3\ncalibrate cost\nobserve mean_price = 4")
    result = locdsl.solve(game)
    for name in ("out.csv", "out.svg", "out.geojson"):
        locdsl.save(game, result, tmp_path / name)
        assert "Fitted to 1 target: cost = 4." in (tmp_path / name).read_text("utf-8")


def test_a_sweeps_tables_have_the_units(tmp_path):
    model = model_file(tmp_path, ON_A_PLANE + "param spare = 1")
    assert run("sweep", model, "--vary", "spare=1", "--jobs", 1, "--out", tmp_path / "out.md").code == 0
    assert "| Price ($/t) | Welfare ($) |" in plain(tmp_path / "out.md")


@pytest.mark.parametrize(
    ("model", "params", "expected"),
    [
        (TOWNS, {}, "No plant sells more than its capacity. Each firm offers its cost"),
        (TOWNS, {"rule": "quantity"}, "Firms compete on quantity (Cournot)."),
        (TOWNS, {"spread": 4}, "a logit model with a dispersion of 4,"),
        (NO_COORDINATES, {}, "Sole opens 1 new site, among 2 candidates."),
    ],
)
def test_the_assumptions_follow_the_model(model, params, expected, tmp_path):
    game = locdsl.loads(model, params=params)
    locdsl.save(game, locdsl.solve(game), tmp_path / "out.md")
    assert expected in plain(tmp_path / "out.md")


NAMES = ("1. first -- `a`", *AWKWARD_NAMES[:1], AWKWARD_NAMES[3], "# 50% *off* | ![x](y) \\end{x} $a_b^c$")


def awkward(folder, name):
    model = model_file(folder, AWKWARD.replace("facilities 3", "facilities 4"), NAMES)
    assert run("solve", model, "--out", folder / name).code == 0
    return folder / name


def test_users_text_stays_text_in_markdown_and_word(tmp_path):
    tokens = MarkdownIt().enable("table").parse(awkward(tmp_path, "out.md").read_text("utf-8"))
    inline = [child for token in tokens for child in token.children or ()]
    assert {child.type for child in inline} <= {"text", "image", "em_open", "em_close"}
    assert [child.attrs["src"] for child in inline if child.type == "image"] == ["out-map-1.png"]
    assert set(NAMES) <= {child.content for child in inline}
    tables = docx.Document(awkward(tmp_path, "out.docx")).tables
    assert set(NAMES) <= {cell.text for table in tables for row in table.rows for cell in row.cells}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles_alone_and_inside_another_document(tmp_path):
    awkward(tmp_path, "my report.tex")
    packages = r"\documentclass{article}\usepackage{array,booktabs,graphicx,longtable}"
    (tmp_path / "outer.tex").write_text(
        packages + r"\begin{document}\input{my report}\typeout{AFTER}\end{document}"
    )
    for name in ("my report.tex", "outer.tex"):
        ran = subprocess.run(
            ["pdflatex", "-halt-on-error", name], cwd=tmp_path, capture_output=True, input=b""
        )
        assert (ran.returncode, b"AFTER" in ran.stdout) == (0, name == "outer.tex"), ran.stdout[-900:]


def test_a_document_whose_second_picture_cannot_be_written_changes_nothing(merger, tmp_path):
    (tmp_path / "annex.md").write_text("old")
    (tmp_path / "annex-map-2.png").mkdir()
    with pytest.raises(locdsl.InputError, match="is a folder"):
        locdsl.save(*merger, tmp_path / "annex.md")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["annex-map-2.png", "annex.md"]
    assert (tmp_path / "annex.md").read_text() == "old"


def test_the_table_of_plants_follows_each_through_a_merger_a_sale_and_a_closure():
    game = locdsl.loads(MERGER + "scenario deal { merge A, B transfer [Quay] to C close [Yard] }")
    frame = locdsl.compare(game, "deal").to_frame("plants").set_index("site").astype(object).fillna(-1)
    assert frame[["firm_before", "firm_after", "quantity_before", "quantity_after"]].T.to_dict("list") == {
        "Quay": ["A", "C", 1e6, 1e6],
        "Dock": ["B", "A", 0, 0],
        "Yard": ["C", -1, 1e6, -1],
    }


def test_a_cropped_figure_shows_only_the_harm_and_its_scale_bar_is_true():
    game = locdsl.loads(MERGER)
    merger = game, locdsl.compare(game)
    whole, cropped = (report_of(*merger, crop=crop).figure().base for crop in (False, True))
    assert [base.view.holds(base.markets).tolist() for base in (whole, cropped)] == [
        [True, True],
        [True, False],
    ]
    axes = locdsl.plot(*merger).axes[0]
    (length,) = (float(text.get_text()[:-3]) for text in axes.texts if text.get_text().endswith(" km"))
    (bar,) = (np.ptp(line.get_xdata()) for line in axes.lines if len(line.get_xdata()) == 2)
    apart = np.linalg.norm(whole.markets[0] - whole.markets[1])
    assert length * apart / bar == pytest.approx(merger[0].distances[1, 0], rel=0.005)


def test_the_cropped_area_holds_its_share_and_leaves_out_a_distant_tenth():
    points = np.vstack([np.random.default_rng(1).random((90, 2)), np.full((10, 2), 50.0)])
    inside = densest(points, np.ones(100), 0.8)
    assert (inside.sum() >= 80, inside[90:].any()) == (True, False)


def test_markers_that_stand_close_together_turn_apart():
    game = locdsl.loads(ON_A_PLANE.replace("Dock, 40,", "Dock, 41.01,").replace("Quay, 40,", "Quay, 41,"))
    quay, dock, yard = arrange(report_of(game, locdsl.solve(game)).figure()).pins
    assert (abs(quay.angle - dock.angle) >= 45, yard.angle) == (True, 0)


def test_a_name_does_not_cover_the_harm(merger):
    # Port lies just under the plants, where their name would go.
    scene = report_of(*merger).figure()
    markets = scene.base.markets - [[0, 2], [0, 0]]
    axes = draw(replace(scene, base=replace(scene.base, markets=markets))).axes[0]
    names = [text.get_window_extent() for text in axes.texts if text.get_text() in ("Quay", "Dock")]
    port = axes.transData.transform(markets[0])
    assert [box.padded(10).contains(*port) for box in names] == [False, False]


def test_the_remedys_map_is_an_option_that_needs_remedies(merger, tmp_path):
    assert locdsl.plot(*merger, remedy=True).axes[0].get_title("left").endswith("after the best remedy")
    command = ["compare", model_file(tmp_path, ON_A_PLANE), "--remedy-map", tmp_path / "remedy.svg"]
    assert "add --remedies" in run(*command).stderr
    assert run(*command, "--remedies", 1, "--crop").code == 0
    assert "after the best remedy" in (tmp_path / "remedy.svg").read_text("utf-8")
    with pytest.raises(locdsl.InputError, match="none was found"):
        locdsl.plot(merger[0], locdsl.compare(merger[0]), remedy=True)


def test_with_draws_the_ranges_fill_the_first_page_and_the_maps_follow_their_tables():
    game = locdsl.loads(
        "param cost = 12 uncertain cost uniform(11, 13)" + ON_A_PLANE.replace("n 12", "n cost")
    )
    parts = outline(report_of(game, locdsl.compare(game, draws=4, jobs=1))).parts
    kinds = [type(part).__name__ for part in parts if isinstance(part, Table | Picture)]
    assert [kind for kind, _ in groupby(kinds)] == ["Table", "Picture", "Table", "Picture"]
