"""The sets of new sites that a firm may choose: of the right size, in budget, and one of each group."""

import math
from bisect import bisect
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, islice, product
from weakref import WeakKeyDictionary

import numpy as np

from locdsl.game.model import BUDGET_SLACK, Firm, Indices, Mask, Sites

NO_SITE = -1
"""In a swap that only opens a site, or only closes one."""

_COUNTLESS = 10**30
_FEW_SETS, _MOST_LISTED_SITES = 100, 500_000
_LISTS: WeakKeyDictionary[Firm, list[Indices] | None] = WeakKeyDictionary()


def sizes(firm: Firm) -> range:
    """How many new sites a choice can have: no more than the budget buys of the cheapest."""
    cheapest = first_of_each_group(firm, cheapest_first(firm, firm.allowed), firm.facilities)
    too_many = bisect(range(len(cheapest) + 1), False, key=lambda n: not is_affordable(firm, cheapest[:n]))
    return range(0 if firm.at_most else firm.facilities, too_many)


def count_choices(firm: Firm) -> int:
    """An upper bound, which is exact with no budget. A count far past every limit is cut short."""
    listed = _within_budget(firm)
    return _count_sets(firm) if listed is None else max(2, sum(map(len, listed)))


def choices(firm: Firm) -> Iterator[Sites]:
    if (listed := _within_budget(firm)) is not None:
        in_order = (sites for sets in listed for sites in sorted(map(tuple, sets.tolist())))
        yield from (sites for sites in in_order if is_affordable(firm, sites))
        return
    for size in sizes(firm):
        candidates: Iterator[Sites] = combinations(firm.allowed.tolist(), size)
        if firm.group is not None:
            picks = (product(*groups) for groups in combinations(_groups(firm), size))
            candidates = (tuple(sorted(sites)) for pick in picks for sites in pick)
        if math.isinf(firm.spending_limit):
            yield from candidates
        else:
            yield from (sites for sites in candidates if is_affordable(firm, sites))


def opening_costs(firm: Firm, sites: Sequence[int]) -> list[float]:
    return [firm.opening.item(site) for site in sites]


def greatest_opening_cost(firm: Firm) -> float:
    """No choice costs more to open than this."""
    return float(np.sort(firm.opening)[::-1][: firm.facilities].sum())


def spent(firm: Firm, sites: Sequence[int]) -> float:
    """What the sites count against the budget."""
    return math.fsum(firm.spending[list(sites)].tolist())


def is_affordable(firm: Firm, sites: Sequence[int]) -> bool:
    """Whether the sites fit the budget, and no two of them are in one group."""
    if firm.group is not None and len(set(firm.group[list(sites)].tolist())) < len(sites):
        return False
    return spent(firm, sites) <= firm.spending_limit


def cheapest_first(firm: Firm, sites: Indices) -> list[int]:
    """The sites in the order of what they count against the budget."""
    order: list[int] = sites[firm.spending[sites].argsort(kind="stable")].tolist()
    return order


def first_of_each_group(
    firm: Firm, order: Iterable[int], count: int, beside: Sequence[int] = ()
) -> list[int]:
    """Up to `count` sites, passing over those whose group has an earlier site or one of those `beside`.

    Groups make a partition matroid, so from `cheapest_first` this gives the cheapest set of its size.
    """
    if firm.group is None:
        return list(islice(order, count))
    found: list[int] = []
    taken = {firm.group[site] for site in beside}
    for site in order:
        if len(found) == count:
            break
        if firm.group[site] not in taken:
            taken.add(firm.group[site])
            found.append(site)
    return found


def first_affordable(firm: Firm, order: Sequence[int]) -> Sites:
    """The firm's first sites in `order`, passing over those that would break its budget or repeat a group."""
    if is_affordable(firm, first := first_of_each_group(firm, order, firm.facilities)):
        return tuple(sorted(first))
    chosen: list[int] = []
    unseen = cheapest_first(firm, np.array(order))
    for site in order:
        unseen.remove(site)
        still_needed = 0 if firm.at_most else firm.facilities - len(chosen) - 1
        rest = first_of_each_group(firm, unseen, still_needed, [*chosen, site])
        if is_affordable(firm, [*chosen, site, *rest]):
            chosen.append(site)
            if len(chosen) == firm.facilities:
                break
    return tuple(sorted(chosen))


def is_feasible(firm: Firm, sites: Sequence[int]) -> bool:
    """Whether these different sites, all of them allowed, are one of the firm's choices."""
    fewest = 0 if firm.at_most else firm.facilities
    return fewest <= len(sites) <= firm.facilities and is_affordable(firm, sites)


def swapped(sites: Sites, closed: int, opened: int) -> Sites:
    """The sites after one closes and one opens. Either can be `NO_SITE`."""
    return tuple(sorted({*sites, opened} - {closed, NO_SITE}))


def feasible_swaps(firm: Firm, sites: Sites, closed: Indices, opened: Indices) -> Mask:
    """Closed × opened: the swaps that lead to another choice, up to rounding at the edge of the budget."""
    spending = np.append(firm.spending, 0.0)
    is_open: Mask = spending[opened] - spending[closed, None] <= firm.spending_limit - spent(firm, sites)
    if firm.group is not None:
        group = np.append(firm.group, NO_SITE)
        is_open &= ~np.isin(group[opened], group[list(sites)]) | (group[opened] == group[closed, None])
    is_open[:, (opened[:, None] == np.array(sites, dtype=np.intp)).any(axis=1)] = False
    is_open[closed == NO_SITE] &= (opened != NO_SITE) & (len(sites) < firm.facilities)
    is_open[:, opened == NO_SITE] &= firm.at_most
    return is_open


def neighbours(firm: Firm, sites: Sites, closing: Sequence[int] = ()) -> Iterator[Sites]:
    """The choices that one swap leads to. If `closing` is given, the swap must close one of those."""
    others = [*(site for site in firm.allowed.tolist() if site not in sites), NO_SITE]
    after = (swapped(sites, closed, opened) for closed in closing or (*sites, NO_SITE) for opened in others)
    return (each for each in after if each != sites and is_feasible(firm, each))


def _count_sets(firm: Firm) -> int:
    """The sets of each size, affordable or not."""
    if firm.group is not None:
        return _count_with_groups(firm)
    total = 0
    for size in sizes(firm):
        total += math.comb(len(firm.allowed), size)
        if total > _COUNTLESS:
            break
    return total


def _within_budget(firm: Firm) -> list[Indices] | None:
    """Where a budget leaves few of many sets: those of each size, with any that miss it by rounding alone."""
    if math.isinf(firm.spending_limit):
        return None
    if firm not in _LISTS:
        _LISTS[firm] = _list_by_size(firm) if _count_sets(firm) > _FEW_SETS else None
    return _LISTS[firm]


def _list_by_size(firm: Firm) -> list[Indices] | None:
    """Each set grows by dearer sites only, so those that still fit are a run in the order of cost."""
    order = np.array(cheapest_first(firm, firm.allowed))
    cost, limit = firm.spending[order], firm.spending_limit * (1 + BUDGET_SLACK)
    group = order if firm.group is None else firm.group[order]
    by_size = [sets := np.empty((1, 0), np.intp)]
    for size in range(max(sizes(firm), default=0)):
        first, to_come = sets.max(axis=1, initial=-1) + 1, 1 if firm.at_most else firm.facilities - size
        counts = (cost.searchsorted((limit - cost[sets].sum(axis=1)) / to_come, "right") - first).clip(0)
        if counts.sum() * (size + 1) > _MOST_LISTED_SITES:
            return None
        added = np.arange(counts.sum()) - (counts.cumsum() - counts - first).repeat(counts)
        sets = np.column_stack([sets.repeat(counts, axis=0), added])
        by_size.append(sets := sets[(group[sets[:, :-1]] != group[added, None]).all(axis=1)])
    return [np.sort(order[by_size[size]], axis=1) for size in sizes(firm)]


def _groups(firm: Firm) -> list[list[int]]:
    """The allowed sites of each group."""
    assert firm.group is not None
    members: dict[int, list[int]] = {}
    for site, group in zip(firm.allowed.tolist(), firm.group[firm.allowed].tolist(), strict=True):
        members.setdefault(group, []).append(site)
    return list(members.values())


def _count_with_groups(firm: Firm) -> int:
    possible = sizes(firm)
    by_size = [1] + [0] * max(possible, default=0)
    for members in _groups(firm):
        for size in reversed(range(1, len(by_size))):
            by_size[size] = min(by_size[size] + len(members) * by_size[size - 1], _COUNTLESS + 1)
    return sum(by_size[size] for size in possible)
