"""Reports of games with capacities, rising costs and logit choice, on three towns worked out by hand."""

import re
from dataclasses import replace

import numpy as np
import pytest

import locdsl
from locdsl.api.saving import report_of
from locdsl.report.results.report import ResultReport
from tests.report.games import COURNOT, FIXED, LINE
from tests.report.test_warnings import PICTURES, text_of

# Under price competition, A is full, and sells 20 in West at 30, with a shadow cost of 20.
TOWNS = """
param rule = "price"
param spread = 0
markets {
  town, km
  West, 0
  Mid, 10
  East, 20
}
distance euclidean(km)
demand linear(alpha = 60, beta = 1)
competition rule
choice logit(dispersion = spread)
capacities enforced
firm A { facilities 0 existing [West] production 10 capacity 20 }
firm B { facilities 0 existing [East] production 10 }
"""


def said(model, **params):
    return " ".join(str(locdsl.solve(locdsl.loads(model, params=params))).split())


@pytest.mark.parametrize(
    ("params", "shadow_cost", "has_offers"),
    [({}, "20", True), ({"rule": "quantity"}, "12.5", False), ({"spread": 4}, "1[67]", False)],
)
def test_a_full_plant_has_its_shadow_cost_and_only_offers_are_explained(params, shadow_cost, has_offers):
    text = said(TOWNS, **params)
    assert re.search(rf"West A 20.* 100% {shadow_cost}", text)
    assert "Capacities are enforced, and 1 of the 1 plant with a capacity is full." in text
    assert "one more unit of capacity" in text
    assert ("offers are binding" in text, "pivotal" in text) == (has_offers, has_offers)
    assert "not enforced" not in text


def test_under_a_mix_a_firm_is_pivotal_only_at_some_sites():
    (outcome,) = locdsl.solve(locdsl.loads(LINE)).equilibria
    outcome = replace(outcome, pivotal=("B",), labels=replace(outcome.labels, capacities_enforced=True))
    assert "B is pivotal at some of the sites that the firms may draw" in " ".join(str(outcome).split())


def test_logit_choice_shows_each_markets_split():
    # A sells 15.824522 in West, and B sells 11.424657.
    assert "A 58.1% and B 41.9%" in said(TOWNS, spread=4)


def test_a_plant_over_its_capacity_points_to_the_statement():
    assert "add `capacities enforced`" in said(FIXED)


@pytest.mark.parametrize("suffix", [s for s in ResultReport.FORMATS if s not in (*PICTURES, ".geojson")])
def test_a_pivotal_firm_is_named_in_every_file(suffix, tmp_path):
    # B's only rival is full.
    game = locdsl.loads(TOWNS)
    locdsl.save(game, locdsl.solve(game), tmp_path / f"out{suffix}")
    assert "B is pivotal" in text_of(tmp_path / f"out{suffix}")


@pytest.mark.parametrize(("mode", "expected"), [("enforced", ["A"]), ("reported", [])])
def test_the_map_marks_the_plants_that_a_capacity_holds_back(mode, expected):
    game = locdsl.loads(TOWNS.replace("enforced", mode))
    scene = report_of(game, locdsl.solve(game)).figure()
    assert [each.owner.name for each in scene.facilities if each.is_full] == expected


@pytest.mark.parametrize(
    ("model", "params", "expected"),
    [
        (TOWNS, {}, {"A West": (20, 30), "B West": (10, 30), "B Mid": (20, 40), "B East": (25, 35)}),
        (COURNOT, {}, {"Big m1": (11 / 3, 17 / 3), "Small m1": (8 / 3, 17 / 3)}),
        (FIXED, {}, {"Big m1": (9, 3)}),
        (
            TOWNS,
            {"spread": 4},
            {
                "A West": (15.824522, 34.924672),
                "A Mid": (3.806333, 41.558776),
                "A East": (0.369144, 51.044936),
            }
            | {
                "B West": (11.424657, 36.227819),
                "B Mid": (22.343613, 34.47928),
                "B East": (25.599792, 34.08833),
            },
        ),
    ],
)
def test_flows_under_each_market_model(model, params, expected):
    flows = locdsl.solve(locdsl.loads(model, params=params)).to_frame("flows")
    assert [f"{firm} {market}" for firm, _, market in flows.index] == list(expected)
    assert flows[["quantity", "price"]].to_numpy() == pytest.approx(np.array([*expected.values()]), rel=1e-5)


def test_the_flows_of_a_mix_add_up_to_its_plants_and_no_equilibrium_has_none():
    result = locdsl.solve(locdsl.loads(LINE))
    sums = result.to_frame("flows").groupby(["firm", "site"]).revenue.sum().to_dict()
    assert sums == pytest.approx(result.to_frame("plants").revenue.to_dict())
    assert locdsl.solve(locdsl.loads(LINE), pure=True).to_frame("flows").empty
