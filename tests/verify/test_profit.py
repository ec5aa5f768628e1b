from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import locdsl
from locdsl.game.model import Demand, Family, as_mixed
from locdsl_verify.arithmetic.accounts import Accounts
from locdsl_verify.arithmetic.profit import NEGLIGIBLE, DemandCurves
from locdsl_verify.limits import UndecidedError
from tests.references import FOUR_NODE_TABLE, TWO_ENTRANTS, TWO_ENTRANTS_PROFITS
from tests.verify.games import FOUR_NODES, position


def profits(game, *profile):
    positions = [position(game, firm, *profile) for firm in range(len(profile))]
    return [float(each.present(0) - each.opening) for each in positions]


def curves(family, alpha, beta, max_price=np.inf):
    return DemandCurves(Demand(*(np.array([value]) for value in (family, alpha, beta, max_price, 0.0))))


def profit(curve, cost, rival, side):
    return curve.profit(np.array([cost]), np.array([rival]), side)[0]


@pytest.mark.parametrize(("nodes", "row"), FOUR_NODE_TABLE.items())
def test_four_node_table(nodes, row):
    game, profile = locdsl.load(FOUR_NODES), tuple((node - 1,) for node in nodes)
    found = [Accounts(game).social_cost(as_mixed(profile)), *profits(game, *profile)]
    assert found == pytest.approx(row, rel=1e-12)


def test_entry_game_has_its_reference_profits_and_one_equilibrium():
    game = locdsl.loads(
        TWO_ENTRANTS + "expect equilibria 1 expect equilibrium (Far = [wharf], Near = [mill])"
    )
    assert profits(game, (), (3,), (1,)) == pytest.approx(TWO_ENTRANTS_PROFITS, abs=1e-6)
    assert locdsl.verify(game).ok


def textbook_profit(family, alpha, beta, choke, cost, rival):
    """In 150 digits, by way of the price."""
    with localcontext(prec=150):
        alpha, beta, choke, cost, rival = map(Decimal, (alpha, beta, choke, cost, rival))
        monopoly, quantity = {
            Family.INELASTIC: (lambda: choke, lambda p: alpha),
            Family.LINEAR: (lambda: (cost + choke) / 2, lambda p: alpha * (1 - p / choke)),
            Family.QUADRATIC: (
                lambda: (cost + (cost**2 + 3 * choke**2).sqrt()) / 3,
                lambda p: alpha * (1 - (p / choke) ** 2),
            ),
            Family.EXPONENTIAL: (lambda: cost + 1 / beta, lambda p: alpha * (-beta * p).exp()),
            Family.HYPERBOLIC: (
                lambda: cost * beta / (beta - 1) if beta > 1 else rival,
                lambda p: alpha * p**-beta,
            ),
        }[family]
        price = min(monopoly(), rival)
        return quantity(price) * (price - cost) if cost < min(rival, choke) else Decimal(0)


@settings(max_examples=400)
@given(
    family=st.sampled_from(Family),
    alpha=st.floats(-80, 80).map(lambda power: 10**power),
    slope=st.floats(0.01, 30),
    cost=st.floats(0.001, 40),
    lead=st.floats(-16, 3).map(lambda power: 10**power),
    room=st.none() | st.floats(-16, 0).map(lambda power: 10**power),
)
def test_bounds_hold_the_exact_profit_tightly(family, alpha, slope, cost, lead, room):
    beta = {Family.INELASTIC: 0.0, Family.LINEAR: alpha / slope, Family.QUADRATIC: alpha / slope}.get(
        family, slope
    )
    curve = curves(family, alpha, beta, slope if family == Family.INELASTIC else np.inf)
    if room and curve.choke[0] < np.inf:
        cost = curve.choke[0] * (1 - room)
    exact = textbook_profit(family, alpha, beta, curve.choke[0], cost, cost + lead)
    low, high = (profit(curve, cost, cost + lead, side) for side in (-1, 1))
    assert Decimal(low) - Decimal(NEGLIGIBLE) <= exact <= Decimal(high) + Decimal(NEGLIGIBLE)
    assert high - low <= (2e-12 if family == Family.EXPONENTIAL else 4e-14) * high + NEGLIGIBLE


@pytest.mark.parametrize("family", Family)
@pytest.mark.parametrize(("alpha", "cost", "rival"), [(3, 2, 2), (3, 2, 1), (0, 1, 2), (3, np.inf, np.inf)])
def test_no_sale_is_bounded_by_exactly_zero(family, alpha, cost, rival):
    assert profit(curves(family, alpha, 0.1 * alpha), float(cost), float(rival), 1) == 0


def test_a_cost_that_meets_the_choke_price_on_paper_earns_nothing():
    assert profit(curves(Family.LINEAR, 3, 0.3), 10.0, np.inf, 1) == 0


def test_a_large_alpha_survives_a_factor_that_underflows():
    exact = textbook_profit(Family.EXPONENTIAL, 1e200, 1, np.inf, 800, np.inf)
    assert profit(curves(Family.EXPONENTIAL, 1e200, 1), 800.0, np.inf, 0) == pytest.approx(
        float(exact), rel=1e-13, abs=0
    )


@pytest.mark.parametrize(
    ("family", "beta", "cost"), [(Family.INELASTIC, 0, 1.0), (Family.HYPERBOLIC, 0.5, 1.0)]
)
def test_an_unbounded_profit_is_never_a_number(family, beta, cost):
    with pytest.raises(UndecidedError, match="unbounded"):
        profit(curves(family, 1, beta), cost, np.inf, 1)
