"""Each remedy and each draw has a market model of its own, whose arrays must not wait for the collector."""

import gc
import weakref

import pytest

import locdsl
from locdsl.markets.model import market_model

PLACES = "markets { id, km \n w, 0 \n e, 20 } distance euclidean(km)"
PRICES = "demand linear(alpha = 60, beta = 1)"


@pytest.mark.parametrize(
    ("rules", "lines"),
    [
        (PRICES, "production 10"),
        (f"{PRICES} capacities enforced", "production 10 capacity 20"),
        (f"{PRICES} choice logit(dispersion = 4)", "production 10"),
        ("competition attraction demand spending(size = 1, outside = 1)", "attraction 1 / (1 + distance)"),
    ],
)
def test_a_market_model_is_freed_as_soon_as_it_is_dropped(rules, lines):
    firms = [f"firm {name} {{ facilities 1 {lines} }}" for name in "AB"]
    market = market_model(locdsl.loads("\n".join([PLACES, rules, *firms])))
    market.allocate(((0,), (1,)))
    market.profit_bound(0, ((0,), (1,)))
    reference = weakref.ref(market)
    gc.disable()
    try:
        del market
        assert reference() is None
    finally:
        gc.enable()
