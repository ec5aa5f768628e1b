"""The ways in which HiGHS and linopy call a wrong answer optimal, and our guard against each."""

import os
import signal
import threading
from random import Random
from types import SimpleNamespace

import highspy
import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import locdsl
from locdsl.response import highs, milp
from locdsl.response.clock import Clock, OutOfTimeError, SolverError
from tests.random_games import MODELS


def ventures(clauses, *sites):
    """One firm. Each site, given as (operating profit, opening cost), alone reaches a market of its own."""
    table = pd.DataFrame(
        [(f"s{j}", 10 * j, *site) for j, site in enumerate(sites)], columns=["id", "x", "size", "rent"]
    )
    model = f"""markets from "sites" distance euclidean(x) demand inelastic(alpha = size, max_price = 1)
        firm A {{ {clauses} opening rent }}"""
    return locdsl.loads(model, tables={"markets": table})


def chosen(game, engine="milp"):
    return locdsl.solve(game, engine=engine).equilibria[0].firms["A"].sites


def market_split(rows=6, columns=50):
    """A feasibility problem that branch and bound cannot finish in any test's time."""
    weights = np.random.default_rng(0).integers(0, 100, (rows, columns))
    model = linopy.Model()
    picked = model.add_variables(binary=True, coords=[pd.RangeIndex(columns, name="item")])
    for row in weights:
        model.add_constraints(milp.weighted(picked, row) == row.sum() // 2)
    model.add_objective(picked.sum())
    return model


def test_the_gap_is_ours_and_not_the_default_of_a_ten_thousandth():
    random = Random(1)
    rents = [random.randint(1000, 2000) for _ in range(30)]
    budget = sum(rents) // 2
    totals = {0}
    for rent in rents:
        totals |= {total + rent for total in totals if total + rent <= budget}
    # Beside a site of 1e8, the default gap would accept a knapsack that is 10,000 short.
    game = ventures(f"facilities at most 31 budget {budget}", (1e8, 0), *((2 * rent, rent) for rent in rents))
    assert locdsl.solve(game, engine="milp").equilibria[0].firms["A"].profit == 1e8 + max(totals)


@pytest.mark.parametrize("unit", [1e-80, 1e-7, 1, 1e20, 1e80])
def test_profits_of_any_size(unit):
    sizes = (3, 1, 5, 5 + 1e-7, 2, 5 - 1e-7)
    assert chosen(ventures("facilities 2", *((size * unit, 0) for size in sizes))) == ("s2", "s3")


@pytest.mark.parametrize("engine", ["milp", "auto"])
def test_tiny_profits_decide_between_equal_opening_costs(engine):
    game = ventures("facilities 2", (1e-80, 500), (3e-80, 500), (0, 20), (9e-80, 501), (2e-80, 500))
    assert chosen(game, engine) == ("s1", "s2")


def test_opening_costs_beyond_the_largest_coefficient_that_highs_loads():
    game = ventures(
        "facilities at most 2 budget 3e16", (9e16, 2e16), (8e16, 2e16), (3e16, 1e16), (1e40, 1e39)
    )
    assert chosen(game) == ("s0", "s2")


def test_a_budget_is_not_passed_by_the_feasibility_tolerance():
    game = ventures("facilities at most 2 budget 1", (9, 0.5), (8, 0.5 + 1e-9), (2, 0.1))
    assert chosen(game) == ("s0", "s2")


@pytest.mark.parametrize("engine", ["milp", "auto"])
def test_a_budget_is_met_as_on_paper(engine):
    assert chosen(ventures("facilities 2 budget 0.3", (1, 0.1), (1, 0.2), (9, 0.3)), engine) == ("s0", "s1")


@pytest.mark.parametrize("useful", [0, 1])
def test_the_count_holds_when_sites_have_no_pairs_to_keep_their_rows_alive(useful):
    game = ventures("facilities 3", (0, 0), (0, 0), (0, 0), (useful, 0), (0, 0))
    sites = chosen(game)
    assert len(sites) == 3
    assert ("s3" in sites) == bool(useful)


def test_ties_fall_the_same_way_every_time():
    game = ventures("facilities 2", (0, 0), (0, 0), *[(1, 0)] * 6)
    assert len({chosen(game) for _ in range(3)}) == 1


def test_a_time_limit_without_a_solution_is_not_read_as_zeros():
    with highs.strict_arithmetic():
        model = market_split()
    with pytest.raises(OutOfTimeError):
        highs.optimise(model, Clock(0.2))


def test_an_unknown_status_is_undecided(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: highspy.HighsModelStatus.kUnknown)
    result = locdsl.solve(locdsl.load(MODELS / "pelegrin" / "four-nodes.loc"), engine="milp")
    assert (result.status, result.pure_exists, result.equilibria) == ("undecided", None, ())


def test_a_misspelt_option_is_an_error():
    solver = highspy.Highs()
    highs.set_options(solver, output_flag=False)
    with pytest.raises(SolverError, match="mip_relative_gap"):
        highs.set_options(solver, mip_relative_gap=0.0)


def test_nan_is_not_read_as_zero_and_the_callers_options_stay():
    before = linopy.options["semantics"]
    with highs.strict_arithmetic():
        variables = linopy.Model().add_variables(coords=[pd.RangeIndex(2, name="site")])
        with pytest.raises(ValueError, match="NaN"):
            variables * xr.DataArray([1, np.nan], variables.coords)
    assert linopy.options["semantics"] == before


def test_no_banner(capfd):
    chosen(ventures("facilities 1", (1, 0), (2, 0)))
    assert capfd.readouterr() == ("", "")


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_reaches_a_running_solver():
    with highs.strict_arithmetic():
        model = market_split()
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            highs.optimise(model, Clock(60))
    finally:
        signal.signal(signal.SIGINT, previous)


def test_the_release_with_the_presolve_fault_is_not_installed():
    assert (highspy.HIGHS_VERSION_MAJOR, highspy.HIGHS_VERSION_MINOR) > (1, 14)


def test_a_run_that_ignores_its_time_limit_is_not_waited_for():
    cancelled = threading.Event()
    deaf = SimpleNamespace(
        HandleUserInterrupt=True, run=lambda: cancelled.wait(60), cancelSolve=cancelled.set
    )
    with pytest.raises(OutOfTimeError):
        highs.run_interruptibly(deaf, 0)
    assert cancelled.is_set()
