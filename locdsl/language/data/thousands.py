"""Warns of demand such as 2.975 beside 856, whose point may separate thousands.

The same figures are usual in distances and coordinates, so only the columns of demand are examined.
"""

from collections.abc import Collection
from contextlib import suppress

import numpy as np

from locdsl.errors import Diagnostic, InputError
from locdsl.tables.checks import Check
from locdsl.tables.numerals import reads_two_ways
from locdsl.tables.table import Table
from locdsl.wording import code


def thousands_warnings(table: Table, quantities: Collection[str]) -> list[Diagnostic]:
    """`quantities` are the names that demand is computed from."""
    warnings = []
    for header in filter(None, map(table.find, sorted(quantities))):
        with suppress(InputError):
            if (row := _doubtful_row(table, header)) is not None:
                text = table.text(header)[row]
                cause = f"{code(text)} was read as a decimal, but the column's whole numbers suggest "
                cause += f"that it means {text.replace('.', '')}"
                fix = 'if the point separates thousands, add `decimal ","` after the file\'s name; '
                fix += f"if it does not, add `allow {Check.THOUSANDS}`"
                warnings.append(Diagnostic(cause, fix, table.place(row, header), "warning"))
    return warnings


def _doubtful_row(table: Table, header: str) -> int | None:
    """The first value with three decimals, if all others are like it or are larger whole numbers."""
    values = table.numbers(header)
    is_whole = values == np.floor(values)
    largest = values[is_whole].max(initial=0)
    if is_whole.all() or not 100 <= largest < 1000 or largest <= np.median(values[~is_whole]):
        return None
    texts, rows = table.text(header), np.flatnonzero(~is_whole).tolist()
    return rows[0] if all("." in texts[row] and reads_two_ways(texts[row]) for row in rows) else None
