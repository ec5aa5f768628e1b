"""Making the lists from sorted costs, and shortening them as sites are fixed."""

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from locdsl.game.demand import curve_monopoly_margin, curve_quantity
from locdsl.game.model import Floats, Indices, Mask
from locdsl.response.kernels import Unsigned, kernel

register_jitable(error_model="numpy")(curve_monopoly_margin)
register_jitable(error_model="numpy")(curve_quantity)


@kernel
def gains_from_costs(
    order: Indices,
    start: Unsigned,
    site: Unsigned,
    cost: Floats,
    ceiling: Floats,
    floor: Floats,
    family: NDArray[np.int8],
    alpha: Floats,
    beta: Floats,
    max_price: Floats,
    rival_cost: Floats,
    rival_quantity: Floats,
    probability: Floats,
) -> tuple[Unsigned, Unsigned, Floats, Indices]:
    """Expected profit above each market's `floor`, at costs under its `ceiling`, and the markets with any."""
    markets = len(ceiling)
    new_start = np.zeros(markets + 1, np.uint32)
    # Only the pages that are written to take up memory.
    new_site = np.empty(len(site), np.uint32)
    gain = np.empty(len(site))
    kept = np.empty(markets, np.intp)
    size = count = 0
    for k in order:
        previous = np.inf
        for entry in range(start[k], start[k + 1]):
            own = cost[entry]
            if own >= ceiling[k] or alpha[k] == 0:
                break
            margin = curve_monopoly_margin(family[k], alpha[k], beta[k], max_price[k], own)
            profit = uncontested = 0.0
            for play in range(len(probability)):
                lead = rival_cost[play, k] - own
                if lead > margin:
                    uncontested += probability[play]
                elif lead > 0:
                    profit += probability[play] * (rival_quantity[play, k] * lead)
            if uncontested > 0 and margin > 0:
                sold = curve_quantity(family[k], alpha[k], beta[k], max_price[k], own, margin)
                profit += uncontested * (sold * margin)
            # Rounding must not break the order.
            previous = min(previous, profit - floor[k])
            if not previous > 0:
                break
            new_site[size] = site[entry]
            gain[size] = previous
            size += 1
        if size > new_start[count]:
            kept[count] = k
            count += 1
            new_start[count] = size
    return new_start[: count + 1], new_site[:size], gain[:size], kept[:count]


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
