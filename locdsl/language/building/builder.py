"""Builds a Game from a model's statements. Each step runs if what it needs is sound, to find every error."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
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
from locdsl.language.data.blocks import check_size, too_many_pairs
from locdsl.language.data.distances.common import Distances
from locdsl.language.data.distances.coordinates import from_coordinates
from locdsl.language.data.distances.matrix import from_long_matrix, from_wide_matrix
from locdsl.language.data.distances.network import from_network
from locdsl.language.data.selection import filtered, select
from locdsl.language.data.store import Store, given_table
from locdsl.language.error_list import ErrorList, already_reported
from locdsl.language.expressions.params import evaluate_params, recorded
from locdsl.language.expressions.rows import Rows
from locdsl.language.expressions.scope import Scope
from locdsl.language.parsing import syntax
from locdsl.language.parsing.outline import Outline
from locdsl.tables.table import Table
from locdsl.wording import code

_ROLES = ("markets", "candidates", "distance")
_BYTES_A_ROW = 300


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
        markets = errors.attempt(self._markets)
        sites = errors.attempt(self._sites, markets)
        links = errors.attempt(self._links)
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

        distances = errors.attempt(self._distances, markets, sites, links)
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

    def _markets(self) -> Rows:
        statement = self._outline.markets
        return self._select("market", statement, self._table("markets", statement))

    def _sites(self, markets: Rows | None) -> Rows:
        statement = self._outline.candidates
        if "candidates" in self._given or (statement and statement.table):
            return self._select("site", statement, self._table("candidates", statement))
        if markets is None:
            raise already_reported()
        return self._select("site", statement, markets) if statement else markets

    def _links(self) -> Rows | None:
        """The rows of a network or a matrix."""
        statement = self._outline.distance
        if statement is None or statement.table is None:
            if statement and "distance" in self._given:
                fix = "use `distance network(…)` or `distance matrix`, or give no such table"
                raise input_error(f"`distance {statement.metric}` reads no table", fix, statement.place)
            return None
        table = self._table("distance", statement)
        return self._store.kept(
            "link",
            self._key(statement, table),
            lambda: filtered(Rows(table, key=()), "link", statement.clauses, self._scope, statement.place),
            lambda rows: 8 * len(rows),
        )

    def _table(
        self, role: str, statement: syntax.Markets | syntax.Candidates | syntax.Distance | None
    ) -> Table:
        if role in self._given:
            return given_table(role, self._given[role])
        if statement is None or statement.table is None:
            raise already_reported()
        return self._store.table(statement.table)

    def _select(
        self, owner: str, statement: syntax.Markets | syntax.Candidates | None, origin: Table | Rows
    ) -> Rows:
        rows = origin if isinstance(origin, Rows) else Rows(origin)
        clauses, place = (statement.clauses, statement.place) if statement else ((), self._place)
        return self._store.kept(
            owner,
            self._key(statement, origin),
            lambda: select(rows, owner, clauses, self._scope, place),
            lambda kept: _BYTES_A_ROW * len(kept),
        )

    def _key(self, statement: syntax.Node | None, origin: Table | Rows) -> Hashable:
        """All that a statement's rows depend on."""
        names = syntax.names_in(statement) if statement else set()
        return origin, tuple((name, value) for name, value in self._scope.params.items() if name in names)

    def _fits(self, markets: Rows, sites: Rows) -> bool:
        statement = self._outline.candidates or self._outline.markets
        check_size(len(markets), len(sites), statement.place if statement else self._place)
        firms, places = len(self._outline.firms), max(len(markets), len(sites))
        if firms * places > limits.FIRM_PLACE_PAIRS:
            cause = (
                f"{firms:,} firms × {places:,} places is over the limit of {limits.FIRM_PLACE_PAIRS:,} pairs"
            )
            raise input_error(cause, "keep fewer firms, markets or sites", self._place)
        return True

    def _distances(self, markets: Rows, sites: Rows, links: Rows | None) -> Distances:
        statement = self._outline.distance
        if statement is None or (statement.table and links is None):
            raise already_reported()

        def compute() -> Distances:
            if links is None:
                return from_coordinates(statement, markets, sites)
            if statement.metric != "matrix":
                return from_network(statement, links, markets, sites)
            return (from_long_matrix if statement.columns else from_wide_matrix)(
                statement, links, markets, sites
            )

        try:
            return self._store.kept(
                "distances", (markets, sites, links), compute, lambda kept: kept.matrix.nbytes
            )
        except MemoryError:
            raise too_many_pairs(
                len(markets), len(sites), "more memory than is free", statement.place
            ) from None
