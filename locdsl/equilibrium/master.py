"""Every pure equilibrium, from a MILP over all firms' sites.

Its rows say that no firm would gain by any of the deviations seen so far. A profile that it proposes is
checked by exact best responses, which add rows; once it is infeasible, no equilibrium is left. The idea is
that of Dragotto and Scatamacchia's Zero Regrets.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import linopy
import numpy as np
import pandas as pd
import xarray as xr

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
        progress(f"equilibrium inequalities: proposal {proposals:,}")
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

    `threat[k, b]` is 1 for market k's cheapest open rival site b. The last b stands for the rivals'
    existing sites, or none. `serve` matches one of the firm's own sites with that threat.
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
        rivals = [rival for rival in range(len(game.firms)) if rival != firm]
        standing = self._payoffs.rivals(firm, as_mixed(((),) * len(game.firms))).threats[0][0]
        costs = [game.delivered_cost(rival, game.firms[rival].allowed) for rival in rivals]
        rival_cost = np.column_stack([*costs, standing])[:, :-1]
        order = rival_cost.argsort(axis=1, kind="stable")
        ranked = np.minimum(np.take_along_axis(rival_cost, order, axis=1), standing[:, None])
        self._threat_cost = np.column_stack([ranked, standing])
        rival_open = np.array(
            [label for rival in rivals for label in opens[rival].labels.values], dtype=np.intp
        )
        self._threat = self._add_threats(rival_open[order])

        existing = self._payoffs.least_cost(firm, ())
        own_cost = np.column_stack([game.delivered_cost(firm, self._firm.allowed), existing])
        profit = np.stack([self._profit_at(cost) for cost in own_cost.T], axis=1)
        self._greatest = float(profit.max(axis=(1, 2)).sum())
        self._unit = max(self._greatest, self._firm.opening.max()) or 1.0
        axes = _axes(market=profit.shape[0], own=profit.shape[1], rank=profit.shape[2])
        serve = model.add_variables(
            0, xr.DataArray(1.0 * (profit > 0), axes), coords=axes, name=f"serve_{firm}"
        )
        model.add_constraints(serve.sum("own") - self._threat <= 0)
        new_sites = serve.isel(own=slice(-1)).sum("rank")
        model.add_constraints(new_sites - self._variables(opens[firm].labels.values, ("own",)) <= 0)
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

    def _add_threats(self, ranked_open: np.ndarray) -> linopy.Variable:
        markets, ranks = self._threat_cost.shape
        threat = self._model.add_variables(
            0, 1, coords=_axes(market=markets, rank=ranks), name=f"threat_{self._index}"
        )
        self._model.add_constraints(threat.sum("rank") == 1)
        if ranks > 1:
            is_open, new = self._variables(ranked_open, ("market", "rank")), threat.isel(rank=slice(-1))
            self._model.add_constraints(new - is_open <= 0)
            self._model.add_constraints(new.cumsum("rank") - is_open >= 0)
        return threat

    def _profit_at(self, cost: Floats) -> Floats:
        """Market × threat. A valid game never pairs a cost and a threat whose profit has no bound."""
        curves = self._payoffs.game.demand
        profit = np.column_stack(
            [self._payoffs.rule.profit(curves, cost, threat[None]) for threat in self._threat_cost.T]
        )
        return np.where(np.isfinite(profit), profit, 0.0)

    def _variables(self, labels: np.ndarray, dimensions: tuple[str, ...]) -> linopy.LinearExpression:
        terms = (*dimensions, "_term")
        data = xr.Dataset(
            {"vars": (terms, labels[..., None]), "coeffs": (terms, np.ones((*labels.shape, 1)))},
            {name: range(size) for name, size in zip(dimensions, labels.shape, strict=True)},
        )
        return linopy.LinearExpression(data, self._model)


def _axes(**sizes: int) -> list[pd.Index]:
    return [pd.RangeIndex(size, name=name) for name, size in sizes.items()]
