"""The flows of an equilibrium with shadow costs, with their revenues, and their profits at the true costs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from locdsl.game.model import Floats, Indices, Mask
from locdsl.markets.allocation import Flows, sum_by
from locdsl.markets.capacities.equilibrium import Equilibrium
from locdsl.markets.capacities.industry import Industry, Sales

# Ties hold only to rounding, so a profit below this part of the revenue that it comes from is 0.
_NO_PROFIT = 1e-12


def flows_of(industry: Industry, found: Equilibrium) -> Iterable[Flows]:
    """In blocks, as an allocation holds them."""
    if isinstance(found.sales, Sales):
        return [_listed_flows(industry, found, found.sales)]
    flows = _logit_flows(industry, found, found.sales)
    return flows if industry.blocks[1:] else list(flows)


def _listed_flows(industry: Industry, found: Equilibrium, sales: Sales) -> Flows:
    plant, market, sold, margin = sales
    output = sum_by(plant, sold, len(industry.firm))
    revenue, profit = sold * found.price[market], sold * (margin + _rent(industry, found, output)[plant])
    if found.shadow_cost[output > 0].any():
        spending = sum_by(market, revenue, len(found.price))[market]
        earned, scale = (sum_by(plant, each, len(output)) for each in (profit, spending))
        profit[~_has_profit(industry, earned, scale)[plant]] = 0.0
    return Flows(plant, market, sold, revenue, profit)


def _logit_flows(industry: Industry, found: Equilibrium, sold: Floats) -> _LogitFlows:
    """A firm's profit is exact however small its share is, so only its own revenue sets the scale."""
    output = sold.sum(axis=1)
    rent, has_profit = _rent(industry, found, output), np.ones(len(output), dtype=np.bool_)
    if found.shadow_cost[output > 0].any():
        earned, revenue = np.zeros((2, len(output)))
        for plant in np.flatnonzero(output).tolist():
            sells = sold[plant] > 0
            own = sold[plant, sells]
            total_margin = own @ found.markup[industry.firm[plant], sells]
            earned[plant] = total_margin + rent[plant] * output[plant]
            revenue[plant] = total_margin + own @ (industry.cost[plant, sells] + found.shadow_cost[plant])
        has_profit = _has_profit(industry, earned, revenue)
    return _LogitFlows(
        industry.blocks, industry.firm, sold, industry.cost, found.markup, found.shadow_cost, rent, has_profit
    )


@dataclass(frozen=True)
class _LogitFlows:
    """Every plant sells in every market, so this keeps two numbers for each pair where `Flows` has five."""

    runs: list[slice]
    firm: Indices
    sold: Floats
    cost: Floats
    markup: Floats
    shadow_cost: Floats
    rent: Floats
    has_profit: Mask

    def __iter__(self) -> Iterator[Flows]:
        for run in self.runs:
            sells = self.sold[:, run] > 0
            counts = sells.sum(axis=1)
            market = np.broadcast_to(np.arange(self.sold.shape[1])[run], sells.shape)[sells]
            sold, margin = self.sold[:, run][sells], self.markup[self.firm, run][sells]
            revenue = sold * (self.cost[:, run][sells] + self.shadow_cost.repeat(counts) + margin)
            profit = sold * (margin + self.rent.repeat(counts))
            profit[~self.has_profit.repeat(counts)] = 0.0
            yield Flows(np.arange(len(counts)).repeat(counts), market, sold, revenue, profit)


def _rent(industry: Industry, found: Equilibrium, output: Floats) -> Floats:
    """What a unit of each plant's output earns, on average, beyond its margin over effective cost."""
    with np.errstate(all="ignore"):
        return found.shadow_cost - industry.supply.extra_cost(output) / output


def _has_profit(industry: Industry, earned: Floats, scale: Floats) -> Mask:
    """For each plant, whether its firm earns more than rounding could explain."""
    profit, firm_scale = (sum_by(industry.firm, each, industry.firms) for each in (earned, scale))
    return (profit > _NO_PROFIT * firm_scale)[industry.firm]
