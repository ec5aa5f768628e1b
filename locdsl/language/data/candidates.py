"""The sites of a model that has several `candidates` statements."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from locdsl.errors import input_error
from locdsl.language.expressions.rows import Rows
from locdsl.language.parsing import syntax
from locdsl.tables.combined import StackedTable
from locdsl.wording import code, counted, listed


def stacked(statements: Sequence[syntax.Candidates], parts: Sequence[Rows]) -> Rows:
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
