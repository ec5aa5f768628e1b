"""The changes agree with brute force and with closed forms."""

import math
from itertools import combinations, product
from random import Random

import pytest

import locdsl
from tests.brute_force import BruteForce, consumer_surplus, quantity
from tests.comparison.games import THREE_PLANTS, on_a_line, random_merger
from tests.random_games import positions

CASES = [
    *product(["price"], ["inelastic", "short reach", "linear", "hyperbolic", "logit"]),
    *product(["quantity"], ["linear", "quadratic", "exponential"]),
]


def near(value):
    return pytest.approx(value, rel=1e-9, abs=1e-9)


def pure(game, outcome):
    return tuple(mix[0][0] for mix in positions(game, outcome))


def check(effect, base, game, old):
    before, after, new = BruteForce(base), BruteForce(game), pure(game, effect.outcome)
    prices = list(zip(before.curves, before.prices(old), after.prices(new), strict=True))
    gains = [consumer_surplus(curve, now) - consumer_surplus(curve, was) for curve, was, now in prices]
    assert effect.markets.consumer_surplus_change == near(gains)
    assert effect.totals.consumer_surplus_change == near(sum(gains))
    assert effect.totals.welfare_change == near(after.welfare(new) - before.welfare(old))
    assert effect.totals.markets_with_higher_price == sum(
        now > was + 1e-9 and quantity(curve, now) > 0 for curve, was, now in prices
    )
    assert effect.regions["q"].consumer_surplus_change == near(sum(gains[2:5]))
    was, now = (
        {firm.name: float(force.earnings(at, sites)[1]) for at, firm in enumerate(force.game.firms)}
        for force, sites in ((before, old), (after, new))
    )
    if "B" not in now:
        was["A"] += was.pop("B")
    assert {name: firm.profit_change for name, firm in effect.firms.items()} == near(
        {name: now[name] - was[name] for name in now}
    )


@pytest.mark.parametrize("entrant", [False, True])
@pytest.mark.parametrize(("competition", "demand"), CASES)
def test_changes_agree_with_brute_force(competition, demand, entrant):
    base = random_merger(Random(demand), competition, demand, entrant=entrant)
    comparison = locdsl.compare(base, by="zone")
    old = pure(base, comparison.base)
    assert old in BruteForce(base).equilibria()
    for scenario in comparison.scenarios.values():
        assert pure(scenario.game, scenario.outcome) in BruteForce(scenario.game).equilibria()
        assert scenario.hhi_change == near(scenario.outcome.hhi - comparison.base.hhi)
        check(scenario.effect, base, scenario.game, old)
        assert (scenario.sites_fixed is not None) == entrant
        if entrant:
            assert scenario.sites_fixed.outcome.firms["D"].sites == comparison.base.firms["D"].sites
            check(scenario.sites_fixed, base, scenario.game, old)


@pytest.mark.parametrize("entrant", [False, True])
@pytest.mark.parametrize(("competition", "demand"), CASES[1::4])
def test_remedies_agree_with_scenarios_that_spell_out_each_sale(competition, demand, entrant):
    sales = [sold for size in (1, 2) for sold in combinations("0123", size)]
    extra = "\n".join(
        f"scenario s{''.join(sold)} {{ merge A, B  transfer [{', '.join(sold)}] from A to Z }}"
        for sold in sales
    )
    base = random_merger(Random(demand), competition, demand, entrant=entrant, extra=extra)
    comparison = locdsl.compare(base, ["merger", "closure"], remedies=2)
    level, remedies = (
        BruteForce(base).consumer_surplus(pure(base, comparison.base)),
        comparison.scenarios["merger"].remedies,
    )
    assert sorted(remedy.sites for remedy in remedies) == sorted(sales)
    for remedy in remedies:
        force = BruteForce(base.scenarios["s" + "".join(remedy.sites)].build())
        assert remedy.consumer_surplus_change in [
            near(force.consumer_surplus(p) - level) for p in force.equilibria()
        ]
    amounts = [remedy.consumer_surplus_change for remedy in remedies]
    assert amounts == sorted(amounts, reverse=True)
    assert comparison.scenarios["closure"].remedies is None


@pytest.mark.parametrize("cap", ["", ", max_price = 1e18"])
def test_an_infinite_or_huge_surplus_has_an_exact_change(cap):
    """The merger takes the price from 5 to 11 in the west, and from 5 to 7 in the middle."""
    game = on_a_line(f"demand inelastic(alpha = size{cap}) {THREE_PLANTS} scenario merger {{ merge A, B }}")
    merger = locdsl.compare(game, remedies=1).scenarios["merger"]
    assert (merger.consumer_surplus_change, merger.welfare_change) == (-10, 0)
    assert merger.effect.markets.relative_price_change == (1.2, 0.4, 0)
    assert [remedy.consumer_surplus_change for remedy in merger.remedies] == [0, 0]


def test_demand_of_unit_elasticity_has_a_logarithmic_change():
    game = on_a_line(f"demand hyperbolic(alpha = size, beta = 1) {THREE_PLANTS} scenario m {{ merge A, B }}")
    comparison = locdsl.compare(game)
    assert comparison.base.consumer_surplus is None
    assert comparison.scenarios["m"].consumer_surplus_change == near(-math.log(11 / 5) - 2 * math.log(7 / 5))
    assert "infinite" in str(comparison)


def test_a_monopoly_at_a_huge_price_costs_welfare_and_remedies_no_digits():
    """Closing the middle plant raises the cost of its two units by 4."""
    scenarios = "scenario m { merge A, B, C  close [m] }"
    game = on_a_line(f"demand inelastic(alpha = size, max_price = 1e18) {THREE_PLANTS} {scenarios}")
    merger = locdsl.compare(game, remedies=1).scenarios["m"]
    assert (merger.consumer_surplus_change, merger.welfare_change) == (near(-6e18), -8)
    assert merger.remedies[0].consumer_surplus_change == -(6 + 2 * 2 + 3 * 4)


def test_a_change_of_demand_and_of_markets():
    """Prices stay at 5, 5 and 7, and a town of size s has surplus s (choke - price)² / 2."""
    game = on_a_line(f"""
        param choke = 20  param least = 2  param most = 3
        markets from "towns" key id where size >= least and size <= most
        demand linear(alpha = size * choke, beta = size) {THREE_PLANTS}
        scenario richer {{ set choke = 30 }}
        scenario other {{ set least = 1  set most = 2 }}
    """)
    comparison = locdsl.compare(game, by="side")
    richer, other = comparison.scenarios.values()
    assert richer.consumer_surplus_change == near((25**2 - 15**2) + 1.5 * (23**2 - 13**2))
    assert richer.welfare_change == near(richer.consumer_surplus_change + 2 * 10 * 4 + 3 * 10 * 6)
    assert "changes demand in 2 markets" in richer.notes[0]
    markets = other.effect.markets
    assert markets.market == ("mid", "east", "west")
    assert markets.consumer_surplus_change == near([0, -1.5 * 13**2, 0.5 * 15**2])
    assert other.welfare_change == near(other.consumer_surplus_change + 15 * 4 - 3 * 13 * 6)
    assert (other.markets_with_higher_price, other.effect.totals.markets_that_stop_buying) == (0, 1)
    assert list(comparison.to_frame().region[2:]) == ["left", "right", "left"]


def test_a_change_that_is_infinite_is_none_with_a_note():
    game = on_a_line(
        f"param k = 1 demand inelastic(alpha = k * size) {THREE_PLANTS} scenario s {{ set k = 2 }}"
    )
    comparison = locdsl.compare(game)
    scenario = comparison.to_dict()["scenarios"]["s"]
    assert (scenario["consumer_surplus_change"], scenario["welfare_change"]) == (None, None)
    assert scenario["profit_change"] == 4 + 8 + 18
    assert "infinite or undefined in 3 markets" in str(comparison)


def test_a_scenario_can_change_the_competition_rule():
    """At equal costs of 2, price competition gives a price of 2, and three quantity setters (14 + 6) / 4."""
    firms = THREE_PLANTS.replace("production 1", "production 2 transport 0")
    game = on_a_line(f"""
        param rule = "price"  competition rule  demand linear(alpha = 14 * size, beta = size) {firms}
        scenario cournot {{ set rule = "quantity" }}
    """)
    scenario = locdsl.compare(game).scenarios["cournot"]
    assert scenario.consumer_surplus_change == near(3 * (9**2 - 12**2))
    assert scenario.effect.totals.hhi_after == near(10_000 / 3)
