"""The Lagrangian bound, and subgradient steps that lower it."""

import numpy as np

from locdsl.game.model import Floats, Indices, Mask
from locdsl.response.kernels import Unsigned, kernel, summing_kernel

_REACH = 2
_MOMENTUM = 0.4
_PATIENCE = 10


@kernel
def columns_near(
    start: Unsigned, site: Unsigned, gain: Floats, prices: Floats, sites: int
) -> tuple[Unsigned, Unsigned, Floats, Floats, Floats]:
    """The lists by site in place of by market, which the processor runs through with no branch to guess.

    Only gains above a market's price count, so each list is cut at a few times their number. Also returns
    the range that each price must keep to for the cut not to matter.
    """
    markets = len(start) - 1
    lowest, highest, end = np.zeros(markets), np.empty(markets), np.empty(markets, np.uint32)
    first = np.zeros(sites + 2, np.uint32)
    for k in range(markets):
        highest[k], above = gain[start[k]], 0
        for entry in range(start[k], start[k + 1]):
            if gain[entry] <= prices[k]:
                break
            above += 1
        end[k] = min(start[k] + _REACH * above + 4, np.int64(start[k + 1]))
        if end[k] < start[k + 1]:
            lowest[k] = gain[end[k]]
        for entry in range(start[k], end[k]):
            first[site[entry] + 2] += 1
    for j in range(2, sites + 2):
        first[j] += first[j - 1]
    market, column_gain = np.empty(first[-1], np.uint32), np.empty(first[-1])
    cursor = first[1:]
    for k in range(markets):
        for entry in range(start[k], end[k]):
            place = cursor[site[entry]]
            market[place], column_gain[place] = k, gain[entry]
            cursor[site[entry]] = place + 1
    return first[:-1], market, column_gain, lowest, highest


@kernel
def _choose(worth: Floats, chosen: Indices, is_chosen: Mask) -> None:
    """Update `chosen` to the sites of greatest worth. It seldom changes much between steps."""
    least = -1
    for j in range(len(worth)):
        if least < 0:
            least = 0
            for slot in range(len(chosen)):
                if worth[chosen[slot]] < worth[chosen[least]]:
                    least = slot
        if worth[j] > worth[chosen[least]] and not is_chosen[j]:
            is_chosen[chosen[least]], is_chosen[j] = False, True
            chosen[least], least = j, -1


@summing_kernel
def descend(
    first: Unsigned,
    market: Unsigned,
    gain: Floats,
    lowest: Floats,
    highest: Floats,
    charge: Floats,
    spend: Floats,
    budget: float,
    count: int,
    at_most: bool,
    best_prices: Floats,
    target: float,
    pace: float,
    steps: int,
) -> tuple[float, Floats, Floats, float]:
    """Lower the bound towards `target`, from and into `best_prices`: one a market, then the budget's.

    Returns the least bound, each site's worth there, how often each was chosen of late, and the new pace.
    """
    markets, sites = len(lowest), len(charge)
    prices, direction = best_prices.copy(), np.zeros(markets + 1)
    worth, best_worth, usage = np.empty(sites), np.empty(sites), np.zeros(sites)
    chosen, is_chosen = np.arange(count), np.zeros(sites, np.bool_)
    is_chosen[:count] = True
    # Markets' gains span many orders of magnitude, so each has a step size of its own.
    scale, stake = np.empty(markets), 0.0
    for k in range(markets):
        scale[k] = np.sqrt(highest[k])
        stake += scale[k]
    has_budget = 0 < budget < np.inf
    best_bound, stalled = np.inf, 0

    for step in range(steps):
        for j in range(sites):
            surplus = 0.0
            for entry in range(first[j], first[j + 1]):
                surplus += max(gain[entry] - prices[market[entry]], 0.0)
            worth[j] = surplus - charge[j] - prices[markets] * spend[j]
        _choose(worth, chosen, is_chosen)

        bound = prices[markets] * budget if has_budget else 0.0
        spent, recency = 0.0, max(0.05, 1 / (step + 1))
        for k in range(markets):
            bound += prices[k]
            direction[k] = _MOMENTUM * direction[k] + 1
        for j in range(sites):
            usage[j] *= 1 - recency
        for slot in range(count):
            j = chosen[slot]
            if worth[j] > 0 or not at_most:
                bound += worth[j]
                spent += spend[j]
                usage[j] += recency
                for entry in range(first[j], first[j + 1]):
                    direction[market[entry]] -= gain[entry] > prices[market[entry]]

        stalled += 1
        if bound < best_bound:
            best_bound, stalled = bound, 0
            for k in range(markets + 1):
                best_prices[k] = prices[k]
            for j in range(sites):
                best_worth[j] = worth[j]
        if stalled == _PATIENCE:
            pace, stalled = pace / 2, 0
        if bound <= target:
            break

        norm = 0.0
        for k in range(markets):
            direction[k] = min(direction[k], 0.0) if prices[k] <= lowest[k] else direction[k]
            norm += scale[k] * direction[k] * direction[k]
        if has_budget:
            slope = _MOMENTUM * direction[markets] + 1 - spent / budget
            direction[markets] = min(slope, 0.0) if prices[markets] == 0 else slope
            norm += stake * direction[markets] * direction[markets]
        if norm == 0:
            break
        length = pace * (bound - target) / norm
        for k in range(markets):
            prices[k] = min(highest[k], max(lowest[k], prices[k] - length * scale[k] * direction[k]))
        if has_budget:
            prices[markets] = max(0.0, prices[markets] - length * stake * direction[markets] / budget)
    return best_bound, best_worth, usage, pace
