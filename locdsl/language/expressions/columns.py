"""How an expression reads a table's column, and the mistakes that the column's own cells reveal."""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from locdsl.errors import Diagnostic, Place, input_error
from locdsl.game.model import Indices
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions import terms
from locdsl.language.expressions.rows import Reading
from locdsl.language.expressions.scope import Scope, TableColumn
from locdsl.language.ids import near_miss
from locdsl.language.parsing import syntax
from locdsl.wording import code


class Blanks(Enum):
    """What a blank cell means where a column is read as text."""

    REFUSED = auto()
    ALLOWED = auto()
    """The cell is compared with some text, and differs from it."""
    TESTED = auto()
    """The cell is compared with `""`."""


def text_column(column: TableColumn, name: str, blanks: Blanks, scope: Scope) -> terms.Column:
    rows, header = column.rows, column.header
    reading = Reading.TEXT if blanks is Blanks.REFUSED else Reading.TEXT_OR_BLANK
    cells = rows.column(column.owner, name, header, reading)
    if blanks is not Blanks.ALLOWED or not scope.is_transport or cells.read or all(cells.values):
        return cells

    # A fingerprint covers only the used cells of such a column, and must stay as it was released.
    used = np.full(len(rows), "", dtype=object)

    def read(needed: Indices) -> None:
        used[needed] = cells.values[needed]

    return terms.Column(column.owner, name, used, read)


def column_named(expression: syntax.Expression, scope: Scope) -> TableColumn | None:
    """The column, if the expression is nothing but the name of one."""
    if not isinstance(expression, syntax.Reference):
        return None
    meaning = ErrorList().attempt(scope.resolve, expression)
    return meaning if isinstance(meaning, TableColumn) else None


def holds_quantities(expression: syntax.Expression, scope: Scope) -> bool:
    """Whether a column holds quantities, so that 1.0 equals 1. Ids and names are equal only as text."""
    column = column_named(expression, scope)
    return column is not None and column.rows.holds_quantities(column.header)


def refuse_unquoted_text(subject: syntax.Expression, word: syntax.Expression, scope: Scope) -> None:
    """In `region == coast`, the unknown name is one of the column's values."""
    if not isinstance(word, syntax.Reference) or ErrorList().attempt(scope.resolve, word) is not None:
        return
    if (column := column_named(subject, scope)) and word.name in column.rows.texts(column.header):
        fix = f'if it is text, put it in double quotes: "{word.name}"'
        raise input_error(f"there is no column or param {code(word.name)}", fix, word.place)


def warn_of_near_miss(subject: syntax.Expression, text: float | str, place: Place, scope: Scope) -> None:
    column = column_named(subject, scope)
    if column and isinstance(text, str) and (close := near_miss(text, column.rows.texts(column.header))):
        cause = f"no row has {code(text)} in column {code(column.header)}"
        scope.notes.append(Diagnostic(cause, f"did you mean {code(close)}?", place, "warning"))
