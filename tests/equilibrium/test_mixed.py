from fractions import Fraction
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import locdsl
from locdsl.equilibrium import complete
from locdsl.equilibrium.bimatrix import mixed_equilibrium
from locdsl.equilibrium.double_oracle import double_oracle
from locdsl.equilibrium.procedure import first_profile
from locdsl.response.clock import Clock
from locdsl.response.responder import Responder
from tests.brute_force import BruteForce
from tests.random_games import MODELS, positions, random_game

NO_PURE = MODELS / "counterexamples" / "no-pure-linear.loc"


@settings(max_examples=200)
@given(st.integers(1, 5), st.integers(1, 5), st.randoms(use_true_random=False))
def test_degenerate_inner_games_are_solved_exactly_from_every_start(rows, columns, random):
    values = [Fraction(value) for value in (0, 0, 1, 1, 2, -1, 1e-80)]
    first, second = ([[random.choice(values) for _ in range(columns)] for _ in range(rows)] for _ in "AB")
    for dropped in range(rows + columns):
        x, y = mixed_equilibrium(first, second, dropped, lambda: None)
        row_values = [sum(first[i][j] * y[j] for j in range(columns)) for i in range(rows)]
        column_values = [sum(second[i][j] * x[i] for i in range(rows)) for j in range(columns)]
        for mix, earned in ((x, row_values), (y, column_values)):
            assert sum(mix) == 1
            assert all(
                p == 0 or (p > 0 and value == max(earned)) for p, value in zip(mix, earned, strict=True)
            )


def test_the_linear_game_has_its_reference_mix():
    result = locdsl.solve(locdsl.load(NO_PURE))
    assert (result.status, result.pure_exists, result.tolerance) == ("mixed", False, 1e-6)
    for firm in result.equilibria[0].firms.values():
        expected = {("West",): 0.294420, ("Middle",): 0.356636, ("East",): 0.348944}
        assert {play.sites: play.probability for play in firm.mix} == pytest.approx(expected, abs=1e-6)
        assert firm.profit == pytest.approx(60.503484, abs=1e-6)
    assert set(result.equilibria[0].markets.supplier) == {None}


@pytest.mark.parametrize("engine", ["auto", "milp"])
def test_the_quadratic_game_has_a_mix_and_no_pure_equilibrium(engine):
    game = locdsl.load(MODELS / "counterexamples" / "no-pure-quadratic.loc")
    result = locdsl.solve(game, engine=engine)
    assert (result.status, result.pure_exists) == ("mixed", False)
    assert (
        max(BruteForce(game).shortfall(firm, positions(game, result.equilibria[0])) for firm in (0, 1)) < 1e-6
    )


@pytest.mark.parametrize("engine", ["auto", "lagrangian"])
@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_the_double_oracle_ends_at_an_equilibrium(engine, seed):
    game = random_game(Random(seed), sites=7, markets=10, facilities=(2, 2))
    mixes = double_oracle(Responder(game, engine, Clock()), [first_profile(game)], 1e-6, 1e-9, lambda _: None)
    assert max(BruteForce(game).shortfall(firm, mixes) for firm in (0, 1)) <= 1e-6


@pytest.mark.parametrize("limit", ["QUICK_PROFILES", "QUICK_STEPS"])
def test_a_pure_equilibrium_that_was_only_not_found_is_not_ruled_out(limit, monkeypatch):
    monkeypatch.setattr(complete, limit, 2)
    result = locdsl.solve(locdsl.load(NO_PURE))
    assert (result.status, result.pure_exists) == ("mixed", None)
