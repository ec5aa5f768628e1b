"""Applies a table's clauses: `where` and `top` pick rows, `key` and `label` name them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from locdsl.errors import InputError, Place, input_error
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.binding import Binder, Kind
from locdsl.language.expressions.evaluation import condition, numbers, whole_number
from locdsl.language.expressions.rows import Rows, row_word
from locdsl.language.expressions.scope import Scope
from locdsl.language.ids import as_typed
from locdsl.language.parsing import syntax
from locdsl.language.parsing.outline import once
from locdsl.wording import code, counted, listed


def select(rows: Rows, owner: str, clauses: Sequence[syntax.Clause], scope: Scope, place: Place) -> Rows:
    """Ids are checked last, so that a row which is filtered out may hold anything."""
    errors = ErrorList()
    naming = (clause for clause in clauses if isinstance(clause, syntax.Key | syntax.Label))
    for clause in once(((type(one).__name__.lower(), one) for one in naming), "the clause", errors).values():
        with errors.caught():
            if isinstance(clause, syntax.Key):
                rows = replace(rows, key=tuple(_key_column(rows, word) for word in clause.columns))
            else:
                rows = replace(rows, label=rows.header(clause.column))
    kept = errors.attempt(filtered, rows, owner, clauses, scope, place)
    if kept is None:
        raise errors.error()
    errors.stop_if_any()

    ids = _ids(kept)
    _refuse_repeats(kept, ids, owner)
    labels = ids if kept.label is None else kept.table.text(kept.label, allow_blank=True)
    return replace(
        kept, ids=tuple(ids), labels=tuple(label or one for label, one in zip(labels, ids, strict=True))
    )


def filtered(rows: Rows, owner: str, clauses: Sequence[syntax.Clause], scope: Scope, place: Place) -> Rows:
    # Candidates that are drawn from the markets answer to both names.
    owners = (owner, "market") if rows.ids else (owner,)
    scope = replace(scope, notes=list(rows.table.notes), tables=dict.fromkeys(owners, rows), bare=owner)
    _check_names(clauses, scope)
    if not len(rows):
        raise input_error("this table has a header but no rows", f"add a row for each {owner}", place)
    for clause in clauses:
        everywhere = np.ones(len(rows), dtype=bool)
        if isinstance(clause, syntax.Where):
            picks = np.flatnonzero(condition(clause.condition, scope, everywhere))
        elif isinstance(clause, syntax.Top):
            count = whole_number(clause.count, Scope(scope.params, scope.notes), "the count after `top`")
            ranking = np.lexsort((rows.table.ordinals, -numbers(clause.by, scope, everywhere)))
            picks = ranking[: min(count, len(rows))]
        else:
            continue
        if not picks.size:
            raise leaves_nothing(clause, rows, owner, scope)
        rows = Rows(rows.table.take(picks), rows.key, rows.label)
        scope = replace(scope, tables=dict.fromkeys(owners, rows))
    return replace(rows, notes=tuple(scope.notes))


def leaves_nothing(clause: syntax.Node, rows: Rows, owner: str, scope: Scope) -> InputError:
    cause = f"this filter leaves none of the {counted(len(rows), owner)}"
    return input_error(cause, f"loosen it{what_names_hold(clause, rows, scope)}", clause.place)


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


def _check_names(clauses: Sequence[syntax.Clause], scope: Scope) -> None:
    """Before any clause is applied, so that a slip in each is reported at once."""
    errors = ErrorList()
    for clause in clauses:
        if isinstance(clause, syntax.Where):
            errors.attempt(Binder(scope).bind, clause.condition, Kind.TRUTH)
        elif isinstance(clause, syntax.Top):
            errors.attempt(Binder(scope).bind, clause.by, Kind.NUMBER)
    errors.stop_if_any()


def _key_column(rows: Rows, word: syntax.Word) -> str | None:
    return None if word.text == "row" and rows.table.find("row") is None else rows.header(word)


def _ids(rows: Rows) -> list[str]:
    table = rows.table
    parts = [
        map(str, table.ordinals.tolist()) if column is None else table.text(column) for column in rows.key
    ]
    return list(map("/".join, zip(*parts, strict=True)))


def _unique_key(rows: Rows, ids: list[str], column: str | None) -> str | None:
    """The key with one more column, if one of the first few would tell the rows apart."""
    for other in filter(str.isidentifier, rows.table.columns[:20]):
        texts = rows.texts(other)
        if (
            column
            and column.isidentifier()
            and all(texts)
            and len(set(zip(ids, texts, strict=False))) == len(ids)
        ):
            return f"{column}, {other}"
    return None


def _refuse_repeats(rows: Rows, ids: list[str], owner: str) -> None:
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
