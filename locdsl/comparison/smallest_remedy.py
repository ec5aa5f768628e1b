"""The smallest set of plants whose sale leaves no market's price up by more than a limit.

Selling more does not always help: a buyer of every plant is the merged firm again. So sets are tried in the
order of their size, and the first that meets the limit is proved smallest. Where the market model has a
shortcut, a MILP passes over the sets that are sure to fail. If the work runs out first, a greedy search gives
a set that is not proved smallest.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from locdsl.comparison.changes import RankBy, Remedy, SmallestRemedy
from locdsl.comparison.remedies import Divestiture, harm
from locdsl.game.model import Mask
from locdsl.game.result import SiteIds
from locdsl.markets.model import DivestiturePrices

# Prices this close, as a share of the price, count as equal.
_SLACK = 1e-7
_WORK = 10_000
_FEWEST_TRIALS = 50
_MOST_PROGRAMS = 200
_WORK_OF_A_NEW_GAME = 20


class _Found(NamedTuple):
    remedy: Remedy | None
    fewest: float
    """It is proved that no sale of fewer plants meets the limit. Infinite if none does."""


def smallest_remedy(
    divestitures: Sequence[Divestiture], limit: float, rank_by: RankBy, progress: Callable[[str], None]
) -> SmallestRemedy:
    """The smallest over all buyers. Among those found of one size, the one that `rank_by` prefers."""
    found = [_Search(divestiture, limit, progress).run() for divestiture in divestitures]
    remedies = [remedy for remedy, _ in found if remedy]
    best = min(remedies, key=lambda remedy: (len(remedy.sites), harm(remedy, rank_by)), default=None)
    fewest = min((fewest for _, fewest in found), default=math.inf)
    return SmallestRemedy(limit, best, proved=fewest >= (len(best.sites) if best else math.inf))


class _Search:
    def __init__(self, divestiture: Divestiture, limit: float, progress: Callable[[str], None]) -> None:
        self._divestiture, self._plants, self._progress = divestiture, divestiture.pair.plants, progress
        self._limit = limit + _SLACK * (1 + limit)
        self._remedy = cache(divestiture.remedy)

    def run(self) -> _Found:
        if shortcut := self._divestiture.shortcut:
            sales, trials = self._not_ruled_out(shortcut), _MOST_PROGRAMS
        else:
            sizes = range(len(self._plants) + 1)
            sales = (sold for size in sizes for sold in combinations(self._plants, size))
            trials = max(_FEWEST_TRIALS, int(_WORK / (self._divestiture.merged.work + _WORK_OF_A_NEW_GAME)))
        fewest = math.inf
        for sold in islice(sales, trials):
            if self._meets(sold):
                return _Found(self._remedy(sold), min(fewest, len(sold)))
            if not self._remedy(sold).decided:
                fewest = min(fewest, len(sold))
            if self._divestiture.solver.is_out_of_time:
                return _Found(None, min(fewest, len(sold)))
        if (untried := next(sales, None)) is None:
            return _Found(None, fewest)
        return _Found(self._greedy(), min(fewest, len(untried)))

    def _meets(self, sold: SiteIds) -> bool:
        self._progress(f"smallest remedy: {self._remedy.cache_info().currsize:,} sales tried")
        rise = self._remedy(sold).largest_price_rise
        return rise is not None and rise <= self._limit

    def _not_ruled_out(self, prices: DivestiturePrices) -> Iterator[SiteIds]:
        """Every sale that might meet the limit, smallest first.

        Only a firm's cheapest plant counts in a market, and no price rises as a cost falls. So the buyer
        needs a plant that would be enough even if the seller kept everything, and so does the seller.
        """
        from scipy.optimize import LinearConstraint, milp

        def met(kept: Mask, sold: Mask) -> Mask:
            return self._divestiture.price_rises(prices(kept, sold)) <= self._limit

        each, every = np.eye(len(self._plants), dtype=np.bool_), np.ones(len(self._plants), dtype=np.bool_)
        to_sell = np.unique(np.array([met(every, one) for one in each]).T[~met(every, ~every)], axis=0)
        to_keep = np.unique(np.array([met(one, every) for one in each]).T[~met(~every, every)], axis=0)
        rows = [*(1.0 * to_sell), *(-1.0 * to_keep), np.zeros(len(every))]
        least = [*np.ones(len(to_sell)), *(1.0 - to_keep.sum(axis=1)), 0.0]
        while True:
            covering = LinearConstraint(np.array(rows), least)
            answer = milp(
                1.0 * every,
                constraints=covering,
                integrality=every,
                bounds=(0, 1),
                options={"mip_rel_gap": 0},
            )
            if answer.status == 2:
                return
            assert answer.success, answer.message
            is_sold = answer.x > 0.5
            yield tuple(plant for plant, sold in zip(self._plants, is_sold, strict=True) if sold)
            rows.append(np.where(is_sold, -1.0, 1.0))
            least.append(1.0 - is_sold.sum())

    def _greedy(self) -> Remedy | None:
        """Add the plant that leaves the least loss until the limit is met, or else undo the merger."""
        sold: SiteIds = ()
        while not self._meets(sold) and 2 * len(sold) < len(self._plants):
            larger = [self._in_order({*sold, plant}) for plant in self._plants if plant not in sold]
            sold = min(larger, key=lambda each: (not self._meets(each), harm(self._remedy(each), "loss")))
        base = self._divestiture.solver.base.game
        former = [self._in_order({base.site_ids[site] for site in firm.existing}) for firm in base.firms]
        enough = [self._pruned(each) for each in dict.fromkeys([sold, *former]) if self._meets(each)]
        return self._remedy(min(enough, key=len)) if enough else None

    def _pruned(self, sold: SiteIds) -> SiteIds:
        for plant in tuple(sold):
            if self._meets(fewer := self._in_order(set(sold) - {plant})):
                sold = fewer
        return sold

    def _in_order(self, plants: set[str]) -> SiteIds:
        return tuple(plant for plant in self._plants if plant in plants)
