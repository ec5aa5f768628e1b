"""A table's clauses: `join` adds columns, `where` and `top` pick rows, `key` and `label` name them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from locdsl.errors import InputError, Place, input_error
from locdsl.game.model import Indices, TableSummary
from locdsl.language.data.join import join, joined_columns
from locdsl.language.data.keys import ids_of, key_names, refuse_repeats
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.binding import Binder, Kind
from locdsl.language.expressions.evaluation import condition, numbers, whole_number
from locdsl.language.expressions.rows import Rows
from locdsl.language.expressions.scope import Scope
from locdsl.language.ids import as_typed
from locdsl.language.parsing import syntax
from locdsl.language.parsing.outline import once
from locdsl.tables.checks import Allowed
from locdsl.tables.table import Table
from locdsl.wording import code, counted, listed


@dataclass(frozen=True)
class Selection:
    """The clauses of one statement. `owner` is what a row is called, and `joined` has each join's table."""

    owner: str
    clauses: Sequence[syntax.Clause]
    scope: Scope
    place: Place
    joined: Mapping[syntax.Join, Table] = field(default_factory=dict)
    allowed: Allowed = frozenset()

    def selected(self, start: Rows) -> Rows:
        """Ids are checked last, so that a row which is filtered out may hold anything."""
        errors = ErrorList()
        named = errors.attempt(self._named, start) or start
        rows = errors.attempt(self.filtered, named)
        if rows is None:
            raise errors.error()
        errors.stop_if_any()

        ids = ids_of(rows)
        refuse_repeats(rows, ids, self.owner)
        texts = ids if rows.label is None else rows.table.text(rows.label, allow_blank=True)
        labels = tuple(text or one for text, one in zip(texts, ids, strict=True))
        role = "markets" if self.owner == "market" else "candidates"
        name = "the markets" if start.ids else rows.table.name
        summary = TableSummary(role, name, key_names(rows), len(start), len(rows))
        return replace(rows, ids=tuple(ids), labels=labels, summaries=(summary, *rows.summaries))

    def filtered(self, rows: Rows) -> Rows:
        """The rows after the joins and the filters, in the order in which they are written."""
        # Candidates that are drawn from the markets answer to both names.
        owners = (self.owner, "market") if rows.ids else (self.owner,)
        scope = replace(self.scope, notes=list(rows.table.notes), bare=self.owner)

        def over(rows: Rows) -> Scope:
            return replace(scope, tables=dict.fromkeys(owners, rows))

        self._check_names(rows, over)
        if not len(rows):
            cause = "this table has a header but no rows"
            raise input_error(cause, f"add a row for each {self.owner}", self.place)
        for clause in self.clauses:
            if isinstance(clause, syntax.Join):
                other = Selection("joined row", clause.filters, self.scope, clause.place)
                right = other.filtered(Rows(self.joined[clause], key=()))
                scope.notes.extend(right.notes)
                rows = join(clause, rows, right, over(rows), self.allowed)
            elif isinstance(clause, syntax.Where | syntax.Top):
                if not (picks := _picks(clause, rows, over(rows))).size:
                    raise leaves_nothing(clause, rows, self.owner, scope)
                rows = Rows(rows.table.take(picks), rows.key, rows.label, summaries=rows.summaries)
        return replace(rows, notes=tuple(scope.notes))

    def _named(self, rows: Rows) -> Rows:
        """The key and the label may be columns that a join adds."""
        table, errors = rows.table, ErrorList()
        for clause, right in self.joined.items():
            table = joined_columns(clause, table, right)
        naming = (clause for clause in self.clauses if isinstance(clause, syntax.Key | syntax.Label))
        for one in once(((type(one).__name__.lower(), one) for one in naming), "the clause", errors).values():
            with errors.caught():
                if isinstance(one, syntax.Key):
                    rows = replace(rows, key=tuple(_key_column(Rows(table), word) for word in one.columns))
                else:
                    rows = replace(rows, label=Rows(table).header(one.column))
        errors.stop_if_any()
        return rows

    def _check_names(self, rows: Rows, over: Callable[[Rows], Scope]) -> None:
        """Before any clause is applied, so that a mistake in each is reported at once."""
        errors = ErrorList()
        for clause in self.clauses:
            if isinstance(clause, syntax.Join):
                rows = replace(rows, table=joined_columns(clause, rows.table, self.joined[clause]))
            elif isinstance(clause, syntax.Where):
                errors.attempt(Binder(over(rows)).bind, clause.condition, Kind.TRUTH)
            elif isinstance(clause, syntax.Top):
                errors.attempt(Binder(over(rows)).bind, clause.by, Kind.NUMBER)
        errors.stop_if_any()


def _picks(clause: syntax.Where | syntax.Top, rows: Rows, scope: Scope) -> Indices:
    everywhere = np.ones(len(rows), dtype=bool)
    if isinstance(clause, syntax.Where):
        return np.flatnonzero(condition(clause.condition, scope, everywhere))
    count = whole_number(clause.count, Scope(scope.params, scope.notes), "the count after `top`")
    ranking: Indices = np.lexsort((rows.table.ordinals, -numbers(clause.by, scope, everywhere)))
    return ranking[: min(count, len(rows))]


def leaves_nothing(clause: syntax.Node, rows: Rows, owner: str, scope: Scope) -> InputError:
    cause = f"this filter leaves none of the {counted(len(rows), owner)}"
    return input_error(cause, f"change the condition{what_names_hold(clause, rows, scope)}", clause.place)


def what_names_hold(clause: syntax.Node, rows: Rows, scope: Scope) -> str:
    """Shows what the names in a condition hold, which is the quickest way to see why it fails."""
    hints = []
    for name in sorted(syntax.names_in(clause)):
        if (value := scope.params.get(name)) is not None:
            hints.append(f"{code(name)} is {code(as_typed(value))}")
        elif (header := rows.table.find(name)) and (cells := rows.texts(header)):
            held = listed(code(cell) if cell else "blanks" for cell in dict.fromkeys(cells))
            hints.append(f"{code(name)} holds {held}")
    return f" ({'; '.join(hints[:3])})" if hints else ""


def _key_column(rows: Rows, word: syntax.Word) -> str | None:
    return None if word.text == "row" and rows.table.find("row") is None else rows.header(word)
