"""The sets of new sites that a firm may choose."""

import math
from bisect import bisect
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from locdsl.game.model import Firm, Sites

_COUNTLESS = 10**30


def sizes(firm: Firm) -> range:
    """How many new sites a choice can have: no more than the budget buys of the cheapest."""
    cheapest = firm.allowed[firm.opening[firm.allowed].argsort()][: firm.facilities].tolist()
    too_many = bisect(range(len(cheapest) + 1), False, key=lambda n: not is_affordable(firm, cheapest[:n]))
    return range(0 if firm.at_most else firm.facilities, too_many)


def count_choices(firm: Firm) -> int:
    """The sets of each size, affordable or not. A count far past every limit is cut short."""
    total = 0
    for size in sizes(firm):
        total += math.comb(len(firm.allowed), size)
        if total > _COUNTLESS:
            break
    return total


def choices(firm: Firm) -> Iterator[Sites]:
    for size in sizes(firm):
        candidates = combinations(firm.allowed.tolist(), size)
        if math.isinf(firm.spending_limit):
            yield from candidates
        else:
            yield from (sites for sites in candidates if is_affordable(firm, sites))


def opening_costs(firm: Firm, sites: Sequence[int]) -> list[float]:
    costs: list[float] = firm.opening[list(sites)].tolist()
    return costs


def greatest_opening_cost(firm: Firm) -> float:
    """No choice costs more to open than this."""
    return float(np.sort(firm.opening)[::-1][: firm.facilities].sum())


def is_affordable(firm: Firm, sites: Sequence[int]) -> bool:
    return math.fsum(opening_costs(firm, sites)) <= firm.spending_limit


def first_affordable(firm: Firm, order: Sequence[int]) -> Sites:
    """The firm's first sites in `order`, passing over those that would break its budget."""
    if is_affordable(firm, order[: firm.facilities]):
        return tuple(sorted(order[: firm.facilities]))
    chosen: list[int] = []
    unseen = np.array(order)[np.argsort(firm.opening[list(order)], kind="stable")].tolist()
    for site in order:
        unseen.remove(site)
        still_needed = 0 if firm.at_most else firm.facilities - len(chosen) - 1
        if is_affordable(firm, [*chosen, site, *unseen[:still_needed]]):
            chosen.append(site)
            if len(chosen) == firm.facilities:
                break
    return tuple(sorted(chosen))
