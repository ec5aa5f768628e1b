"""Gambit reads the strategic form, and SCIP solves the best responses."""

import numpy as np
import pyscipopt
import pytest

from tests.cli.runner import run
from tests.report.games import AWKWARD, EXPANSION, LINE, LINE_PAYOFFS, RING, SPAIN, written


@pytest.fixture
def gambit():
    return pytest.importorskip("pygambit")


def test_gambit_reads_the_payoffs(tmp_path, gambit):
    game = gambit.read_nfg(str(written(tmp_path, LINE, "game.nfg", command="export")))
    first, second = (np.array(payoffs, float) for payoffs in game.to_arrays())
    np.testing.assert_allclose(first, LINE_PAYOFFS)
    np.testing.assert_allclose(second.T, LINE_PAYOFFS)
    assert not gambit.nash.enumpure_solve(game).equilibria


def test_gambit_finds_the_four_equilibria_of_the_ring(tmp_path, gambit):
    game = gambit.read_nfg(str(written(tmp_path, RING, "game.nfg", command="export")))
    assert len(gambit.nash.enumpure_solve(game).equilibria) == 4


def test_gambit_reads_the_choice_to_open_nothing(tmp_path, gambit):
    game = gambit.read_nfg(str(written(tmp_path, EXPANSION, "game.nfg", command="export")))
    assert game.get_strategies("Owner") == ["(none)", "Mid", "Far"]
    assert game.to_arrays()[0].ravel().tolist() == [9, 11, 8]


def test_gambit_reads_awkward_names(tmp_path, gambit):
    text = AWKWARD.replace("facilities 3", "facilities 1")
    labels = gambit.read_nfg(str(written(tmp_path, text, "game.nfg", command="export"))).get_strategies(
        "Sole"
    )
    assert labels[1:3] == ["=1+1", 'O\'Hara "the $x^$ Great", Jr']
    assert labels[3].startswith("[bold]Málaga")


def test_a_large_game_is_refused_and_leaves_no_file(tmp_path):
    outcome = run("export", SPAIN, "--out", tmp_path / "game.nfg")
    assert outcome.code == 2
    assert "too many" in outcome.stderr
    assert not list(tmp_path.iterdir())


def test_a_program_that_would_hold_infinite_profits_is_refused(tmp_path):
    assert not written(tmp_path, RING, "best.lp", "--set", "size=1e21", command="export", code=2).exists()


def solved_by_scip(path):
    program = pyscipopt.Model()
    program.hideOutput()
    program.readProblem(str(path))
    program.optimize()
    opened = [v.name for v in program.getVars() if v.name.startswith("open") and program.getVal(v) > 0.5]
    return program.getObjVal(), sorted(opened)


@pytest.mark.parametrize("name", ["best.lp", "best.mps", "BEST.LP"])
def test_the_optimum_is_the_profit_of_the_best_response(tmp_path, name, capfd):
    path = written(tmp_path, RING, name, "--firm", "B", "--at", "A=1", command="export")
    assert capfd.readouterr().out == ""
    assert solved_by_scip(path.rename(tmp_path / name.lower())) == (pytest.approx(3.02), ["open_3_4"])


@pytest.mark.parametrize("name", ["best.lp", "best.mps"])
def test_the_optimum_counts_existing_sites_and_opening_costs(tmp_path, name):
    path = written(tmp_path, EXPANSION, name, command="export")
    assert solved_by_scip(path) == (pytest.approx(11), ["open_1_Mid"])


@pytest.mark.parametrize("name", ["best.lp", "best.mps"])
def test_awkward_ids_do_not_break_a_program(tmp_path, name):
    path = written(tmp_path, AWKWARD, name, command="export")
    assert [variable.split("_")[1] for variable in solved_by_scip(path)[1]] == ["1", "2", "3"]
    assert 'open_1__1_1 is site "=1+1"' in path.read_text()
