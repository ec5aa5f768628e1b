"""A game that computes its distances on request is the same as one that stores them."""

import numpy as np
import pandas as pd
import pytest

import locdsl
from locdsl.game import distances
from locdsl.game.nearby import nearby_sites

METRICS = ["haversine", "euclidean", "manhattan"]


def scattered(metric, transport="sqrt(distance)"):
    random = np.random.default_rng(0)
    towns = pd.DataFrame(
        {"id": range(600), "a": random.integers(-89, 90, 600), "b": random.integers(-180, 181, 600)}
    )
    model = f"""
        markets from "towns"  candidates from markets where id >= 200  distance {metric}(a, b)
        demand linear(alpha = 500, beta = 1)
        firm A {{ facilities 3  production 1 + abs(a) / 60  transport {transport}  sites where b != 7 }}
    """
    return locdsl.loads(model, tables={"markets": towns})


@pytest.mark.parametrize("metric", METRICS)
def test_nothing_depends_on_whether_distances_are_stored(metric, monkeypatch):
    stored = scattered(metric)
    monkeypatch.setattr(distances, "MOST_STORED_PAIRS", 0)
    computed = scattered(metric)
    assert computed.distances.nbytes < stored.distances.nbytes / 10
    assert computed.fingerprint == stored.fingerprint
    assert computed.data.equals(stored.data)
    assert distances.upper_bound(computed.distances) >= stored.distances.max()
    for markets in slice(5, 90), np.array([7, 3, 500]):
        assert np.array_equal(*(game.delivered_cost(0, [9, 2], markets) for game in (stored, computed)))


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("ceiling", [np.inf, 4.0])
@pytest.mark.parametrize("transport", ["sqrt(distance)", "30 / (1 + distance)"])
def test_the_index_keeps_each_markets_cheapest_sites(metric, ceiling, transport, monkeypatch):
    monkeypatch.setattr(distances, "MOST_STORED_PAIRS", 0)
    game, markets = scattered(metric, transport), np.arange(40, 600)
    allowed, seen, kept = game.firms[0].allowed, [], 0
    for rows, sites in nearby_sites(game, 0, markets, 10, np.full(600, ceiling)):
        cost = game.delivered_cost(0, allowed, markets[rows])
        is_needed = cost <= np.minimum(np.sort(cost, axis=1)[:, [9]], ceiling)
        assert set(allowed[is_needed.any(axis=0)]) <= set(sites)
        seen += rows.tolist()
        kept += len(rows) * len(sites)
    assert sorted(seen) == list(range(len(markets)))
    assert (kept < len(markets) * len(allowed)) == (transport == "sqrt(distance)")
