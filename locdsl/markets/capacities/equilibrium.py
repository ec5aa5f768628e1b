"""The equilibrium of any industry: sets aside what cannot trade, refuses what has none, and solves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from locdsl.game.model import Floats, Indices, Mask
from locdsl.markets import demand
from locdsl.markets.capacities.industry import Industry, Sales, is_whole
from locdsl.markets.capacities.shadow_costs import TOLERANCE, find_shadow_costs


class Equilibrium(NamedTuple):
    shadow_cost: Floats
    """For each plant. At a capacity of 0, it is what a first unit would earn, which may be infinite."""
    sales: Sales | Floats
    """As in `Trade`."""
    price: Floats
    """Under logit choice, the price index. It is infinite where nothing can be delivered or bought."""
    markup: Floats
    """Firm × market, under logit choice: the margin over effective cost. Infinite if it cannot deliver."""
    converged: bool
    """Whether the duality bound proves it. If not, these are only the figures at which the search stopped."""
    steps: int
    """How many times the markets were cleared."""


class NoFinitePriceError(Exception):
    """Some markets have no equilibrium, because their prices or sales would rise without end."""

    def __init__(self, markets: Indices, cause: str, fix: str) -> None:
        super().__init__(markets, cause, fix)
        self.markets, self.cause, self.fix = markets, cause, fix


def equilibrium(industry: Industry, start: Floats | None = None) -> Equilibrium:
    """Shadow costs, sales and prices. The search begins at the shadow costs `start`, if they are given.

    A plant of capacity 0 is closed: it could honour no offer, so it makes none.

    Raises
    ------
    NoFinitePriceError
    """
    plants, markets, open_industry = open_part(industry)
    (count, size), is_logit = industry.cost.shape, bool(industry.dispersion.any())
    shadow_cost, price = np.zeros(count), np.full(size, np.inf)
    markup = np.zeros((industry.firms, size if is_logit else 0))
    no_sales = Sales(plants[:0], markets[:0], np.empty(0), np.empty(0))
    sales, converged, steps = np.zeros((count, size)) if is_logit else no_sales, True, 0
    if len(markets):
        _check_prices(open_industry, markets)
        shadow_cost[plants], trade, converged, steps = find_shadow_costs(
            open_industry, None if start is None else np.nan_to_num(start[plants], posinf=0)
        )
        if not converged:
            _check_index(open_industry, markets, np.arange(len(plants)))
        price[markets] = trade.price
        if isinstance(trade.sales, Sales):
            sales = trade.sales._replace(plant=plants[trade.sales.plant], market=markets[trade.sales.market])
        else:
            sales = _placed(trade.sales, plants, markets, (count, size))
            firms, first = np.unique(open_industry.firm, return_index=True)
            markup = _placed(trade.markup[open_industry.seller[first]], firms, markets, markup.shape)
    if is_logit:
        markup[industry.least_by_firm(industry.cost, industry.supply.capacity > 0) == np.inf] = np.inf
    for plant in np.flatnonzero(industry.supply.capacity == 0).tolist():
        shadow_cost[plant] = _worth_of_first_unit(industry, plant, shadow_cost, price)
    return Equilibrium(shadow_cost, sales, price, markup, converged, steps)


def check_prices(industry: Industry) -> None:
    """Raise `NoFinitePriceError` where that is certain without a search."""
    _, markets, open_industry = open_part(industry)
    if len(markets):
        _check_prices(open_industry, markets)


def open_part(industry: Industry) -> tuple[Indices, Indices, Industry]:
    """The plants that can produce, grouped by seller, and the markets that can buy from them."""
    is_open = industry.supply.capacity > 0
    least = industry.cost.min(axis=0, where=is_open[:, None], initial=np.inf)
    markets = np.flatnonzero((least < np.inf) & (industry.demand.alpha > 0))
    order = np.where(industry.is_taker, np.inf, industry.firm).argsort(kind="stable")
    plants = order[is_open[order]]
    return plants, markets, industry.select(plants, markets)


def _placed(part: Floats, rows: Indices, columns: Indices, shape: tuple[int, ...]) -> Floats:
    """A matrix that has `part` at these rows and columns, and is 0 elsewhere."""
    if is_whole(rows, columns, shape):
        return part
    matrix = np.zeros(shape)
    matrix[np.ix_(rows, columns)] = part
    return matrix


def _check_prices(industry: Industry, markets: Indices) -> None:
    curves, supply = industry.demand, industry.supply
    uncapped = demand.markets_where(curves, lambda curve: curve.needs_price_cap())
    if uncapped.any():
        reaches = industry.least_by_seller(industry.cost) < np.inf
        is_alone = uncapped & (reaches.sum(axis=0) + reaches[industry.seller_takes_price].sum(axis=0) < 2)
        if is_alone.any():
            cause = "only one firm has capacity to sell there, and demand puts no limit on its price"
            raise NoFinitePriceError(
                markets[is_alone], cause, "add a `max_price`, or make demand more elastic"
            )
        is_limited = (industry.cost[supply.capacity == np.inf] == np.inf).all(axis=0)
        is_fixed = uncapped & (curves.beta == 0) & is_limited
        # A market that buys at any price needs a little too.
        buys = is_limited & (demand.choke_price(curves) == np.inf) & is_fixed.any()
        reaches = industry.cost[:, buys] < np.inf
        little = TOLERANCE * np.where(reaches, supply.capacity[:, None], 0.0).max(axis=0)
        is_short = _shortage(reaches, supply.capacity, np.where(is_fixed[buys], curves.alpha[buys], little))
        if is_short.any():
            cause = "demand is inelastic with no `max_price`, and the plants' capacities cannot meet it"
            fix = "add the most that buyers will pay as `max_price`, or more capacity, such as imports"
            raise NoFinitePriceError(markets[buys][is_short & is_fixed[buys]], cause, fix)
    _check_index(industry, markets, np.flatnonzero(~supply.is_limited))


def _check_index(industry: Industry, markets: Indices, plants: Indices) -> None:
    """Under logit choice, these plants must not be able to bring a hyperbolic market's index down to 0."""
    is_singular = demand.markets_where(industry.demand, lambda curve: curve.is_infinite_at_price_zero)
    singular = np.flatnonzero(is_singular & (industry.dispersion > 0))
    own = industry.select(plants, singular)
    utility = (0.0 if own.appeal is None else own.appeal) - own.cost
    is_free = np.logaddexp.reduce(utility / own.dispersion, initial=-np.inf) >= 0
    if is_free.any():
        cause = "demand is hyperbolic, and the price index is 0 or less if the plants sell at cost"
        raise NoFinitePriceError(markets[singular[is_free]], cause, "lower the `appeal` or the dispersion")


def _shortage(reaches: Mask, capacity: Floats, needed: Floats) -> Mask:
    """Markets that together need more than the plants that reach them can make, if there are any.

    These are the markets on the near side of a minimum cut, which augmenting paths find.
    """
    patterns, group = np.unique(reaches.T, axis=0, return_inverse=True)
    wanted = np.bincount(group, needed, len(patterns))
    unmet, spare, flow = wanted * (1 - TOLERANCE / 100), capacity.copy(), np.zeros(patterns.shape)
    for source in range(len(patterns)):
        while unmet[source] > 0:
            # Breadth first: from markets to the plants that reach them, and on to the markets these serve.
            came_from, through, queue, end = {source: -1}, np.full(len(spare), -1), [source], -1
            for market in queue:
                new = np.flatnonzero(patterns[market] & (through < 0))
                through[new] = market
                if spare[new].any():
                    end = int(new[spare[new].argmax()])
                    break
                for other, plant in np.argwhere(flow[:, new] > 0).tolist():
                    if other not in came_from:
                        came_from[other] = int(new[plant])
                        queue.append(other)
            if end < 0:
                return np.isin(group, queue)
            path = [(int(through[end]), end)]
            while (plant := came_from[path[-1][0]]) >= 0:
                path.append((int(through[plant]), plant))
            undone = [(market, came_from[market]) for market, _ in path[:-1]]
            amount = min(unmet[source], spare[end], *(flow[pair] for pair in undone))
            unmet[source], spare[end] = unmet[source] - amount, spare[end] - amount
            for pairs, change in ((path, amount), (undone, -amount)):
                for pair in pairs:
                    flow[pair] += change
    return np.zeros(len(needed), dtype=np.bool_)


def _worth_of_first_unit(industry: Industry, plant: int, shadow_cost: Floats, price: Floats) -> float:
    """It could be sold at the price, or replace a unit from another of the firm's plants.

    Under logit choice some buyer would pay any price for it.
    """
    others = (industry.firm == industry.firm[plant]) & (industry.supply.capacity > 0)
    replaced = (industry.cost[others] + shadow_cost[others, None]).min(axis=0, initial=np.inf)
    worth = np.minimum(np.minimum(price, replaced), demand.choke_price(industry.demand))
    buys = (industry.demand.alpha > 0) & (industry.cost[plant] < np.inf)
    worth = np.where(industry.dispersion > 0, np.inf, worth)
    return float((worth[buys] - industry.cost[plant, buys]).max(initial=0.0))
