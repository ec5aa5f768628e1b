import math
import random
from collections import Counter
from itertools import combinations, product

import locdsl
from tests.language.models import game, inline, refusal

SITES, MARKETS = range(4), range(2)
DEMANDS = {
    "inelastic(alpha = 1)": lambda cost, rival: rival == math.inf,
    "inelastic(alpha = 0)": lambda cost, rival: False,
    "inelastic(alpha = 1, max_price = 9)": lambda cost, rival: False,
    "hyperbolic(alpha = 1, beta = 1)": lambda cost, rival: rival == math.inf or cost == 0,
    "hyperbolic(alpha = 1, beta = 2)": lambda cost, rival: cost == 0,
}


def random_firm(rng, name, rents):
    """The firm's statement, its production cost, and each set of sites that it could be running."""
    existing = rng.sample(SITES, rng.choice([0, 0, 1]))
    listed = rng.sample(SITES, rng.randint(2, 4))
    count, at_most = rng.choice([0, 1, 1, 2]), rng.random() < 0.2
    budget, production = rng.choice([math.inf, 2, 3, 4]), rng.choice([0, 1, 1])
    statement = f"""firm {name} {{
        existing {existing} sites where id in {listed} facilities {"at most" * at_most} {count}
        opening rent budget {budget} production {production} }}"""
    choices = [
        [*existing, *sites]
        for size in (range(count + 1) if at_most else [count])
        for sites in combinations(set(listed) - set(existing), size)
        if sum(rents[site] for site in sites) <= budget
    ]
    return statement, production, choices


def test_the_rule_against_every_profile_of_small_games():
    outcomes = Counter()
    for seed in range(400):
        rng = random.Random(seed)
        rents = [rng.randint(1, 3) for _ in SITES]
        lengths = rng.choice([[0, 1, 2], [0, 1, 2, math.inf], [1, math.inf]])
        distance = [[rng.choice(lengths) for _ in MARKETS] for _ in SITES]
        statements, production, choices = zip(
            *(random_firm(rng, name, rents) for name in "ABC"[: rng.randint(1, 3)]), strict=True
        )
        if not all(choices):
            continue
        demand = rng.choice(list(DEMANDS))
        unbounded = False
        for profile, market in product(product(*choices), MARKETS):
            offers = [
                unit + min((distance[site][market] for site in sites), default=math.inf)
                for unit, sites in zip(production, profile, strict=True)
            ]
            cost, rival, *_ = sorted([*offers, math.inf])
            unbounded |= cost < math.inf and DEMANDS[demand](cost, rival)

        try:
            game(
                markets="markets " + inline("id", [("m",), ("n",)]),
                distance="distance matrix " + inline("site, m, n", [(j, *distance[j]) for j in SITES]),
                demand="demand " + demand,
                firms="\n".join(statements),
                more="candidates " + inline("id, rent", enumerate(rents)),
            )
            causes = []
        except locdsl.InputError as error:
            causes = [diagnostic.cause for diagnostic in error.diagnostics]
        assert all(cause.startswith("profit is unbounded") for cause in causes), seed
        assert bool(causes) == unbounded, seed
        outcomes[unbounded] += 1
    assert min(outcomes[True], outcomes[False]) > 75


def test_a_delivery_radius_can_leave_a_firm_alone():
    firms = "firm A { facilities 1 } firm B { facilities 1 transport if(distance > %d, inf, distance) }"
    demand = "demand inelastic(alpha = people)"
    assert game(demand=demand, firms=firms % 6).notes == ()
    assert "market `Ash`" in refusal(demand=demand, firms=firms % 5)


def test_a_site_that_the_budget_rules_out_does_no_harm():
    firms = "firm A { facilities 1 production people opening 100 - people budget 70 }"
    built = game(demand="demand hyperbolic(alpha = 1, beta = 2)", firms=firms)
    assert built.firms[0].allowed.tolist() == [0, 1]


def test_a_subsidy_is_sound_while_delivered_cost_is_not_negative():
    firms = "firm A { facilities 1 production -2 transport %s + distance }"
    assert game(firms=firms % 2).delivered_cost(0, [0]).tolist() == [[0], [3], [6]]
    assert "is negative" in refusal(firms=firms % 1.5)


def test_numbers_too_large_for_a_profit():
    assert "too large" in refusal(demand="demand linear(alpha = 1e200, beta = 1e-200)")
    assert "too large" in refusal(firms="firm A { facilities 1 transport 1e308 * distance }")
    demand = "demand hyperbolic(alpha = 1, beta = 400)"
    assert "too large" in refusal(demand=demand, firms="firm A { facilities 1 production 0.001 }")
