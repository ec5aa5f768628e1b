"""Serving the markets from sites that are partly open, and valuing sites under given multipliers."""

from locdsl.game.model import Floats, Indices
from locdsl.response.kernels import Lists, kernel

_FULL = 1 - 1e-9


@kernel
def fill(lists: Lists, fraction: Floats, last: Indices, value: Floats) -> None:
    """Walk each list until the open fractions sum to 1.

    `last` is the entry at which they do, or else the end of the list. `value` is the market's gain.
    """
    start, site, gain = lists
    for k in range(len(last)):
        served, value[k], last[k] = 0.0, 0.0, start[k + 1]
        for entry in range(start[k], start[k + 1]):
            share = fraction[site[entry]]
            if served + share >= _FULL:
                value[k] += (1 - served) * gain[entry]
                last[k] = entry
                break
            value[k] += share * gain[entry]
            served += share


@kernel
def add_surplus(lists: Lists, multipliers: Floats, surplus: Floats) -> None:
    """Add to each site its gains above the markets' multipliers."""
    start, site, gain = lists
    for k in range(len(start) - 1):
        for entry in range(start[k], start[k + 1]):
            if gain[entry] <= multipliers[k]:
                break
            surplus[site[entry]] += gain[entry] - multipliers[k]


@kernel
def add_up_markets(lists: Lists, multipliers: Floats, weight: Floats, total: Floats) -> None:
    """Add to each site the weights of the markets in which its gain reaches the multiplier."""
    start, site, gain = lists
    for k in range(len(start) - 1):
        for entry in range(start[k], start[k + 1]):
            if gain[entry] < multipliers[k]:
                break
            total[site[entry]] += weight[k]
