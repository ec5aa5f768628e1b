"""A profile described for people: profits, shares, and who sells what where."""

import math
from collections.abc import Sequence

import numpy as np

from locdsl.game import demand
from locdsl.game.model import Floats, Game, Indices, Mix, MixedProfile, Sites
from locdsl.game.payoff import Payoffs, exact_sum, realisations
from locdsl.game.result import FirmOutcome, Markets, Outcome, Play, SiteIds

# Expected sales this close are level, and then no one firm is the supplier.
_LEVEL = 1e-9


def site_ids(game: Game, sites: Sites) -> SiteIds:
    return tuple(game.site_ids[site] for site in sites)


def describe(payoffs: Payoffs, profile: MixedProfile, *, with_markets: bool = True) -> Outcome:
    """The outcome of a profile. Regrets are left open, since they need best responses."""
    game = payoffs.game
    trade = _Trade(payoffs, profile)
    total = exact_sum(trade.quantity)
    is_mixed = any(len(mix) > 1 for mix in profile)
    firms = {}
    for firm, mix in enumerate(profile):
        earned = payoffs.mixed_earnings(firm, mix, payoffs.rivals(firm, profile))
        sold = exact_sum(trade.sales[firm].sum(axis=0))
        firms[game.firms[firm].name] = FirmOutcome(
            profit=earned.profit,
            operating_profit=earned.operating,
            quantity=sold,
            share=sold / total if total else 0.0,
            sites=None if is_mixed else site_ids(game, mix[0][0]),
            mix=tuple(Play(site_ids(game, sites), p) for sites, p in mix) if is_mixed else None,
        )
    social_cost = math.fsum(p * payoffs.social_cost(played) for played, p in realisations(profile))
    return Outcome(social_cost, firms, trade.markets() if with_markets else None)


class _Trade:
    """Expected sales, revenue and costs in each market."""

    def __init__(self, payoffs: Payoffs, profile: MixedProfile) -> None:
        self.payoffs, self.profile = payoffs, profile
        curves, count = payoffs.game.demand, len(payoffs.game.market_ids)
        self.quantity, self.revenue, self.cost, self.rival_cost = np.zeros((4, count))
        self.sales = [np.zeros((len(mix), count)) for mix in profile]
        plays = [[sites for sites, _ in mix] for mix in profile]
        for played, probability in realisations(profile):
            costs = [payoffs.least_cost(firm, sites) for firm, sites in enumerate(played)]
            cost, rival_cost = np.full((2, count), np.inf)
            for own in costs:
                cost, rival_cost = np.minimum(cost, own), np.minimum(rival_cost, np.maximum(cost, own))
            price = demand.price(curves, cost, rival_cost)
            bought = probability * demand.quantity(curves, cost, demand.margin(curves, cost, rival_cost))
            for firm, sites in enumerate(played):
                self.sales[firm][plays[firm].index(sites)] += bought * (costs[firm] < rival_cost)
            self.quantity += bought
            self.revenue += bought * np.where(bought > 0, price, 0.0)
            self.cost += probability * cost
            self.rival_cost += probability * rival_cost
            self.price = price
        if any(len(mix) > 1 for mix in profile):
            self.price = self.revenue / np.where(self.quantity > 0, self.quantity, 1.0)

    def markets(self) -> Markets:
        game = self.payoffs.game
        by_firm = np.array([sales.sum(axis=0) for sales in self.sales])
        supplier, most = by_firm.argmax(axis=0), by_firm.max(axis=0)
        supplied = (most > 0) & ((by_firm >= most * (1 - _LEVEL)).sum(axis=0) == 1)
        site = np.zeros_like(supplier)
        for firm, mix in enumerate(self.profile):
            won = np.flatnonzero(supplied & (supplier == firm))
            if len(won):
                site[won] = self._busiest_site(firm, mix, won)
        return Markets(
            market=game.market_ids,
            supplier=_names([firm.name for firm in game.firms], np.where(supplied, supplier, -1)),
            site=_names(game.site_ids, np.where(supplied, site, -1)),
            price=_finite(np.where(self.quantity > 0, self.price, np.inf)),
            quantity=tuple(self.quantity.tolist()),
            cost=_finite(self.cost),
            rival_cost=_finite(self.rival_cost),
        )

    def _busiest_site(self, firm: int, mix: Mix, markets: Indices) -> Indices:
        running = [self.payoffs.running(firm, sites) for sites, _ in mix]
        used = np.array(sorted(set().union(*running)), dtype=np.intp)
        cost = self.payoffs.game.delivered_cost(firm, used)[markets]
        shipped = np.zeros(cost.shape)
        for sites, sales in zip(running, self.sales[firm], strict=True):
            nearest = np.where(np.isin(used, sites), cost, np.inf).argmin(axis=1)
            shipped[np.arange(len(markets)), nearest] += sales[markets]
        busiest: Indices = used[shipped.argmax(axis=1)]
        return busiest


def _names(names: Sequence[str], positions: Indices) -> tuple[str | None, ...]:
    return tuple(np.array([*names, None], dtype=object)[positions].tolist())


def _finite(values: Floats) -> tuple[float | None, ...]:
    cells = values.astype(object)
    cells[~np.isfinite(values)] = None
    return tuple(cells.tolist())
