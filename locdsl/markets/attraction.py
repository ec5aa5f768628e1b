"""Customers divide their spending by attraction, at fixed prices (Huff, Journal of Marketing 28, 1964).

Attractions are held as logarithms, and only differences of those are exponentiated. So utilities of -1,000
give the same shares as utilities near 0.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from locdsl.game.model import Choice, Floats, Game, Indices, Mask, MixedProfile, Profile, Sites, as_mixed
from locdsl.markets.allocation import Allocation, Diversion, Flows, MarketUnion, Plants, Surplus, sum_by
from locdsl.markets.demand import along_markets
from locdsl.markets.model import MarketModel, Property


class Stores(NamedTuple):
    """Some of a firm's sites, with an entry for each site and market in which it has any attraction."""

    market: Indices
    site: Indices
    log_attraction: Floats
    highest: Floats
    """For each market, the greatest `log_attraction`."""


class Offer(NamedTuple):
    """A firm's attraction in each market, `multiple * exp(highest)`, and how its sites divide its sales."""

    highest: Floats
    multiple: Floats
    market: Indices
    site: Indices
    share: Floats


class Attraction(MarketModel):
    """Each market spends a fixed amount, and the choice rule divides it among the firms and `outside`."""

    rounding = 1e-12

    def __init__(self, game: Game) -> None:
        super().__init__(game)
        self.log_outside = _log(game.arrays["outside"])

    @cached_property
    def properties(self) -> Property:
        held = Property.SEPARABLE | Property.MONOTONE_IN_RIVALS
        # Only a leader's search asks for this, and it takes a pass over all pairs.
        if self.game.leader is not None and self._has_constant_sum():
            held |= Property.CONSTANT_SUM
        is_sum = self.game.choice == Choice.PROPORTIONAL
        return held | (Property.CONCAVE_IN_SUM if is_sum else Property.CHEAPEST_SITE)

    def allocate(self, profile: Profile, start: Allocation | None = None) -> Allocation:
        return self.expected(as_mixed(profile))

    def expected(self, profile: MixedProfile, start: Allocation | None = None) -> Allocation:
        """A firm's sites divide its sales in the same way whatever the rivals do."""
        game, plants, count = self.game, Plants.of(self.game, profile), len(self.game.market_ids)
        parts = []
        offers = [[self.offer(firm, sites) for sites, _ in mix] for firm, mix in enumerate(profile)]
        shares = self._expected_shares(profile, offers)
        for firm, plays in enumerate(offers):
            for offer, share in zip(plays, shares[firm], strict=True):
                sales = (share * game.arrays["size"])[offer.market] * offer.share
                market, site, sales = (column[sales > 0] for column in (offer.market, offer.site, sales))
                profit = sales * game.arrays["margin"][firm, market]
                parts.append(Flows(plants.positions(firm, site), market, sales, sales, profit))
        flows = Flows.total(parts, count) if len(parts) > len(profile) else Flows.joined(parts)
        undefined, no_price = np.full(count, np.nan), np.full(count, np.inf)
        return Allocation(
            game,
            profile,
            plants,
            [flows],
            quantity=sum_by(flows.market, flows.quantity, count),
            price=undefined,
            consumer_surplus=undefined,
            buyers=Surplus(no_price, undefined),
            welfare=Surplus(no_price, sum_by(flows.market, flows.profit, count)),
            social_cost=undefined,
            cost=undefined,
            rival_cost=undefined,
            second=np.array([share.sum(axis=0) for share in shares]),
            is_shared=True,
        )

    def diversion(self, allocation: Allocation, closing: Indices) -> Diversion:
        """Only the markets in which a store sells can change when it closes."""
        plants, size, margin = allocation.plants, self.game.arrays["size"], self.game.arrays["margin"]
        profile = [sites for ((sites, _),) in allocation.profile]
        highest, multiple = self._attractions(profile)
        quantity, profit = np.zeros((2, len(closing), len(profile)))
        for firm in np.unique(plants.firm[closing]).tolist():
            stores = plants.site[plants.firm == firm]
            flows = allocation.flows.where((plants.firm == firm)[allocation.flows.plant])
            blocks = self.game.market_blocks(len(stores))
            logs = np.concatenate([self.game.log_attraction(firm, stores, markets) for markets in blocks])
            for row in np.flatnonzero(plants.firm[closing] == firm).tolist():
                _, markets, sold, *_ = flows.where(flows.plant == closing[row])
                top, times = highest[:, markets], multiple[:, markets]
                before, column = (
                    self.shares(top, times, markets),
                    stores.searchsorted(plants.site[closing[row]]),
                )
                # Taking the greatest term from a sum would leave no correct digit of a small rest.
                is_top = logs[markets, column] == top[firm]
                times[firm] -= np.exp(logs[markets, column] - top[firm])
                rest = np.delete(logs[markets[is_top]], column, axis=1)
                top[firm, is_top], times[firm, is_top] = self._together(rest)
                gains = self.shares(top, times, markets)
                if self.game.choice == Choice.PROPORTIONAL:
                    gains *= sold
                else:
                    gains = (gains - before) * size[markets]
                    gains[firm] += sold
                quantity[row], profit[row] = gains.sum(axis=1), (gains * margin[:, markets]).sum(axis=1)
        return Diversion(quantity, profit)

    def same_demand(self, earlier: Game, markets: MarketUnion) -> Mask:
        return markets.agree(
            *((game.arrays["size"], game.arrays["outside"]) for game in (earlier, self.game))
        )

    def offer(self, firm: int, sites: Sites) -> Offer:
        """What the firm's existing sites and these new ones offer each market."""
        old, new = self._existing[firm], self._stores(firm, np.array(sites, dtype=np.intp))
        market, site, logs = (np.concatenate(columns) for columns in zip(old[:3], new[:3], strict=True))
        highest = np.maximum(old.highest, new.highest)
        is_sum = self.game.choice == Choice.PROPORTIONAL
        weight = _relative(logs, highest[market], only_the_highest=not is_sum)
        total = sum_by(market, weight, len(highest))
        return Offer(highest, total if is_sum else np.sign(total), market, site, weight / total[market])

    def shares(self, highest: Floats, multiple: Floats, markets: Indices | slice = slice(None)) -> Floats:
        """Firm × market: the share of each market's spending, given each firm's attraction as in `Offer`."""
        is_binary, outside = self.game.choice == Choice.BINARY, self.log_outside[markets]
        top = np.maximum(highest.max(axis=0), outside)
        weight = multiple * _relative(highest, top, only_the_highest=is_binary)
        total = weight.sum(axis=0) + _relative(outside, top, only_the_highest=is_binary)
        shares: Floats = weight / np.maximum(total, 1.0)
        return shares

    def _has_constant_sum(self) -> bool:
        """Two firms with margins in proportion divide all spending, except in markets that nobody reaches."""
        game, buys = self.game, self.game.arrays["size"] > 0
        margin = game.arrays["margin"][:, buys]
        if len(margin) != 2 or game.arrays["outside"][buys].any() or not margin.any(axis=1).all():
            return False
        if not np.array_equal(*(margin / margin.max(axis=1, keepdims=True))):
            return False
        surely, perhaps = np.zeros((2, len(buys)), np.bool_)
        for index, firm in enumerate(game.firms):
            surely |= self._existing[index].highest > -np.inf
            for markets in game.market_blocks(len(firm.allowed)) if firm.facilities else ():
                reaches = (game.log_attraction(index, firm.allowed, markets) > -np.inf).sum(axis=1)
                perhaps[markets] |= reaches > 0
                surely[markets] |= (len(firm.allowed) - reaches < firm.facilities) & (not firm.at_most)
        return not (buys & perhaps & ~surely).any()

    def _attractions(self, profile: Sequence[Sites]) -> tuple[Floats, Floats]:
        """Firm × market: `highest` and `multiple`, as in `Offer`."""
        offers = [self.offer(firm, sites)[:2] for firm, sites in enumerate(profile)]
        highest, multiple = map(np.array, zip(*offers, strict=True))
        return highest, multiple

    def _together(self, logs: Floats) -> tuple[Floats, Floats]:
        """The `highest` and `multiple` of a firm whose sites have these market × site log attractions."""
        highest = logs.max(axis=1, initial=-np.inf)
        if self.game.choice != Choice.PROPORTIONAL:
            return highest, (highest > -np.inf).astype(np.float64)
        return highest, _relative(logs, highest[:, None], only_the_highest=False).sum(axis=1)

    def _expected_shares(self, profile: MixedProfile, offers: list[list[Offer]]) -> list[Floats]:
        """For each firm, play × market: the play's chance times the firm's expected share under it."""
        sums = [np.zeros((len(mix), len(self.log_outside))) for mix in profile]
        for plays in product(*(range(len(mix)) for mix in profile)):
            chosen = [offers[firm][play] for firm, play in enumerate(plays)]
            chance = math.prod(profile[firm][play][1] for firm, play in enumerate(plays))
            shares = self.shares(
                np.array([o.highest for o in chosen]), np.array([o.multiple for o in chosen])
            )
            for firm, play in enumerate(plays):
                sums[firm][play] += chance * shares[firm]
        return sums

    @cached_property
    def _existing(self) -> list[Stores]:
        return [self._stores(index, firm.existing) for index, firm in enumerate(self.game.firms)]

    def _stores(self, firm: int, sites: Indices) -> Stores:
        highest = np.full(len(self.log_outside), -np.inf)
        if not len(sites):
            return Stores(sites, sites, np.empty(0), highest)
        entries = []
        for markets in self.game.market_blocks(len(sites)):
            logs = self.game.log_attraction(firm, sites, markets)
            highest[markets] = np.ascontiguousarray(logs.T).max(axis=0)
            counts = logs > -np.inf
            if self.game.choice != Choice.PROPORTIONAL:
                counts &= logs == highest[markets, None]
            rows, columns = np.nonzero(counts)
            entries.append((rows + markets.start, sites[columns], logs[counts]))
        market, site, logs = (np.concatenate(column) for column in zip(*entries, strict=True))
        return Stores(market, site, logs, highest)


class BestSiteProfit:
    """The `ProfitFunction` of the two rules in which only a firm's most attractive site counts.

    A cost is minus the logarithm of an attraction.
    """

    def __init__(self, game: Game, firm: int, markets: Indices | slice) -> None:
        self._is_binary = game.choice == Choice.BINARY
        self._weight = game.arrays["margin"][firm, markets] * game.arrays["size"][markets]
        self._outside = -_log(game.arrays["outside"][markets])

    def __call__(self, cost: Floats, rival_costs: Floats) -> Floats:
        weight, others = along_markets(self._weight, cost), np.vstack([rival_costs, self._outside])
        if self._is_binary:
            least = others.min(axis=0)
            ties, least = along_markets((others == least).sum(axis=0), cost), along_markets(least, cost)
            return np.where(cost < least, weight, weight / (1 + ties) * ((cost == least) & (cost < np.inf)))
        # With nothing else to attract them, customers go to any site that they can reach.
        rest = np.minimum(_soft_minimum(others), np.finfo(np.float64).max)
        with np.errstate(over="ignore"):
            profit: Floats = weight / (1 + np.exp(cost - along_markets(rest, cost)))
        return profit

    def relevant_costs(self, costs: Floats) -> Floats:
        """The rivals as one firm, or under `binary` those that tie for the least cost."""
        if len(costs) < 2:
            return np.array(costs if len(costs) else np.full((1, len(self._weight)), np.inf))
        if not self._is_binary:
            return _soft_minimum(costs)[None]
        least = costs.min(axis=0)
        ties = ((costs == least) & (least < np.inf)).sum(axis=0)
        return np.where(np.arange(ties.max(initial=1))[:, None] < ties, least, np.inf)

    def break_even_cost(self, rival_costs: Floats) -> Floats:
        # A tie still earns a share.
        limit = np.nextafter(np.minimum(rival_costs[0], self._outside), np.inf) if self._is_binary else np.inf
        return np.where(self._weight > 0, limit, -np.inf)

    def is_unbounded(self, cost: Floats, rival_costs: Floats) -> Mask:
        return np.zeros(cost.shape, np.bool_)


def _log(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(values)


def _soft_minimum(costs: Floats) -> Floats:
    """The cost of one site that is as attractive as all of these together."""
    total: Floats = -np.logaddexp.reduce(-costs, axis=0)
    return total


def _relative(logs: Floats, highest: Floats, *, only_the_highest: bool) -> Floats:
    """Attractions as parts of the highest. With `only_the_highest`, any lesser one counts as 0."""
    if only_the_highest:
        return np.where((logs == highest) & (logs > -np.inf), 1.0, 0.0)
    return np.exp(logs - np.where(highest > -np.inf, highest, 0.0))
