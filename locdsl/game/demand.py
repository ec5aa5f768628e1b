"""The five demand families, and what a firm charges and earns in one market.

A price is held as a cost and a margin over it. Their sum would round away a thin margin, and with it every
digit of the profit. The `curve_` functions take arrays or scalars, so the compiled kernels share them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from locdsl.game.model import Demand, Family, Floats


def curve_quantity(family: int, alpha: Any, beta: Any, max_price: Any, cost: Any, margin: Any) -> Any:
    if family == Family.INELASTIC:
        return alpha * (margin <= max_price - cost)
    if family == Family.EXPONENTIAL:
        return alpha * np.exp(-beta * (cost + margin))
    if family == Family.HYPERBOLIC:
        return alpha * (cost + margin) ** -beta
    # Where beta is 0 the choke price is infinite, and `fmin` passes over the NaN.
    if family == Family.LINEAR:
        return np.fmin(alpha, beta * np.maximum(alpha / beta - cost - margin, 0.0))
    choke = np.sqrt(alpha / beta)
    return np.fmin(alpha, beta * np.maximum(choke - cost - margin, 0.0) * (choke + cost + margin))


def curve_monopoly_margin(family: int, alpha: Any, beta: Any, max_price: Any, cost: Any) -> Any:
    """Negative where no price above the cost sells; infinite or NaN where only a rival can cap the price."""
    if family == Family.INELASTIC:
        return max_price - cost
    if family == Family.EXPONENTIAL:
        return 1 / beta
    if family == Family.HYPERBOLIC:
        return cost / np.maximum(beta - 1, 0.0)
    if family == Family.LINEAR:
        return (alpha / beta - cost) / 2
    choke = np.sqrt(alpha / beta)
    return (choke - cost) * (choke + cost) / (np.sqrt(cost * cost + 3 * alpha / beta) + 2 * cost)


def quantity(demand: Demand, cost: Floats, margin: Floats | None = None) -> Floats:
    """What each market buys at `cost + margin`. As in all that follows, the first axis runs over markets."""
    margin = np.zeros(cost.shape) if margin is None else margin
    bought = _by_family(curve_quantity, demand, cost, margin)
    return np.where(np.isfinite(cost + margin) & (_column(demand.alpha, cost) > 0), bought, 0.0)


def margin(demand: Demand, cost: Floats, rival_cost: Floats) -> Floats:
    """The best margin that a rival allows, or 0 where the firm cannot sell above its cost."""
    with np.errstate(invalid="ignore"):
        lead: Floats = np.fmax(_column(rival_cost, cost) - cost, 0.0)
    return np.maximum(np.fmin(_by_family(curve_monopoly_margin, demand, cost), lead), 0.0)


def price(demand: Demand, cost: Floats, rival_cost: Floats) -> Floats:
    """The cheapest firm's price in each market. One that is capped is exactly its cap."""
    cap, best = np.minimum(rival_cost, demand.max_price), margin(demand, cost, rival_cost)
    with np.errstate(invalid="ignore"):
        return np.where(best == cap - cost, cap, cost + best)


def profit(demand: Demand, cost: Floats, rival_cost: Floats) -> Floats:
    best = margin(demand, cost, rival_cost)
    bought = quantity(demand, cost, best)
    return bought * np.where(bought > 0, best, 0.0)


def social_cost(demand: Demand, cost: Floats) -> Floats:
    capped = np.minimum(cost, demand.max_price)
    return quantity(demand, capped) * np.where(np.isfinite(capped), capped, 0.0)


def select(demand: Demand, markets: Any) -> Demand:
    return Demand(*(column[markets] for column in demand))


def _by_family(curve: Callable[..., Floats], demand: Demand, *values: Floats) -> Floats:
    result = np.empty(values[0].shape)
    families = np.flatnonzero(np.bincount(demand.family)).tolist()
    with np.errstate(all="ignore"):
        for family in families:
            rows = demand.family == family if len(families) > 1 else slice(None)
            parameters = (_column(column[rows], result) for column in demand[1:])
            result[rows] = curve(family, *parameters, *(array[rows] for array in values))
    return result


def _column(per_market: Any, like: Floats) -> Any:
    return per_market.reshape(per_market.shape + (1,) * (like.ndim - per_market.ndim))
