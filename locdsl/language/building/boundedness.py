"""Refuses games in which some choice of sites leaves a market with no finite best price or profit.

That depends on which markets each firm can reach, so every delivered cost is checked on the way.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cache, partial, reduce
from typing import NamedTuple

import numpy as np

from locdsl.errors import Diagnostic, Place, input_error
from locdsl.game import choices
from locdsl.game.distances import block as distance_block
from locdsl.game.model import Family, Floats, Game, Indices, Mask
from locdsl.language.building.demand import MatchedDemand, describe_markets, has_max_price
from locdsl.language.building.firms import FirmPlan
from locdsl.language.building.formulas import Formula, block_frame
from locdsl.language.building.rules import Rules
from locdsl.language.data.distances.common import Distances, each_block
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.rows import Rows
from locdsl.language.expressions.scope import Scope, describe_position, evaluate
from locdsl.language.expressions.terms import first_position
from locdsl.language.parsing import syntax
from locdsl.markets.demand import markets_where, quantity
from locdsl.wording import code, counted, figure, listed


def check_bounded(
    plans: Sequence[FirmPlan],
    rules: Rules,
    least_taxes: Sequence[float],
    curves: MatchedDemand,
    distances: Distances,
    scope: Scope,
    scenario: Place | None,
) -> None:
    """Firms choose independently. So one can be alone in a market if it can reach it, and each rival can
    fail to. `scope` is that of `transport`, and takes the warning about markets that nobody can reach.
    In a scenario, an error points to the merger that caused it, or else to the scenario.
    """
    demand, markets = curves.demand, scope.tables["market"]
    uncapped = markets_where(demand, lambda curve: curve.needs_price_cap())
    singular = markets_where(demand, lambda curve: curve.is_infinite_at_price_zero)

    errors, reaches, is_finite = ErrorList(), [], cache(partial(_always_finite, distances))
    zero_matters = bool(singular.any())
    for plan, least_tax in zip(plans, least_taxes, strict=True):
        rents = _least_rents(plan, rules.capacities_enforced)
        least_charge = least_tax if is_finite(plan.formulas["transport"]) else -np.inf
        reach = partial(_reach, plan, least_charge, rents, distances, scope, uncapped, zero_matters)
        reaches.append(errors.attempt(plan.at_needed_sites, reach))
    errors.stop_if_any()
    least = np.array([one.least_cost for one in reaches if one])
    alone = np.zeros(least.shape, dtype=bool)
    if uncapped.any():
        absent = np.array([one.may_be_absent for one in reaches if one])
        alone = uncapped & np.isfinite(least) & (absent.sum(axis=0) - absent == len(plans) - 1)
        alone[["price taker" in plan.owner.lines for plan in plans]] = False
    overflows = np.zeros_like(alone)
    if zero_matters and rules.dispersion is None:
        overflows = np.isinf(quantity(demand, least.T)).T

    for wrong, explain in ((alone, _no_price_cap), (overflows, _infinite_sales)):
        for statement, found in curves.by_statement(np.logical_or.reduce(wrong)):
            firm = int(wrong[:, found[0]].argmax())
            why, fix = explain(statement, code(plans[firm].name), least[firm, found[0]])
            cause = f"profit is unbounded in {describe_markets(markets, found)}"
            place = plans[firm].owner.merged_at or scenario or statement.place
            errors.add(f"{cause}: demand is {statement.family.text}{why}", fix, place)
    errors.stop_if_any()

    if (uncapped | singular).any():
        # A site that no choice includes may still have an unbounded profit, which a solver must not meet.
        for plan in plans:
            plan.allowed = _openable(plan)
    scope.notes.extend(_unreached(least, markets))


def check_price_index(game: Game, curves: MatchedDemand, markets: Rows, scenario: Place | None) -> None:
    """Under logit choice, hyperbolic demand is infinite at a price index of 0.

    The index is least if every plant sells at its cost, and each firm opens the sites best for that market.
    A plant whose output is limited cannot bring it to 0.
    """
    rows = np.flatnonzero(markets_where(game.demand, lambda curve: curve.is_infinite_at_price_zero))
    if "dispersion" not in game.arrays or not rows.size:
        return
    limited = game.arrays.get("rising_slope", np.zeros_like(game.arrays["production"])) > 0
    if game.capacities_enforced:
        limited |= np.isfinite(game.arrays["capacity"])
    weight = np.zeros(len(game.market_ids))
    for position, firm in enumerate(game.firms):
        for sites, count in ((firm.existing, len(firm.existing)), (firm.allowed, firm.facilities)):
            for block in game.market_blocks(len(sites)) if count else ():
                some, unlimited = rows[block], sites[~limited[position, sites]]
                net = game.appeal(position, unlimited, some) - game.delivered_cost(position, unlimited, some)
                best = np.sort(net, axis=1)[:, -count:]
                weight[some] += np.exp(np.minimum(best, 0) / game.arrays["dispersion"][some, None]).sum(
                    axis=1
                )
    for statement, found in curves.by_statement(weight >= 1):
        cause = f"profit is unbounded in {describe_markets(markets, found)}: demand is hyperbolic"
        fix = "lower the `appeal` or the dispersion, raise the costs, or use another family of demand"
        why = "and the price index is 0 or less if the plants sell at cost"
        raise input_error(f"{cause}, {why}", fix, scenario or statement.place)


def check_demand_is_met(game: Game, curves: MatchedDemand, markets: Rows, scenario: Place | None) -> None:
    """Inelastic demand with no `max_price` has no finite price unless the capacities can meet it.

    This is tested where each firm opens the least capacity that it may.
    """
    demand = game.demand
    rows = np.flatnonzero(
        (demand.family == Family.INELASTIC) & np.isinf(demand.max_price) & (demand.alpha > 0)
    )
    if not game.capacities_enforced or not rows.size:
        return
    capacities, reaches = [], []
    for position, firm in enumerate(game.firms):
        capacity, sites = game.arrays["capacity"][position], firm.existing.tolist()
        if firm.facilities and not firm.at_most:
            order = np.lexsort((game.arrays["site"][firm.allowed].astype(str), capacity[firm.allowed]))
            sites += choices.first_affordable(firm, firm.allowed[order].tolist())
        capacities.append(capacity[sites])
        reaches.append(np.isfinite(game.delivered_cost(position, sites, rows)))
    capacity, reach = np.concatenate(capacities), np.hstack(reaches)
    # A market that no plant reaches buys nothing, and one that an unlimited plant reaches is supplied.
    at_risk = reach.any(axis=1) & ~reach[:, np.isinf(capacity)].any(axis=1)
    rows, limited = rows[at_risk], np.isfinite(capacity)
    needed = demand.alpha[rows]
    if not rows.size or (
        most := _most_delivered(needed, capacity[limited], reach[at_risk][:, limited])
    ) >= needed.sum() * (1 - 1e-9):
        return
    statement, _ = next(curves.by_statement(np.isin(np.arange(len(markets)), rows)))
    cause = f"the capacities cannot meet inelastic demand with no `max_price`: it takes {needed.sum():.10g}"
    cause += f", but the plants can deliver only {most:.10g}"
    if any(firm.facilities for firm in game.firms):
        cause += " if the firms open the least capacity that they may"
    fix = "add a `max_price`, more capacity, or a `price taker` with no capacity limit, such as imports"
    raise input_error(cause, fix, scenario or statement.place)


def _most_delivered(needed: Floats, capacity: Floats, reach: Mask) -> float:
    """The maximum flow from plants to markets. `reach` is market × plant."""
    reach, kind = np.unique(reach, axis=0, return_inverse=True)
    needed = np.bincount(kind.ravel(), needed).astype(np.float64)
    if len(reach) == 1:
        return float(min(needed[0], capacity[reach[0]].sum()))
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    market, plant = reach.nonzero()
    arcs, unit = np.arange(len(market)), needed.sum()
    ends = np.append(market, len(needed) + plant), np.append(arcs, arcs)
    totals = coo_array((np.ones(2 * len(arcs)), ends), shape=(len(needed) + len(capacity), len(arcs)))
    return float(-unit * linprog(-np.ones(len(arcs)), totals, np.append(needed, capacity) / unit).fun)


def _no_price_cap(statement: syntax.Demand, firm: str, cost: float) -> tuple[str, str]:
    alone = f"and firm {firm} can be the only seller there"
    if has_max_price(statement):
        example = f"{statement.family.text}(alpha = …, max_price = 1000)"
        return f" with no `max_price`, {alone}", f"add the most that buyers will pay, as in `{example}`"
    fix = "make the elasticity greater than 1, or give a rival an `existing` site that reaches the market"
    return f" with an elasticity of 1 or less, {alone}", fix


def _infinite_sales(statement: syntax.Demand, firm: str, cost: float) -> tuple[str, str]:
    if cost == 0:
        return f", and firm {firm} can deliver at a cost of 0", "give the firm a `production` cost above 0"
    why = f", and firm {firm} can deliver at a cost so low that its sales are too large to compute"
    return why, "measure money in smaller units"


def _unreached(least: Floats, markets: Rows) -> Iterator[Diagnostic]:
    if (unreached := np.flatnonzero(np.isinf(least.min(axis=0)))).size:
        names = listed(code(markets.ids[market]) for market in unreached.tolist())
        cause = f"no site that a firm can use reaches {counted(unreached.size, 'market')}: {names}"
        fix = "such a market buys nothing; check its distances, or leave it out with `where`"
        yield Diagnostic(cause, fix, markets.table.place(int(unreached[0])), "warning")


class Reach(NamedTuple):
    least_cost: Floats
    """Over all the firm's choices; infinite if none reaches the market. If it is positive, a lower bound."""
    may_be_absent: Mask
    """Whether some choice leaves the market out of reach. Only the markets that were asked about are set."""


def _least_rents(plan: FirmPlan, capacities_enforced: bool) -> Floats:
    """Stand-ins for the shadow costs, of which it matters only whether they are 0, positive or infinite.

    A plant whose output is limited never sells without end, and one with no capacity is no rival.
    """
    rents = np.zeros(len(plan.existing))
    if plan.rising:
        rents[plan.rising["slope"] > 0] = 1.0
    if capacities_enforced and plan.capacity is not None:
        rents[np.isfinite(plan.capacity)] = 1.0
        rents[plan.capacity == 0] = np.inf
    return rents


def _openable(plan: FirmPlan) -> Mask:
    """The allowed sites that are part of some choice within the budget."""
    if not plan.facilities or plan.budget == np.inf:
        return plan.allowed & bool(plan.facilities)
    firm = plan.as_firm()
    order, company = choices.cheapest_first(firm, firm.allowed), 0 if firm.at_most else firm.facilities - 1

    def is_too_dear(site: int) -> bool:
        others = choices.first_of_each_group(
            firm, (other for other in order if other != site), company, [site]
        )
        return not choices.is_affordable(firm, [site, *others])

    sites = np.zeros_like(plan.allowed)
    if firm.group is None:
        sites[order[: bisect_left(order, True, key=is_too_dear)]] = True
    else:
        sites[order] = [not is_too_dear(site) for site in order]
    return sites


def _reach(
    plan: FirmPlan,
    least_charge: float,
    rents: Floats,
    distances: Distances,
    scope: Scope,
    asked: Mask,
    zero_matters: bool,
) -> Reach:
    """`least_charge` is a lower bound on transport plus tax, or minus infinity if each pair must be checked.

    `zero_matters` says that a least cost of 0 must be told apart from a positive one.
    """
    count, used, can_open = len(distances.matrix), plan.existing | plan.allowed, _openable(plan)
    fixed, usable = np.count_nonzero(plan.existing), np.count_nonzero(plan.existing | can_open)
    may_open_none = plan.at_most or not plan.facilities
    if not used.any():
        return Reach(np.full(count, np.inf), asked)

    floor = float(plan.production[used].min()) + least_charge
    if (floor > 0 or (floor == 0 and not zero_matters)) and np.isfinite(rents).all():
        return Reach(np.full(count, floor if usable else np.inf), asked & (may_open_none and not fixed))

    firm = plan.as_firm()
    # Existing sites, then those that can be opened, then those that are too expensive.
    new = [
        choices.cheapest_first(firm, np.flatnonzero(some)) for some in (can_open, plan.allowed & ~can_open)
    ]
    sites = np.array([*firm.existing, *new[0], *new[1]])
    reach = Reach(np.empty(count), np.zeros(count, dtype=bool))

    def visit(block: slice) -> None:
        cost = _checked_costs(plan, distance_block(distances.matrix, block, sites), block, sites, scope)
        cost += rents[sites]
        reach.least_cost[block] = cost[:, :usable].min(axis=1, initial=np.inf)
        absent = asked[block] & np.isinf(cost[:, :fixed]).all(axis=1)
        if not may_open_none and absent.any():
            out_of_reach = np.isinf(cost[:, fixed:])
            absent &= out_of_reach.sum(axis=1) >= plan.facilities
            for row in np.flatnonzero(absent) if plan.budget < np.inf or plan.group is not None else ():
                away = choices.first_of_each_group(firm, sites[fixed:][out_of_reach[row]], firm.facilities)
                absent[row] = len(away) == firm.facilities and choices.is_affordable(firm, away)
        reach.may_be_absent[block] = absent

    each_block(count, len(sites), visit)
    return reach


def _always_finite(distances: Distances, transport: Formula) -> bool:
    """The usual case, in which the two extreme distances decide for every pair."""
    if not transport.rises or distances.farthest == np.inf:
        return False
    return bool((transport(np.array([[0.0, distances.farthest]]), np.arange(1), np.arange(2)) < 1e300).all())


def _checked_costs(plan: FirmPlan, distance: Floats, block: slice, sites: Indices, scope: Scope) -> Floats:
    connected = np.isfinite(distance)
    frame = block_frame(distance, np.arange(block.start, block.stop), sites)._replace(active=connected)
    parts = {"production": plan.production[sites]}
    parts |= {
        line: evaluate(plan.formulas[line].term, scope, frame)
        for line in ("transport", "tax")
        if line in plan.formulas
    }
    with np.errstate(invalid="ignore"):
        cost: Floats = np.where(connected, reduce(np.add, parts.values()), np.inf)
    if cost.min() >= 0:
        return cost
    at = first_position(~(cost >= 0))
    values = {line: np.broadcast_to(part, cost.shape)[at] for line, part in parts.items()}
    terms = " plus ".join(f"{line} {figure(value)}" for line, value in values.items())
    where = describe_position(scope, frame, at)
    cause = f"the delivered cost of firm {code(plan.name)} is negative{where}: {terms}"
    culprit = next((line for line, value in values.items() if value < 0), "transport")
    savings = [
        saving for one in plan.plants(plan.allowed) if one.sites[sites[at[1]]] for saving in one.savings
    ]
    if culprit == "production" and savings:
        raise input_error(cause, "make the saving smaller", savings[-1].place)
    raise input_error(cause, f"make {' plus '.join(values)} 0 or more everywhere", plan.place_of(culprit))
