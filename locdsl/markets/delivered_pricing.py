"""Delivered pricing with constant costs and no capacities: each market is contested by itself."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property, lru_cache, partial

import numpy as np

from locdsl.game.model import (
    Competition,
    Family,
    Floats,
    Game,
    Indices,
    Mask,
    MixedProfile,
    Profile,
    Sites,
    as_mixed,
    is_pure,
)
from locdsl.markets import demand
from locdsl.markets.allocation import Allocation, Flows, Plants, Prices, Surplus, sum_by
from locdsl.markets.competition import RULES, runner_up, two_least
from locdsl.markets.expectation import Draw, MixedCost, draws, shares_of_least_cost
from locdsl.markets.model import DivestiturePrices, MarketModel, Property

_CACHED_CELLS = 1 << 21


class DeliveredPricing(MarketModel):
    """Every firm serves a market from its cheapest site, and the competition rule sets the price."""

    def __init__(self, game: Game) -> None:
        super().__init__(game)
        self.rule = RULES[game.competition]
        self._least_cost = lru_cache(max(16, _CACHED_CELLS // len(game.market_ids)))(game.least_cost)

    @cached_property
    def properties(self) -> Property:
        held = Property.SEPARABLE | Property.CHEAPEST_SITE | Property.MONOTONE_IN_RIVALS
        is_inelastic = (self.game.demand.family[self.game.demand.alpha > 0] == Family.INELASTIC).all()
        return (
            held | Property.POTENTIAL if is_inelastic and self.game.competition == Competition.PRICE else held
        )

    def allocate(self, profile: Profile, start: Allocation | None = None) -> Allocation:
        mixed = as_mixed(profile)
        costs = np.array([self._least_cost(firm, sites) for firm, sites in enumerate(profile)])
        return self._clear(mixed, Plants.of(self.game, mixed), dict(enumerate(profile)), costs)

    def expected(self, profile: MixedProfile, start: Allocation | None = None) -> Allocation:
        """Where only a market's cheapest firms matter, it is enough to go through who those are.

        That cannot tell how many firms tie, so tied sales are then worked out by themselves.
        """
        if is_pure(profile) or self.rule.rivals_that_matter is None or not self.has(Property.SEPARABLE):
            return super().expected(profile, start)
        plants, count = Plants.of(self.game, profile), len(self.game.market_ids)

        def without_ties(draw: Draw) -> Allocation:
            chosen = {
                firm: profile[firm][play][0] for firm, play in enumerate(draw.plays) if play is not None
            }
            part = self._clear(profile, plants, chosen, draw.costs)
            is_alone = (part.cost < part.rival_cost)[part.flows.market]
            return replace(part, flow_blocks=[part.flows.where(is_alone)])

        mean = self.average(
            profile, ((draw.probability, without_ties(draw)) for draw in self._draws(profile))
        )
        parts, mixes = [mean.flows], self._mixed_costs(profile)
        for firm, (_, shares) in enumerate(shares_of_least_cost(mixes)):
            for (sites, _), cost, share in zip(profile[firm], mixes[firm].cost, shares, strict=True):
                bought = share * demand.quantity(self.game.demand, np.where(share > 0, cost, np.inf))
                sales, margin = (np.broadcast_to(each, (len(profile), count)) for each in (bought, 0.0))
                parts.append(self._flows(plants, {firm: sites}, sales, cost, margin))
        flows = Flows.total(parts, count)
        revenue = sum_by(flows.market, flows.revenue, count)
        price = np.divide(revenue, mean.quantity, out=np.full(count, np.inf), where=mean.quantity > 0)
        return replace(mean, flow_blocks=[flows], price=price)

    def has_finite_prices(self, profile: MixedProfile) -> bool:
        uncapped = demand.markets_where(self.game.demand, lambda curve: curve.needs_price_cap())
        return not uncapped.any() or not any(
            (uncapped & ((draw.costs < np.inf).sum(axis=0) == 1) & (draw.probability > 0)).any()
            for draw in self._draws(profile)
        )

    def divestiture_prices(
        self, seller: str, plants: Indices, divested: Game, buyer: str
    ) -> DivestiturePrices | None:
        """Only two firms' costs change, and only the markets in which either can sell are cleared again."""
        if not self.has(Property.SEPARABLE | Property.CHEAPEST_SITE):
            return None
        names = [firm.name for firm in divested.firms]
        first, second = names.index(seller), names.index(buyer)
        by_seller = self.game.delivered_cost(first, plants).T.copy()
        by_buyer = divested.delivered_cost(second, plants).T.copy()
        unreached = np.full(len(self.game.market_ids), np.inf)
        costs = np.array(
            [
                self._least_cost(firm, ()) if firm < len(self.game.firms) else unreached
                for firm in range(len(names))
            ]
        )
        merged, unsold = self.rule.clear(self.game.demand, costs), divested.least_cost(first, ())

        def prices(kept: Mask, sold: Mask) -> Prices:
            sellers = np.minimum(unsold, by_seller[kept].min(axis=0, initial=np.inf))
            buyers = np.minimum(costs[second], by_buyer[sold].min(axis=0, initial=np.inf))
            loses = (sellers != costs[first]) & (costs[first] <= merged.price)
            markets = np.flatnonzero(loses | ((buyers != costs[second]) & (buyers <= merged.price)))
            price, quantity = merged.price.copy(), merged.quantity.copy()
            if len(markets):
                contested = costs[:, markets]
                contested[first], contested[second] = sellers[markets], buyers[markets]
                clearing = self.rule.clear(demand.select(self.game.demand, markets), contested)
                price[markets], quantity[markets] = clearing.price, clearing.quantity
            return Prices(np.where(quantity > 0, price, np.nan), Surplus(price, np.zeros(len(price))))

        return prices

    def _clear(
        self, profile: MixedProfile, plants: Plants, chosen: Mapping[int, Sites], costs: Floats
    ) -> Allocation:
        curves = self.game.demand
        (price, quantity, sales, margin), (least, second) = self.rule.clear(curves, costs), two_least(costs)
        flows = self._flows(plants, chosen, sales, price, margin)
        # A margin that reduces no sale only passes from buyers to sellers, and a huge one would cost digits.
        is_transfer = quantity == demand.quantity(curves, least)
        profit = sum_by(flows.market, flows.profit, len(price))
        return Allocation(
            self.game,
            profile,
            plants,
            [flows],
            quantity=quantity,
            price=price,
            consumer_surplus=demand.consumer_surplus(curves, price),
            buyers=Surplus(price, np.zeros(len(price))),
            welfare=Surplus(np.where(is_transfer, least, price), np.where(is_transfer, 0.0, profit)),
            social_cost=demand.social_cost(curves, least),
            cost=least,
            rival_cost=second,
            second=runner_up(costs),
            is_shared=self.rule.rivals_that_matter is None,
        )

    def _mixed_costs(self, profile: MixedProfile) -> list[MixedCost]:
        return [MixedCost.of(mix, partial(self._least_cost, firm)) for firm, mix in enumerate(profile)]

    def _draws(self, profile: MixedProfile) -> Iterator[Draw]:
        cheapest = None if self.rule.rivals_that_matter is None else self.rule.rivals_that_matter + 1
        return draws(self._mixed_costs(profile), len(self.game.market_ids), cheapest)

    def _flows(
        self, plants: Plants, chosen: Mapping[int, Sites], sales: Floats, price: Floats, margin: Floats
    ) -> Flows:
        """The sales of the firms in `chosen`, by site. `sales` and `margin` are firm × market."""
        parts = [
            (np.full(len(market), firm), market, site, share)
            for firm, sites in chosen.items()
            for market, site, share in self._cheapest_sites(firm, sites, (sales[firm] > 0).nonzero()[0])
        ]
        firm, market, site, share = map(np.concatenate, zip(*parts, strict=True))
        sold = sales[firm, market] * share
        return Flows(
            plants.positions(firm, site), market, sold, sold * price[market], sold * margin[firm, market]
        )

    def _cheapest_sites(
        self, firm: int, sites: Sites, served: Indices
    ) -> Iterator[tuple[Indices, Indices, Floats]]:
        """In blocks: markets, the firm's cheapest site for each, and its share. Ties share equally."""
        running = np.array([*self.game.firms[firm].existing.tolist(), *sites], dtype=np.intp)
        if len(running) < 2 or not len(served):
            yield served, running[:1].repeat(len(served)), np.ones(len(served))
            return
        for markets in (served[block] for block in self.game.market_blocks(len(running))):
            cost = self.game.delivered_cost(firm, running, markets, order="F")
            column, row = (cost.min(axis=1) == cost.T).nonzero()
            yield markets[row], running[column], 1 / np.bincount(row)[row]
