"""Recognises the shapes in which routing tools write a matrix, and suggests the clause that reads each."""

from __future__ import annotations

import numpy as np

from locdsl.errors import Diagnostic, Place
from locdsl.game.model import Floats, Indices
from locdsl.language.expressions.rows import Rows
from locdsl.tables.checks import Check
from locdsl.wording import code, counted

_MOST_PLACES_COMPARED = 1000
_SYMMETRIC = (
    "add `symmetric` if each distance holds in both directions, "
    f"or `allow {Check.ONE_WAY}` if the matrix is right as it is"
)


def shared_places(markets: Rows, sites: Rows) -> tuple[Indices, Indices]:
    """The row and the column of each place that is both a market and a site."""
    columns = {one: column for column, one in enumerate(sites.ids)}
    pairs = [(row, columns[one]) for row, one in enumerate(markets.ids) if one in columns]
    rows, own_columns = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    return rows, own_columns


def shape_notes(
    matrix: Floats, markets: Rows, sites: Rows, place: Place, *, one_way: bool, diagonal: bool
) -> list[Diagnostic]:
    """`one_way` and `diagonal` say whether to look for a missing triangle and for a missing diagonal."""
    rows, columns = shared_places(markets, sites)
    notes = []
    if one_way and (cause := _triangle(matrix, rows, columns, markets)):
        notes.append(Diagnostic(cause, _SYMMETRIC, place, "warning"))
    isolated = rows[matrix[rows, columns] == np.inf] if diagonal else rows[:0]
    if len(isolated) == len(rows) > 0:
        cause = "the matrix gives no distance from a place to itself, so no site can serve its own market"
        fix = "add `diagonal 0` if each place is 0 from itself, or `diagonal inf` if this is intended"
        notes.append(Diagnostic(cause, fix, place, "warning"))
    if not notes and (unreachable := sum(int(np.isinf(row).sum()) for row in matrix)):
        share = f"{unreachable:,} of {counted(matrix.size, 'pair')} of a site and a market"
        cause = (
            f"{share} {'is' if unreachable == 1 else 'are'} unreachable, because the matrix gives no distance"
        )
        hint = "if the table lists each pair in one direction only, add `symmetric`" if one_way else None
        if len(isolated):
            hint = f"for {code(markets.ids[isolated[0]])} to serve itself, add `diagonal 0`"
        notes.append(Diagnostic(cause, hint, place, "note"))
    return notes


def _triangle(matrix: Floats, rows: Indices, columns: Indices, markets: Rows) -> str | None:
    """The cause of a warning, if the two directions of most pairs show that only one was filled in."""
    step = len(rows) // _MOST_PLACES_COMPARED + 1
    rows, square = rows[::step], matrix[np.ix_(rows[::step], columns[::step])]
    positive = (square > 0) & (square < np.inf) & ~np.eye(len(rows), dtype=bool)
    pairs = (positive | positive.T).sum() // 2
    zero_back = positive & (square.T == 0)
    if 2 * zero_back.sum() > pairs:
        end, start = (code(markets.ids[rows[index]]) for index in np.argwhere(zero_back)[0])
        return f"most pairs of places are 0 apart in one direction only, such as from {end} to {start}"
    if pairs > 1 and (square.T[positive] == np.inf).all():
        return "the matrix gives each pair of places in one direction only, so the other is unreachable"
    return None
