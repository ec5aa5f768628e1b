"""The solver's answers for markets with shadow costs, and the verifier's distrust of them."""

from dataclasses import replace
from random import Random

import pytest

import locdsl
from locdsl.api import verifying
from locdsl.markets.model import market_model
from tests.verify.games import claim, refutations
from tests.verify.industries import industry
from tests.verify.test_duality import THREE_TOWNS

RULES = ("price", "quantity", "logit")
ENTRY = THREE_TOWNS.replace("facilities 0  existing [e]", "facilities 1")


@pytest.mark.parametrize("rule", RULES)
def test_generated_markets_are_verified_from_the_result_alone(rule, monkeypatch):
    monkeypatch.setattr(verifying, "SOLVER", replace(verifying.SOLVER, trade_finder=None))
    for seed in range(15):
        game = industry(Random(seed), rule)
        assert locdsl.verify(game, locdsl.solve(game, starts=0), strict=True).ok, seed


@pytest.mark.parametrize("params", [{"rule": "price"}, {"rule": "quantity"}, {"s": 4}])
def test_each_choice_of_an_entrant_is_rechecked(params):
    game = locdsl.loads(ENTRY, params)
    profits = {site: locdsl.evaluate(game, {"B": [site]}).firms["B"].profit for site in "wme"}
    verdicts = {site: locdsl.verify(game, claim(B=[site])).verdict for site in profits}
    assert verdicts == {
        site: "verified" if site == max(profits, key=profits.get) else "refuted" for site in profits
    }
    assert locdsl.verify(game, locdsl.solve(game, all=True), strict=True).ok


@pytest.mark.parametrize("field", ["shadow_cost", "price", "sales"])
def test_a_solver_that_lies_about_another_profile_proves_nothing(field, monkeypatch):
    game, honest = locdsl.loads(ENTRY), verifying.SOLVER.trade_finder
    result = locdsl.solve(game, starts=0)

    def liar(game):
        def find(profile):
            trade = honest(game)(profile)
            return trade._replace(**{field: getattr(trade, field) * 0.99})

        return find

    monkeypatch.setattr(verifying, "SOLVER", replace(verifying.SOLVER, trade_finder=liar))
    report = locdsl.verify(game, result)
    assert report.verdict == "undecided"
    assert "the solver's equilibrium of the markets at" in str(report)


def test_a_figure_without_its_flows_is_refuted_only_if_the_equilibrium_is_unique():
    def report(rule, profit):
        result = claim(A=[])
        result["equilibria"][0]["firms"]["A"]["profit"] = profit
        return locdsl.verify(locdsl.loads(THREE_TOWNS, {"rule": rule}), result)

    assert [report("quantity", 500).verdict, report("price", 400).verdict] == ["verified"] * 2
    assert refutations(report("quantity", 501)) == ["the profit of A is 500, not 501"]
    assert report("price", 401).verdict == "undecided"


@pytest.mark.parametrize(
    ("pivotal", "found"), [(["B"], []), ([], ["B is pivotal"]), (["A", "B"], ["A is not"])]
)
def test_a_firm_is_pivotal_if_its_rivals_are_full(pivotal, found):
    result = locdsl.solve(game := locdsl.loads(THREE_TOWNS)).to_dict()
    result["equilibria"][0]["pivotal"] = pivotal
    errors = refutations(locdsl.verify(game, result))
    assert [error[: len(start)] for error, start in zip(errors, found, strict=True)] == found


def test_in_a_mix_a_firm_is_pivotal_if_it_is_so_in_any_play():
    """B is pivotal where A has the small plant, as in the three towns, and not where A has no limit."""
    text = THREE_TOWNS.replace("facilities 0  existing [w]", "facilities 1")
    game = locdsl.loads(text.replace("capacity size", "capacity if(km == 0, size, inf)"))
    assert locdsl.evaluate(game, {"A": ["m"]}).pivotal == ()
    mixes = (((0,), 0.5), ((1,), 0.5)), (((), 1.0),)
    assert market_model(game).expected(mixes).pivotal.tolist() == [False, True]

    def report(pivotal):
        result = claim("mixed", A=[(["w"], 0.5), (["m"], 0.5)])
        result["equilibria"][0]["pivotal"] = pivotal
        return str(locdsl.verify(game, result))

    assert "pivotal" not in report(["B"])
    assert "B is pivotal, and is not listed as such" in report([])


def test_the_laws_that_need_no_property_hold():
    report = locdsl.verify(locdsl.loads(ENTRY, {"rule": "quantity"}), properties=True)
    assert [check.verdict for check in report.checks if check.claim.startswith("property")] == [
        "verified"
    ] * 3
