"""Each market's cheapest sites for one firm, sorted once and used against every rival.

A large game keeps only the head of each order. Its markets are credited with the first site left out, as if
that were open for free. That can only raise a profit, so a choice that is best under this credit and has no
use for it is best in the real game. A market that does use it gets a longer list.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from locdsl.game.model import Floats, Game, Indices, Sites
from locdsl.response.clock import Clock
from locdsl.response.kernels import Lists, Unsigned
from locdsl.response.kernels.lists import entries_below, positive_gains
from locdsl.response.kernels.order import splice, tag, untag
from locdsl.response.task import Task

_WHOLE_PAIRS = 2_000_000
_THREADED_PAIRS = 500_000
_RUN = 1 << 14
_DEPTH = 2.0
"""A first list holds this many times the sites that one facility would have to itself."""


class Ranking:
    def __init__(self, game: Game, firm: int, clock: Clock) -> None:
        self._game, self._firm = game, firm
        self._allowed = game.firms[firm].allowed
        markets, sites = len(game.market_ids), len(self._allowed)
        depth = sites
        if markets * sites > _WHOLE_PAIRS:
            depth = min(sites, int(_DEPTH * sites / max(1, game.firms[firm].facilities)) + 1)
        self._start = _starts(np.full(markets, depth))
        self._site, self._cost, self._left_out = self._heads(np.arange(markets), depth, clock)
        # Markets with the same cheapest site go together, so that a site's markets are near in memory.
        self._order = self._site[::depth].argsort(kind="stable") if depth else np.arange(markets)

    @property
    def is_whole(self) -> bool:
        return bool(np.isinf(self._left_out).all())

    def lists(self, task: Task) -> tuple[Lists, Indices, Floats]:
        """The gains against the task's rivals, the markets that have any, and what each is sure of anyway."""
        rivals = task.rivals
        fallback = np.minimum(self._left_out, task.payoffs.least_cost(self._firm, ()))
        floor = np.zeros(len(fallback))
        if np.isfinite(fallback).any():
            floor = task.payoffs.expected_profit(fallback, rivals)
        ceiling = np.minimum(fallback, task.payoffs.break_even_cost(rivals))
        markets, entries = entries_below(self._order, self._start, self._cost, ceiling)
        profit = self._cost[entries]
        for first in range(0, len(entries), _RUN):
            run = slice(first, first + _RUN)
            profit[run] = task.payoffs.expected_profit(profit[run], rivals, markets[run])
        start, site, gain, markets = positive_gains(markets, self._site[entries], profit, floor)
        return Lists(start, site, gain), markets, floor

    def short_markets(self, task: Task, sites: Sites) -> Indices:
        """The markets that would gain from the credit under `sites`."""
        short = np.flatnonzero(task.payoffs.least_cost(self._firm, sites) > self._left_out)
        if len(short):
            short = short[task.payoffs.expected_profit(self._left_out, task.rivals)[short] > 0]
        return short

    def deepen(self, markets: Indices, clock: Clock) -> None:
        depths = np.diff(self._start).astype(np.intp)
        depth = min(len(self._allowed), 2 * int(depths[markets].max()))
        site, cost, self._left_out[markets] = self._heads(markets, depth, clock)
        depths[markets] = depth
        start = _starts(depths)
        self._site = splice(self._start, self._site, start, markets, site)
        self._cost = splice(self._start, self._cost, start, markets, cost)
        self._start = start

    def _heads(self, markets: Indices, depth: int, clock: Clock) -> tuple[Unsigned, Floats, Floats]:
        """The `depth` cheapest sites of each market, their costs, and the next cost."""
        site = np.empty((len(markets), depth), dtype=np.uint32)
        cost = np.empty((len(markets), depth))
        left_out = np.full(len(markets), np.inf)
        tag_mask = (1 << len(self._allowed).bit_length()) - 1
        is_everywhere = len(markets) == len(self._game.market_ids)

        def sort(rows: slice) -> None:
            block = self._game.delivered_cost(
                self._firm, self._allowed, rows if is_everywhere else markets[rows]
            )
            keys = tag(block.view(np.int64), tag_mask)
            if depth < len(self._allowed):
                keys.partition(depth, axis=1)
                left_out[rows] = (keys[:, depth] & ~tag_mask).view(np.float64)
            keys[:, :depth].sort(axis=1)
            untag(keys, tag_mask, block, site[rows], cost[rows])

        blocks = [rows for rows in self._game.market_blocks(len(self._allowed)) if rows.start < len(markets)]
        if len(markets) * len(self._allowed) < _THREADED_PAIRS:
            for rows in blocks:
                sort(rows)
        else:
            with ThreadPoolExecutor(2) as pool:
                for _ in pool.map(sort, blocks):
                    clock.check()
        return site.ravel(), cost.ravel(), left_out


def _starts(depths: Indices) -> Unsigned:
    return np.concatenate([[0], depths.cumsum()]).astype(np.uint32)
