"""An upper bound on a firm's profit that needs no equilibrium at its sites, so that a search can skip them.

It holds where the lowest effective cost sells. Under logit choice there is no such bound, since a rival can
raise a firm's sales by lowering the price index.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from locdsl.game.model import Competition, Family, Floats
from locdsl.markets import demand
from locdsl.markets.capacities.equilibrium import NoFinitePriceError, equilibrium
from locdsl.markets.capacities.industry import Industry

# Far more than the error of an equilibrium's prices.
_SLACK = 1e-4
# The shadow costs that are tried, as parts of the highest at which the firm could sell.
_GRID = np.linspace(0, 1, 21)


def price_bounds(rivals: Industry) -> Floats:
    """The most that a firm can get in each market against these rivals, wherever it builds.

    Under price competition these are the prices of perfect competition among the rivals alone. Suppose that
    some of their shadow costs were higher in the game than they are there, and take the plants for which the
    difference is greatest. Every market in which they sell would buy only from them under perfect
    competition, and at a lower price. So they sell less than there, and yet want to make no less, which is a
    contradiction. No rival's offer is therefore above its effective cost under perfect competition.

    Under quantity competition with linear demand, the same argument holds against the rivals' own
    equilibrium, since a firm sells less when its cost rises by as much as any other's. Elsewhere, and with
    inelastic demand, it fails, and the bounds are infinite.
    """
    curves, unknown = rivals.demand, np.full(rivals.cost.shape[1], np.inf)
    holds = curves.beta > 0 if rivals.competition == Competition.PRICE else curves.family == Family.LINEAR
    if not (len(rivals.firm) and holds[curves.alpha > 0].all()):
        return unknown
    if rivals.competition == Competition.PRICE:
        rivals = replace(rivals, is_taker=np.ones_like(rivals.is_taker))
    try:
        found = equilibrium(rivals)
    except NoFinitePriceError:
        return unknown
    return found.price * (1 + _SLACK) if found.converged else unknown


def duality_bound(own: Industry, highest_prices: Floats) -> float:
    """The most that these plants of one firm could earn with no rival, at prices up to `highest_prices`.

    At any shadow costs, that is at most the best profit at the effective costs plus the plants' rents. This
    takes the least over a grid of shadow costs, each common to all the limited plants.
    """
    curves, supply, is_limited = own.demand, own.supply, own.supply.is_limited
    limited, unlimited = (own.cost[rows].min(axis=0, initial=np.inf) for rows in (is_limited, ~is_limited))
    with np.errstate(all="ignore"):
        room = np.fmin(2 * demand.monopoly_margin(curves, limited), highest_prices - limited)
        shadow_costs = _GRID * room.max(where=room < np.inf, initial=0.0)
        cost = np.minimum(limited[:, None] + shadow_costs, unlimited[:, None])
        margin = np.fmin(demand.monopoly_margin(curves, cost), highest_prices[:, None] - cost)
        buys = (cost[:, 0] < np.inf) & (curves.alpha > 0)
        if not ((cost > 0) & (margin < np.inf))[buys].all():
            return math.inf
        earned = (demand.quantity(curves, cost, margin) * margin.clip(0))[buys].sum(axis=0)
        made = np.where(is_limited, supply.output(shadow_costs[:, None]), 0.0)
        rents = shadow_costs[:, None] * made - supply.extra_cost(made)
        return float((earned + rents.sum(axis=1)).min())
