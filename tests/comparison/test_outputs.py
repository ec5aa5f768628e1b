"""The command, the files and the Python objects."""

import csv
import dataclasses
import json
import pickle

import openpyxl
import pytest

import locdsl
from locdsl.report.comparison.scenes import ChangeMaps
from tests.cli.runner import run
from tests.comparison.games import CEMENT, THREE_PLANTS, on_a_line

HOSTILE = "=1+<b>x</b>"


@pytest.fixture
def model(tmp_path):
    """On the equator. The merger takes the price from 5 to 11 in the west, and from 5 to 7 in the middle."""
    (tmp_path / "towns.csv").write_text(
        f"id,name,zone,size,lat,lon\nw,{HOSTILE},{HOSTILE},1,0,0\nm,Mid,,2,0,4\ne,East,,3,0,10\n"
    )
    firms = THREE_PLANTS.replace(
        "production 1", "production 1  transport distance / 111.19492664455873  capacity 2"
    )
    (tmp_path / "line.loc").write_text(f"""
        param most = 3
        markets from "towns.csv" key id label name where size <= most
        candidates from "towns.csv" key id label name
        distance haversine(lat, lon)  demand inelastic(alpha = size, max_price = 30) {firms}
        scenario merger {{ merge A, B }}
        scenario closure {{ close [m]  set most = 3 }}
    """)
    return tmp_path / "line.loc"


def test_the_json_has_the_promised_keys(model):
    ran = run("compare", model, "--json", "--remedies", 1, "--by", "zone")
    document, merger = ran.json, ran.json["scenarios"]["merger"]
    assert (ran.code, document["format"], list(document["scenarios"])) == (0, 1, ["merger", "closure"])
    assert document["base"] == run("solve", model, "--json").json["equilibria"][0]
    assert merger["outcome"] == run("solve", model, "--scenario", "merger", "--json").json["equilibria"][0]
    assert [merger[f"{name}_change"] for name in ("consumer_surplus", "welfare", "hhi")] == pytest.approx(
        [-10, 0, 2 * (100 / 6) * (200 / 6)]
    )
    assert merger["markets_with_higher_price"] == 2
    assert [(each["sites"], each["consumer_surplus_change"]) for each in merger["remedies"]] == [
        (["m"], 0),
        (["w"], 0),
    ]
    assert merger["regions"][""]["consumer_surplus_change"] == pytest.approx(-4)
    assert "remedies" not in document["scenarios"]["closure"]
    assert document == locdsl.compare(locdsl.load(model), by="zone", remedies=1).to_dict()


def test_every_file_keeps_text_as_text(model):
    paths = {kind: model.with_suffix(f".{kind}") for kind in ("csv", "xlsx", "geojson", "html", "svg")}
    # The second scenario adds a market.
    options = ["--set", "most=2", "--by", "zone", *(f"--out={path}" for path in paths.values())]
    ran = run("compare", model, *options)
    assert (ran.code, "shows `merger`" in ran.stderr) == (0, True)
    rows = list(csv.DictReader(paths["csv"].read_text("utf-8-sig").splitlines()))
    assert [row["market"] for row in rows] == ["w", "m", "w", "m", "e"]
    assert (rows[0]["label"], float(rows[0]["price_change"])) == ("'" + HOSTILE, pytest.approx(6))
    book = openpyxl.load_workbook(paths["xlsx"])
    assert book.sheetnames == [
        "Summary",
        "Firms",
        "Plants",
        "Regions",
        "Sites",
        "Markets",
        "About",
        "Warnings",
    ]
    assert (book["Markets"]["C2"].value, book["Markets"]["C2"].data_type) == (HOSTILE, "s")
    *_, added, closed = json.loads(paths["geojson"].read_text("utf-8"))["features"]
    assert (added["geometry"]["coordinates"], added["properties"]["price_before"]) == ([10, 0], None)
    assert (closed["geometry"]["coordinates"], closed["properties"]["change"]) == ([4, 0], "closed")
    assert "<b>x" not in paths["html"].read_text("utf-8") + paths["svg"].read_text("utf-8")


def test_the_python_object(model, tmp_path):
    game = locdsl.load(model)
    comparison = locdsl.compare(game)
    assert str(comparison) == run("compare", model).stdout.rstrip()
    assert "Capacity is not enforced" in str(comparison)
    assert "&lt;b&gt;x" in comparison._repr_html_()
    assert json.loads(pickle.loads(pickle.dumps(comparison)).to_json()) == comparison.to_dict()
    assert list(comparison.to_frame("summary").consumer_surplus_change) == pytest.approx([-10, -22])
    with pytest.raises(dataclasses.FrozenInstanceError):
        comparison.base = None
    with pytest.raises(locdsl.InputError, match="did you mean `firms`"):
        comparison.to_frame("firm")
    locdsl.save(game, comparison, tmp_path / "saved.json")
    assert json.loads((tmp_path / "saved.json").read_text("utf-8")) == comparison.to_dict()
    assert "closure" in locdsl.plot(game, comparison, scenario="closure").axes[0].get_title(loc="left")


@pytest.mark.parametrize(
    ("saving", "sentence"),
    [
        ("0", "Consumer surplus"),
        ("0.25", "The production cost at its plants falls by 0.25."),
        ("-1 - x", "The production cost at its plants rises by 1 to 5."),
        ("1 - x", "The production cost at its plants changes by -1 to +3."),
    ],
)
def test_the_summary_states_a_mergers_saving(saving, sentence):
    scenario = f"scenario m {{ merge A, B saving {saving} }}"
    game = on_a_line(f"demand inelastic(alpha = size) {THREE_PLANTS} {scenario}")
    assert f"A takes over B. {sentence}" in " ".join(str(locdsl.compare(game)).split())


def test_a_remedy_does_not_shorten_the_scale_of_a_merger():
    game = locdsl.load(CEMENT)
    alone, beside = (
        ChangeMaps(locdsl.compare(game, names)).by_scenario(names)["merger"][0]
        for names in (["merger"], ["merger", "remedy"])
    )
    assert beside.colourings[0].ends == alone.colourings[0].ends


def test_all_scenarios_are_drawn_on_one_scale():
    game = on_a_line(f"""
        demand inelastic(alpha = size, max_price = 30) {THREE_PLANTS}
        firm E {{ facilities at most 1  production 2  opening 5 }}
        scenario merger {{ merge A, B }}  scenario cuts {{ merge A, B  close [m] }}
        scenario closure {{ close [e] }}
    """)
    scenes = ChangeMaps(locdsl.compare(game)).by_scenario(list(game.scenarios))
    (merger, *_), (moved, fixed), (closure, *_) = scenes.values()
    assert (moved.title, fixed.title) == ("cuts, after the firms move", "cuts, with sites fixed")
    assert merger.colourings[0].ends == moved.colourings[0].ends == closure.colourings[0].ends
    assert (merger.quantities.sum(), merger.sized_among.sum(), moved.sized_among.sum()) == (10, 22, 22)
    assert marks(merger) == {("A", "w"), ("B", "m"), ("Other firms", "e")}
    assert marks(moved) == {("A", "w"), ("Closed", "m"), ("Opened by E", "m"), ("Other firms", "e")}


def marks(scene):
    return {(each.owner.name, scene.base.site_names[each.site]) for each in scene.facilities}


def test_progress_counts_the_remedies():
    lines = []
    game = on_a_line(f"demand inelastic(alpha = size) {THREE_PLANTS} scenario m {{ merge A, B }}")
    locdsl.compare(game, remedies=5, progress=lines.append)
    assert (lines[0], lines[-1]) == ("base case", "m: remedy 3 of 3")


def test_an_undecided_comparison_exits_with_3_and_still_writes_its_page(model):
    ran = run("compare", CEMENT, "--time-limit", 0, "--out", model.with_suffix(".html"))
    assert (ran.code, "undecided" in model.with_suffix(".html").read_text("utf-8")) == (3, True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--scenario", "mreger"), "did you mean `merger`?"),
        (("--by", "zones"), "did you mean `zone`?"),
        (("--remedies", -1), "whole number"),
        (("--remedies", 1, "--scenario", "closure"), "has a `merge` line"),
        (("--out", "a.nc"), "cannot write the format `.nc`"),
    ],
)
def test_a_bad_option_is_explained(model, monkeypatch, options, words):
    monkeypatch.chdir(model.parent)
    ran = run("compare", model, *options)
    assert (ran.code, ran.stdout, words in ran.stderr) == (2, "", True)


def test_a_comparison_needs_a_base_case_with_scenarios(model):
    with pytest.raises(locdsl.InputError, match="starts from the base case"):
        locdsl.compare(locdsl.load(model, scenario="merger"))
    with pytest.raises(locdsl.InputError, match="no scenario to compare"):
        locdsl.compare(on_a_line(f"demand inelastic(alpha = size) {THREE_PLANTS}"))
