"""The edges of a network, with the checks that its nodes are named consistently."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping

import numpy as np

from locdsl.errors import Diagnostic, Place, input_error
from locdsl.game.model import Edge, Floats
from locdsl.language.data.clauses import allowed_checks, options_by_name
from locdsl.language.data.distances.common import (
    LengthReader,
    check_coverage,
    respelling_fix,
    reverse_header,
    three_headers,
)
from locdsl.language.expressions.rows import Rows
from locdsl.language.ids import Respelling, loosely
from locdsl.language.parsing.syntax import Distance, Option
from locdsl.tables.checks import Check
from locdsl.tables.table import Table
from locdsl.wording import code, listed

_DIRECTED = "directed network"
_REVERSE_COST = re.compile(
    r"(reverse|rev|r|backward)[_ ]?(cost|length|time)\w*|\w+_(reverse|rev|backward)", re.I
)


def read_edges(
    statement: Distance, rows: Rows, markets: Rows, sites: Rows
) -> tuple[tuple[Edge, ...], Collection[str], list[Diagnostic]]:
    """The edges that can be used, every node that the table names, and the warnings."""
    options, allowed, place = options_by_name(statement.clauses), allowed_checks(statement), statement.place
    _check_options(statement, options)
    table, reader = rows.table, LengthReader.of(options, "edge length")
    tail, head, length = three_headers(statement, rows, "a, b, length")
    tails, heads = table.text(tail), table.text(head)
    edges = list(map(Edge, tails, heads, _lengths(table, length, reader).tolist()))
    if reverse := options.get("reverse"):
        edges += map(Edge, heads, tails, _lengths(table, reverse_header(reverse, rows), reader).tolist())

    named = dict.fromkeys([*tails, *heads])
    notes = check_coverage("market", markets.ids, named, "network", "edge", place, allowed)
    if not set(sites.ids) <= set(markets.ids):
        notes += check_coverage("site", sites.ids, named, "network", "edge", place, allowed)
    if Check.SIMILAR_IDS not in allowed:
        _refuse_split_nodes(named, {*markets.ids, *sites.ids}, place)
    if not reverse and Check.ONE_WAY not in allowed:
        notes += _unused_reverse_cost(statement, table, length)
    return tuple(edge for edge in edges if edge.length < math.inf), named, notes


def _check_options(statement: Distance, options: Mapping[str, Option]) -> None:
    if option := options.get("symmetric"):
        fix = "remove it; every edge of `distance network` can be used in both directions"
        raise input_error("`symmetric` applies only to a matrix", fix, option.place)
    if option := options.get("diagonal"):
        fix = "remove it; in a network, each place is always 0 from itself"
        raise input_error("`diagonal` applies only to a matrix", fix, option.place)
    if (option := options.get("reverse")) and statement.metric != _DIRECTED:
        cause = "`reverse` gives each direction its own length, so the network must be directed"
        raise input_error(cause, f"write `distance {_DIRECTED}(…)`", option.place)


def _lengths(table: Table, header: str, reader: LengthReader) -> Floats:
    values = reader.read(table, header)
    if (blank := np.flatnonzero(np.isnan(values))).size:
        more = f" (and {blank.size - 1:,} more in later rows)" if blank.size > 1 else ""
        fix = "fill it in, or add `unreachable blank` if it means that the edge cannot be used"
        place = table.place(int(blank[0]), header)
        raise input_error(f"the edge length is blank or not available{more}", fix, place)
    return values


def _refuse_split_nodes(nodes: Collection[str], places: set[str], place: Place) -> None:
    """One node in two spellings cuts the network. Only the ids of markets and sites are known to differ."""
    first: dict[str, str] = {}
    found = []
    for node in sorted(nodes, key=lambda node: node not in places):
        if (twin := first.setdefault(loosely(node), node)) != node and node not in places:
            found.append(Respelling(twin, node))
    if found:
        examples = listed((f"{code(one.other)} for {code(one.own)}" for one in found), limit=3)
        cause = f"the network has node ids that differ only by {found[0].how}: {examples}"
        raise input_error(cause, respelling_fix(found[0]), place)


def _unused_reverse_cost(statement: Distance, table: Table, length: str) -> list[Diagnostic]:
    header = next(filter(_REVERSE_COST.fullmatch, table.columns), None)
    if header is None or _REVERSE_COST.fullmatch(length):
        return []
    if statement.metric != _DIRECTED and Rows(table).texts(header) == Rows(table).texts(length):
        return []
    cause = f"the table has a column {code(header)}, which the model does not use"
    fix = f"if it holds the length in the opposite direction, add `reverse {header}`"
    fix += "" if statement.metric == _DIRECTED else f" and write `{_DIRECTED}`"
    return [Diagnostic(cause, f"{fix}; if not, add `allow {Check.ONE_WAY}`", statement.place, "warning")]
