"""What a market model answers: which plant sells how much where, at what price and cost."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from locdsl.game import distances
from locdsl.game.model import Floats, Game, Indices, Mask, MixedProfile, is_pure
from locdsl.markets.expectation import exact_sum, exact_sums, weighted_mean

_BLOCK = 1 << 16


class Plants(NamedTuple):
    """The sites that the firms run, by firm and then by site. Under a mix, all that they may run."""

    firm: Indices
    site: Indices

    @staticmethod
    def of(game: Game, profile: MixedProfile) -> Plants:
        running = [
            sorted({*firm.existing.tolist(), *(site for sites, _ in mix for site in sites)})
            for firm, mix in zip(game.firms, profile, strict=True)
        ]
        firms = np.repeat(np.arange(len(running)), [len(sites) for sites in running])
        return Plants(firms, np.array([site for sites in running for site in sites], dtype=np.intp))

    def positions(self, firm: Indices | int, site: Indices) -> Indices:
        """Where the given plants, which must be among these, stand."""
        width = int(self.site.max(initial=0)) + 1
        return np.searchsorted(self.firm * width + self.site, firm * width + site)


class Flows(NamedTuple):
    """Sales, with one entry for each plant and market that has any."""

    plant: Indices
    market: Indices
    quantity: Floats
    revenue: Floats
    profit: Floats
    """Revenue less all variable costs and taxes. A rising cost is spread evenly over the plant's output."""

    def where(self, is_kept: Mask) -> Flows:
        return Flows._make(column[is_kept] for column in self)

    @staticmethod
    def joined(parts: Iterable[Flows]) -> Flows:
        """Flows between different pairs, one after another."""
        first, *others = parts
        return Flows._make(map(np.concatenate, zip(first, *others, strict=True))) if others else first

    @staticmethod
    def total(parts: Iterable[Flows], markets: int) -> Flows:
        """The sum of flows among the same plants."""
        plant, market, *amounts = Flows.joined(parts)
        pairs, entry = np.unique(plant * markets + market, return_inverse=True)
        quantity, revenue, profit = (sum_by(entry, amount, len(pairs)) for amount in amounts)
        return Flows(pairs // markets, pairs % markets, quantity, revenue, profit)


class FlowTotals(NamedTuple):
    """Sums of flows."""

    quantity: Floats
    revenue: Floats
    profit: Floats


class Surplus(NamedTuple):
    """An amount in each market: the consumer surplus at `price`, plus `rest`.

    Consumer surplus can be infinite, or so large that a difference of two levels has no correct digit. In
    this form, a change is one integral of demand between two prices, plus a difference of small numbers.
    """

    price: Floats
    rest: Floats


class Prices(NamedTuple):
    """All that buyers care about in an allocation."""

    paid: Floats
    """NaN where nothing sells."""
    buyers: Surplus


@dataclass(frozen=True, eq=False)
class Allocation:
    """The equilibrium of the markets at one profile of sites. Under a mix, amounts are expectations.

    Arrays have an entry for each market, unless they say otherwise. Unless the game `has_prices`, all prices
    and costs are NaN, as is consumer surplus, and quantities are sales in money.
    """

    game: Game
    profile: MixedProfile
    plants: Plants
    flow_blocks: Iterable[Flows]
    """Each block has all the flows into a run of markets. Where they are many, it is made as it is read."""
    quantity: Floats
    price: Floats
    """The mean price paid. Where nothing sells, a price at which nothing does, which may be infinite."""
    consumer_surplus: Floats
    buyers: Surplus
    """Consumer surplus again, in the form that measures changes."""
    welfare: Surplus
    """Consumer surplus plus operating profits. Tax revenue comes on top."""
    social_cost: Floats
    """Before opening costs."""
    cost: Floats
    rival_cost: Floats
    """The least and the second least of the firms' delivered costs."""
    second: Floats
    """Firm × market: the chance that the firm has the second least cost, and can deliver. With no
    prices, its share of the market, so that the runner-up is the second largest seller."""
    is_shared: bool
    """Whether it is the rule, and no mere tie, that several firms sell in one market."""
    shadow_cost: Floats | None = None
    """For each plant, what its last unit costs beyond `production`. None if the model has no such costs."""
    converged: bool = True
    """If false, these are only the figures at which an iteration stopped, and no equilibrium."""
    markups: Floats | None = None
    """Under logit choice at a pure profile, firm × market: the price less the effective cost.

    It is infinite where the firm cannot deliver. The price index is then `buyers.price`.
    """
    pivotal: Mask | None = None
    """Under price competition with capacities: the firms that rivals could not replace, in any play."""

    @cached_property
    def flows(self) -> Flows:
        """All at once, which can take much more memory than the blocks do."""
        return Flows.joined(self.flow_blocks)

    @cached_property
    def operating_profits(self) -> tuple[float, ...]:
        return self.by_firm("profit")

    @cached_property
    def by_plant(self) -> FlowTotals:
        return self._totals(lambda flows: flows.plant, len(self.plants.site))

    @cached_property
    def by_firm_and_market(self) -> FlowTotals:
        firms, markets = len(self.game.firms), len(self.quantity)
        totals = self._totals(
            lambda flows: self.plants.firm[flows.plant] * markets + flows.market, firms * markets
        )
        return FlowTotals._make(each.reshape(firms, markets) for each in totals)

    @property
    def is_mixed(self) -> bool:
        return not is_pure(self.profile)

    @property
    def sales(self) -> Floats:
        """Firm × market."""
        return self.by_firm_and_market.quantity

    @cached_property
    def taxes(self) -> Floats:
        """The tax that is paid on the flows into each market."""
        plants, paid, taxed = self.plants, np.zeros(len(self.quantity)), self.game.formulas.get("tax", ())
        for flows in self.flow_blocks if taxed else ():
            for firm in taxed:
                plant, market, quantity, *_ = flows.where(plants.firm[flows.plant] == firm)
                if len(market):
                    first, sites = market.min(), plants.site[plants.firm == firm]
                    rates = self.game.tax(firm, sites, slice(first, market.max() + 1))
                    np.add.at(
                        paid, market, quantity * rates[market - first, plant - plants.firm.searchsorted(firm)]
                    )
        return paid

    @property
    def prices(self) -> Prices:
        return Prices(np.where(self.quantity > 0, self.price, np.nan), self.buyers)

    @property
    def margin(self) -> float | None:
        """Operating profit over revenue."""
        revenue = math.fsum(self.by_firm("revenue"))
        return math.fsum(self.operating_profits) / revenue if revenue else None

    @property
    def mean_price(self) -> float | None:
        return weighted_mean(self.price, self.quantity)

    @property
    def mean_distance(self) -> float | None:
        """From plant to market, weighted by quantity."""
        means = [(self._mean_distance(flows), exact_sum(flows.quantity)) for flows in self.flow_blocks]
        return weighted_mean(*np.array(means, dtype=np.float64).T)

    def as_start(self) -> Allocation:
        """Without its flows, which a market model does not need in order to start from it."""
        return replace(self, flow_blocks=())

    def by_firm(self, amount: Literal["quantity", "revenue", "profit"]) -> tuple[float, ...]:
        """Summed exactly."""
        firm, count = self.plants.firm, len(self.game.firms)
        sums = [exact_sums(firm[flows.plant], getattr(flows, amount), count) for flows in self.flow_blocks]
        return tuple(map(math.fsum, zip(*sums, strict=True)))

    def _totals(self, group: Callable[[Flows], Indices], count: int) -> FlowTotals:
        totals = FlowTotals._make(np.zeros((3, count)))
        for flows in self.flow_blocks:
            groups = group(flows)
            for total, amounts in zip(totals, flows[2:], strict=True):
                np.add.at(total, groups, amounts)
        return totals

    def _mean_distance(self, flows: Flows) -> float | None:
        travelled = np.empty(len(flows.plant))
        for run in (slice(first, first + _BLOCK) for first in range(0, len(travelled), _BLOCK)):
            sites = self.plants.site[flows.plant[run]]
            travelled[run] = distances.pairs(self.game.distances, flows.market[run], sites)
        return weighted_mean(travelled, flows.quantity)


class Diversion(NamedTuple):
    """Where sales go if a plant closes. Each row is one plant that closes alone, and each column a firm."""

    quantity: Floats
    """What the firm gains. For the plant's own firm, what its other plants gain.

    A row is NaN if the markets have no equilibrium without the plant, or if none was found.
    """
    profit: Floats | None = None
    """The firm's profit on that gain. It is given only where the other plants keep their prices."""
    converged: bool = True


class MarketUnion:
    """The markets of either of two games, matched by id: those of the first, and then the new ones."""

    def __init__(self, first: Game, second: Game) -> None:
        self.ids = first.market_ids
        self._first = self._second = np.arange(len(self.ids))
        if second.market_ids != self.ids:
            self.ids = tuple(dict.fromkeys(first.market_ids + second.market_ids))
            position = {market: row for row, market in enumerate(self.ids)}
            self._second = np.array([position[market] for market in second.market_ids], dtype=np.intp)

    def before(self, values: Floats, missing: float = 0.0) -> Floats:
        """Values over the first game's markets (the last axis), laid out over all markets."""
        return self._spread(values, self._first, missing)

    def after(self, values: Floats, missing: float = 0.0) -> Floats:
        """Values over the second game's markets (the last axis), laid out over all markets."""
        return self._spread(values, self._second, missing)

    def carried(self, values: Floats, missing: float) -> Floats:
        """Values over the first game's markets, laid out over the second's."""
        return self.before(values, missing)[..., self._second]

    def agree(self, first: Iterable[NDArray[Any]], second: Iterable[NDArray[Any]]) -> Mask:
        """The markets that are in both games, and have the same value in each pair of columns."""
        same = np.ones(len(self.ids), dtype=np.bool_)
        for old, new in zip(first, second, strict=True):
            if old is not new:
                same &= self.before(old, np.nan) == self.after(new, np.nan)
        return same

    def _spread(self, values: Floats, rows: Indices, missing: float) -> Floats:
        if self._second is self._first:
            return values
        spread = np.full((*values.shape[:-1], len(self.ids)), missing)
        spread[..., rows] = values
        return spread


def sum_by(groups: Indices, amounts: Floats, count: int) -> Floats:
    """The sum of the amounts in each of `count` groups."""
    return np.bincount(groups, amounts, count).astype(np.float64, copy=False)
