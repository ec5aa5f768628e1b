"""Local search: add, drop or swap one site at a time."""

import numpy as np

from locdsl.game.model import Floats, Mask
from locdsl.response.kernels import Lists, Terms, Unsigned, kernel

_NONE = -1


@kernel
def two_best(start: Unsigned, site: Unsigned, gain: Floats, is_open: Mask) -> tuple[Floats, Floats]:
    """Each market's gain from its best open site, and from its second best."""
    best, second = np.zeros(len(start) - 1), np.zeros(len(start) - 1)
    for k in range(len(best)):
        for entry in range(start[k], start[k + 1]):
            if is_open[site[entry]]:
                if best[k] > 0:
                    second[k] = gain[entry]
                    break
                best[k] = gain[entry]
    return best, second


@kernel
def improve(lists: Lists, terms: Terms, is_open: Mask, moves: int) -> tuple[float, bool]:
    """Make up to `moves` best moves in `is_open`. Returns its total gain, and whether no move is left."""
    (start, site, gain), (charge, spend, budget, count, at_most) = lists, terms
    markets, sites = len(start) - 1, len(charge)
    best, second = np.empty(markets), np.empty(markets)
    next_market, first_market = np.empty(markets, np.intp), np.empty(sites, np.intp)
    added, rescued = np.empty(sites), np.empty(sites)
    while True:
        total, room, size = 0.0, budget, 0
        for j in range(sites):
            added[j], first_market[j] = -charge[j], _NONE
            if is_open[j]:
                room -= spend[j]
                size += 1
        for k in range(markets):
            best[k] = second[k] = 0.0
            for entry in range(start[k], start[k + 1]):
                if is_open[site[entry]]:
                    if best[k] > 0:
                        second[k] = gain[entry]
                        break
                    best[k] = gain[entry]
                    next_market[k], first_market[site[entry]] = first_market[site[entry]], k
            total += best[k]
            for entry in range(start[k], start[k + 1]):
                if gain[entry] <= best[k]:
                    break
                added[site[entry]] += gain[entry] - best[k]
        if moves == 0:
            return total, False
        moves -= 1

        most, enter, leave = 1e-13 * total, _NONE, _NONE
        for j in range(sites):
            if is_open[j]:
                # The markets of j fall back on their second best, unless the entering site does better.
                lost = -charge[j]
                rescued[:] = 0.0
                k = first_market[j]
                while k != _NONE:
                    lost += best[k] - second[k]
                    for entry in range(start[k], start[k + 1]):
                        if gain[entry] <= second[k]:
                            break
                        rescued[site[entry]] += min(gain[entry], best[k]) - second[k]
                    k = next_market[k]
                if at_most and -lost > most:
                    most, enter, leave = -lost, _NONE, j
                for other in range(sites):
                    change = added[other] + rescued[other] - lost
                    if change > most and not is_open[other] and spend[other] <= room + spend[j]:
                        most, enter, leave = change, other, j
            elif size < count and added[j] >= most and added[j] > 0 and spend[j] <= room:
                most, enter, leave = added[j], j, _NONE
        if enter == _NONE and leave == _NONE:
            return total, True
        if enter != _NONE:
            is_open[enter] = True
        if leave != _NONE:
            is_open[leave] = False
