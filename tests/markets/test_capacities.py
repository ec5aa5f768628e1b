"""Capacities, rising costs, price takers and logit choice, against published values and other methods."""

import pickle
from dataclasses import replace
from random import Random

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize

import locdsl
from locdsl.markets.allocation import Plants
from locdsl.markets.capacities.equilibrium import open_part
from locdsl.markets.capacities.quadratic_program import optimal_flows
from locdsl.markets.model import market_model
from locdsl.response.clock import Clock
from locdsl.response.highs import optimise
from tests.markets.industries import RULES, Industry, solved
from tests.verify.industries import industry as small_industry

TOWNS = """
markets {{ id, x, y \n west, 0, 0 \n middle, 10, 0 \n east, 20, 0 }}
distance euclidean(x, y)
demand {demand}
capacities enforced
{rule}
firm A {{ facilities 0 existing [west] production {cost} capacity {a} }}
firm B {{ facilities 0 existing [east] production 10 capacity {b} }}
"""


def towns(rule="", *, demand="linear(alpha = 60, beta = 1)", a=20, b="inf", cost=10):
    return locdsl.loads(TOWNS.format(rule=rule, demand=demand, a=a, b=b, cost=cost))


def one_market(demand, rule, *firms):
    """Each firm is a list of its plants' costs and capacities, and further lines."""
    rows, blocks = [], []
    for name, (plants, lines) in zip("ABCDE", firms, strict=False):
        rows += [f"{name}{n}, 0, 0, {name}, {cost}, {most}" for n, (cost, most) in enumerate(plants)]
        own = f'facilities 0 existing where owner == "{name}"'
        blocks += [f"firm {name} {{ {own} production cost capacity most {lines} }}"]
    tables = ["markets { id, x, y \n m, 0, 0 }", "candidates { id, x, y, owner, cost, most", *rows, "}"]
    text = [*tables, f"distance euclidean(x, y) demand {demand} capacities enforced {rule}", *blocks]
    return outcome_of(locdsl.loads("\n".join(text)))


def outcome_of(game, **options):
    (outcome,) = locdsl.solve(game, **options).equilibria
    return outcome


def shadow_costs(outcome):
    return [plant.shadow_cost for firm in outcome.firms.values() for plant in firm.plants]


def profits(outcome):
    return [firm.profit for firm in outcome.firms.values()]


def allocate(game):
    return market_model(game).allocate(((),) * len(game.firms))


@pytest.mark.parametrize(
    ("rule", "shadow_cost", "prices", "a", "b", "earned"),
    [
        ("price", 20, (30, 40, 35), (20, 0, 0), (10, 20, 25), (400, 1025)),
        ("quantity", 12.5, (37.5, 37.5, 35), (15, 5, 0), (7.5, 17.5, 25), (500, 987.5)),
    ],
)
def test_three_towns(rule, shadow_cost, prices, a, b, earned):
    result = locdsl.solve(towns(f"competition {rule}"))
    (outcome,) = result.equilibria
    assert result.tolerance == 1e-6
    assert shadow_costs(outcome) == pytest.approx([shadow_cost, 0], rel=1e-10)
    assert outcome.markets.price == pytest.approx(prices, rel=1e-10)
    assert outcome.markets.quantities == {"A": pytest.approx(a), "B": pytest.approx(b)}
    assert profits(outcome) == pytest.approx(earned, rel=1e-10)
    flow = {"firm": "A", "site": "west", "market": "west", "quantity": pytest.approx(a[0])}
    assert outcome.to_dict()["flows"][0] == flow
    assert outcome.pivotal == (("B",) if rule == "price" else None)


def test_three_towns_under_logit_choice():
    outcome = outcome_of(towns("choice logit(dispersion = 4)"))
    markets, (shadow_cost, _) = outcome.markets, shadow_costs(outcome)
    assert shadow_cost == pytest.approx(16.996249)
    assert np.add(markets.markups["A"], (10, 20, 30)) + shadow_cost == pytest.approx(
        (34.924672, 41.558776, 51.044936)
    )
    assert np.add(markets.markups["B"], (30, 20, 10)) == pytest.approx((36.227819, 34.479280, 34.088330))
    assert markets.quantities["A"] == pytest.approx((15.824522, 3.806333, 0.369144), abs=1e-6)
    assert np.add(markets.price_index, markets.quantity) == pytest.approx([60] * 3)
    assert [*profits(outcome), outcome.consumer_surplus] == pytest.approx(
        [484.249530, 1011.326385, 1050.361573]
    )
    assert "flows" not in outcome.to_dict()
    free = outcome_of(towns("choice logit(dispersion = 4)", a="inf"))
    assert [*profits(free), free.consumer_surplus] == pytest.approx([643.196554, 643.196554, 1760.217917])


def test_the_oligopoly_of_murphy_sherali_and_soyster():
    firms = [
        ([(cost, 1e9)], f"rising cost(slope = 5 ^ (-1 / {b}), power = 1 / {b})")
        for cost, b in zip((10, 8, 6, 4, 2), (1.2, 1.1, 1, 0.9, 0.8), strict=True)
    ]
    outcome = one_market("hyperbolic(alpha = 5000, beta = 1.1)", "competition quantity", *firms)
    assert outcome.markets.price == pytest.approx([18.300581])
    outputs = [firm.quantity for firm in outcome.firms.values()]
    assert outputs == pytest.approx([36.932511, 41.818142, 43.706579, 42.659240, 39.178953])


@pytest.mark.parametrize(("takers", "price"), [(0, 1.363333), (1, 1.3), (3, 1.25), (None, 1.64)])
def test_the_energy_market_of_gabriel_and_others(takers, price):
    plants = [[(0.55, 21000), (0.81, 16000)], [(0.62, 17000), (1.25, 22000)], [(0.78, 18000), (1.35, 14000)]]
    firms = [(own, "price taker" * (n < (takers or 0))) for n, own in enumerate(plants)]
    firms = [([plant for own in plants for plant in own], "")] if takers is None else firms
    outcome = one_market("linear(alpha = 150000, beta = 60000)", "competition quantity", *firms)
    assert outcome.markets.price == pytest.approx([price])


@pytest.mark.parametrize("rule", ["price", "quantity"])
def test_the_spatial_price_equilibrium_of_miranda_and_fackler(rule):
    game = locdsl.loads(f"""
        markets {{ id, x, y, top, fall, cost, rise, a, b, c
            a, 0, 0, 42, 2, 9, 1, 0, 3, 6
            b, 1, 0, 54, 3, 3, 2, 3, 0, 3
            c, 2, 0, 51, 1, 18, 1, 9, 3, 0 }}
        distance euclidean(x, y) demand linear(alpha = top / fall, beta = 1 / fall) competition {rule}
        firm All {{
            facilities 0 existing [a, b, c] price taker production cost rising cost(slope = rise)
            transport if(site.x == 0, market.a, if(site.x == 1, market.b, market.c))
        }}""")
    assert outcome_of(game).markets.price == pytest.approx([24, 27, 30])


def test_the_plain_logit_of_mergersim():
    def prices(*owners):
        firms = [
            (
                [((0.05, 0.31, 0.30)[j], 1e9) for j in own],
                "appeal if(site.cost < 0.1, 0.81, if(site.cost > 0.305, 0.93, 0.82)) / 0.9",
            )
            for own in owners
        ]
        outcome = one_market(
            "logit(alpha = 1, beta = 0.9, midpoint = 0)", "choice logit(dispersion = 1 / 0.9)", *firms
        )
        return [plant.revenue / plant.quantity for firm in outcome.firms.values() for plant in firm.plants]

    assert prices([0], [1], [2]) == pytest.approx([1.482363, 1.709577, 1.673102])
    assert prices([0, 1], [2]) == pytest.approx([1.793081, 2.053081, 1.705425])


@pytest.mark.parametrize("rule", ["", "choice logit(dispersion = 1)"])
def test_indeterminate_rents_are_the_least(rule):
    outcome = one_market("inelastic(alpha = 10, max_price = 100)", rule, ([(2, 5)], ""), ([(6, 5)], ""))
    assert shadow_costs(outcome) == pytest.approx([4, 0], abs=1e-8)


def test_a_rent_that_no_tie_fixes_is_zero():
    outcome = one_market("inelastic(alpha = 10)", "", ([(2, 10)], ""), ([(6, 1e9)], ""))
    assert (shadow_costs(outcome), outcome.markets.price) == ([0, 0], (6,))


def test_an_inelastic_market_is_rationed_at_its_max_price():
    outcome = one_market("inelastic(alpha = 10, max_price = 9)", "", ([(2, 3)], ""), ([(6, 4)], ""))
    assert shadow_costs(outcome) == pytest.approx([7, 3])
    assert (*outcome.markets.price, *outcome.markets.quantity) == pytest.approx((9, 7))


def test_a_plant_with_no_capacity_makes_no_offer():
    outcome = outcome_of(towns(a=0))
    assert outcome.markets.price == (45, 40, 35)
    assert shadow_costs(outcome) == [35, 0]


def test_a_capacity_limits_hyperbolic_demand_at_no_cost():
    outcome = one_market("hyperbolic(alpha = 100, beta = 2)", "competition quantity", ([(0, 4)], ""))
    assert (*outcome.markets.price, *shadow_costs(outcome)) == pytest.approx((5, 2.5))


def test_demand_that_leaves_nothing_for_another_market_is_refused():
    demand = "inelastic(alpha = 10) where x < 15 demand exponential(alpha = 1, beta = 1)"
    game = towns(demand=demand, a=10, b=10)
    assert not market_model(game).has_finite_prices(((((), 1.0),),) * 2)
    with pytest.raises(locdsl.InputError, match=r"2 markets .*capacities cannot meet"):
        locdsl.solve(game)


def test_a_scenario_keeps_the_equilibrium_that_it_starts_from():
    """Two towns, 2 apart. Each firm sells its 25 at home for 35, or one also sells 1 abroad for 34."""
    text = TOWNS.replace("middle, 10, 0", "").replace("east, 20", "east, 2")
    game, earlier = (
        locdsl.loads(text.format(rule="", demand="linear(alpha = 60, beta = 1)", a=25, b=25, cost=10))
        for _ in "12"
    )
    assert allocate(game).shadow_cost == pytest.approx([23, 23])
    start = replace(allocate(earlier), shadow_cost=np.array([24.0, 22.0]))
    assert market_model(game).allocate(((), ()), start).price == pytest.approx([34, 36])


@pytest.mark.parametrize("rule", RULES)
def test_generated_games_are_solved_and_verified_in_any_order(rule):
    for seed in range(8):
        industry, game, result = solved(seed, rule)
        report = locdsl.verify(game, result)
        assert report.ok, (seed, str(report))
        (first,), second = result.equilibria, outcome_of(industry.game(shuffle=Random(seed)))
        for name, firm in first.firms.items():
            assert second.firms[name].profit == pytest.approx(
                firm.profit, abs=1e-6 * industry.money * industry.unit
            )
            assert second.firms[name].quantity == pytest.approx(firm.quantity, abs=1e-6 * industry.unit)


@pytest.mark.parametrize("rule", ["price", "quantity"])
def test_slack_capacities_give_the_answers_without_them(rule):
    families = ["linear", "quadratic", "exponential", "logit"] + ["capped"] * (rule == "price")
    for seed in range(12):
        industry = Industry(Random(seed), rule, families=families)
        industry.plants["most"] = 1e30
        slack, plain = (
            outcome_of(industry.game(without=("rising", "price taker"), capacities=f"capacities {word}"))
            for word in ("enforced", "reported")
        )
        assert not any(shadow_costs(slack))
        prices, expected = (np.array(each.markets.price, dtype=float) for each in (slack, plain))
        assert prices == pytest.approx(expected, rel=1e-13, abs=0, nan_ok=True)
        assert profits(slack) == pytest.approx(profits(plain), rel=1e-11, abs=0)
        assert slack.markets.supplier == plain.markets.supplier or rule == "quantity"


@pytest.mark.parametrize("dispersion", [10, 1, 1e-6])
def test_logit_choice_with_no_limit_gives_what_the_search_for_shadow_costs_gives(dispersion):
    rule = f"choice logit(dispersion = {dispersion})"
    unlimited, slack = (outcome_of(towns(rule, a=capacity)) for capacity in ("inf", 1e6))
    assert unlimited.markets.price == pytest.approx(slack.markets.price, rel=1e-12)
    assert profits(unlimited) == pytest.approx(profits(slack), rel=1e-12)


@pytest.mark.parametrize("capacity", [20, "inf"])
@pytest.mark.parametrize("dispersion", [1e-3, 1e-6, 1e-10])
def test_a_vanishing_dispersion_gives_price_competition(capacity, dispersion):
    logit, limit = (
        outcome_of(towns(rule, a=capacity)) for rule in (f"choice logit(dispersion = {dispersion})", "")
    )
    assert logit.markets.price == pytest.approx(limit.markets.price, abs=100 * dispersion)
    assert profits(logit) == pytest.approx(profits(limit), abs=5000 * dispersion)


def test_markets_cut_into_many_parts_keep_their_shadow_costs_under_logit_choice():
    """The parts fill two blocks, and in each of these the far plants are left out of the Jacobian."""

    def solution(parts):
        markets = pd.DataFrame({"id": range(100 * parts), "x": np.arange(100).repeat(parts)})
        plants = pd.DataFrame({"id": range(50), "x": range(0, 100, 2), "owner": [*"ABCDE"] * 10})
        text = f"""
            markets from "markets" candidates from "candidates" distance euclidean(x)
            demand linear(alpha = 60 / {parts}, beta = 1 / {parts})
            choice logit(dispersion = 1) capacities enforced
            firms from candidates by owner {{ production 10 capacity 60 + x / 2 }}"""
        return allocate(locdsl.loads(text, tables={"markets": markets, "candidates": plants}))

    whole, cut = solution(1), solution(150)
    assert cut.converged
    assert whole.shadow_cost.any()
    assert cut.shadow_cost == pytest.approx(whole.shadow_cost, rel=1e-8)


def test_linear_quantity_competition_maximises_the_potential():
    for seed in range(4):
        _, game, result = solved(seed, "quantity", families=["linear"], powers=[1], is_tame=True)
        model, (outcome,) = market_model(game), result.equilibria
        _, markets, industry = open_part(model.industry(Plants.of(game, ((((), 1.0),),) * len(game.firms))))
        flows = optimal_flows(industry, lambda program: optimise(program, Clock()))
        assert flows.sum(axis=0) == pytest.approx(np.array(outcome.markets.quantity)[markets], abs=1e-4)
        assert profits(outcome_of(game, engine="milp")) == pytest.approx(profits(outcome))


@pytest.mark.parametrize("command", [locdsl.solve, locdsl.compare])
def test_the_engine_milp_refuses_other_rules(command):
    with pytest.raises(locdsl.InputError, match="needs `competition quantity`, linear demand"):
        command(towns("scenario merger { merge A, B }"), engine="milp")


def test_a_comparison_can_use_the_engine_milp():
    """Prices go from 37.5, 37.5 and 35 to those of a monopolist whose costs are 20, 20 and 10."""
    game = towns("competition quantity scenario merger { merge A, B }")
    change = locdsl.compare(game, engine="milp").scenarios["merger"].consumer_surplus_change
    assert change == pytest.approx(20**2 - 22.5**2)


@pytest.mark.parametrize("rule", RULES)
def test_a_general_optimiser_finds_no_better_sales(rule):
    """Each firm chooses all its flows against the others' quantities, offers or prices. Demand is linear."""
    for seed in range(5):
        _, game, _ = solved(seed, rule, families=["linear"], powers=[1, 2], is_tame=True)
        found = allocate(game)
        industry = market_model(game).industry(found.plants)
        for firm, earned in enumerate(found.operating_profits):
            if not industry.is_taker[industry.firm == firm].any():
                # The optimiser may stop a little short of a kink.
                assert 0.99 * earned - 1e-3 <= best_deviation(rule, industry, found, firm) <= earned + 1e-5


def best_deviation(rule, industry, found, firm):
    alpha, beta, spread = industry.demand.alpha, industry.demand.beta, industry.dispersion
    own, (capacity, slope, above, power) = industry.firm == firm, industry.supply
    rivals = ~own & (capacity > 0)
    plant, market = np.nonzero((own & (capacity > 0))[:, None] & (industry.cost < np.inf) & (alpha > 0))
    effective = industry.cost[rivals] + found.shadow_cost[rivals, None]
    others = found.quantity - found.sales[firm]
    appeal = np.zeros(industry.cost.shape) if industry.appeal is None else industry.appeal
    if rule == "logit":
        utility = appeal[rivals] - effective - found.markups[industry.firm[rivals]]
        rest = np.logaddexp.reduce(utility / spread, initial=-np.inf)
    is_taken = found.sales[industry.firm[rivals & ~industry.is_taker]]
    offer = np.where(is_taken.any(axis=0), found.price, effective.min(axis=0, initial=np.inf))

    def index_at(k, sold):
        """The index at which the market buys this much beyond what the rivals sell."""
        top = min(alpha[k] / beta[k], -spread[k] * rest[k])
        return brentq(
            lambda p: (alpha[k] - beta[k] * p) * -np.expm1(rest[k] + p / spread[k]) - sold,
            -1e4,
            top,
            xtol=1e-14,
        )

    def loss(flows):
        flows = np.maximum(flows, 1e-11)
        sold, output = np.bincount(market, flows, len(alpha)), np.bincount(plant, flows, len(own))
        if rule == "logit":
            index = np.array([index_at(k, sold[k]) for k in market])
            price = (
                index
                + appeal[plant, market]
                - spread[market] * np.log(flows / (alpha[market] - beta[market] * index))
            )
        else:
            price = (alpha - sold - others * (rule == "quantity"))[market] / beta[market]
            price = np.minimum(price, offer[market]) if rule == "price" else price
        rising = slope * np.maximum(output - above, 0) ** (power + 1) / (power + 1)
        return rising.sum() - flows @ (price - industry.cost[plant, market])

    def spare(flows):
        return np.minimum(capacity, 1e6) - np.bincount(plant, flows, len(own))

    if not len(plant):
        return 0.0
    start, limits = np.full(len(plant), 0.1), [(0, None)] * len(plant)
    options = {"maxiter": 500, "ftol": 1e-9}
    return -minimize(
        loss,
        start,
        method="SLSQP",
        bounds=limits,
        constraints={"type": "ineq", "fun": spare},
        options=options,
    ).fun


def test_under_logit_choice_a_rival_can_lift_a_firm_above_its_monopoly_profit():
    """Alone, the firm would earn 25. With a wide dispersion, a rival mostly adds buyers."""
    game = towns("choice logit(dispersion = 40)", demand="linear(alpha = if(x == 0, 20, 0), beta = 1)")
    assert 25 < allocate(game).operating_profits[0] <= market_model(game).profit_bound(0, ((), ()))


def test_no_rent_is_lowered_where_a_tiny_dispersion_hides_a_market():
    """Each plant is full at home. Without its rent, A would take the far town, which is rationed."""
    demand = "inelastic(alpha = 10, max_price = 100) where x == 0 demand inelastic(alpha = x, max_price = 60)"
    game = towns(
        "choice logit(dispersion = 1e-6)",
        demand=demand + " where x == 20 demand inelastic(alpha = 0)",
        a=10,
        b=10,
    )
    result = locdsl.solve(game)
    assert shadow_costs(result.equilibria[0])[0] > 29.9
    assert locdsl.verify(game, result).ok


@pytest.mark.parametrize("dispersion", [3, 10, 30])
def test_a_market_is_rationed_at_its_max_price_under_a_wide_dispersion(dispersion):
    """The one plant's price is the index, so it sells its 5 at the `max_price`."""
    rule = f"choice logit(dispersion = {dispersion})"
    outcome = one_market("inelastic(alpha = 10, max_price = 10)", rule, ([(5, 5)], ""))
    assert (*outcome.markets.quantity, *shadow_costs(outcome)) == pytest.approx((5, 5), rel=1e-10)


@pytest.mark.parametrize("seed", [376, 455, 494, 647])
def test_logit_choice_with_a_max_price_is_decided_and_verified(seed):
    game = small_industry(Random(seed), "logit")
    result = locdsl.solve(game)
    assert result.status == "pure"
    assert locdsl.verify(game, result).ok


@pytest.mark.parametrize("rule", ["price", "quantity"])
def test_no_profit_is_above_its_bound(rule):
    for seed in range(6):
        _, game, result = solved(
            seed, rule, families=["linear", "exponential", "capped"][: 2 + (rule != "quantity")], is_tame=True
        )
        model, profile = market_model(game), ((),) * len(game.firms)
        for firm, earned in enumerate(profits(result.equilibria[0])):
            assert earned <= model.profit_bound(firm, profile)
    assert market_model(towns(a=1)).profit_bound(0, ((), ())) < 200


@pytest.mark.parametrize(("rule", "bound"), [("price", 20 * 20), ("quantity", 20 * 35)])
def test_a_rival_s_prices_lower_the_bound(rule, bound):
    """A fills its capacity at home, where B alone charges its cost of 30, or as a monopolist 45."""
    game = towns(f"competition {rule}", demand="linear(alpha = 600, beta = 10)")
    assert market_model(game).profit_bound(0, ((), ())) == pytest.approx(bound, rel=1e-3)


@pytest.mark.parametrize("rule", ["", "competition quantity", "choice logit(dispersion = 4)"])
def test_an_industry_with_no_plant_sells_nothing(rule):
    """A plant could earn at most 20 * 50, so none is worth opening."""
    game = locdsl.loads(f"""
        markets {{ id, km \n w, 0 \n e, 20 }}
        distance euclidean(km) demand linear(alpha = 60, beta = 1) capacities enforced {rule}
        firm A {{ facilities at most 1 production 10 capacity 20 opening 1e6 }}
    """)
    result = locdsl.solve(game)
    (outcome,) = result.equilibria
    assert (outcome.firms["A"].sites, outcome.markets.quantity, outcome.welfare) == ((), (0, 0), 0)
    assert locdsl.verify(game, result).ok


def test_logit_flows_that_come_in_several_blocks_are_verified(tmp_path):
    random, plants = np.random.default_rng(0), 300
    for name, count in (("markets", 1800), ("sites", plants)):
        table = pd.DataFrame(random.uniform(0, 100, (count, 2)), columns=["x", "y"])
        table.assign(owner=[f"F{row % 3}" for row in table.index]).to_csv(
            tmp_path / f"{name}.csv", index_label="id"
        )
    (tmp_path / "model.loc").write_text("""
        markets from "markets.csv"
        candidates from "sites.csv"
        distance euclidean(x, y)
        demand linear(alpha = 100, beta = 1)
        choice logit(dispersion = 4)
        capacities enforced
        firms from candidates by owner { production 30 tax 0.1 * distance capacity 500 }
    """)
    game = locdsl.load(tmp_path / "model.loc")
    assert len(list(allocate(game).flow_blocks)) == 2
    result = locdsl.solve(game)
    assert max(shadow_costs(result.equilibria[0])) > 0
    assert locdsl.verify(game, result, strict=True).ok
    flows = pickle.loads(pickle.dumps(result.equilibria[0].sales))()
    assert (len(flows.plant), flows.quantity.sum()) == (
        plants * 1800,
        pytest.approx(sum(result.equilibria[0].markets.quantity)),
    )
