"""What `solve` tells an analyst, for each kind of answer."""

import json
import re
from dataclasses import replace

import pytest

import locdsl
from locdsl.api.saving import report_of
from locdsl.game.result import Play
from locdsl.report.terminal import render
from tests.cli.runner import run
from tests.report.games import AWKWARD, AWKWARD_NAMES, EXPANSION, LINE, RING, RING_AT_2_3, model_file

# Two firms on a line. Each wants the town that the other lacks, so both orders are equilibria.
TWO_TOWNS = """
markets {
  town, x
  Near, 0
  Away, 4
}
distance euclidean(x)
demand inelastic(alpha = 1, max_price = 10)
firm A { facilities 1 }
firm B { facilities 1 production if(x > 0, 1, 2) }
"""


def flat(text):
    return " ".join(text.split())


@pytest.fixture
def solve(tmp_path):
    return lambda text, *options, **table: run("solve", model_file(tmp_path, text, **table), *options)


def test_a_pure_equilibrium(solve):
    outcome = solve(RING_AT_2_3)
    assert (outcome.code, outcome.stderr) == (0, "")
    shown = flat(outcome.stdout)
    assert shown.startswith("Pure equilibrium No firm gains by changing its sites. There are exactly 4 pure")
    assert "A earns from 2.9 to 3.21" in shown
    assert "A 3.09 2.9 50.9% 2 B 2.9 2.8 49.1% 3" in shown


def test_starts_and_select(solve):
    assert solve(RING_AT_2_3, "--json", "--starts", "0").json["survey"] is None
    result = solve(RING_AT_2_3, "--json", "--starts", "7", "--select", "profit:B").json
    assert (result["survey"]["starts"], result["select"]) == (7, "profit:B")
    assert result["equilibria"][0]["firms"]["B"]["profit"] == pytest.approx(3.21)


def test_selecting_an_unknown_firm_is_bad_input(solve):
    outcome = solve(RING, "--select", "profit:b")
    assert (outcome.code, outcome.stdout) == (2, "")
    assert "did you mean `B`?" in outcome.stderr


def test_a_scenario_is_solved_in_place_of_the_model(solve):
    result = solve(RING + "scenario larger { set size = 4 }", "--json", "--scenario", "larger").json
    assert (result["scenario"], result["params"]) == ("larger", {"size": 4})


def test_existing_sites_and_opening_costs_are_shown(solve):
    assert "Owner 11 3 2 66.7% Home (existing), Mid" in flat(solve(EXPANSION).stdout)


def test_sites_go_by_label_and_by_id_too_where_labels_repeat(solve):
    towns = "markets {\n id, name, x\n s1, Springfield, 0\n s2, Springfield, 5\n s3, Ogden, 9\n} label name\n"
    text = towns + "distance euclidean(x) demand linear(alpha = 9, beta = 1) firm A { facilities 3 }"
    assert "Springfield (s1), Springfield (s2), Ogden" in solve(text).stdout


def test_names_are_neither_markup_nor_control_codes(solve):
    assert AWKWARD_NAMES[3] in flat(solve(AWKWARD).stdout)
    shown = solve(AWKWARD, names=["a", "b", "\x1b[31mred", ":smile:"]).stdout
    assert "\\x1b[31mred, :smile:" in shown
    assert "\x1b" not in shown


def test_a_mixed_equilibrium_with_a_pure_one_ruled_out(solve):
    outcome = solve(LINE)
    assert outcome.code == 0
    assert "It is proved that there is no pure equilibrium" in flat(outcome.stdout)
    chances = re.findall(r"([\d.]+)% +(?:Left|Centre|Right)$", outcome.stdout, re.MULTILINE)[:6]
    assert sum(map(float, chances)) == pytest.approx(200, abs=0.3)


def test_a_mix_separates_the_sites_always_open_from_those_in_play():
    game = locdsl.loads(RING)
    result = locdsl.solve(game)
    mixes = {"A": (Play(("1", "2"), 0.25), Play(("1", "3"), 0.75)), "B": (Play(("4",), 1.0),)}
    firms = {
        name: replace(firm, sites=None, mix=mixes[name]) for name, firm in result.equilibria[0].firms.items()
    }
    mixed = replace(
        result, status="mixed", pure_exists=None, equilibria=(replace(result.equilibria[0], firms=firms),)
    )
    shown = flat(render(report_of(game, mixed).blocks(), width=100))
    assert "No pure equilibrium was found, but one may exist" in shown
    assert re.search(r"Always open -+ A [^%]+% 1 B [^%]+% 4 ", shown)
    assert re.search(r"Probability Site -+ A 75.0% 3 25.0% 2 ", shown)


def test_a_proof_of_none_is_an_answer(solve):
    outcome = solve(LINE, "--pure")
    assert (outcome.code, outcome.stdout.splitlines()[0]) == (0, "No pure equilibrium")


def test_a_cycle_is_undecided(solve):
    outcome = solve(LINE, "--method", "best-response")
    assert (outcome.code, outcome.stdout.splitlines()[0]) == (3, "Undecided")
    assert "but one may exist" in outcome.stdout
    assert re.search(r"Step +Firm A +Firm B\n-+\n +1 +\w+ +\w+\n", outcome.stdout)


def test_three_firms_get_a_mixed_equilibrium_and_a_pure_plan(solve):
    outcome = solve(LINE + "firm Idle { facilities 1 production 100 }", "--json")
    assert (outcome.code, outcome.json["status"]) == (0, "mixed")
    # By LINE_PAYOFFS the closest is Right against Centre, where 84 could be 85.75.
    assert outcome.json["nearest_pure"]["relative_regret"] == pytest.approx(1.75 / 85.75)


def test_all_ranks_the_equilibria_and_says_who_prefers_which(solve):
    shown = flat(solve(TWO_TOWNS, "--all").stdout)
    assert shown.startswith("All 2 pure equilibria")
    assert "1 19 1 A 5 Near B 3 Away 2 18 2 A 6 Away B 2 Near" in shown
    assert "A prefers equilibrium 2. B prefers equilibrium 1." in shown
    assert re.search(r"price of anarchy\D+2\b.*price of stability\D+1\b", shown.lower())


def test_a_long_list_is_capped(solve):
    everywhere_alike = AWKWARD.replace("facilities 3", "facilities 1 transport 0")
    shown = flat(solve(everywhere_alike, "--all", names=[f"t{n}" for n in range(25)]).stdout)
    assert shown.startswith("All 25 pure equilibria")
    assert "lists the other 5" in shown
    assert "Sole earns the same in each." in shown


def test_json_is_the_only_thing_on_stdout_and_equals_the_file(solve, tmp_path, capfd):
    outcome = solve(RING_AT_2_3, "--json", "--engine", "milp", "--out", tmp_path / "result.json")
    assert outcome.json == json.loads((tmp_path / "result.json").read_text())
    assert outcome.json["equilibria"][0]["firms"]["A"]["profit"] == pytest.approx(3.09)
    assert capfd.readouterr().out == ""


def test_options_reach_the_solver(solve):
    options = "--set", "size=4", "--seed", "7", "--tolerance", "1e-4", "--method", "best-response"
    result = solve(RING, "--json", *options).json
    assert [result[key] for key in ("params", "seed", "tolerance")] == [{"size": 4}, 7, 1e-4]
    assert result["method"] == "best-response"
    assert solve(RING, "--time-limit", "1e-9").code == 3
