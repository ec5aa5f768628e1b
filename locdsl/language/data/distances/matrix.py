"""Distances that a table lists. They are matched by id, never by position."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from locdsl.errors import Diagnostic, Place, input_error
from locdsl.game.model import Floats, Indices
from locdsl.language.data.distances.common import Distances, check_coverage, lengths, three_headers
from locdsl.language.data.distances.coordinates import points_for_maps
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.rows import Rows, row_word
from locdsl.language.parsing.syntax import Distance
from locdsl.wording import code, counted, figure


def from_long_matrix(statement: Distance, rows: Rows, markets: Rows, sites: Rows) -> Distances:
    site, market, value = three_headers(statement, rows, "site, market, value")
    site_ids, market_ids = rows.table.text(site), rows.table.text(market)
    notes = _coverage(statement, markets, market_ids, "row", sites, site_ids)
    ends, origins = _positions(market_ids, markets), _positions(site_ids, sites)
    used = np.flatnonzero((ends >= 0) & (origins >= 0))
    table, pairs = rows.table.take(used), (ends[used], origins[used])
    values = lengths(table, value, "distance")
    matrix = np.full((len(markets), len(sites)), np.inf)
    matrix[pairs] = values

    if (differing := np.flatnonzero(matrix[pairs] != values)).size:
        end, origin = pairs[0][differing[0]], pairs[1][differing[0]]
        same = np.flatnonzero((pairs[0] == end) & (pairs[1] == origin))
        first, other = same[0], same[values[same] != values[same[0]]][0]
        cause = (
            f"the distance from {code(sites.ids[origin])} to {code(markets.ids[end])} is given twice: "
            f"as {figure(values[other])} here, "
            f"and as {figure(values[first])} in {row_word(table)} {table.rows[first]}"
        )
        raise input_error(cause, "keep one row for each pair", table.place(other, value))
    return _finished(matrix, markets, sites, notes, statement.place)


def from_wide_matrix(statement: Distance, rows: Rows, markets: Rows, sites: Rows) -> Distances:
    headers = _headers_as_ids(rows.table.columns, markets)
    id_column = _id_column(headers, rows, markets, sites)
    columns = [column for column in range(len(headers)) if column != id_column]
    site_ids, market_ids = rows.table.text(id_column), [headers[column] for column in columns]
    notes = _coverage(statement, markets, market_ids, "column", sites, site_ids)
    ends, origins = _positions(market_ids, markets), _positions(site_ids, sites)
    if (column := _first_repeat(ends)) is not None:
        cause = f"the matrix has two columns for market {code(market_ids[column])}"
        raise input_error(cause, "keep only one", statement.place)
    if (row := _first_repeat(origins)) is not None:
        raise input_error(
            f"the matrix has two rows for site {code(site_ids[row])}", "keep only one", rows.table.place(row)
        )

    table, origins = rows.table.take(origins >= 0), origins[origins >= 0]
    matrix = np.full((len(markets), len(sites)), np.inf)
    errors = ErrorList()
    for column in np.flatnonzero(ends >= 0).tolist():
        with errors.caught():
            matrix[ends[column], origins] = lengths(table, columns[column], "distance")
    errors.stop_if_any()
    return _finished(matrix, markets, sites, notes, statement.place)


def _id_column(headers: list[str], rows: Rows, markets: Rows, sites: Rows) -> int:
    """The first, unless it lacks some sites and just one column is not named after a market."""
    ids = set(markets.ids)
    others = [column for column, header in enumerate(headers) if header not in ids]
    if not others and headers.count(headers[0]) == 1:
        fix = "add one on the left; for a DataFrame, give its index a name"
        raise input_error("the matrix has no column for the sites' ids", fix, rows.table.place(0))
    if len(others) == 1 and not set(rows.table.text(0, allow_blank=True)) >= set(sites.ids):
        return others[0]
    return 0


def _headers_as_ids(headers: Sequence[str], markets: Rows) -> list[str]:
    """Like any header, a market's may be in another letter case."""
    ids = set(markets.ids)
    unclaimed = {one.casefold(): one for one in sorted(ids.difference(headers))}
    return [header if header in ids else unclaimed.get(header.casefold(), header) for header in headers]


def _coverage(
    statement: Distance, markets: Rows, market_ids: list[str], lack: str, sites: Rows, site_ids: list[str]
) -> list[Diagnostic]:
    ends, origins, place = dict.fromkeys(market_ids), dict.fromkeys(site_ids), statement.place
    covered = ends.keys() >= set(markets.ids) and origins.keys() >= set(sites.ids)
    if not covered and origins.keys() >= set(markets.ids) and ends.keys() >= set(sites.ids):
        layout = "name the column of sites first" if statement.columns else "give each site a row"
        if ends.keys().isdisjoint(markets.ids) or ends.keys() == set(sites.ids):
            raise input_error("the matrix has its sites and its markets the wrong way round", layout, place)
    return [
        *check_coverage("market", markets.ids, ends, "matrix", lack, place),
        *check_coverage("site", sites.ids, origins, "matrix", "row", place),
    ]


def _positions(ids: list[str], rows: Rows) -> Indices:
    """-1 for an id that is not in the game, whose distances are not read."""
    known = {one: position for position, one in enumerate(rows.ids)}
    return np.array([known.get(one, -1) for one in ids], dtype=np.intp)


def _first_repeat(positions: Indices) -> int | None:
    repeated = positions >= 0
    repeated[np.unique(positions, return_index=True)[1]] = False
    return int(repeated.argmax()) if repeated.any() else None


def _finished(matrix: Floats, markets: Rows, sites: Rows, notes: list[Diagnostic], place: Place) -> Distances:
    if unreachable := sum(int(np.isinf(row).sum()) for row in matrix):
        share = f"{unreachable:,} of {counted(matrix.size, 'pair')} of a site and a market"
        cause = (
            f"{share} {'is' if unreachable == 1 else 'are'} unreachable: missing from the matrix, or `inf`"
        )
        columns = {one: column for column, one in enumerate(sites.ids)}
        own = (
            one
            for row, one in enumerate(markets.ids)
            if one in columns and matrix[row, columns[one]] == np.inf
        )
        fix = next((f"for {code(one)} to serve itself, give it a distance of 0" for one in own), None)
        notes.append(Diagnostic(cause, fix, place, "note"))
    return Distances(matrix, points_for_maps(markets, sites), notes=tuple(notes))
