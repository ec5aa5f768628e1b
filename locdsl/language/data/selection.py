"""A table's clauses: `join` and `with` add columns, `where` and `top` pick rows, and `key` names them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from locdsl.errors import Diagnostic, InputError, Place, input_error
from locdsl.game.model import Indices, TableSummary
from locdsl.language.data.derived import derived
from locdsl.language.data.join import join, joined_columns
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.binding import Binder, Kind
from locdsl.language.expressions.evaluation import condition, numbers, whole_number
from locdsl.language.expressions.rows import Rows, row_word
from locdsl.language.expressions.scope import Scope
from locdsl.language.ids import as_typed
from locdsl.language.parsing import syntax
from locdsl.language.parsing.outline import once
from locdsl.tables.numerals import is_number
from locdsl.tables.source import Allowed, Check
from locdsl.tables.table import Table
from locdsl.wording import code, counted, listed

_COLUMNS_SEARCHED = 20
# What R and pandas call a column of row numbers when they write it, or read it back.
_NO_NAME = re.compile(r"|Unnamed: \d+|\.\.\.1|X|field_1")
_ID_NAME = re.compile(r"(.*[\W_])?(id|code|key|fips|geoid|node|zone)([\W_].*)?", re.IGNORECASE)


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

        ids = _ids_of(rows)
        _refuse_repeats(rows, ids, self.owner)
        texts = ids if rows.label is None else rows.table.text(rows.label, allow_blank=True)
        labels = tuple(text or one for text, one in zip(texts, ids, strict=True))
        role = "markets" if self.owner == "market" else "candidates"
        name = "the markets" if start.ids else rows.table.name
        summary = TableSummary(role, name, _key_names(rows), len(start), len(rows))
        return replace(rows, ids=tuple(ids), labels=labels, summaries=(summary, *rows.summaries))

    def filtered(self, rows: Rows) -> Rows:
        """The rows after the joins and the filters, in the order in which they are written."""
        scope = replace(self.scope, notes=list(rows.table.notes))
        over = self._scopes(rows, scope)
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
            elif isinstance(clause, syntax.With):
                rows = derived(clause, rows, over)
            elif isinstance(clause, syntax.Where | syntax.Top):
                if not (picks := _picks(clause, rows, over(rows))).size:
                    raise leaves_nothing(clause, rows, self.owner, scope)
                rows = Rows(rows.table.take(picks), rows.key, rows.label, summaries=rows.summaries)
        return replace(rows, notes=tuple(scope.notes))

    def _scopes(self, start: Rows, scope: Scope) -> Callable[[Rows], Scope]:
        # Candidates that are drawn from the markets answer to both names.
        owners = (self.owner, "market") if start.ids else (self.owner,)
        return lambda rows: replace(scope, tables=dict.fromkeys(owners, rows), bare=self.owner)

    def _widened(self, rows: Rows, clause: syntax.Clause, over: Callable[[Rows], Scope]) -> Rows:
        """The rows with the columns that a clause adds, before any row is matched or filtered."""
        if isinstance(clause, syntax.Join):
            other = Selection("joined row", clause.filters, self.scope, clause.place)
            right = other._with_every_column(Rows(self.joined[clause], key=()))
            return replace(rows, table=joined_columns(clause, rows.table, right))
        return derived(clause, rows, over) if isinstance(clause, syntax.With) else rows

    def _with_every_column(self, rows: Rows) -> Table:
        over = self._scopes(rows, replace(self.scope, notes=[]))
        for clause in self.clauses:
            rows = self._widened(rows, clause, over)
        return rows.table

    def _named(self, rows: Rows) -> Rows:
        """The key and the label may be columns that a clause adds."""
        table, errors = self._with_every_column(rows), ErrorList()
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
            rows = self._widened(rows, clause, over)
            if isinstance(clause, syntax.Where):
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
    for name in sorted(clause.names):
        if (value := scope.params.get(name)) is not None:
            hints.append(f"{code(name)} is {code(as_typed(value))}")
        elif (header := rows.table.find(name)) and (cells := rows.texts(header)):
            held = listed(code(cell) if cell else "blanks" for cell in dict.fromkeys(cells))
            hints.append(f"{code(name)} holds {held}")
    return f" ({'; '.join(hints[:3])})" if hints else ""


def _key_column(rows: Rows, word: syntax.Word) -> str | None:
    return None if word.text == "row" and rows.table.find("row") is None else rows.header(word)


def _ids_of(rows: Rows) -> list[str]:
    table = rows.table
    parts = [
        map(str, table.ordinals.tolist()) if column is None else table.text(column) for column in rows.key
    ]
    return list(map("/".join, zip(*parts, strict=True)))


def _key_names(rows: Rows) -> tuple[str, ...]:
    """The columns of the key. One with no header is named by its position."""
    columns = rows.table.columns
    return tuple(
        columns[part] or f"column {part + 1}" if isinstance(part, int) else part or "row" for part in rows.key
    )


def _refuse_repeats(rows: Rows, ids: Sequence[str], owner: str) -> None:
    if len(set(ids)) == len(ids):
        return
    table = rows.table
    lines: dict[str, list[int]] = {one: [] for one, count in Counter(ids).items() if count > 1}
    for index, one in enumerate(ids):
        if one in lines:
            lines[one].append(index)
    word = row_word(table)
    numbered = table.rows.tolist()
    shown = (f"{code(one)} ({word}s {listed(str(numbered[i]) for i in at)})" for one, at in lines.items())
    cause = f"{counted(len(lines), f'{owner} id is', f'{owner} ids are')} repeated: {listed(shown)}"
    column = table.columns[rows.key[0]] if isinstance(rows.key[0], int) else rows.key[0]
    example = _unique_key(rows, ids, column) if len(rows.key) == 1 else None
    fix = f"name columns that tell the rows apart, as in `key {example or 'name, state'}`, "
    fix += "or number the rows with `key row`"
    raise input_error(cause, fix, table.place(next(iter(lines.values()))[1], column))


def row_number_warnings(rows: Rows, quantities: Collection[str]) -> list[Diagnostic]:
    """Warn if the default key is a column of row numbers, and another column looks like the real ids.

    `quantities` are the names that the model computes with, which are therefore not ids.
    """
    first, *others = rows.table.columns[:_COLUMNS_SEARCHED]
    used = {rows.table.find(name) for name in quantities}
    if not _NO_NAME.fullmatch(first) or first in used or not all(map(str.isdigit, rows.ids)):
        return []
    for position, header in enumerate(others):
        cells = rows.texts(header) if header and header not in used else []
        if len(set(cells) - {""}) < len(rows) or tuple(cells) == rows.ids:
            continue
        is_code = position == 0 and all(map(str.isdigit, cells))
        if is_code or _ID_NAME.fullmatch(header) or not all(map(is_number, cells)):
            cause = (
                "the first column looks like row numbers that R or pandas added, but it is used as the key"
            )
            name = header if header.isidentifier() else "…"
            fix = f"if {code(header)} holds the ids, add `key {name}`; "
            fix += f"if the numbers are the ids, add `allow {Check.ROW_NUMBERS}`"
            return [Diagnostic(cause, fix, rows.table.place(0), "warning")]
    return []


def _unique_key(rows: Rows, ids: Sequence[str], column: str | None) -> str | None:
    """The key with one more column, if one of the first few would tell the rows apart."""
    if column and column.isidentifier():
        for other in filter(str.isidentifier, rows.table.columns[:_COLUMNS_SEARCHED]):
            texts = rows.texts(other)
            if all(texts) and len(set(zip(ids, texts, strict=False))) == len(ids):
                return f"{column}, {other}"
    return None
