"""Loads the markets, sites and distances of a model for one build."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

from locdsl.errors import Place, input_error
from locdsl.language.data.blocks import too_many_pairs
from locdsl.language.data.distances.common import Distances
from locdsl.language.data.distances.coordinates import from_coordinates
from locdsl.language.data.distances.matrix import from_long_matrix, from_wide_matrix
from locdsl.language.data.distances.network import from_network
from locdsl.language.data.selection import filtered, select
from locdsl.language.data.store import Store, given_table
from locdsl.language.error_list import already_reported
from locdsl.language.expressions.rows import Rows
from locdsl.language.expressions.scope import Scope
from locdsl.language.parsing import syntax
from locdsl.language.parsing.outline import Outline
from locdsl.tables.table import Table

_BYTES_A_ROW = 300


class Loader:
    def __init__(
        self, outline: Outline, store: Store, given: Mapping[str, object], scope: Scope, place: Place
    ) -> None:
        self._outline, self._store, self._given = outline, store, given
        self._scope, self._place = scope, place

    def markets(self) -> Rows:
        statement = self._outline.markets
        return self._select("market", statement, self._table("markets", statement))

    def sites(self, markets: Rows | None) -> Rows:
        statement = next(iter(self._outline.candidates), None)
        if "candidates" in self._given or (statement and statement.table):
            return self._select("site", statement, self._table("candidates", statement))
        if markets is None:
            raise already_reported()
        return self._select("site", statement, markets) if statement else markets

    def links(self) -> Rows | None:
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

    def distances(self, markets: Rows, sites: Rows, links: Rows | None) -> Distances:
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
