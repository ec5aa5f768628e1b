"""The five demand families, and what a firm charges and earns in one market.

The `curve_` functions take one family and either arrays or scalars, so the compiled kernels share them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from locdsl.game.model import Demand, Family, Floats


def curve_quantity(family: int, alpha: Any, beta: Any, max_price: Any, price: Any) -> Any:
    if family == Family.INELASTIC:
        return alpha * (price <= max_price)
    if family == Family.LINEAR:
        return np.maximum(alpha - beta * price, 0.0)
    if family == Family.QUADRATIC:
        return np.maximum(alpha - beta * price * price, 0.0)
    if family == Family.EXPONENTIAL:
        return alpha * np.exp(-beta * price)
    return alpha * price**-beta


def curve_monopoly_price(family: int, alpha: Any, beta: Any, max_price: Any, cost: Any) -> Any:
    if family == Family.INELASTIC:
        return max_price
    if family == Family.LINEAR:
        return (cost + alpha / beta) / 2
    if family == Family.QUADRATIC:
        return (cost + np.sqrt(cost * cost + 3 * alpha / beta)) / 3
    if family == Family.EXPONENTIAL:
        return cost + 1 / beta
    return cost + cost / np.maximum(beta - 1, 0.0)


def quantity(demand: Demand, price: Floats) -> Floats:
    """What each market buys at its price. As in all that follows, the first axis runs over markets."""
    bought = _by_family(curve_quantity, demand, price)
    return np.where(np.isfinite(price) & (_column(demand.alpha, price) > 0), bought, 0.0)


def monopoly_price(demand: Demand, cost: Floats) -> Floats:
    return _by_family(curve_monopoly_price, demand, cost)


def price(demand: Demand, cost: Floats, rival_cost: Floats) -> Floats:
    """The cheapest firm's price. It is the cost itself where no higher price sells."""
    capped: Floats = np.fmin(monopoly_price(demand, cost), _column(rival_cost, cost))
    return np.maximum(capped, cost)


def profit(demand: Demand, cost: Floats, rival_cost: Floats) -> Floats:
    charged = price(demand, cost, rival_cost)
    bought = quantity(demand, charged)
    with np.errstate(invalid="ignore"):
        return np.where((charged > cost) & (bought > 0), bought * (charged - cost), 0.0)


def social_cost(demand: Demand, cost: Floats) -> Floats:
    inelastic = _column(demand.family == Family.INELASTIC, cost)
    capped = np.where(inelastic, np.minimum(cost, _column(demand.max_price, cost)), cost)
    return quantity(demand, capped) * np.where(np.isfinite(capped), capped, 0.0)


def select(demand: Demand, markets: Any) -> Demand:
    return Demand(*(column[markets] for column in demand))


def _by_family(curve: Callable[..., Floats], demand: Demand, values: Floats) -> Floats:
    result = np.empty(values.shape)
    families = np.flatnonzero(np.bincount(demand.family)).tolist()
    with np.errstate(all="ignore"):
        for family in families:
            rows = demand.family == family if len(families) > 1 else slice(None)
            parameters = (_column(column[rows], values) for column in demand[1:])
            result[rows] = curve(family, *parameters, values[rows])
    return result


def _column(per_market: Any, like: Floats) -> Any:
    return per_market.reshape(per_market.shape + (1,) * (like.ndim - per_market.ndim))
