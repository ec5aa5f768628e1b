"""What every kind of distance returns, and the checks that networks and matrices share."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from locdsl.errors import Diagnostic, Place, input_error
from locdsl.game.distances import DistanceMatrix, upper_bound
from locdsl.game.model import Edge, Floats
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.rows import Rows
from locdsl.language.ids import near_miss, respelt_ids
from locdsl.language.parsing.syntax import Distance
from locdsl.tables.table import Table
from locdsl.wording import code, counted, figure, listed


class Points(NamedTuple):
    axes: tuple[str, ...]
    markets: Floats
    sites: Floats


@dataclass(frozen=True, eq=False)
class Distances:
    matrix: DistanceMatrix
    points: Points | None
    edges: tuple[Edge, ...] = ()
    notes: tuple[Diagnostic, ...] = ()

    @cached_property
    def farthest(self) -> float:
        """A number that no distance passes."""
        return upper_bound(self.matrix)


def three_headers(statement: Distance, rows: Rows, example: str) -> list[str]:
    names = [word.text for word in statement.columns]
    if len(names) != 3 or len(set(names)) != 3:
        cause = f"`{statement.metric}` takes three different columns"
        raise input_error(
            cause, f"write `distance {statement.metric}({example})`", statement.columns[0].place
        )
    errors = ErrorList()
    headers = [errors.attempt(rows.header, word) or "" for word in statement.columns]
    errors.stop_if_any()
    return headers


def lengths(table: Table, column: str | int, noun: str) -> Floats:
    """A column of distances or edge lengths, in which `inf` means that there is no way."""
    values = table.numbers(column, allow_infinite=True, blank=np.nan)
    if (wrong := np.flatnonzero(~(values >= 0))).size:
        value = values[wrong[0]]
        cause = (
            f"the {noun} is blank" if np.isnan(value) else f"the {noun} is {figure(value)}, which is negative"
        )
        more = f" (and {wrong.size - 1:,} more in later rows)" if wrong.size > 1 else ""
        place = table.place(int(wrong[0]), table.columns[column] if isinstance(column, int) else column)
        raise input_error(cause + more, "write 0 or more, or `inf` where there is no way", place)
    return values + 0.0


def check_coverage(
    noun: str, ids: Sequence[str], listed_ids: Collection[str], table: str, lack: str, place: Place
) -> list[Diagnostic]:
    """Warns of the markets or sites that a network or matrix never names. A mismatch of ids is an error."""
    missing = [one for one in ids if one not in listed_ids]
    if not missing:
        return []
    own = set(ids)
    strangers = [one for one in listed_ids if one not in own]
    if error := respelt_ids(noun, missing, strangers, table, place):
        raise error
    if len(missing) == len(ids):
        cause = f"no {noun} is in the {table}: it has {listed(map(code, listed_ids), limit=3)}"
        cause += f", but the {noun}s are {listed(map(code, ids), limit=3)}"
        fix = f"check the order of the columns, and give the {noun}s the `key` that the {table} uses"
        raise input_error(cause, fix, place)
    cause = f"the {table} has no {lack} for {counted(len(missing), noun)}: {listed(map(code, missing))}"
    fix = f"add {'them' if missing[1:] else 'it'}, or check the ids"
    if close := near_miss(missing[0], strangers):
        fix = f"is {code(close)} in the {table} meant for {code(missing[0])}?"
    return [Diagnostic(cause, fix, place, "warning")]
