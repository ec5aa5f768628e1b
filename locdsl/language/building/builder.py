"""Builds a Game from a model's statements. Each step runs if what it needs is valid, to find every error."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from locdsl import limits
from locdsl.errors import Diagnostic, Place, input_error, suggestion
from locdsl.game.calibration import Calibration
from locdsl.game.figures import Units
from locdsl.game.model import (
    Choice,
    Demand,
    Expectation,
    Firm,
    Game,
    Origin,
    Sites,
    Target,
)
from locdsl.game.variables import Arrays
from locdsl.language.building import calibration
from locdsl.language.building.boundedness import check_bounded, check_demand_is_met, check_price_index
from locdsl.language.building.demand import MatchedDemand, build_curves, check_arguments
from locdsl.language.building.firms import RISING_COST, FirmPlan, build_firm, check_shared_sites
from locdsl.language.building.formulas import Formula, checked_least
from locdsl.language.building.owners import Owner, check_block, declared_owners, lines_of_ownership
from locdsl.language.building.profile import SiteIndex, expectations, partial_profile
from locdsl.language.building.rules import (
    Rules,
    check_each_attracts,
    check_needs_no_prices,
    competition_rule,
    leader_name,
    leader_position,
    market_rules,
    units,
)
from locdsl.language.building.scenario import Ownership, apply_settings
from locdsl.language.data.distances.common import Distances, check_size
from locdsl.language.data.loader import Loader
from locdsl.language.data.store import Store
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.params import evaluate_params, recorded
from locdsl.language.expressions.rows import Rows
from locdsl.language.expressions.scope import PAIR_LINES, Params, Scope
from locdsl.language.ids import id_suggestion
from locdsl.language.parsing.outline import Outline
from locdsl.tables.table import Table
from locdsl.wording import code

TABLE_ROLES = ("markets", "candidates", "distance")


@dataclass(frozen=True)
class BuildOptions:
    """What a caller may ask of one build of a model."""

    params: Mapping[str, object]
    tables: Mapping[str, object]
    scenario: str | None = None
    unfit_claims: Literal["refuse", "note", "drop"] = "refuse"
    """What to do with an `expect` line that does not fit the game, such as one with too few sites."""
    sell: tuple[str, ...] = ()
    """The ids of existing sites that pass to `buyer` after the scenario's own lines."""
    seller: str | None = None
    buyer: str = ""
    trial_params: Mapping[str, object] = field(default_factory=dict)
    """Fitted or drawn values. They replace `params`, but do not fix a param as a user's value does."""
    site_shifts: Mapping[str, float] = field(default_factory=dict)
    calibration: Calibration | None = None


class Builder:
    """One build. `params`, `markets`, `sites` and `declared` hold what was found, even if it then fails."""

    def __init__(self, file: str, outline: Outline, store: Store, options: BuildOptions) -> None:
        self.markets: Rows | None = None
        self.sites: Rows | None = None
        self.declared: Mapping[str, Owner] = {}
        self._outline, self._store, self._options, self._place = outline, store, options, Place(file)
        self._errors = errors = ErrorList()
        self._scenario = None if options.scenario is None else outline.scenarios[options.scenario]
        outline.check(file, "markets" in options.tables, errors)
        self._scope, self._steps = apply_settings(
            self._scenario, outline.params, options.params, options.trial_params, file, errors
        )
        # Limits and distributions that use params do not move with a fit, a draw or a scenario.
        self._as_given = Scope(evaluate_params(outline.params, options.params, file, ErrorList()), [])
        self._loader = Loader(outline, store, options.tables, self._scope, self._place)
        for role in map(str, options.tables):
            if role not in TABLE_ROLES:
                errors.add(f"there is no table {code(role)} to replace", suggestion(role, TABLE_ROLES), None)

    @property
    def params(self) -> Params:
        return self._scope.params

    def game(self, origin: Origin | None = None) -> Game:
        outline, errors, scope, loader = self._outline, self._errors, self._scope, self._loader
        markets = self.markets = errors.attempt(loader.markets)
        sites = self.sites = errors.attempt(loader.sites, markets)
        links = errors.attempt(loader.links)
        rule = errors.attempt(competition_rule, outline.competition, scope)
        curves, rules = errors.attempt(self._curves, markets), None
        if markets and rule and curves:
            rules = errors.attempt(market_rules, outline, rule, curves, scope.over("market", markets))
        labels = errors.attempt(units, outline.units, scope)
        fixed = self._options.params
        unknowns = errors.attempt(calibration.unknowns, outline, fixed, self._as_given)
        uncertain = errors.attempt(calibration.uncertain_params, outline, fixed, self._as_given)
        if markets is None or sites is None or not errors.passes(self._check_size, markets, sites):
            for block in () if outline.firm_group else outline.firms.values():
                errors.attempt(check_block, block)
            raise errors.error()

        distances = errors.attempt(loader.distances, markets, sites, links)
        index = SiteIndex(sites.ids, sites.labels, scope.params)
        if (ownership := errors.attempt(self._ownership, markets, sites, index)) is None:
            raise errors.error()
        pairs = scope.between(markets, sites)
        built = {
            name: errors.attempt(build_firm, owner, pairs, self._store)
            for name, owner in ownership.owners.items()
        }
        plans = [plan for plan in built.values() if plan]
        firms = {name: plan.as_firm() if plan else None for name, plan in built.items()}
        start = errors.attempt(self._start, firms, index)
        claims = errors.attempt(self._claims, firms, index)
        leader = errors.attempt(self._leader, ownership, built)
        if not (outline.distance and distances and curves and rules and len(plans) == len(built) > 0):
            raise errors.error()
        changed_at = self._scenario.name.place if self._scenario else None
        rules = self._with_capacities(rules, plans)
        errors.attempt(self._check_firms, plans, rules, curves, distances, pairs, changed_at)
        by_site = errors.attempt(calibration.by_site, outline, rules, self._scenario is not None)
        targets = errors.attempt(self._targets, plans, start or {}, rules, pairs)
        shifts = errors.attempt(self._site_shifts, sites, rules)
        errors.stop_if_any()

        game = Game(
            {
                **_arrays(markets, sites, distances, curves.demand, plans),
                **_optional_arrays(plans, rules, curves),
                **(shifts or {}),
            },
            outline.distance.metric,
            tuple(plan.formulas["transport"] for plan in plans),
            name=Path(self._place.file).stem,
            params=recorded(scope.params),
            start=start or {},
            edges=distances.edges,
            expectations=claims or (),
            notes=tuple(
                note for part in (markets, sites, links, distances, scope) if part for note in part.notes
            ),
            competition=rules.competition,
            leader=leader,
            scenario=self._options.scenario,
            tables=loader.summaries,
            observed_quantity=curves.observed_quantity,
            market_columns=_MarketColumns(markets.table),
            capacities_enforced=rules.capacities_enforced,
            choice=rules.choice,
            formulas=_formulas(plans),
            units=labels or Units(),
            unknowns=unknowns or (),
            calibrates_by_site=by_site,
            targets=targets or (),
            is_observed=bool(outline.observes),
            calibration=self._options.calibration,
            uncertain=uncertain or (),
            origin=origin,
        )
        check_price_index(game, curves, markets, changed_at)
        check_demand_is_met(game, curves, markets, changed_at)
        return game

    def _with_capacities(self, rules: Rules, plans: Sequence[FirmPlan]) -> Rules:
        statement = self._outline.capacities
        if not (rules.capacities_enforced and statement) or any(plan.capacity is not None for plan in plans):
            return rules
        cause = "capacities are enforced, but no firm has a `capacity` line"
        self._scope.notes.append(
            Diagnostic(cause, "add one, such as `capacity 2e6`", statement.place, "warning")
        )
        return rules._replace(capacities_enforced=False)

    def _check_firms(
        self,
        plans: Sequence[FirmPlan],
        rules: Rules,
        curves: MatchedDemand,
        distances: Distances,
        pairs: Scope,
        changed_at: Place | None,
    ) -> None:
        """The checks of the firms that need the rules or the distances."""
        errors, at_site = ErrorList(), pairs.over("site", pairs.tables["site"])
        each_counts = rules.dispersion is not None or (
            rules.is_attraction and rules.choice == Choice.PROPORTIONAL
        )
        least_taxes = []
        for plan in plans:
            errors.attempt(check_shared_sites, plan, at_site, rules.capacities_enforced, each_counts)
            least = errors.attempt(plan.at_needed_sites, partial(self._least_values, plan, distances, pairs))
            least_taxes.append((least or {}).get("tax", 0.0))
        if rules.is_attraction:
            changes = self._scenario.changes if self._scenario else ()
            errors.attempt(check_needs_no_prices, changes, (self._scenario or self._outline).expects)
            errors.attempt(check_each_attracts, (plan.owner for plan in plans))
        errors.stop_if_any()
        if not rules.is_attraction:
            check_bounded(plans, rules, least_taxes, curves, distances, pairs, changed_at)

    def _least_values(self, plan: FirmPlan, distances: Distances, pairs: Scope) -> dict[str, float]:
        """Checks the formulas other than `transport`. Firms, scenarios and later builds share the work."""
        least = {}
        for line, formula in plan.formulas.items():
            if line == "transport":
                continue
            sites = np.flatnonzero(plan.existing | plan.allowed)
            check = partial(
                checked_least, formula, sites, distances, pairs.in_line(line), plan.place_of(line)
            )
            if formula.reads_on_demand:
                least[line] = check()
            else:
                key = line, formula.formula, sites.tobytes(), distances, *pairs.tables.values()
                least[line] = self._store.kept("formulas", key, check, lambda _: distances.matrix.nbytes)
        return least

    def _targets(
        self, plans: Sequence[FirmPlan], start: Mapping[int, Sites], rules: Rules, pairs: Scope
    ) -> tuple[Target, ...]:
        if self._scenario or not self._outline.observes:
            return ()
        running = np.logical_or.reduce([plan.existing for plan in plans])
        running[[site for sites in start.values() for site in sites]] = True
        for position, plan in enumerate(plans):
            # What a firm with no `start` runs is not known yet, and the fit itself refuses such a model.
            if plan.facilities and position not in start:
                running |= plan.allowed
        return calibration.targets(
            self._outline.observes, [plan.name for plan in plans], running, rules, pairs
        )

    def _site_shifts(self, sites: Rows, rules: Rules) -> Arrays:
        """A scenario may leave out a site that has a shift, or change to a rule that has no use for any."""
        shifts, has_use = self._options.site_shifts, rules.is_attraction or rules.dispersion is not None
        if shifts and not self._scenario:
            if not has_use:
                raise input_error("sites can have shifts only under logit choice or attraction", "pass none")
            for site in sorted(shifts.keys() - set(sites.ids))[:1]:
                raise input_error(
                    f"no candidate site has the id {code(site)}", id_suggestion(site, sites.ids)
                )
            if not np.isfinite(list(shifts.values())).all():
                raise input_error("a site's shift is not a finite number", "pass finite numbers")
        values = (
            np.array([shifts.get(site, 0.0) for site in sites.ids], dtype=float) if shifts else np.zeros(0)
        )
        return {"site_shift": values} if has_use and values.any() else {}

    def _curves(self, markets: Rows | None) -> MatchedDemand | None:
        if markets is None or not self._outline.demands:
            for demand in self._outline.demands:
                self._errors.attempt(check_arguments, demand)
            return None
        demands, scope = self._outline.demands, self._scope.over("market", markets)
        return self._store.evaluated("demand", demands, scope, partial(build_curves, demands, markets))

    def _check_size(self, markets: Rows, sites: Rows) -> None:
        statement = next(iter(self._outline.candidates), self._outline.markets)
        metric = self._outline.distance.metric if self._outline.distance else "euclidean"
        check_size(len(markets), len(sites), statement.place if statement else self._place, metric)
        self._check_firm_count(len(self._outline.firms), markets, sites)

    def _check_firm_count(self, firms: int, markets: Rows, sites: Rows) -> None:
        places, limit = max(len(markets), len(sites)), limits.FIRM_PLACE_PAIRS
        if firms * places > limit:
            cause = f"{firms:,} firms × {places:,} places is over the limit of {limit:,} pairs"
            raise input_error(cause, "keep fewer firms, markets or sites", self._place)

    def _ownership(self, markets: Rows, sites: Rows, index: SiteIndex) -> Ownership:
        declare, at_site = partial(declared_owners, self._outline, index), self._scope.over("site", sites)
        self.declared, errors = self._store.evaluated(
            "owners", lines_of_ownership(self._outline), at_site, declare
        )
        self._errors.attempt(errors.stop_if_any)
        self._check_firm_count(len(self.declared), markets, sites)
        ownership = Ownership(self.declared, index, self._scope.between(markets, sites))
        # Each line starts from the one before it, so only the first error among them can be trusted.
        if self._scenario and all(owner.is_valid for owner in self.declared.values()):
            for step in self._steps:
                ownership.apply(*step)
            options = self._options
            ownership.sell(options.sell, options.seller, options.buyer, self._scenario.name.place)
        return ownership

    def _start(self, firms: Mapping[str, Firm | None], index: SiteIndex) -> dict[int, Sites]:
        placements = [one for start in self._outline.starts for one in start.profile.placements]
        if not self._scenario:
            return partial_profile(placements, firms, index)
        start: dict[int, Sites] = {}
        for placement in placements:
            unfit = ErrorList()
            if placement.firm.text in firms or placement.firm.text not in self.declared:
                start |= unfit.attempt(partial_profile, [placement], firms, index) or {}
            for error in unfit.error().diagnostics[:1]:
                cause = f"this `start` does not fit the scenario, so it is not used: {error.cause}"
                self._scope.notes.append(Diagnostic(cause, place=placement.place, severity="note"))
        return start

    def _claims(self, firms: Mapping[str, Firm | None], index: SiteIndex) -> tuple[Expectation, ...]:
        if self._options.sell:
            return ()
        claims = (self._scenario or self._outline).expects
        return expectations(claims, firms, index, self._scope, self._options.unfit_claims)

    def _leader(self, ownership: Ownership, plans: Mapping[str, FirmPlan | None]) -> int | None:
        if (statement := self._outline.leader) is None:
            return None
        named = leader_name(statement, [*self.declared, *plans], self._scope)
        if (name := ownership.successor(named)) != named:
            cause = f"the leader {code(named)} is merged into {code(name)}, which leads in its place"
            self._scope.notes.append(Diagnostic(cause, place=statement.place, severity="note"))
        return leader_position(statement, name, plans)


class _MarketColumns(Mapping[str, Sequence[str]]):
    """The markets' cells as text. A column is read only when it is asked for."""

    def __init__(self, table: Table) -> None:
        self._table = table

    def __getitem__(self, column: str) -> Sequence[str]:
        if not column or self._table.find(column) is None:
            raise KeyError(column)
        return self._table.text(column, allow_blank=True)

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(filter(None, self._table.columns)))

    def __len__(self) -> int:
        return sum(1 for _ in self)


def _arrays(
    markets: Rows, sites: Rows, distances: Distances, demand: Demand, plans: Sequence[FirmPlan]
) -> Arrays:
    arrays = {"distance": distances.matrix, **demand._asdict()}
    for name in ("facilities", "at_most", "budget", "production", "opening", "allowed", "existing"):
        arrays[name] = np.array([getattr(plan, name) for plan in plans])
    texts: dict[str, Sequence[str]] = {
        "firm": [plan.name for plan in plans],
        "site": sites.ids,
        "market": markets.ids,
    }
    texts |= {"site_label": sites.labels, "market_label": markets.labels}
    if points := distances.points:
        arrays |= {"site_point": points.sites, "market_point": points.markets}
        texts["axis"] = points.axes
    return arrays | {name: np.array(values, dtype=object) for name, values in texts.items()}


def _optional_arrays(plans: Sequence[FirmPlan], rules: Rules, curves: MatchedDemand) -> Arrays:
    """The variables that a game has only if some line asks for them."""
    arrays: dict[str, Any] = {}

    def stack(name: str, rows: Sequence[Any], defaults: Any, is_needed: bool = False) -> None:
        if is_needed or any(row is not None for row in rows):
            arrays[name] = np.array(defaults)
            for firm, row in enumerate(rows):
                if row is not None:
                    arrays[name][firm] = row

    by_site, by_market = (len(plans), len(plans[0].existing)), (len(plans), len(curves.outside))
    stack("capacity", [plan.capacity for plan in plans], np.broadcast_to(np.inf, by_site))
    for name, flat in RISING_COST.items():
        stack(f"rising_{name}", [plan.rising.get(name) for plan in plans], np.broadcast_to(flat, by_site))
    stack("group", [plan.group for plan in plans], np.broadcast_to(-1, by_site))
    stack("spending", [plan.spending for plan in plans], [plan.opening for plan in plans])
    stack("margin", [plan.margin for plan in plans], np.broadcast_to(1.0, by_market), rules.is_attraction)
    if any(takers := ["price taker" in plan.owner.lines for plan in plans]):
        arrays["price_taker"] = np.array(takers)
    if rules.dispersion is not None:
        arrays["dispersion"] = rules.dispersion
    if rules.is_attraction:
        arrays |= {"size": curves.demand.alpha, "outside": curves.outside}
    return arrays


def _formulas(plans: Sequence[FirmPlan]) -> dict[str, dict[int, Formula]]:
    found: dict[str, dict[int, Formula]] = {}
    for firm, plan in enumerate(plans):
        for line in filter(plan.formulas.__contains__, PAIR_LINES[1:]):
            found.setdefault(line, {})[firm] = plan.formulas[line]
    return found
