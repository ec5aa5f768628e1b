"""An allocation described for people: profits, welfare, plants, and who sells what where."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import compress

import numpy as np

from locdsl.game.choices import opening_costs
from locdsl.game.labels import labels_of
from locdsl.game.model import Floats, Game, Indices, MixedProfile, Sites
from locdsl.game.result import FirmOutcome, Flow, Markets, Openings, Outcome, Plant, Play, Sales, SiteIds
from locdsl.markets.allocation import Allocation, Flows
from locdsl.markets.expectation import MixedCost, exact_sum, shares_of_least_cost

# Sales this close are equal, and then no one firm is the supplier.
_EQUAL = 1e-9


def site_ids(game: Game, sites: Sites) -> SiteIds:
    """The ids of the sites at these positions."""
    return tuple(game.site_ids[site] for site in sites)


def describe(
    allocation: Allocation, *, with_markets: bool = True, regrets: Mapping[str, float | None] | None = None
) -> Outcome:
    """The outcome of an allocation. `regrets` need best responses, so only the caller can know them.

    Without `with_markets`, the outcome has neither markets nor plants, and is much smaller.
    """
    game, firms = allocation.game, firm_outcomes(allocation, regrets, with_plants=with_markets)
    opening = [cost for firm in range(len(firms)) for cost in opening_paid(allocation, firm)]
    surplus, taxes = exact_sum(allocation.consumer_surplus), exact_sum(allocation.taxes)
    welfare = math.fsum(
        [surplus if game.has_prices else 0.0, taxes, *(firm.profit for firm in firms.values())]
    )
    return Outcome(
        social_cost=exact_sum(np.concatenate([allocation.social_cost, opening])) if game.has_prices else None,
        firms=firms,
        markets=_markets(allocation) if with_markets else None,
        consumer_surplus=surplus if math.isfinite(surplus) else None,
        welfare=welfare if math.isfinite(welfare) else None,
        hhi=math.fsum((100 * firm.share) ** 2 for firm in firms.values()),
        mean_price=allocation.mean_price,
        margin=allocation.margin,
        mean_distance=allocation.mean_distance,
        tax_revenue=taxes,
        flows=_flows(allocation) if with_markets else None,
        sales=partial(_sales, allocation.flow_blocks) if with_markets else None,
        openings=_openings(allocation) if with_markets and not game.has_prices else None,
        pivotal=None if allocation.pivotal is None else tuple(compress(firms, allocation.pivotal)),
        labels=labels_of(game) if with_markets else None,
    )


def firm_outcomes(
    allocation: Allocation, regrets: Mapping[str, float | None] | None = None, *, with_plants: bool = False
) -> dict[str, FirmOutcome]:
    game, total, sold = allocation.game, exact_sum(allocation.quantity), allocation.by_firm("quantity")
    is_mixed, plants = allocation.is_mixed, _plants(allocation) if with_plants else None
    return {
        firm.name: FirmOutcome(
            profit=allocation.operating_profits[position] - math.fsum(opening_paid(allocation, position)),
            operating_profit=allocation.operating_profits[position],
            quantity=sold[position],
            share=sold[position] / total if total else 0.0,
            sites=None if is_mixed else site_ids(game, mix[0][0]),
            mix=tuple(Play(site_ids(game, sites), p) for sites, p in mix) if is_mixed else None,
            regret=regrets.get(firm.name) if regrets else None,
            plants=tuple(plants[position]) if plants else None,
        )
        for position, (firm, mix) in enumerate(zip(game.firms, allocation.profile, strict=True))
    }


def opening_paid(allocation: Allocation, firm: int) -> list[float]:
    """The firm's opening costs, each times its probability."""
    own = allocation.game.firms[firm]
    return [p * cost for sites, p in allocation.profile[firm] for cost in opening_costs(own, sites)]


def chances_of_least_cost(game: Game, profile: MixedProfile) -> Floats:
    """Firm × market: the chance that the firm's delivered cost is below that of every rival."""
    mixes = [MixedCost.of(mix, partial(game.least_cost, firm)) for firm, mix in enumerate(profile)]
    return np.array([alone.sum(axis=0) for alone, _ in shares_of_least_cost(mixes)])


def _plants(allocation: Allocation) -> list[list[Plant]]:
    """Each firm's plants."""
    game, (firms, sites) = allocation.game, allocation.plants
    served = sum(np.bincount(flows.plant, minlength=len(sites)) for flows in allocation.flow_blocks)
    shadow_costs = (
        (None,) * len(sites) if allocation.shadow_cost is None else finite_cells(allocation.shadow_cost)
    )
    limits = (
        game.arrays["capacity"][firms, sites] if "capacity" in game.arrays else np.full(len(sites), np.inf)
    )
    columns = firms, sites, game.arrays["existing"][firms, sites], *allocation.by_plant, served, limits
    plants: list[list[Plant]] = [[] for _ in game.firms]
    for firm, site, existing, quantity, revenue, profit, markets, capacity, shadow_cost in zip(
        *(np.asarray(column).tolist() for column in columns), shadow_costs, strict=True
    ):
        plants[firm].append(
            Plant(
                site=game.site_ids[site],
                existing=existing,
                quantity=quantity,
                revenue=revenue,
                operating_profit=profit,
                markets=markets,
                capacity=capacity if capacity < math.inf else None,
                utilisation=quantity / capacity if 0 < capacity < math.inf else None,
                shadow_cost=shadow_cost,
            )
        )
    return plants


def _sales(blocks: Iterable[Flows]) -> Sales:
    return Sales._make(Flows.joined(blocks)[: len(Sales._fields)])


def _openings(allocation: Allocation) -> Openings:
    from locdsl.markets.openings import StoreOpenings

    return StoreOpenings(allocation.game, allocation.profile)


def _flows(allocation: Allocation) -> tuple[Flow, ...] | None:
    """Only where they are needed to prove the outcome: elsewhere the other figures imply them."""
    game, plants = allocation.game, allocation.plants
    if allocation.shadow_cost is None or "dispersion" in game.arrays:
        return None
    flows = allocation.flows
    order = np.lexsort((flows.market, flows.plant))
    firms = _names([firm.name for firm in game.firms], plants.firm[flows.plant[order]])
    sites, markets = (
        _names(game.site_ids, plants.site[flows.plant[order]]),
        _names(game.market_ids, flows.market[order]),
    )
    return tuple(map(Flow._make, zip(firms, sites, markets, flows.quantity[order].tolist(), strict=True)))


def _markets(allocation: Allocation) -> Markets:
    game, sales, markups = allocation.game, allocation.sales, allocation.markups
    names, most = [firm.name for firm in game.firms], sales.max(axis=0)
    supplier, supplied = sales.argmax(axis=0), most > 0
    # Where markets are shared, equal sellers are common, and each of them is a largest seller.
    if not allocation.is_shared:
        supplied &= (sales >= most * (1 - _EQUAL)).sum(axis=0) == 1
    second = allocation.second.copy()
    second[supplier, np.arange(len(supplier))] = 0.0
    return Markets(
        market=game.market_ids,
        supplier=_names(names, np.where(supplied, supplier, -1)),
        site=_names(game.site_ids, np.where(supplied, _busiest_sites(allocation, supplier), -1)),
        price=finite_cells(np.where(allocation.quantity > 0, allocation.price, np.inf)),
        quantity=tuple(allocation.quantity.tolist()),
        cost=finite_cells(allocation.cost),
        rival_cost=finite_cells(allocation.rival_cost),
        consumer_surplus=finite_cells(allocation.consumer_surplus),
        runner_up=_names(names, np.where(supplied & second.any(axis=0), second.argmax(axis=0), -1)),
        quantities=dict(zip(names, map(tuple, sales.tolist()), strict=True))
        if allocation.is_shared or allocation.shadow_cost is not None
        else None,
        price_index=None if markups is None else finite_cells(allocation.buyers.price),
        markups=None if markups is None else dict(zip(names, map(finite_cells, markups), strict=True)),
    )


def _busiest_sites(allocation: Allocation, supplier: Indices) -> Indices:
    """For each market, the supplier's site that ships most to it. Among equals, the one of least id."""
    plants = allocation.plants
    by_id = allocation.game.arrays["site"][plants.site].argsort()
    rank_of_id, most, first = by_id.argsort(), np.zeros(len(supplier)), np.full(len(supplier), len(by_id))
    for flows in allocation.flow_blocks:
        plant, market, quantity, *_ = flows.where(plants.firm[flows.plant] == supplier[flows.market])
        np.maximum.at(most, market, quantity)
        is_most = quantity == most[market]
        np.minimum.at(first, market[is_most], rank_of_id[plant[is_most]])
    sites: Indices = np.append(plants.site[by_id], -1)[first]
    return sites


def _names(names: Sequence[str], positions: Indices) -> tuple[str | None, ...]:
    return tuple(np.array([*names, None], dtype=object)[positions].tolist())


def finite_cells(values: Floats) -> tuple[float | None, ...]:
    """A column for a result, with None where a value is infinite or undefined."""
    cells = values.tolist()
    for row in (~np.isfinite(values)).nonzero()[0].tolist():
        cells[row] = None
    return tuple(cells)
