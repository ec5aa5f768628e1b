"""Turns a `firm` statement into the sites that the firm may use and what they cost it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from locdsl.errors import Place, input_error
from locdsl.game.model import BUDGET_SLACK, Firm, Floats, Mask
from locdsl.language.building.profile import SiteIndex
from locdsl.language.building.transport import Transport
from locdsl.language.data.selection import leaves_nothing
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.binding import Binder, Kind
from locdsl.language.expressions.evaluation import amount, condition, numbers, refuse, whole_number
from locdsl.language.expressions.rows import Rows
from locdsl.language.expressions.scope import Scope
from locdsl.language.parsing import syntax
from locdsl.language.parsing.outline import once
from locdsl.wording import code, counted, figure


@dataclass
class FirmPlan:
    """A firm while it is being read. `places` tells where each of its lines is."""

    name: str
    place: Place
    places: dict[str, Place]
    allowed: Mask
    existing: Mask
    production: Floats
    opening: Floats
    transport: Transport
    facilities: int = 0
    at_most: bool = False
    budget: float = math.inf

    @property
    def spending_limit(self) -> float:
        return self.budget * (1 + BUDGET_SLACK)

    def affords(self, opening_costs: Floats) -> bool:
        return math.fsum(opening_costs.tolist()) <= self.spending_limit

    def as_firm(self) -> Firm:
        allowed, existing = np.flatnonzero(self.allowed), np.flatnonzero(self.existing)
        return Firm(
            self.name, self.facilities, self.at_most, allowed, existing, self.opening, self.spending_limit
        )


def lines_of(firm: syntax.Firm) -> dict[str, syntax.Setting | syntax.Existing]:
    errors = ErrorList()
    named = ((line.name if isinstance(line, syntax.Setting) else "existing", line) for line in firm.settings)
    lines = once(named, "the line", errors)
    if not firm.name.text:
        errors.add("a firm's name cannot be blank", "give it a name", firm.name.place)
    if "facilities" not in lines:
        fix = "add a line such as `facilities 2`; a firm that only runs `existing` sites has `facilities 0`"
        errors.add(
            f"firm {code(firm.name.text)} does not say how many `facilities` it opens", fix, firm.name.place
        )
    errors.stop_if_any()
    return lines


def build_firm(firm: syntax.Firm, markets: Rows, sites: Rows, index: SiteIndex, scope: Scope) -> FirmPlan:
    errors, count, at_site = ErrorList(), len(sites), scope.over("site", sites)
    errors.attempt(lines_of, firm)
    lines = {line.name: line for line in firm.settings if isinstance(line, syntax.Setting)}
    plan = FirmPlan(
        firm.name.text,
        firm.name.place,
        {name: line.value.place for name, line in lines.items()},
        allowed=np.ones(count, dtype=bool),
        existing=np.zeros(count, dtype=bool),
        production=np.zeros(count),
        opening=np.zeros(count),
        transport=Transport(),
    )
    for existing in firm.settings:
        if isinstance(existing, syntax.Existing):
            with errors.caught():
                plan.existing[list(index.positions(existing.sites.words))] = True
    if line := lines.get("sites"):
        # If the condition is invalid, the costs are checked for their names only.
        plan.allowed[:] = False
        with errors.caught():
            plan.allowed = condition(line.value, at_site, ~plan.existing)
    plan.allowed &= ~plan.existing

    for name, line in lines.items():
        with errors.caught():
            if name == "facilities":
                plan.facilities, plan.at_most = whole_number(line.value, scope, "`facilities`"), line.at_most
            elif name == "budget":
                plan.budget = amount(line.value, scope, "the budget")
            elif name == "production":
                plan.production = _cost(line, at_site, plan.allowed | plan.existing)
            elif name == "opening":
                plan.opening = _cost(line, at_site, plan.allowed)
            elif name == "transport":
                binder = Binder(scope.between(markets, sites))
                plan.transport = Transport(binder.bind(line.value, Kind.NUMBER), binder.columns)
    errors.stop_if_any()

    if "sites" in lines and plan.facilities and not plan.allowed.any() and not plan.existing.any():
        nothing = leaves_nothing(lines["sites"], sites, "site", at_site)
        if not plan.at_most:
            raise nothing
        scope.notes.append(replace(nothing.diagnostics[0], severity="warning"))
    _check_feasible(plan)
    return plan


def _cost(line: syntax.Setting, scope: Scope, used: Mask) -> Floats:
    costs = numbers(line.value, scope, used) + 0.0
    fix = "give it a finite value, or bar the site with `sites where`"
    refuse(
        np.abs(costs) > 1e300,
        costs,
        f"the {line.name} cost is {{}}, which is too large",
        fix,
        line.value,
        scope,
    )
    if line.name == "opening":
        cause = "the opening cost is {}, but it cannot be negative"
        refuse(costs < 0, costs, cause, "make it 0 or more", line.value, scope)
    return costs


def _check_feasible(plan: FirmPlan) -> None:
    available, firm = int(plan.allowed.sum()), f"firm {code(plan.name)}"
    if plan.at_most:
        plan.facilities = min(plan.facilities, available)
        return
    must = f"{firm} must open {counted(plan.facilities, 'facility', 'facilities')}"
    if plan.facilities > available:
        besides = ", besides those that it already runs" if plan.existing.any() else ""
        cause = f"{must}, but has only {counted(available, 'allowed site')}{besides}"
        fix = "ask for fewer, write `facilities at most`, or allow more sites"
        raise input_error(cause, fix, plan.places["facilities"])
    cheapest = np.sort(plan.opening[plan.allowed])[: plan.facilities]
    if not plan.affords(cheapest):
        cause = f"{must}, but no choice meets its budget of {figure(plan.budget)}"
        fix = f"the cheapest choice costs {figure(cheapest.sum())}; allow that, or write `facilities at most`"
        raise input_error(cause, fix, plan.places["budget"])
