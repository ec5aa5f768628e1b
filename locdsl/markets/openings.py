"""Under attraction: whose sales a new store takes, and what one more store would add at each free site."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from locdsl.game.model import Choice, Floats, Game, Indices, MixedProfile, Profile
from locdsl.game.result import Opening
from locdsl.game.row_order import id_key
from locdsl.markets.allocation import Plants
from locdsl.markets.attraction import Attraction
from locdsl.markets.model import each_pure


@dataclass(frozen=True, eq=False)
class StoreOpenings:
    """The `Openings` of a profile. Nothing is computed until a report asks, so a search pays nothing."""

    game: Game
    profile: MixedProfile

    def of(self, stores: Iterable[tuple[str, str]]) -> tuple[Opening, ...]:
        """A store takes from each firm just what it would give back by closing."""
        names, game = [firm.name for firm in self.game.firms], self.game
        pairs = [(names.index(firm), game.site_positions[site]) for firm, site in stores]
        if not pairs:
            return ()
        market = Attraction(game)
        allocation = market.expected(self.profile)
        plants = allocation.plants.positions(*map(np.array, zip(*pairs, strict=True)))
        taken, lost, _ = market.expected_diversion(allocation, plants)
        assert lost is not None
        sales, _, profit = (each[plants] for each in allocation.by_plant)
        found = []
        for row, (firm, site) in enumerate(pairs):
            chance = math.fsum(probability for sites, probability in self.profile[firm] if site in sites)
            added = profit[row] - lost[row, firm] - chance * game.firms[firm].opening[site]
            found.append(self._opening(firm, site, sales[row], taken[row], added))
        return tuple(found)

    @cached_property
    def free_sites(self) -> tuple[Opening, ...]:
        market, found = Attraction(self.game), []
        for firm, sites in self._free.items():
            sums = sum(p * _one_more(market, pure, firm, sites) for p, pure in each_pure(self.profile))
            sales, profit, *taken = np.asarray(sums)
            added = profit - self.game.firms[firm].opening[sites]
            rows = zip(sites.tolist(), sales, np.transpose(taken), added, strict=True)
            openings = [self._opening(firm, *row) for row in rows]
            # Profits that differ only by rounding are ranked by id.
            found += sorted(openings, key=lambda one: (-float(f"{one.profit:.10g}"), id_key(one.site)))
        return tuple(found)

    @property
    def work(self) -> int:
        return (
            len(self.game.market_ids) * sum(map(len, self._free.values())) * math.prod(map(len, self.profile))
        )

    @cached_property
    def _free(self) -> dict[int, Indices]:
        """For the firms that open stores or, if none does, for all."""
        game, free = self.game, {}
        in_use, any_opens = Plants.of(game, self.profile).site, any(firm.facilities for firm in game.firms)
        for position, (firm, mix) in enumerate(zip(game.firms, self.profile, strict=True)):
            sites = np.setdiff1d(firm.allowed, in_use)
            if firm.group is not None:
                chosen = [site for play, _ in mix for site in play]
                sites = sites[~np.isin(firm.group[sites], firm.group[chosen])]
            if len(sites) and (firm.facilities or not any_opens):
                free[position] = sites
        return free

    def _opening(self, firm: int, site: int, sales: float, taken: Floats, profit: float) -> Opening:
        rivals = dict(zip((each.name for each in self.game.firms), taken.tolist(), strict=True))
        name, outside = self.game.firms[firm].name, float(sales - taken.sum())
        own = rivals.pop(name)
        outside *= outside > 1e-12 * sales
        return Opening(name, self.game.site_ids[site], float(sales), own, rivals, outside, float(profit))


def _one_more(market: Attraction, profile: Profile, firm: int, sites: Indices) -> Floats:
    """For one more store at each site, rows of its sales, the added operating profit, and each firm's loss.

    The store wins a share of a market from those that it competes with, who lose in proportion to their
    shares. If attractions add up, those include its firm's own stores. If only a firm's best store counts,
    the new one first has to replace that store, and it then keeps that store's share as well.
    """
    game = market.game
    size, margin, is_sum = (
        game.arrays["size"],
        game.arrays["margin"][firm],
        game.choice == Choice.PROPORTIONAL,
    )
    offers = [market.offer(*each) for each in enumerate(profile)]
    highest, multiple = np.array([o.highest for o in offers]), np.array([o.multiple for o in offers])
    held, own = size * market.shares(highest, multiple)[firm], offers[firm]
    tied = np.bincount(own.market, own.share > 0, len(size))
    if not is_sum:
        highest[firm], multiple[firm] = -np.inf, 0.0
    shares, top = market.shares(highest, multiple), np.maximum(highest.max(axis=0), market.log_outside)
    sums = np.zeros((2 + len(profile), len(sites)))
    with np.errstate(all="ignore"):
        rest = _weights(np.vstack([highest, market.log_outside]) - top, game.choice)
        rest = (rest[:-1] * multiple).sum(axis=0) + rest[-1]
        for rows in game.market_blocks(len(sites)):
            logs = game.log_attraction(firm, sites, rows)
            weight = _weights(logs - top[rows, None], game.choice)
            sales = gain = np.where(weight > 0, size[rows, None] / (1 + rest[rows, None] / weight), 0.0)
            if not is_sum:
                best, before = own.highest[rows, None], held[rows, None]
                gain = np.where(logs > best, sales - before, 0.0)
                sales = np.where(logs > best, sales, (logs == best) * before / (tied[rows, None] + 1))
            losses = shares[:, rows] @ gain
            losses[firm] += (sales - gain).sum(axis=0)
            sums += np.vstack([sales.sum(axis=0), (margin[rows] * (1 - shares[firm, rows])) @ gain, losses])
    return sums


def _weights(logs: Floats, choice: Choice) -> Floats:
    """Attractions from their logarithms, relative to the best one present. NaN counts as none."""
    if choice == Choice.BINARY:
        return np.where(logs > 0, np.inf, logs == 0)
    weights: Floats = np.fmax(np.exp(logs), 0.0)
    return weights
