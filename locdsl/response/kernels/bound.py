"""The Lagrangian bound, and subgradient steps that lower it."""

from typing import NamedTuple

import numpy as np

from locdsl.game.model import Floats, Indices, Mask
from locdsl.response.kernels import Lists, Terms, Unsigned, kernel, summing_kernel

_REACH = 1.75
_SPARE_ENTRIES = 3
_MOMENTUM = 0.4
_PATIENCE = 10

# The places in `Descent.state`.
_LEAST_BOUND, _STEP_SIZE, _STALLED = range(3)


class Columns(NamedTuple):
    """The lists by site in place of by market, which the processor runs through with no branch to guess.

    They hold only the gains near each market's multiplier, and are right while it keeps above `lowest`.
    """

    start: Unsigned
    market: Unsigned
    gain: Floats
    lowest: Floats
    highest: Floats


class Descent(NamedTuple):
    """Multipliers run over the markets and then the budget. `usage` is how often a site was chosen."""

    state: Floats
    multipliers: Floats
    best_multipliers: Floats
    direction: Floats
    scale: Floats
    reduced_profit: Floats
    best_reduced_profit: Floats
    usage: Floats
    chosen: Indices
    is_chosen: Mask


@kernel
def count_near(lists: Lists, multipliers: Floats, end: Unsigned, first: Unsigned) -> int:
    """Find the `end` of each list's entries near its multiplier, and return their number.

    `first[j + 1]`, which must be 0 at the call, becomes the start of site j's column.
    """
    start, site, gain = lists
    for k in range(len(end)):
        above = 0
        for entry in range(start[k], start[k + 1]):
            if gain[entry] <= multipliers[k]:
                break
            above += 1
        end[k] = min(start[k] + int(_REACH * above) + _SPARE_ENTRIES, np.int64(start[k + 1]))
        for entry in range(start[k], end[k]):
            first[site[entry] + 2] += 1
    for j in range(2, len(first)):
        first[j] += first[j - 1]
    return int(first[-1])


@kernel
def transpose(lists: Lists, end: Unsigned, columns: Columns) -> None:
    """Fill the columns, whose `start` is what `count_near` left in `first`."""
    (start, site, gain), cursor = lists, columns.start[1:]
    for k in range(len(end)):
        columns.highest[k] = gain[start[k]]
        columns.lowest[k] = gain[end[k]] if end[k] < start[k + 1] else 0.0
        for entry in range(start[k], end[k]):
            place = cursor[site[entry]]
            columns.market[place], columns.gain[place] = k, gain[entry]
            cursor[site[entry]] = place + 1


@summing_kernel
def add_up(columns: Columns, multipliers: Floats, surplus: Floats, first: int, last: int) -> None:
    """For a run of sites, the sum of their gains above the markets' multipliers."""
    start, market, gain = columns.start, columns.market, columns.gain
    for j in range(first, last):
        total = 0.0
        for entry in range(start[j], start[j + 1]):
            total += max(gain[entry] - multipliers[market[entry]], 0.0)
        surplus[j] = total


@kernel
def _sift_down(heap: Indices, key: Floats, slot: int) -> None:
    site = heap[slot]
    while 2 * slot + 1 < len(heap):
        child = 2 * slot + 1
        child += child + 1 < len(heap) and key[heap[child + 1]] < key[heap[child]]
        if key[heap[child]] >= key[site]:
            break
        heap[slot], slot = heap[child], child
    heap[slot] = site


@kernel
def _choose(reduced_profit: Floats, chosen: Indices, is_chosen: Mask) -> None:
    """Update `chosen` to the sites of greatest reduced profit, as a heap with the least of them on top."""
    for slot in range(len(chosen) // 2 - 1, -1, -1):
        _sift_down(chosen, reduced_profit, slot)
    for j in range(len(reduced_profit)):
        if reduced_profit[j] > reduced_profit[chosen[0]] and not is_chosen[j]:
            is_chosen[chosen[0]], is_chosen[j] = False, True
            chosen[0] = j
            _sift_down(chosen, reduced_profit, 0)


@summing_kernel
def advance(columns: Columns, terms: Terms, descent: Descent, target: float, step: int) -> bool:
    """From the sums of `add_up`, take the bound and step towards `target`. True to go on."""
    start, market, gain, lowest, highest = columns
    state, multipliers, best_multipliers, direction, scale = descent[:5]
    reduced_profit, best_reduced_profit, usage, chosen, is_chosen = descent[5:]
    markets, recency = len(lowest), max(0.05, 1 / (step + 1))
    for j in range(len(reduced_profit)):
        reduced_profit[j] -= terms.charge[j] + multipliers[markets] * terms.spend[j]
        usage[j] *= 1 - recency
    _choose(reduced_profit, chosen, is_chosen)

    has_budget = 0 < terms.budget < np.inf
    bound = multipliers[markets] * terms.budget if has_budget else 0.0
    for k in range(markets):
        bound += multipliers[k]
        direction[k] = _MOMENTUM * direction[k] + 1
    spent = 0.0
    for slot in range(len(chosen)):
        j = chosen[slot]
        if reduced_profit[j] > 0 or not terms.at_most:
            bound += reduced_profit[j]
            spent += terms.spend[j]
            usage[j] += recency
            for entry in range(start[j], start[j + 1]):
                direction[market[entry]] -= gain[entry] > multipliers[market[entry]]

    state[_STALLED] += 1
    if bound < state[_LEAST_BOUND]:
        state[_LEAST_BOUND], state[_STALLED] = bound, 0
        for k in range(markets + 1):
            best_multipliers[k] = multipliers[k]
        for j in range(len(reduced_profit)):
            best_reduced_profit[j] = reduced_profit[j]
    if state[_STALLED] == _PATIENCE:
        state[_STEP_SIZE], state[_STALLED] = state[_STEP_SIZE] / 2, 0

    norm = 0.0
    for k in range(markets):
        direction[k] = min(direction[k], 0.0) if multipliers[k] <= lowest[k] else direction[k]
        norm += scale[k] * direction[k] * direction[k]
    if has_budget:
        slope = _MOMENTUM * direction[markets] + 1 - spent / terms.budget
        direction[markets] = min(slope, 0.0) if multipliers[markets] == 0 else slope
        norm += scale[markets] * direction[markets] * direction[markets]
    if bound <= target or norm == 0:
        return False
    length = state[_STEP_SIZE] * (bound - target) / norm
    for k in range(markets):
        multipliers[k] = min(highest[k], max(lowest[k], multipliers[k] - length * scale[k] * direction[k]))
    if has_budget:
        multipliers[markets] = max(
            0.0, multipliers[markets] - length * scale[markets] * direction[markets] / terms.budget
        )
    return True


@kernel
def descend(columns: Columns, terms: Terms, descent: Descent, target: float, steps: int) -> None:
    for step in range(steps):
        add_up(columns, descent.multipliers, descent.reduced_profit, 0, len(terms.charge))
        if not advance(columns, terms, descent, target, step):
            break


@kernel
def count_markets(lists: Lists, multipliers: Floats, count: Floats) -> None:
    """Add to each site the number of markets in which its gain reaches the multiplier."""
    start, site, gain = lists
    for k in range(len(start) - 1):
        for entry in range(start[k], start[k + 1]):
            if gain[entry] < multipliers[k]:
                break
            count[site[entry]] += 1
