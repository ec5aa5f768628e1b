"""Every pure equilibrium, from one MILP over the sites of all firms.

Its constraints say that no firm would gain by any of the deviations seen so far. Each profile that it
proposes is tested by exact best responses, which add constraints. Once it is infeasible, no equilibrium is
left. Source: Dragotto and Scatamacchia, "The Zero Regrets algorithm", INFORMS Journal on Computing 35, 2023.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from locdsl.equilibrium.master_size import rival_groups
from locdsl.game.choices import is_affordable, opening_costs
from locdsl.game.model import Floats, Profile, Sites, as_mixed
from locdsl.response import highs
from locdsl.response.milp import add_sites, differs_from, weighted
from locdsl.response.responder import Responder

# The rows are loosened by this share of a firm's greatest profit, so that HiGHS's own tolerances can let in
# a profile that is no equilibrium, but cannot shut out one that is.
_SLACK = 1e-5


def solve_master(
    responder: Responder, seen: Sequence[Profile], tolerance: float, progress: Callable[[str], None]
) -> Iterator[Profile]:
    firms = responder.game.firms
    with highs.strict_arithmetic():
        model = linopy.Model()
        opens = [add_sites(model, firm, f"_{index}") for index, firm in enumerate(firms)]
        movers = [index for index, firm in enumerate(firms) if firm.facilities and len(firm.allowed)]
        profits = {firm: _Profit(model, responder, firm, opens, tolerance) for firm in movers}
        model.add_objective(0 * opens[movers[0]].sum())
        for profile in seen:
            for firm in movers:
                profits[firm].forbid_gain_from(profile[firm])
    proposals = 0
    while (values := highs.optimise(model, responder.clock)) is not None:
        proposals += 1
        progress(f"a MILP over the sites of all firms: proposal {proposals:,}")
        chosen = [values[is_open.labels.values] > 0.5 for is_open in opens]
        profile = tuple(tuple(firm.allowed[mask].tolist()) for firm, mask in zip(firms, chosen, strict=True))
        is_equilibrium = all(map(is_affordable, firms, profile))
        regrets = {
            firm: responder.regret(firm, as_mixed(profile), tolerance) for firm in movers if is_equilibrium
        }
        with highs.strict_arithmetic():
            model.add_constraints(linopy.merge([differs_from(opens[i], chosen[i]) for i in movers]) >= 1)
            for firm, regret in regrets.items():
                profits[firm].forbid_gain_from(regret.best.sites)
        if is_equilibrium and all(regret.is_content for regret in regrets.values()):
            yield profile


class _Profit:
    """One firm's profit, and that of any deviation, as linear expressions.

    `threat[k, b]` is 1 for the combination b of rival sites that compete in market k. `serve` matches one of
    the firm's own sites with that threat.
    """

    def __init__(
        self,
        model: linopy.Model,
        responder: Responder,
        firm: int,
        opens: list[linopy.Variable],
        tolerance: float,
    ) -> None:
        self._model, self._payoffs, self._index, self._tolerance = model, responder.payoffs, firm, tolerance
        self._deviations: set[Sites] = set()
        game, self._firm = responder.game, responder.game.firms[firm]
        cheapest = [self._add_cheapest(group, opens) for group in rival_groups(game, firm)]
        self._threat = self._add_joint([variable for variable, _ in cheapest])
        self._rival_costs = [
            self._payoffs.rule.relevant_costs(game.demand, np.array(costs))
            for costs in product(*(cost.T for _, cost in cheapest))
        ]

        existing = self._payoffs.least_cost(firm, ())
        own_cost = np.column_stack([game.delivered_cost(firm, self._firm.allowed), existing])
        profit = self._profit_at(own_cost)
        self._greatest = float(profit.max(axis=(1, 2)).sum())
        self._unit = max(self._greatest, self._firm.opening.max()) or 1.0
        axes = _axes(market=profit.shape[0], own=profit.shape[1], rank=profit.shape[2])
        serve = model.add_variables(
            0, xr.DataArray(1.0 * (profit > 0), axes), coords=axes, name=f"serve_{firm}"
        )
        model.add_constraints(serve.sum("own") - self._threat <= 0)
        new_sites = serve.isel(own=slice(-1)).sum("rank")
        model.add_constraints(new_sites - self._sums(opens[firm].labels.values[:, None], ("own",)) <= 0)
        opening = weighted(opens[firm], self._firm.opening[self._firm.allowed] / self._unit)
        self._profit = model.add_variables(name=f"profit_{firm}")
        model.add_constraints(self._profit - weighted(serve, profit / self._unit) + opening <= 0)

    def forbid_gain_from(self, sites: Sites) -> None:
        if sites in self._deviations:
            return
        self._deviations.add(sites)
        profit = self._profit_at(self._payoffs.least_cost(self._index, sites)) / self._unit
        deviating = weighted(self._threat, profit)
        allowance = sum(opening_costs(self._firm, sites)) + self._tolerance * self._greatest
        self._model.add_constraints(self._profit - deviating >= -allowance / self._unit - _SLACK)

    def _add_cheapest(self, group: list[int], opens: list[linopy.Variable]) -> tuple[linopy.Variable, Floats]:
        """Market × rank: a variable that is 1 at the group's cheapest open site, and that site's cost.

        The last rank stands for the group's existing sites, or for none.
        """
        game = self._payoffs.game
        standing = np.full(len(game.market_ids), np.inf)
        for rival in group:
            standing = np.minimum(standing, self._payoffs.least_cost(rival, ()))
        choosing = [rival for rival in group if game.firms[rival].facilities]
        costs = [game.delivered_cost(rival, game.firms[rival].allowed) for rival in choosing]
        cost = np.column_stack([*costs, standing])
        cheapest = self._model.add_variables(0, 1, coords=_axes(market=len(cost), rank=cost.shape[1]))
        self._model.add_constraints(cheapest.sum("rank") == 1)
        if cost.shape[1] > 1:
            order = cost[:, :-1].argsort(axis=1, kind="stable")
            cost[:, :-1] = np.minimum(np.take_along_axis(cost, order, axis=1), standing[:, None])
            labels = np.concatenate([opens[rival].labels.values for rival in choosing])
            is_open, new = self._sums(labels[order, None], ("market", "rank")), cheapest.isel(rank=slice(-1))
            self._model.add_constraints(new - is_open <= 0)
            self._model.add_constraints(new.cumsum("rank") - is_open >= 0)
        return cheapest, cost

    def _add_joint(self, parts: list[linopy.Variable]) -> linopy.Variable:
        """The product of the groups' variables. Since those are 0 or 1, it is fixed by its sums."""
        if len(parts) == 1:
            return parts[0]
        markets, ranks = parts[0].shape[0], [part.shape[1] for part in parts]
        joint = self._model.add_variables(0, 1, coords=_axes(market=markets, rank=math.prod(ranks)))
        labels = joint.labels.values.reshape(markets, *ranks)
        for axis, part in enumerate(parts, start=1):
            terms = np.moveaxis(labels, axis, 1).reshape(*part.shape, -1)
            self._model.add_constraints(self._sums(terms, ("market", "rank")) - part == 0)
        return joint

    def _profit_at(self, cost: Floats) -> Floats:
        """The last axis is the threat. A valid game never reaches a pair whose profit is infinite."""
        curves, rule = self._payoffs.game.demand, self._payoffs.rule
        profit = np.stack(
            [rule.profit(curves, cost, rival_costs) for rival_costs in self._rival_costs], axis=-1
        )
        return np.where(np.isfinite(profit), profit, 0.0)

    def _sums(self, labels: np.ndarray, dimensions: tuple[str, ...]) -> linopy.LinearExpression:
        """The variables with these labels, summed along the last axis."""
        terms = (*dimensions, "_term")
        data = xr.Dataset(
            {"vars": (terms, labels), "coeffs": (terms, np.ones(labels.shape))},
            {name: range(size) for name, size in zip(dimensions, labels.shape, strict=False)},
        )
        return linopy.LinearExpression(data, self._model)


def _axes(**sizes: int) -> list[pd.Index]:
    return [pd.RangeIndex(size, name=name) for name, size in sizes.items()]
