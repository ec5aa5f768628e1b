"""Making the lists from sorted costs, and shortening them as sites are fixed."""

import numpy as np

from locdsl.game.model import Floats, Indices, Mask
from locdsl.response.kernels import Unsigned, kernel


@kernel
def entries_below(order: Indices, start: Unsigned, cost: Floats, ceiling: Floats) -> tuple[Indices, Indices]:
    """The market and the position of each entry whose cost is under its market's ceiling, in `order`."""
    markets, entries = np.empty(len(cost), np.intp), np.empty(len(cost), np.intp)
    size = 0
    for k in order:
        for entry in range(start[k], start[k + 1]):
            if cost[entry] >= ceiling[k]:
                break
            markets[size], entries[size] = k, entry
            size += 1
    return markets[:size], entries[:size]


@kernel
def positive_gains(
    markets: Indices, site: Unsigned, profit: Floats, floor: Floats
) -> tuple[Unsigned, Unsigned, Floats, Indices]:
    """The lists of profit above each market's `floor`, and the markets that have any."""
    start, kept = np.zeros(len(floor) + 1, np.uint32), np.empty(len(floor), np.intp)
    size = count = 0
    previous = np.inf
    for entry in range(len(markets)):
        k = markets[entry]
        is_first = entry == 0 or markets[entry - 1] != k
        # Rounding must not break the order.
        previous = min(np.inf if is_first else previous, profit[entry] - floor[k])
        if previous > 0:
            if is_first:
                kept[count] = k
                count += 1
            site[size], profit[size] = site[entry], previous
            size += 1
            start[count] = size
    return start[: count + 1], site[:size], profit[:size], kept[:count]


@kernel
def restrict(
    start: Unsigned, site: Unsigned, gain: Floats, opened: Mask, renumbered: Indices, certain_rank: int
) -> tuple[Unsigned, Unsigned, Floats, Indices, Floats]:
    """The lists once `opened` are open and only the sites with a new number are left to choose.

    A market is sure of its best opened site, or else of the site at `certain_rank`, since not all before it
    can stay closed. That gain is `secured`, and the rest are measured from it. Also returns the markets that
    still have a list.
    """
    markets = len(start) - 1
    new_start = np.zeros(markets + 1, np.uint32)
    new_site = np.empty(len(site), np.uint32)
    new_gain = np.empty(len(site))
    kept = np.empty(markets, np.intp)
    secured = np.zeros(markets)
    size = count = 0
    for k in range(markets):
        first = size
        for entry in range(start[k], start[k + 1]):
            number = renumbered[site[entry]]
            if opened[site[entry]] or (size - first == certain_rank and number >= 0):
                secured[k] = gain[entry]
                break
            new_site[size] = number
            new_gain[size] = gain[entry]
            size += number >= 0
        if secured[k] > 0:
            while size > first and new_gain[size - 1] <= secured[k]:
                size -= 1
            for entry in range(first, size):
                new_gain[entry] -= secured[k]
        if size > first:
            kept[count] = k
            count += 1
            new_start[count] = size
    return new_start[: count + 1], new_site[:size], new_gain[:size], kept[:count], secured
