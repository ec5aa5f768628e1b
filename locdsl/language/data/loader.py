"""Loads the markets, sites and distances of a model for one build."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from locdsl.errors import Place, input_error
from locdsl.game.model import TableSummary
from locdsl.language.data.clauses import TableStatement, allowed_checks, read_options
from locdsl.language.data.distances.common import Distances, too_many_pairs
from locdsl.language.data.distances.coordinates import from_coordinates
from locdsl.language.data.distances.matrix import from_matrix
from locdsl.language.data.distances.network import from_network
from locdsl.language.data.plausibility import thousands_warnings, total_warnings
from locdsl.language.data.selection import Selection, row_number_warnings
from locdsl.language.data.store import Store, given_table
from locdsl.language.error_list import ErrorList, already_reported
from locdsl.language.expressions.rows import Rows
from locdsl.language.expressions.scope import Scope
from locdsl.language.parsing import syntax
from locdsl.language.parsing.outline import Outline
from locdsl.tables.combined import StackedTable
from locdsl.tables.source import Check
from locdsl.tables.table import Table
from locdsl.wording import code, counted, listed

_BYTES_A_ROW = 300


class Loader:
    """`given` holds the tables that are passed from Python. The store keeps results for later builds."""

    def __init__(
        self, outline: Outline, store: Store, given: Mapping[str, object], scope: Scope, place: Place
    ) -> None:
        self._outline, self._store, self._given = outline, store, given
        self._scope, self._place = scope, place
        self.summaries: tuple[TableSummary, ...] = ()
        """What has been loaded so far."""

    def markets(self) -> Rows:
        statement = self._outline.markets
        return self._recorded(self._select("market", statement, self._table("markets", statement), None))

    def sites(self, markets: Rows | None) -> Rows:
        statements = self._outline.candidates
        if not statements:
            if "candidates" in self._given:
                return self._recorded(self._select("site", None, self._table("candidates", None), markets))
            if markets is None:
                raise already_reported()
            return markets
        # A table from Python replaces the first one that the model names.
        replaced = next((one for one in statements if one.table), statements[0])
        errors, parts = ErrorList(), []
        for statement in statements:
            with errors.caught():
                role = "candidates" if statement is replaced else None
                origin = self._table(role, statement) if statement.table or role in self._given else markets
                if origin is None:
                    raise already_reported()
                parts.append(self._select("site", statement, origin, markets))
        errors.stop_if_any()
        if len(parts) == 1:
            return self._recorded(parts[0])
        return self._recorded(
            self._store.kept("sites", tuple(parts), lambda: _stacked(statements, parts), _size)
        )

    def links(self) -> Rows | None:
        """The rows of a network or a matrix."""
        statement = self._outline.distance
        if statement is None or statement.table is None:
            if statement and "distance" in self._given:
                fix = "use `distance network(…)` or `distance matrix`, or do not pass this table"
                raise input_error(f"`distance {statement.metric}` reads no table", fix, statement.place)
            return None
        table = self._table("distance", statement)
        filters = [clause for clause in statement.clauses if isinstance(clause, syntax.With | syntax.Where)]

        def compute() -> Rows:
            rows = Selection("link", filters, self._scope, statement.place).filtered(Rows(table, key=()))
            key = tuple(word.text for word in statement.columns[:2])
            return replace(
                rows, summaries=(TableSummary("distance", table.name, key, len(table), len(rows)),)
            )

        key = table, self._scope.values_named_in(filters)
        return self._recorded(self._store.kept("link", key, compute, lambda rows: 8 * len(rows)))

    def distances(self, markets: Rows, sites: Rows, links: Rows | None) -> Distances:
        statement = self._outline.distance
        if statement is None or (statement.table and links is None):
            raise already_reported()

        def compute() -> Distances:
            if links is None:
                return from_coordinates(statement, markets, sites)
            if statement.metric == "matrix":
                return from_matrix(statement, links, markets, sites, self._scope)
            return from_network(statement, links, markets, sites)

        key = markets, sites, links, self._scope.values_named_in([statement])
        try:
            return self._store.kept("distances", key, compute, lambda kept: kept.matrix.nbytes)
        except MemoryError:
            why = "more memory than is free"
            raise too_many_pairs(len(markets), len(sites), why, statement.place) from None

    def _recorded(self, rows: Rows) -> Rows:
        self.summaries += rows.summaries
        return rows

    def _table(self, role: str | None, statement: TableStatement | None) -> Table:
        if role is not None and role in self._given:
            return given_table(role, self._given[role]).allowing(allowed_checks(statement))
        if statement is None or statement.table is None:
            raise already_reported()
        return self._store.table(statement.table, allowed_checks(statement))

    def _select(
        self,
        owner: str,
        statement: syntax.Markets | syntax.Candidates | None,
        origin: Table | Rows,
        markets: Rows | None,
    ) -> Rows:
        clauses, place = (statement.clauses, statement.place) if statement else ((), self._place)
        allowed = allowed_checks(statement)
        joined: dict[syntax.Join, Table] = {}
        for clause in (one for one in clauses if isinstance(one, syntax.Join)):
            if clause.table:
                joined[clause] = self._store.table(clause.table, allowed)
            elif markets is not None:
                joined[clause] = markets.table
            elif owner == "market":
                raise input_error("the markets cannot be joined to themselves", "name a file", clause.place)
            else:
                raise already_reported()

        def compute() -> Rows:
            start = replace(origin, summaries=()) if isinstance(origin, Rows) else Rows(origin)
            rows = Selection(owner, clauses, self._scope, place, joined, allowed).selected(start)
            if isinstance(origin, Rows):
                return rows
            notes = list(rows.notes)
            if Check.ROW_NUMBERS not in allowed and rows.key == start.key:
                notes += row_number_warnings(rows, self._computed_names())
            quantities = _names_read(one for demand in self._outline.demands for one in demand.arguments)
            if Check.TOTALS not in allowed and owner == "market":
                notes += total_warnings(origin, rows, quantities)
            if Check.THOUSANDS not in allowed and owner == "market" and _leaves_mark_open(statement):
                notes += thousands_warnings(rows.table, quantities)
            return replace(rows, notes=tuple(notes))

        key = place, origin, *joined.values(), self._scope.values_named_in(clauses)
        return self._store.kept(owner, key, compute, _size)

    def _computed_names(self) -> set[str]:
        """The names in the model's demand and firms, and its coordinates."""
        outline = self._outline
        names = _names_read([*outline.demands, *outline.firms.values()])
        if outline.distance and not outline.distance.table:
            names.update(word.text for word in outline.distance.columns)
        return names


def _leaves_mark_open(statement: TableStatement | None) -> bool:
    """Whether the table is a file with no `decimal` clause."""
    file = statement.table if statement else None
    return isinstance(file, syntax.File) and read_options(file, frozenset()).decimal is None


def _names_read(nodes: Iterable[syntax.Node]) -> set[str]:
    return {part.name for node in nodes for part in syntax.walk(node) if isinstance(part, syntax.Reference)}


def _size(rows: Rows) -> int:
    return _BYTES_A_ROW * len(rows)


def _stacked(statements: Sequence[syntax.Candidates], parts: Sequence[Rows]) -> Rows:
    """The rows of all the statements, in order. A market that two of them choose is one site."""
    sources: dict[str, syntax.Candidates] = {}
    labels: list[str] = []
    is_new: list[bool] = []
    for statement, rows in zip(statements, parts, strict=True):
        clashes = [one for one in rows.ids if one in sources and (statement.table or sources[one].table)]
        if clashes:
            cause = (
                f"{counted(len(clashes), 'site id is', 'site ids are')} also in the `candidates` statement "
                f"on line {sources[clashes[0]].place.line}: {listed(map(code, clashes))}"
            )
            fix = "give one of the tables other ids, as in `key id, name`, or leave the rows out with `where`"
            raise input_error(cause, fix, statement.place)
        for one, label in zip(rows.ids, rows.labels, strict=True):
            is_new.append(one not in sources)
            if is_new[-1]:
                sources[one] = statement
                labels.append(label)
    table = StackedTable.of([rows.table for rows in parts]).take(np.array(is_new))
    notes = tuple(note for rows in parts for note in rows.notes)
    summaries = tuple(summary for rows in parts for summary in rows.summaries)
    return Rows(table, parts[0].key, None, tuple(sources), tuple(labels), notes, summaries)
