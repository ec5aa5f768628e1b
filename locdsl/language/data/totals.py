"""Warns of markets that are really totals or subtotals of other markets, and so count demand twice."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np

from locdsl.errors import Diagnostic, InputError
from locdsl.game.model import Mask
from locdsl.language.expressions.rows import Rows
from locdsl.tables.cells import NO_VALUE
from locdsl.tables.checks import Check
from locdsl.tables.sums import sum_rows
from locdsl.tables.table import Table
from locdsl.wording import code, counted, listed

_TOTAL = re.compile(
    r"\b(sub-?)?(totals?|totale|totaal|totalt|gesamt|insgesamt|zusammen|zwischensumme)\b|^(sum|summe|suma)$",
    re.IGNORECASE,
)
_STEMS = "total", "totaal", "samt", "zusammen", "summe", "\nsum\n", "\nsuma\n"
_FIX = f"leave such rows out with `where`, or add `allow {Check.TOTALS}` if they are real markets"


def total_warnings(whole: Table, markets: Rows, quantities: Collection[str]) -> list[Diagnostic]:
    """`whole` is the table before any filter, and `quantities` are the names that demand is computed from.

    Sums are looked for in the whole table too, because `top` keeps a total but drops some of its parts.
    """
    tables = [(markets.table, np.arange(len(markets)))]
    if not np.array_equal(kept := markets.table.ordinals - 1, np.arange(len(whole))):
        tables.append((whole, kept))
    for name in sorted(quantities):
        for table, kept in tables:
            if header := table.find(name):
                found = _sums(table, header)[kept]
                # A model of the subtotals alone is fine.
                if found.any() and not found.all():
                    verb = "equals" if found.sum() == 1 else "each equal"
                    return [_warning(markets, found, f"{verb} the sum of other rows in {code(header)}")]
    named = _named_total(markets.labels) | _named_total(markets.ids)
    if 0 < 2 * named.sum() <= len(markets):
        return [_warning(markets, named, f"{'is' if named.sum() == 1 else 'are'} named like a total")]
    return []


def _named_total(names: Sequence[str]) -> Mask:
    # A cheap test first, since nearly every table has no such name.
    whole = "\n{}\n".format("\n".join(names).lower())
    if not any(stem in whole for stem in _STEMS):
        return np.zeros(len(names), dtype=bool)
    return np.array([bool(_TOTAL.search(name)) for name in names])


def _sums(table: Table, header: str) -> Mask:
    with suppress(InputError):
        return sum_rows(table.numbers(header, blank=0.0, missing=NO_VALUE))
    return np.zeros(len(table), dtype=bool)


def _warning(markets: Rows, found: Mask, reason: str) -> Diagnostic:
    indices = np.flatnonzero(found).tolist()
    names = listed(code(markets.labels[index]) for index in indices)
    subject = f"the market {names}" if len(indices) == 1 else f"{counted(len(indices), 'market')} ({names})"
    cause = f"{subject} {reason}, so demand may be counted twice"
    return Diagnostic(cause, _FIX, markets.table.place(indices[0]), "warning")
