"""Every command and function fits first, says so, and can be verified without a new fit."""

import json

import pandas as pd
import pytest

import locdsl
from locdsl.calibration.fit import fit
from locdsl.response.clock import Clock
from tests.calibration.games import HUFF, LOGIT, TWO_TOWNS, observe, priced, simulated, tables
from tests.cli.runner import run
from tests.docs.pages import fenced

MET = "calibrate cost between 1 and 50  observe mean_price = 25\n"
LIMITED = "calibrate cost between 1 and 8  observe mean_price = 25\n"


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(lines):
        (tmp_path / "model.loc").write_text(TWO_TOWNS + lines, "utf-8")
        return "model.loc"

    return write


@pytest.mark.parametrize("command", ["calibrate", "solve", "evaluate", "compare", "solve --scenario merger"])
def test_each_command_gives_the_fitted_values_and_the_warnings(write, command, tmp_path):
    arguments = (*command.split(), write(LIMITED))
    ran = run(*arguments, "--out", "a.json", "--out", "a.html", "--out", "a.csv", "--out", "a.xlsx")
    document = json.loads((tmp_path / "a.json").read_text("utf-8"))
    assert (ran.code, document["params"]["cost"], document["calibration"]["fitted"]) == (0, 8, {"cost": 8})
    assert document["calibration"]["targets"] == [
        {"name": "mean_price", "observed": 25, "fitted": 18, "weight": 1}
    ]
    sheets = "".join(sheet.to_csv() for sheet in pd.read_excel("a.xlsx", sheet_name=None).values())
    files = [(tmp_path / name).read_text("utf-8") for name in ("a.html", "a.csv")]
    for text in (" ".join(ran.stdout.split()), " ".join(document["warnings"]), sheets, *files):
        assert "upper limit of 8" in text
        assert "25 was observed" in text
    assert command == "calibrate" or "Fitted to 1 target: cost = 8." in ran.stdout
    assert "cost = 8 (fitted)" in files[0]
    assert "Fitted to 1 target: cost = 8." in files[1]


@pytest.mark.parametrize(
    ("command", "code"), [("calibrate", 3), ("compare", 3), ("screen", 3), ("solve", 0), ("evaluate", 0)]
)
def test_a_fit_that_the_time_limit_stops_is_not_passed_off_as_finished(write, command, code):
    """`solve` and `evaluate` have nothing to search for, since no firm can move."""
    ran = run(command, write(MET), "--time-limit", "0", "--json")
    document = json.loads(ran.stdout)
    assert (ran.code, document["params"]["cost"]) == (code, 5)
    assert "The time limit stopped the fit" in " ".join(document["warnings"])


def test_a_stopped_fit_refutes_nothing_and_is_not_kept(write):
    game = locdsl.loads(TWO_TOWNS + MET + "expect consumer_surplus = 1950")
    assert locdsl.verify(game, time_limit=0).verdict == "undecided"
    assert locdsl.verify(game).verdict == "verified"
    with pytest.warns(UserWarning, match="fit"):
        rows = locdsl.sweep(write(MET), {"other": [1]}, time_limit=0, jobs=1)
    assert "stopped the fit" in rows.warnings[0]


def test_a_stopped_fit_gives_the_best_values_that_it_tried():
    class Counting(Clock):
        left = property(lambda self: float(self.steps < 5))

    found = fit(locdsl.loads(TWO_TOWNS + MET), clock=Counting()).calibration
    assert found.is_out_of_time
    assert 5 < found.fitted["cost"] <= 15
    assert found.targets[0].fitted == pytest.approx(found.fitted["cost"] + 10)


def test_check_does_not_fit(write):
    assert json.loads(run("check", write(MET), "--json").stdout)["params"]["cost"] == 5


def test_an_export_has_the_fitted_values(write):
    import xarray as xr

    assert run("export", write(MET), "--out", "game.nc").code == 0
    with xr.open_dataset("game.nc") as data:
        assert data["production"].max() == 15


def test_a_model_that_observes_nothing_cannot_be_calibrated(write):
    ran = run("calibrate", write(""))
    assert ran.code == 2
    assert "no `observe` line" in ran.stderr


def test_a_scenario_inherits_the_fit_and_may_change_it():
    text = TWO_TOWNS + MET + "scenario dear { set cost = 2 * cost }"
    result = locdsl.solve(game := locdsl.loads(text, scenario="dear"))
    assert (result.params["cost"], result.calibration.fitted) == (30, {"cost": 15})
    assert locdsl.compare(locdsl.loads(text), "dear").scenarios["dear"].outcome.mean_price == 40
    assert locdsl.verify(game, result, strict=True).ok


def test_a_sweep_fits_each_case_and_fixes_what_it_varies(write):
    model = write(MET)
    by_other = locdsl.sweep(model, {"other": [0, 4]}, jobs=1, verify=True)
    assert (list(by_other.mean_price), set(by_other.verdict)) == ([25, 25], {"verified"})
    assert list(by_other.fitted_cost) == [15, 11]
    with pytest.warns(UserWarning, match="misses the target"):
        assert list(locdsl.sweep(model, {"cost": [2, 3]}, jobs=1).mean_price) == [12, 13]


def test_each_draw_is_fitted_and_those_that_miss_are_counted():
    """Above 14, `other` would need a cost below its limit. Eight Sobol points have one in each eighth."""
    game = locdsl.loads(TWO_TOWNS + MET + "uncertain other uniform(0, 16)")
    comparison = locdsl.compare(game, draws=8)
    draws = comparison.to_frame("draws")
    assert list(draws.cost) == pytest.approx(list((15 - draws.other).clip(1)), abs=1e-4)
    assert comparison.scenarios["merger"].uncertainty.missed_targets == (draws.other > 14.025).sum() == 1


def test_the_game_as_loaded_saves_and_prints_its_fitted_answers(tmp_path):
    game = locdsl.loads(TWO_TOWNS + LIMITED)
    answers = locdsl.solve(game), locdsl.evaluate(game, {}), locdsl.compare(game), locdsl.calibrate(game)
    for answer in answers:
        locdsl.save(game, answer, tmp_path / "answer.json")
        assert json.loads((tmp_path / "answer.json").read_text("utf-8"))["params"]["cost"] == 8
        assert "upper limit" in str(answer)
        assert "upper limit" in answer._repr_html_()
    assert game.params["cost"] == 5


def test_a_map_says_what_was_fitted(tmp_path):
    game = locdsl.loads(TWO_TOWNS + LIMITED)
    for answer in (locdsl.solve(game), locdsl.compare(game)):
        locdsl.save(game, answer, tmp_path / "map.svg")
        texts = (tmp_path / "map.svg").read_text("utf-8")
        assert "Fitted to 1 target: cost = 8." in texts
        assert "upper limit" in texts


def test_many_targets_get_a_chart(tmp_path):
    outcome, given = simulated(priced(), {"cost": 14}, tables())
    game = locdsl.loads(priced() + "calibrate freight\n" + observe(outcome, "price"), tables=given)
    found = locdsl.calibrate(game)
    locdsl.save(game, found, tmp_path / "fit.html")
    assert "Observed price" in (tmp_path / "fit.html").read_text("utf-8")
    assert "the 12 largest errors of 30" in str(found)
    assert list(found.to_frame().observed) == list(given["markets"].paid)


EVERY_TARGET = ["quantity", "margin", "margin(A)", "share(A)", "mean_distance", "output"]


@pytest.mark.parametrize(
    ("text", "lines", "more"),
    [
        (priced(), "calibrate cost", ["price", "mean_price"]),
        (priced("capacity most") + "capacities enforced " + LOGIT, "calibrate appeal by site", ["price"]),
        (HUFF.format(outside=0.5), "calibrate attraction by site", []),
    ],
    ids=["price", "logit", "attraction"],
)
def test_the_verifier_agrees_on_every_kind_of_target(text, lines, more):
    outcome, given = simulated(text, {"freight": 0.7} if more else {"decay": 0.2}, tables())
    game = locdsl.loads(f"{text} {lines} {observe(outcome, *EVERY_TARGET, *more)}", tables=given)
    document = locdsl.solve(game).to_dict()
    report = locdsl.verify(game, document, strict=True)
    assert report.ok, str(report)
    assert "the fitted targets" in [check.claim for check in report.checks]
    kinds = {
        target["name"].split("(")[0] + "(A)" * ("(A)" in target["name"]): target
        for target in document["calibration"]["targets"]
    }
    for target in kinds.values():
        target["fitted"] *= 1.001
        assert f"the fitted `{target['name']}`" in str(locdsl.verify(game, document))
        target["fitted"] /= 1.001


def stored():
    """The result at a cost of 7, recorded as a fit, which no fit would give."""
    document = locdsl.solve(locdsl.loads(TWO_TOWNS + MET, {"cost": 7})).to_dict()
    document["calibration"] |= {"fitted": {"cost": 7}, "warnings": []}
    return document


def test_a_stored_result_is_verified_at_its_recorded_values():
    report = locdsl.verify(locdsl.loads(TWO_TOWNS + MET), stored(), strict=True)
    assert report.ok
    assert "the fit misses 1 target: mean_price" in report.notes


@pytest.mark.parametrize(
    ("lines", "change", "cause"),
    [
        (MET.replace("1 and 50", "1 and 6"), {}, "outside its limits"),
        (
            MET.replace("cost between 1 and 50", "other"),
            {"fitted": {"cost": 7, "other": 0}},
            "does not calibrate it",
        ),
        ("", {}, "no `observe` line"),
        (MET.replace("25", "17"), {}, "the observed `mean_price`"),
        (MET + "observe margin = 0.4", {}, "`margin` is missing"),
        (MET, {"targets": [{"name": "mean_price", "observed": 25, "fitted": 25}]}, "the fitted `mean_price`"),
        (MET, {"site_shifts": {"West": 1}}, "does not calibrate anything by site"),
        (MET, {"fitted": {"cost": 15}}, "other params"),
    ],
)
def test_a_false_record_is_refuted(lines, change, cause):
    document = stored()
    document["calibration"] |= change
    report = locdsl.verify(locdsl.loads(TWO_TOWNS + lines), document)
    assert report.verdict == "refuted"
    assert cause in str(report)


def test_expect_lines_are_checked_at_the_fitted_values():
    assert locdsl.verify(
        locdsl.loads(TWO_TOWNS + MET + "expect consumer_surplus = 1950 at ()"), strict=True
    ).ok


def test_the_manuals_example(tmp_path):
    (model,), (session,) = (fenced("docs/calibration.md", kind) for kind in ("loc", "console"))
    (tmp_path / "towns.loc").write_text(model, "utf-8")
    assert run("calibrate", str(tmp_path / "towns.loc")).stdout == session.partition("\n")[2]


def test_large_values_are_written_in_full(write):
    lines = "param size = 2e7  calibrate size between 1e7 and 4e7  observe quantity = 16e6"
    printed = " ".join(run("calibrate", write(lines)).stdout.split())
    assert "10,000,000 to 40,000,000" in printed
    assert "16,000,000 was observed" in printed
    assert "e+0" not in printed


def test_a_document_says_what_the_model_is_fitted_to(write, tmp_path):
    run("compare", write(f"{MET} observe margin = 0.5 weight 0"), "--out", "annex.md")
    text = (tmp_path / "annex.md").read_text("utf-8").replace("\\", "")
    assert "fitted to these observations: mean_price = 25." in text
