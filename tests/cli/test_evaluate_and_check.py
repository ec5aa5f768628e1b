import pytest

from tests.cli.runner import run
from tests.report.games import AWKWARD, AWKWARD_NAMES, EXPANSION, RING, model_file


def test_evaluate_gives_regrets_and_best_responses(tmp_path):
    arguments = "evaluate", model_file(tmp_path, RING), "--at", "A=2", "--at", "B=4"
    outcome, document = run(*arguments), run(*arguments, "--json").json
    assert (outcome.code, outcome.stdout.splitlines()[0]) == (0, "Not an equilibrium")
    assert "A 0.27 3.21 close 2 and open 1 B 0.65 2.9 close 4 and open 3" in " ".join(outcome.stdout.split())
    assert (document["equilibrium"], document["social_cost"]) == (False, pytest.approx(4.09))
    assert document["firms"]["B"]["best_response"] == ["3"]


def test_evaluate_knows_an_equilibrium(tmp_path):
    outcome = run("evaluate", model_file(tmp_path, RING), "--at", "A=1", "--at", "B=4", "--json")
    assert outcome.json["equilibrium"] is True


def test_evaluate_claims_nothing_when_time_runs_out(tmp_path):
    at = "--at", "A=1", "--at", "B=4"
    outcome = run("evaluate", model_file(tmp_path, RING), *at, "--time-limit", "1e-9", "--json")
    assert (outcome.code, outcome.json["equilibrium"]) == (3, None)


def test_at_takes_no_sites(tmp_path):
    outcome = run(
        "evaluate", model_file(tmp_path, EXPANSION), "--at", "Owner=", "--at", "Rival=Far", "--json"
    )
    assert [outcome.json["firms"]["Owner"][key] for key in ("profit", "regret")] == [9, 2]


def test_at_takes_ids_with_commas_and_equals_signs(tmp_path):
    model = model_file(tmp_path, AWKWARD, names=["Palmas, Las", *AWKWARD_NAMES[1:2], "Vigo", "Lugo"])
    outcome = run("evaluate", model, "--at", 'Sole="Palmas, Las", =1+1,Lugo', "--json")
    assert outcome.json["firms"]["Sole"]["sites"] == ["Palmas, Las", "=1+1", "Lugo"]


def test_at_takes_labels_but_prefers_ids(tmp_path):
    towns = "markets {\n id, name, x\n s1, s3, 0\n s2, Ogden, 5\n s3, Provo, 9\n} label name\n"
    text = towns + "distance euclidean(x) demand linear(alpha = 9, beta = 1) firm A { facilities 2 }"
    outcome = run("evaluate", model_file(tmp_path, text), "--at", "A=Ogden,s3", "--json")
    assert outcome.json["firms"]["A"]["sites"] == ["s2", "s3"]


def test_check_says_what_it_understood(tmp_path):
    model = model_file(tmp_path, EXPANSION)
    outcome, document = run("check", model), run("check", model, "--json").json
    assert outcome.code == 0
    for fact in ("3 markets: Home, Mid, Far", "inelastic in 3 markets", "Owner at most 1 2 1 3 distance"):
        assert fact in " ".join(outcome.stdout.split())
    assert document["firms"]["Owner"]["existing"] == ["Home"]
    assert document["firms"]["Rival"]["candidates"] == 1


def test_check_lists_every_fault(tmp_path):
    model = model_file(
        tmp_path, RING.replace("= size", "= sise").replace("B { facilities 1", "B { facilities n")
    )
    outcome = run("check", model, "--json")
    assert outcome.code == 2
    assert [error["line"] for error in outcome.json["errors"]] == [17, 19]
    assert "did you mean `size`?" in outcome.stderr
