"""Builds a Game from a model's statements. Each step runs if what it needs is sound, to find every error."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from locdsl import limits
from locdsl.errors import Place, input_error, suggestion
from locdsl.game.model import Game
from locdsl.language.building.assembly import assemble
from locdsl.language.building.boundedness import check_bounded
from locdsl.language.building.claims import expectations
from locdsl.language.building.curve import check_arguments
from locdsl.language.building.demand import build_curves
from locdsl.language.building.firms import build_firm, lines_of
from locdsl.language.building.profile import SiteIndex, partial_profile
from locdsl.language.building.rules import check_demand_suits, competition_rule, leader_name, leader_position
from locdsl.language.data.blocks import check_size
from locdsl.language.data.loader import Loader
from locdsl.language.data.store import Store
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.params import evaluate_params, recorded
from locdsl.language.expressions.rows import Rows
from locdsl.language.expressions.scope import Scope
from locdsl.language.parsing.outline import Outline
from locdsl.wording import code

_ROLES = ("markets", "candidates", "distance")


class Builder:
    def __init__(
        self,
        file: str,
        outline: Outline,
        store: Store,
        params: Mapping[str, object],
        tables: Mapping[str, object],
    ) -> None:
        self._errors = ErrorList()
        self._place, self._store, self._given = Place(file), store, tables
        self._outline = outline
        outline.check(file, "markets" in tables, self._errors)
        self._scope = Scope(evaluate_params(outline.params, params, file, self._errors), [])
        for role in tables:
            if role not in _ROLES:
                self._errors.add(
                    f"no table {code(str(role))} can be given", suggestion(str(role), _ROLES), None
                )

    def game(self, every_claim: bool) -> Game:
        outline, errors, scope = self._outline, self._errors, self._scope
        loader = Loader(outline, self._store, self._given, scope, self._place)
        markets = errors.attempt(loader.markets)
        sites = errors.attempt(loader.sites, markets)
        links = errors.attempt(loader.links)
        rule = errors.attempt(competition_rule, outline.competition, scope)
        curves = None
        if markets is None:
            for demand in outline.demands:
                errors.attempt(check_arguments, demand)
        elif outline.demands:
            curves = errors.attempt(build_curves, outline.demands, markets, scope)
        if rule and curves and markets and not errors.passes(check_demand_suits, rule, curves, markets):
            curves = None
        if markets is None or sites is None or not errors.attempt(self._fits, markets, sites):
            for firm in outline.firms.values():
                errors.attempt(lines_of, firm)
            raise errors.error()

        distances = errors.attempt(loader.distances, markets, sites, links)
        index = SiteIndex(sites.ids, sites.labels, scope.params)
        built = {
            name: errors.attempt(build_firm, firm, markets, sites, index, scope)
            for name, firm in outline.firms.items()
        }
        plans = [plan for plan in built.values() if plan]
        firms = {name: plan.as_firm() if plan else None for name, plan in built.items()}
        placements = [one for start in outline.starts for one in start.profile.placements]
        start = errors.attempt(partial_profile, placements, firms, index)
        claims = errors.attempt(expectations, outline.expects, firms, index, scope, every_claim)
        leader = None
        if outline.leader and (name := errors.attempt(leader_name, outline.leader, built, scope)) in {
            plan.name for plan in plans
        }:
            leader = errors.attempt(leader_position, outline.leader, str(name), plans)
        if not (outline.distance and distances and curves and rule and len(plans) == len(built) > 0):
            raise errors.error()
        errors.attempt(check_bounded, plans, curves, distances, scope.between(markets, sites))
        errors.stop_if_any()

        notes = (
            *markets.notes,
            *sites.notes,
            *(links.notes if links else ()),
            *distances.notes,
            *scope.notes,
        )
        return Game(
            assemble(markets, sites, distances, curves.demand, plans),
            outline.distance.metric,
            tuple(plan.transport for plan in plans),
            name=Path(self._place.file).stem,
            params=recorded(scope.params),
            start=start or {},
            edges=distances.edges,
            expectations=claims or (),
            notes=notes,
            competition=rule,
            leader=leader,
        )

    def _fits(self, markets: Rows, sites: Rows) -> bool:
        statement = next(iter(self._outline.candidates), self._outline.markets)
        check_size(len(markets), len(sites), statement.place if statement else self._place)
        firms, places = len(self._outline.firms), max(len(markets), len(sites))
        if firms * places > limits.FIRM_PLACE_PAIRS:
            cause = (
                f"{firms:,} firms × {places:,} places is over the limit of {limits.FIRM_PLACE_PAIRS:,} pairs"
            )
            raise input_error(cause, "keep fewer firms, markets or sites", self._place)
        return True
