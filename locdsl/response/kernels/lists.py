"""Making the lists from sorted costs, and shortening them as sites are fixed."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from locdsl.game.model import Floats, Indices, Mask
from locdsl.response.kernels import Lists, Unsigned, kernel

Matrix = Annotated[Floats, 2]
SiteMatrix = Annotated[Unsigned, 2]
Keys = Annotated[NDArray[np.int64], 2]


@kernel
def tag(cost_bits: Keys, tag_mask: int, keys: Keys) -> None:
    """Put each column's number in the last bits of its cost, so that NumPy's fastest sort carries it."""
    for k in range(keys.shape[0]):
        for j in range(keys.shape[1]):
            keys[k, j] = max(cost_bits[k, j], 0) & ~tag_mask | j


@kernel
def untag(
    keys: Keys, tag_mask: int, block: Matrix, columns: Indices, rows: Indices, site: SiteMatrix, cost: Matrix
) -> None:
    """Fill `rows` of `site` and `cost` from the first of the sorted keys, and fix the order of near ties."""
    for k in range(len(rows)):
        sites, costs = site[rows[k]], cost[rows[k]]
        for rank in range(min(len(costs), len(columns))):
            j = keys[k, rank] & tag_mask
            while rank > 0 and costs[rank - 1] > block[k, j]:
                sites[rank], costs[rank] = sites[rank - 1], costs[rank - 1]
                rank -= 1
            sites[rank], costs[rank] = columns[j], block[k, j]
        for rank in range(len(columns), len(costs)):
            costs[rank] = np.inf


@kernel
def count_below(cost: Matrix, ceiling: Floats, count: Indices) -> None:
    """How many of each row's rising costs are under its ceiling."""
    for k in range(len(count)):
        low, high = 0, cost.shape[1]
        while low < high:
            middle = (low + high) >> 1
            if cost[k, middle] < ceiling[k]:
                low = middle + 1
            else:
                high = middle
        count[k] = low


@kernel
def append_gains(
    profit: Matrix, floor: Floats, site: SiteMatrix, rows: Indices, lists: Lists, count: int, is_kept: Mask
) -> int:
    """After the first `count` lists, add one for each row with profits above its floor. Returns the count."""
    for k in range(len(rows)):
        size, gain = np.uint64(lists.start[count]), np.inf
        profits, sites = profit[k], site[rows[k]]
        for rank in range(len(profits)):
            # Rounding must not break the order.
            gain = min(gain, profits[rank] - floor[k])
            if not gain > 0:
                break
            lists.site[size], lists.gain[size] = sites[rank], gain
            size += np.uint64(1)
        is_kept[k] = size > lists.start[count]
        if is_kept[k]:
            count += 1
            lists.start[count] = size
    return count


@kernel
def restrict(
    lists: Lists,
    opened: Mask,
    renumbered: Indices,
    certain_rank: int,
    shorter: Lists,
    kept: Indices,
    secured: Floats,
) -> int:
    """Fill `shorter` for when `opened` are open, and only the sites with a new number are left to choose.

    A market is sure of its best opened site, or else of the site at `certain_rank`, since not all before it
    can stay closed. That gain is `secured`, and the rest are measured from it. Returns how many markets still
    have a list, and puts them in `kept`.
    """
    (start, site, gain), (new_start, new_site, new_gain) = lists, shorter
    size = count = 0
    for k in range(len(start) - 1):
        first, secured[k] = size, 0.0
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
    return count
