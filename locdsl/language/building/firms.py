"""Turns a firm's lines into the sites that it may use and what they cost it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import numpy as np

from locdsl.errors import Diagnostic, InputError, Place, input_error
from locdsl.game import choices
from locdsl.game.model import BUDGET_SLACK, Firm, Floats, Indices, Mask
from locdsl.language.building.formulas import Formula
from locdsl.language.building.owners import Holding, Owner
from locdsl.language.data.selection import leaves_nothing
from locdsl.language.data.store import Store
from locdsl.language.error_list import ErrorList, already_reported
from locdsl.language.expressions.evaluation import (
    LARGEST,
    amount,
    amounts,
    condition,
    numbers,
    refuse,
    whole_number,
)
from locdsl.language.expressions.rows import Rows
from locdsl.language.expressions.scope import PAIR_LINES, Scope
from locdsl.language.parsing import syntax
from locdsl.language.parsing.outline import named_arguments
from locdsl.wording import code, counted, figure

T = TypeVar("T")

_DISTANCE = Formula()
RISING_COST = {"slope": 0.0, "above": 0.0, "power": 1.0}
"""The arguments of `rising cost`, with their values where the cost does not rise."""


@dataclass
class FirmPlan:
    """A firm while it is being read."""

    owner: Owner
    allowed: Mask
    existing: Mask
    production: Floats
    opening: Floats
    formulas: dict[str, Formula] = field(default_factory=dict)
    """By line. There is always one for `transport`."""
    facilities: int = 0
    at_most: bool = False
    budget: float = math.inf
    capacity: Floats | None = None
    rising: dict[str, Floats] = field(default_factory=dict)
    margin: Floats | None = None
    spending: Floats | None = None
    group: Indices | None = None

    @property
    def name(self) -> str:
        return self.owner.name

    def place_of(self, word: str) -> Place:
        """Where the value of one of the firm's lines is written."""
        line = self.owner.lines.get(word)
        return line.value.place if line else self.owner.place

    def as_firm(self) -> Firm:
        return Firm(
            self.name,
            self.facilities,
            self.at_most,
            np.flatnonzero(self.allowed),
            np.flatnonzero(self.existing),
            self.opening,
            self.budget * (1 + BUDGET_SLACK),
            self.opening if self.spending is None else self.spending,
            self.group,
        )

    def plants(self, new: Mask | None = None) -> Iterator[Holding]:
        """The holdings. The firm's own has its `new` sites too: by default, all that it may open."""
        own, *acquired = self.owner.holdings
        yield own._replace(sites=own.sites | (self.allowed & bool(self.facilities) if new is None else new))
        yield from acquired

    def at_needed_sites(self, check: Callable[[], T]) -> T:
        """Run a check of the firm's sites. If it opens nothing, only its existing ones must pass."""
        try:
            return check()
        except InputError:
            if self.facilities or not self.allowed.any():
                raise
        self.allowed = np.zeros_like(self.allowed)
        self.production, self.opening = self.production * self.existing, np.zeros_like(self.opening)
        return check()


def build_firm(owner: Owner, pairs: Scope, store: Store) -> FirmPlan:
    """Firms share their formulas. A scenario or a draw evaluates again only the lines that it changes."""
    errors, formulas = ErrorList(), {"transport": _DISTANCE}
    for word in filter(owner.lines.__contains__, PAIR_LINES):
        with errors.caught():
            formulas[word] = _formula(owner.lines[word], pairs, store)
    nodes: list[syntax.Node] = []
    for _, lines, savings in owner.holdings:
        nodes += [*(line for word, line in lines.items() if word not in PAIR_LINES), *savings]
    key = owner.name, *((one.sites.tobytes(), *one.lines, len(one.savings)) for one in owner.holdings)
    plan = errors.attempt(store.evaluated, "firms", nodes, pairs, partial(_checked_plan, owner), key)
    errors.stop_if_any()
    assert plan
    return replace(plan, owner=owner, formulas=formulas)


def _formula(line: syntax.Setting, pairs: Scope, store: Store) -> Formula:
    def bound(scope: Scope) -> Formula:
        return Formula.of(line.value, scope.in_line(line.name))

    formula = store.evaluated("lines", [line], pairs, bound)
    # It would remember the cells that other firms have read, and those are part of the fingerprint.
    return bound(pairs) if formula.reads_on_demand else formula


def _checked_plan(owner: Owner, pairs: Scope) -> FirmPlan:
    scope, sites = Scope(pairs.params, pairs.notes), pairs.tables["site"]
    plan = _plan(owner, pairs.tables["market"], sites, scope)
    if not owner.is_valid:
        raise already_reported()
    if "sites" in owner.lines and plan.facilities and not plan.allowed.any() and not plan.existing.any():
        nothing = leaves_nothing(owner.lines["sites"], sites, "site", scope.over("site", sites))
        if not plan.at_most:
            raise nothing
        scope.notes.append(replace(nothing.diagnostics[0], severity="warning"))
    _check_feasible(plan)
    return plan


def _plan(owner: Owner, markets: Rows, sites: Rows, scope: Scope) -> FirmPlan:
    errors, count, at_site, lines = ErrorList(), len(sites), scope.over("site", sites), owner.lines
    plan = FirmPlan(
        owner,
        allowed=~owner.existing,
        existing=owner.existing,
        production=np.zeros(count),
        opening=np.zeros(count),
    )
    if line := lines.get("sites"):
        # If the condition is invalid, the costs are checked for their names only.
        plan.allowed[:] = False
        with errors.caught():
            plan.allowed = condition(line.value, at_site, ~plan.existing)
    if line := lines.get("facilities"):
        with errors.caught():
            plan.facilities, plan.at_most = whole_number(line.value, scope, "`facilities`"), line.at_most
    if line := lines.get("budget"):
        with errors.caught():
            plan.budget = amount(line.value, scope, "the budget")
    if line := lines.get("one per"):
        plan.group = errors.attempt(_groups, line, sites)
    if line := lines.get("margin"):
        everywhere = np.ones(len(markets), dtype=bool)
        plan.margin = errors.attempt(
            amounts, line.value, scope.over("market", markets), everywhere, "the margin"
        )
    if not plan.facilities and not ErrorList().passes(_set_costs, plan, at_site):
        # A firm that opens nothing needs no costs at other sites, such as towns that are listed with plants.
        plan.allowed[:] = False
    if plan.facilities or not plan.allowed.any():
        errors.attempt(_set_costs, plan, at_site)
    errors.attempt(_set_capacity, plan, at_site)
    errors.attempt(_set_rising_cost, plan, at_site)
    errors.stop_if_any()
    return plan


def _set_costs(plan: FirmPlan, scope: Scope) -> None:
    """Where a merger leaves a firm with two plants at one site, the cheaper one supplies."""
    errors, lines, least = ErrorList(), plan.owner.lines, np.full(len(plan.allowed), np.inf)
    for holding in plan.plants(plan.allowed):
        with errors.caught():
            np.minimum(least, production_cost(holding, scope), out=least, where=holding.sites)
    plan.production = np.where(np.isinf(least), 0.0, least)
    with errors.caught():
        plan.opening = _cost(lines.get("opening"), scope, plan.allowed)
    if "budget" in lines and (counting := lines["budget"].counting):
        plan.spending = errors.attempt(amounts, counting, scope, plan.allowed, "what the budget counts")
    errors.stop_if_any()


def production_cost(holding: Holding, scope: Scope) -> Floats:
    cost = _cost(holding.lines.get("production"), scope, holding.sites)
    for expression in holding.savings:
        saving = numbers(expression, scope, holding.sites)
        cause = "the saving is {}, which is too large"
        refuse(np.abs(saving) > LARGEST, saving, cause, "give it a finite value", expression, scope)
        cost -= saving
    return cost


def _cost(line: syntax.Setting | None, scope: Scope, used: Mask) -> Floats:
    if line is None:
        return np.zeros(len(used))
    costs = numbers(line.value, scope, used) + 0.0
    cause = f"the {line.name} cost is {{}}, which is too large"
    fix = "give it a finite value, or exclude the site with `sites where`"
    refuse(np.abs(costs) > LARGEST, costs, cause, fix, line.value, scope)
    if line.name == "opening":
        cause = "the opening cost is {}, but it cannot be negative"
        refuse(costs < 0, costs, cause, "make it 0 or more", line.value, scope)
    return costs


def _set_capacity(plan: FirmPlan, scope: Scope) -> None:
    """Two plants at one site add their capacities."""
    if not any("capacity" in holding.lines for holding in plan.owner.holdings):
        return
    plan.capacity = np.where(plan.existing | (plan.allowed & bool(plan.facilities)), 0.0, np.inf)
    for sites, lines, _ in plan.plants():
        if (line := lines.get("capacity")) is None:
            plan.capacity[sites] = np.inf
            continue
        capacity = numbers(line.value, scope, sites)
        cause = "the capacity is {}, but it cannot be negative"
        refuse(capacity < 0, capacity, cause, "make it 0 or more, or `inf` if unknown", line.value, scope)
        plan.capacity += capacity


def _set_rising_cost(plan: FirmPlan, scope: Scope) -> None:
    for sites, lines, _ in plan.plants():
        if (line := lines.get("rising cost")) is None:
            continue
        required, *optional = RISING_COST
        given = named_arguments(line.arguments, line.name, line.place, [required], optional)
        plan.rising = plan.rising or {name: np.full(len(sites), flat) for name, flat in RISING_COST.items()}
        for name, expression in given.items():
            values = amounts(
                expression, scope, sites, f"the rising cost's `{name}`", may_be_inf=name == "above"
            )
            if name == "power":
                cause = "the rising cost's `power` is {}, but it must be positive"
                fix = "make it greater than 0; 1 is a straight line"
                refuse(sites & (values == 0), values, cause, fix, expression, scope)
            np.copyto(plan.rising[name], values, where=sites)
    if plan.rising:
        never = np.isinf(plan.rising["above"]) | (plan.rising["slope"] == 0)
        for name, flat in RISING_COST.items():
            plan.rising[name][never] = flat


def _groups(line: syntax.Setting, sites: Rows) -> Indices:
    """Numbered whatever the order of the rows. A site whose cell is blank is a group by itself."""
    assert isinstance(line.value, syntax.Reference)
    cells = sites.table.text(sites.header(syntax.Word(line.value.place, line.value.name)), allow_blank=True)
    keys = [(cell, "" if cell else site) for cell, site in zip(cells, sites.ids, strict=True)]
    number = {key: rank for rank, key in enumerate(sorted(set(keys)))}
    return np.array([number[key] for key in keys], dtype=np.intp)


def _check_feasible(plan: FirmPlan) -> None:
    if not plan.facilities:
        return
    firm = plan.as_firm()
    cheapest = choices.first_of_each_group(
        firm, choices.cheapest_first(firm, firm.allowed), min(firm.facilities, len(firm.allowed))
    )
    if plan.at_most:
        plan.facilities = len(cheapest)
        return
    must = f"firm {code(plan.name)} must open {counted(plan.facilities, 'facility', 'facilities')}"
    if len(cheapest) < plan.facilities:
        cause = f"{must}, but has only {counted(len(firm.allowed), 'allowed site')}"
        if len(cheapest) < len(firm.allowed):
            cause = f"{must}, but `one per` leaves room for only {len(cheapest)}"
        elif plan.existing.any():
            cause += ", besides those that it already runs"
        fix = "ask for fewer facilities, write `facilities at most`, or allow more sites"
        raise input_error(cause, fix, plan.place_of("facilities"))
    if not choices.is_affordable(firm, cheapest):
        cause = f"{must}, but no choice meets its budget of {figure(plan.budget)}"
        least = figure(choices.spent(firm, cheapest))
        fix = f"raise the budget to {least}, the cost of the cheapest choice, or write `facilities at most`"
        raise input_error(cause, fix, plan.place_of("budget"))


def check_shared_sites(plan: FirmPlan, scope: Scope, is_enforced: bool, each_counts: bool) -> None:
    """A game has one plant for each firm and site. Two that a scenario brings together must add up to one.

    `each_counts` says that buyers are drawn by every plant, and not only by the best.
    """
    holdings = plan.owner.holdings
    if len(holdings) == 1 or not (shared := np.sum([one.sites for one in holdings], axis=0) > 1).any():
        return
    unlike = plan.rising["slope"] > 0 if plan.rising else np.zeros_like(shared)
    if is_enforced and plan.capacity is not None:
        for holding in holdings:
            unlike |= holding.sites & (production_cost(holding, scope) != plan.production)
    site = scope.tables["site"].ids[int((shared & unlike if (shared & unlike).any() else shared).argmax())]
    has_two = f"firm {code(plan.name)} would run two plants at the site {code(site)}"
    fix = "give each plant a row of its own in the candidates, at the same place"
    place = plan.owner.merged_at or plan.owner.place
    if (shared & unlike).any():
        raise input_error(
            f"{has_two}, and their costs and capacities do not add up to those of one", fix, place
        )
    if each_counts:
        scope.notes.append(Diagnostic(f"{has_two}, and they draw buyers only as one", fix, place, "warning"))
