"""Draws and break-even values, against closed forms."""

import csv
import math
import re
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import locdsl
from tests.cli.runner import run
from tests.sweep.studies import FITTED, MERGER, harm

UNCERTAIN = MERGER + "uncertain t uniform(0.5, 1.5)\n"

# Each town has a plant of A, and one of B at distance 1. Selling either undoes the merger in that town alone.
TWO_TOWNS = """
param west = 10
param saving = 0
param cost = 0
param gap = 1
markets { id, x \n West, 0 \n East, 100 }
candidates { id, x \n a1, 0 \n b1, 1 \n a2, 100 \n b2, 101 }
distance euclidean(x)
demand linear(alpha = west, beta = 1) where x == 0
demand linear(alpha = 12, beta = 1) where x > 0
firm A { facilities 0  existing [a1, a2]  production cost  transport gap * distance }
firm B { facilities 0  existing [b1, b2]  production cost  transport gap * distance }
scenario merger { merge A, B saving saving }
"""


def drawn(text, draws, scenario="merger", **options):
    return locdsl.compare(locdsl.loads(text), scenario, draws=draws, **options)


def uncertainty(text, draws, **options):
    return drawn(text, draws, **options).to_dict()["scenarios"]["merger"]["uncertainty"]


def compare(tmp_path, text, *arguments):
    (tmp_path / "model.loc").write_text(text, "utf-8")
    return run("compare", tmp_path / "model.loc", "--scenario", "merger", *arguments)


def test_the_percentiles_and_the_chance_of_a_rise_have_their_closed_forms():
    found = uncertainty(UNCERTAIN, 128, price_rise=1)
    assert (found["draws"], found["failed"]) == (128, 0)
    expected = {"mean": -(64 + 1 / 3 - 25) / 2, "p5": -harm(0.55), "p50": -harm(1), "p95": -harm(1.45)}
    assert found["consumer_surplus_change"] == pytest.approx(expected, rel=0.015)
    # The price goes from 2 t to 5, so it more than doubles if t is below 1.25.
    assert found["markets"] == [{"market": "home", "chance": 0.75}]


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("triangular(0.5, 0.75, 1.5)", stats.triang(0.25, 0.5, 1)),
        ("triangular(0.5, 0.5, 1.5)", stats.triang(0, 0.5, 1)),
        ("normal(1, 0.1)", stats.norm(1, 0.1)),
    ],
)
def test_each_sixteenth_of_a_distribution_gets_one_of_sixteen_draws(text, law):
    rates = drawn(f"{MERGER} uncertain t {text}", 16).to_frame("draws")["t"]
    assert sorted(np.floor(16 * law.cdf(rates))) == list(range(16))


def test_the_drivers_share_the_variance_as_they_should():
    # Under inelastic demand, buyers lose 10 - a - 2 b. Its variance is one part a and four parts b.
    model = (
        MERGER.replace("linear(alpha = 10, beta = 1)", "inelastic(alpha = 1, max_price = 10)")
        .replace("t * distance", "(a / 2 + b) * distance")
        .replace("param t = 1", 'param a = 1  param b = 1  param idle = "x"')
    )
    model += 'uncertain a uniform(1, 2)  uncertain b uniform(1, 2)  uncertain idle one_of("x", "y")'
    drivers = uncertainty(model, 64)["drivers"]
    assert [each["param"] for each in drivers] == ["b", "a", "idle"]
    assert [each["share"] for each in drivers] == pytest.approx([0.8, 0.2, 0], abs=0.05)


def test_each_remedy_is_best_as_often_as_its_town_is_the_larger():
    found = uncertainty(TWO_TOWNS + "uncertain west uniform(8, 24)", 16, remedies=1)
    shares = {each["sites"][0]: each["share"] for each in found["remedies"]}
    assert shares == {"a1": 0.375, "b1": 0.375, "a2": 0.125, "b2": 0.125}


def test_each_draw_is_fitted_again_and_missed_targets_are_counted():
    # The fit stops at its limit of 1.5, so it misses a price above 3.
    comparison = drawn(FITTED + "uncertain seen uniform(1.5, 3.5)", 8)
    frame, found = comparison.to_frame("draws"), comparison.scenarios["merger"].uncertainty
    rates = np.minimum(frame["seen"] / 2, 1.5).tolist()
    assert frame["t"].tolist() == pytest.approx(rates)
    assert frame["consumer_surplus_change"].tolist() == pytest.approx([-harm(t) for t in rates])
    assert (found.failed, found.missed_targets) == (0, 2)
    assert any("In 2 of 8 draws, the fit missed a target" in text for text in comparison.warnings)


def test_under_attraction_the_range_is_that_of_profit(tmp_path):
    # A has half of what the town spends, and then three quarters. Its margin is 1 more than B's.
    model = """
        param spent = 100
        param pull = 1
        markets { id, x \n home, 0 }
        distance euclidean(x)
        competition attraction
        demand spending(size = spent)
        firm A { facilities 0  existing [home]  attraction pull  margin 2 }
        firm B { facilities 0  existing [home]  attraction 1 }
        uncertain spent uniform(80, 120)
        scenario merger { set pull = 3 }
    """
    ran = compare(tmp_path, model, "--draws", 32, "--jobs", 1, "--out", tmp_path / "out.html")
    ends = re.search(r"the firms together gain (\S+) to (\S+)", ran.stdout).groups()
    assert [round(float(end)) for end in ends] == [21, 29]
    assert (ran.code, "price rise" in ran.stdout, "not finite" in ran.stdout) == (0, False, False)


def test_failed_draws_are_counted_in_every_output(tmp_path):
    outputs = [part for name in ("html", "xlsx", "json") for part in ("--out", tmp_path / f"out.{name}")]
    ran = compare(tmp_path, MERGER + "uncertain t uniform(-0.5, 1.5)", "--draws", 8, "--jobs", 1, *outputs)
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    texts = [(tmp_path / f"out.{name}").read_text("utf-8") for name in ("html", "json")]
    for text in ran.stdout, str([*book["Warnings"].values]), *texts:
        assert "2 of 8 draws failed" in text
    assert sum("negative" in (row[-1] or "") for row in book["Draws"].values) == 2
    assert (ran.code, "Over 6 draws, buyers lose" in ran.stdout) == (0, True)


def test_a_warning_that_arises_only_in_draws_is_counted():
    # A sells 10 - 2 t in the base case, which is over 8.5 in a quarter of the draws.
    comparison = drawn(UNCERTAIN.replace("existing [1]", "existing [1]  capacity 8.5"), 8)
    for text in " ".join(str(comparison).split()), " ".join(comparison.warnings):
        assert re.search(r"In 2 draws, such as draw \d: In the base case: Capacity is not enforced", text)


def test_a_table_from_python_needs_no_file(tmp_path):
    text = UNCERTAIN.replace("markets { id, x \n home, 0 }", 'markets from "absent.csv"')
    game = locdsl.loads(text, tables={"markets": pd.DataFrame({"id": ["home"], "x": [0]})})
    frame = locdsl.compare(game, "merger", draws=2, draws_file=tmp_path / "draws.csv").to_frame("draws")
    assert frame["consumer_surplus_change"].tolist() == pytest.approx([-harm(t) for t in frame["t"]])


def test_if_every_draw_fails_the_answer_is_undecided(tmp_path):
    arguments = "--draws", 2, "--jobs", 1, "--json", "--out", tmp_path / "out.html"
    ran = compare(tmp_path, MERGER + "uncertain t uniform(-2, -1)", *arguments)
    found = ran.json["scenarios"]["merger"]["uncertainty"]
    assert (ran.code, found["failed"], found["consumer_surplus_change"]) == (3, 2, None)


def test_the_figures_depend_on_the_seed_and_not_on_the_jobs(tmp_path):
    def figures(*arguments):
        return compare(tmp_path, UNCERTAIN, "--draws", 8, "--json", *arguments).json["scenarios"]

    assert figures("--jobs", 2) == figures("--jobs", 1) != figures("--jobs", 1, "--seed", 1)


def test_draws_resume_and_can_be_added_to(tmp_path):
    path, lines = tmp_path / "draws.csv", []

    def stop(line):
        if line == "3 of 4 draws":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        drawn(UNCERTAIN, 4, draws_file=path, progress=stop)
    assert uncertainty(UNCERTAIN, 6, draws_file=path, progress=lines.append) == uncertainty(UNCERTAIN, 6)
    assert [line for line in lines if "draws" in line] == [f"{done} of 6 draws" for done in (4, 5, 6)]
    before = path.read_bytes()
    for text, options in (UNCERTAIN.replace("beta = 1", "beta = t"), {}), (UNCERTAIN, {"price_rise": 0.1}):
        with pytest.raises(locdsl.InputError, match="have since changed"):
            drawn(text, 6, draws_file=path, **options)
    assert path.read_bytes() == before


def test_a_stored_file_of_draws_resumes(tmp_path):
    path, lines = shutil.copy(Path(__file__).with_name("draws-3.csv"), tmp_path), []
    frame = drawn(UNCERTAIN, 3, draws_file=path, progress=lines.append).to_frame("draws")
    assert [line for line in lines if "draws" in line] == ["3 of 3 draws"]
    assert frame["consumer_surplus_change"].tolist() == pytest.approx([-harm(t) for t in frame["t"]])


def test_the_report_leads_with_the_range_and_maps_the_chances(tmp_path):
    text = UNCERTAIN.replace("10, beta = 1", "1e7, beta = 1e6") + 'units(money = "$")'
    outputs = [part for name in ("html", "csv", "svg") for part in ("--out", tmp_path / f"out.{name}")]
    ran = compare(tmp_path, text, "--draws", 64, "--jobs", 1, "--price-rise", 1, *outputs)
    ends = re.search(r"buyers lose \$(\S+) to (\S+) million \(5th to 95th percentile\)", ran.stdout).groups()
    assert [round(float(end)) for end in ends] == [13, 27]
    for name in "html", "svg":
        assert "chance of a price rise of more than 100%" in (tmp_path / f"out.{name}").read_text("utf-8")
    (row,) = csv.DictReader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines())
    assert row["chance_of_price_rise"] == "0.75"


def test_a_draw_keeps_the_central_equilibrium_where_there_are_several():
    model = """
        param size = 10
        param cost = 0
        markets { id, x \n West, 0 \n East, 4 }
        distance euclidean(x)
        demand inelastic(alpha = size, max_price = 20) where x == 0
        demand inelastic(alpha = 10, max_price = 20) where x > 0
        firm A { facilities 1  production cost  transport distance }
        firm B { facilities 1  transport distance }
        uncertain size uniform(5, 15)
        scenario merger { set cost = 1 }
    """
    comparison = drawn(model, 8)
    # A sells in its own town alone, and loses 1 on each unit there.
    at_west = comparison.base.firms["A"].sites == ("West",)
    sizes = comparison.to_frame("draws")["size"]
    assert comparison.scenarios["merger"].uncertainty.firms["A"].mean == pytest.approx(
        -sizes.mean() if at_west else -10
    )


def test_the_break_even_savings_have_their_closed_forms(tmp_path):
    # Both prices are 7. After the merger a town pays (alpha + 6 - saving) / 2.
    ran = compare(tmp_path, TWO_TOWNS, "--set", "cost=6", "--break-even", "saving", "--json")
    expected = {"param": "saving", "total": math.sqrt(67) - 5, "every_market": 4}
    assert ran.json["scenarios"]["merger"]["break_even"] == pytest.approx(expected)


def test_break_even_finds_the_start_of_a_stretch_with_no_change():
    # Once B's cost is above the monopoly price of a town, the merger changes nothing there.
    comparison = locdsl.compare(locdsl.loads(TWO_TOWNS), break_even="gap")
    found = comparison.scenarios["merger"].break_even
    assert (found.total, found.every_market) == pytest.approx((6, 6))
    assert "No market loses at gap = 6, and just above it." in " ".join(str(comparison).split())


def test_break_even_fits_again_at_each_value():
    # The merger is harmless once the price that was seen is the monopoly price.
    game = locdsl.loads(FITTED.replace("and 1.5", "and 4"))
    found = locdsl.compare(game, "merger", break_even="seen").scenarios["merger"].break_even
    assert found.total == pytest.approx(5, rel=1e-4)
    with pytest.raises(locdsl.InputError, match="is fitted"):
        locdsl.compare(game, "merger", break_even="t")


def test_with_no_break_even_value_the_report_says_what_was_tried():
    # The saving cannot pass the cost of 1, and more than 7 would be needed.
    comparison = locdsl.compare(locdsl.loads(TWO_TOWNS, {"cost": 1}), break_even="saving")
    assert comparison.to_dict()["scenarios"]["merger"]["break_even"]["total"] is None
    assert "Buyers lose in total at every value of saving tried" in " ".join(str(comparison).split())
    unused = locdsl.compare(locdsl.loads(TWO_TOWNS + "param unused = 1"), break_even="unused")
    assert "is the same at every value of unused" in " ".join(str(unused).split())


def test_a_count_has_no_break_even_value():
    game = locdsl.loads(TWO_TOWNS.replace("b2, 101 }", "b2, 101 } top count by x") + "param count = 4")
    comparison = locdsl.compare(game, break_even="count")
    assert "cannot be compared at other values of count" in comparison.warnings[0]
    assert not comparison.decided


def test_the_only_uncertain_param_explains_all_the_variance():
    assert [driver["share"] for driver in uncertainty(UNCERTAIN, 8)["drivers"]] == [1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--draws", 0), "the number of draws is 0"),
        (("--draws", 8, "--set", "t=1"), "no uncertain param"),
        (("--draws", 8, "--price-rise", 5), "0.05 for 5%"),
        (("--draws", 8, "--draws-file", "draws.txt"), ".csv"),
        (("--draws", 8, "--draws-file", "a.csv", "--out", "a.csv"), "the same file"),
        (("--draws", 8, "--jobs", 2, "--scheduler", "127.0.0.1:1"), "one of the two"),
        (("--jobs", 2), "`--jobs` is for draws"),
        (("--break-even", "tt"), "did you mean `t`?"),
        (("--break-even", "rule"), "is text"),
    ],
)
def test_bad_options_are_refused(tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    ran = compare(tmp_path, UNCERTAIN, *arguments)
    assert (ran.code, words in ran.stderr) == (2, True)
