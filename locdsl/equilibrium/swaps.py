"""What one firm gains by each way of opening, closing or moving a single site.

This is the fast interchange of the p-median problem (Whitaker, INFOR 21, 1983). The gain from closing site r
and opening site j is

    added[j] - lost[r] + recovered[r, j],

where each term is a sum over markets that needs only the market's two cheapest open sites. After a move, only
the markets that it affects are summed again (Resende and Werneck, Annals of Operations Research 150, 2007).
The gains only propose moves, so their rounding errors cannot affect an answer.
"""

from typing import NamedTuple

import numpy as np

from locdsl.game import demand
from locdsl.game.choices import is_affordable, opening_costs
from locdsl.game.model import Floats, Indices, Profile, Sites, as_mixed
from locdsl.game.payoff import Payoffs

_CACHED_PAIRS = 2_000_000
_BLOCK_PAIRS = 1_000_000
# Once profit has fallen by this factor, the rounding errors of earlier sums could hide real gains.
_MOST_SHRINKAGE = 1e3


class Improvements(NamedTuple):
    """The moves that gain more than the tolerance. Gains are shares of operating profit, as regrets are."""

    closed: Indices
    opened: Indices
    """Sites, with -1 for none."""
    gain: Floats


class _Markets(NamedTuple):
    """For each market: the slot of the firm's cheapest site, its two least costs, and the rivals' costs."""

    slot: Indices
    least: Floats
    second: Floats
    threats: Floats


class SwapTable:
    """One firm's gains. Each open site keeps one slot, and the last slot stands for closing nothing."""

    def __init__(self, payoffs: Payoffs, index: int) -> None:
        self._payoffs, self._index, self._firm = payoffs, index, payoffs.game.firms[index]
        game, allowed = payoffs.game, self._firm.allowed
        is_small = len(game.market_ids) * len(allowed) <= _CACHED_PAIRS
        self._cost = game.delivered_cost(index, allowed) if is_small else None
        self._slots = np.full(self._firm.facilities + 1, -1)
        self._candidates = np.append(allowed, -1)
        self._gain = np.zeros((len(self._slots), len(self._candidates)))
        self._summed: _Markets | None = None
        self._greatest_profit = 0.0

    def improvements(self, profile: Profile, tolerance: float) -> Improvements:
        """The firm's improving moves at `profile`."""
        firm, sites = self._firm, profile[self._index]
        rivals = self._payoffs.rivals(self._index, as_mixed(profile))
        operating = float(self._payoffs.market_profit(self._index, sites, rivals).sum())
        self._update(self._markets(sites, rivals.threats[0]), operating)
        opening = np.append(firm.opening, 0.0)
        extra = opening[self._candidates] - opening[self._slots, None]
        gain, scale = self._gain - extra, operating + np.maximum(self._gain, 0.0)
        is_move = gain > np.maximum(tolerance * scale, 1e-12 * self._greatest_profit)
        is_move &= extra <= firm.spending_limit - sum(opening_costs(firm, sites))
        is_move[:-1][self._slots[:-1] < 0] = False
        is_move[:, firm.allowed.searchsorted(np.array(sites, dtype=np.intp))] = False
        is_move[-1] &= len(sites) < firm.facilities
        is_move[:, -1] &= firm.at_most
        slot, place = np.nonzero(is_move)
        share = gain[is_move] / np.maximum(scale[is_move], gain[is_move])
        return Improvements(self._slots[slot], self._candidates[place], share)

    def after(self, sites: Sites, closed: int, opened: int) -> Sites:
        """The sites after a move, or the same ones if only rounding made it seem to fit the budget."""
        changed = tuple(sorted({*sites, opened} - {closed, -1}))
        return changed if is_affordable(self._firm, changed) else sites

    def _markets(self, sites: Sites, threats: Floats) -> _Markets:
        kept = [site if site in sites else -1 for site in self._slots.tolist()]
        for site in sorted(set(sites).difference(kept)):
            kept[kept.index(-1)] = site
        self._slots = np.array(kept)
        used = np.flatnonzero(self._slots >= 0)
        existing = self._payoffs.least_cost(self._index, ())
        cost = np.full((len(existing), len(kept)), np.inf)
        cost[:, used] = self._payoffs.game.delivered_cost(self._index, self._slots[used])
        cost[:, -1] = existing
        rows, slot = np.arange(len(cost)), cost.argmin(axis=1)
        least = cost[rows, slot]
        cost[rows, slot] = np.inf
        # Existing sites never close.
        return _Markets(slot, least, np.minimum(cost.min(axis=1), existing), threats)

    def _update(self, markets: _Markets, operating: float) -> None:
        old, self._summed = self._summed, markets
        self._greatest_profit = max(self._greatest_profit, operating)
        is_reusable = self._greatest_profit <= _MOST_SHRINKAGE * operating
        if old and is_reusable and old.threats.shape == markets.threats.shape:
            differs = (
                (old.slot != markets.slot) | (old.least != markets.least) | (old.second != markets.second)
            )
            changed = np.flatnonzero(differs | (old.threats != markets.threats).any(axis=0))
            if 2 * len(changed) < len(differs):
                self._gain += self._sum(markets, changed) - self._sum(old, changed)
                return
        self._gain, self._greatest_profit = self._sum(markets, np.arange(len(markets.slot))), operating

    def _sum(self, markets: _Markets, rows: Indices) -> Floats:
        step = max(1, _BLOCK_PAIRS // len(self._candidates))
        blocks = (self._block_sum(markets, rows[first : first + step]) for first in range(0, len(rows), step))
        return sum(blocks, np.zeros(self._gain.shape))

    def _block_sum(self, markets: _Markets, rows: Indices) -> Floats:
        game, rule, (slots, width) = self._payoffs.game, self._payoffs.rule, self._gain.shape
        curves, threats, slot = demand.select(game.demand, rows), markets.threats[:, rows], markets.slot[rows]
        least_two = np.column_stack([markets.least[rows], markets.second[rows]])
        best, second = rule.profit(curves, least_two, threats).T
        if self._cost is None:
            cost = game.delivered_cost(self._index, self._firm.allowed, rows)
        else:
            cost = self._cost[rows]
        ceiling = np.minimum(markets.second[rows], rule.break_even_cost(curves, threats))
        pairs = np.flatnonzero(cost < ceiling[:, None])
        row, place = np.divmod(pairs, width - 1)
        profit = rule.profit(demand.select(curves, row), cost.ravel()[pairs], threats[:, row])
        added = np.bincount(place, np.maximum(profit - best[row], 0.0), width)
        lost = np.bincount(slot, best - second, slots)
        kept = np.minimum(profit, best[row]) - second[row]
        recovered = np.bincount(slot[row] * width + place, kept, slots * width).reshape(slots, width)
        gain: Floats = added - lost[:, None] + recovered
        return gain
