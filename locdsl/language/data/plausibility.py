"""Warns of markets whose demand is probably misread: totals among their parts, and thousands as decimals.

Any column has some values that equal a sum by chance, so a sum counts only if chance is an unlikely cause.
If the parts have mean `m`, in units of the last digit, a running sum comes within `g` of a given value with
a probability of about (2g + 1) / m. Subtotals must also divide most of the column among themselves.
"""

from __future__ import annotations

import math
import re
from bisect import bisect_left
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from locdsl.errors import Diagnostic, InputError
from locdsl.game.model import Floats, Indices, Mask
from locdsl.language.expressions.rows import Rows
from locdsl.tables.cells import NO_VALUE
from locdsl.tables.numerals import reads_two_ways
from locdsl.tables.source import Check
from locdsl.tables.table import Table
from locdsl.wording import code, counted, listed

_TOTAL = re.compile(
    r"\b(sub-?)?(totals?|totale|totaal|totalt|gesamt|insgesamt|zusammen|zwischensumme)\b|^(sum|summe|suma)$",
    re.IGNORECASE,
)
_STEMS = "total", "totaal", "samt", "zusammen", "summe", "\nsum\n", "\nsuma\n"
_FIX = f"leave such rows out with `where`, or add `allow {Check.TOTALS}` if they are real markets"


_MOST_DECIMALS = 6
_GRAND_TOTAL_ODDS = 50
_SUBTOTAL_ODDS = 1000
_ROWS_WORTH_A_TEST = 5000
_MOST_LEVELS = 6
_MOST_REGIONS = 12
# A total may leave out a territory, or come from another estimate than its parts.
_NEARLY = 0.02


class _Run(NamedTuple):
    """The parts of a total: the last of their rows, their number, and how far their sum is from the total."""

    last: int
    parts: int
    gap: float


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
                found = _sums(table, header, kept)[kept]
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


def _sums(table: Table, header: str, used: Indices) -> Mask:
    with suppress(InputError):
        values = table.numbers(header, blank=0.0, missing=NO_VALUE)
        return sum_rows(values, Rows(table).texts(table.columns[0]), used)
    return np.zeros(len(table), dtype=bool)


def _warning(markets: Rows, found: Mask, reason: str) -> Diagnostic:
    indices = np.flatnonzero(found).tolist()
    names = listed(code(markets.labels[index]) for index in indices)
    subject = f"the market {names}" if len(indices) == 1 else f"{counted(len(indices), 'market')} ({names})"
    cause = f"{subject} {reason}, so demand may be counted twice"
    return Diagnostic(cause, _FIX, markets.table.place(indices[0]), "warning")


def sum_rows(values: Floats, ids: Sequence[str] = (), used: Indices | None = None) -> Mask:
    """Which values are the total of all others, or of the rows next to them, up to rounding.

    Rows are also tried in the order of their `ids`, since a region's code often starts those of its parts.
    A subtotal does no harm, and is not reported, if none of its parts is among the rows that are `used`.
    """
    size = len(values)
    found, harmless = np.zeros(size, dtype=bool), np.zeros(size, dtype=bool)
    if size < 3 or values.min() < 0 or not 0 < values.max() < 1e15:
        return found
    units, rows = _in_units(values), np.arange(size)
    if not units.any():
        # The values are too small for any of the decimals that are tried.
        return found
    is_used = np.isin(rows, rows if used is None else used)
    by_id = np.array(sorted(range(len(ids)), key=ids.__getitem__), dtype=np.intp)
    for order in rows, rows[::-1], by_id:
        if not found.any() and len(order):
            last, running = _subtotals(units[order]), np.cumsum(is_used[order])
            found[order] = last > rows
            harmless[order] = (last > rows) & (running[last] == running)
    for order in rows, rows[::-1], np.argsort(-units):
        found[order[: _leading_totals(units[order])]] = True
    largest = int(units.argmax())
    parts = np.delete(units, largest) if not found.any() else units[~found & (units < units[largest])]
    total = units[largest]
    found[largest] |= (
        _is_grand_total(total, parts) or _is_rough_total(total, parts) or _heads_levels(total, parts)
    )
    return found & ~harmless


def _in_units(values: Floats) -> Floats:
    """The values as multiples of their last digit, so that 10, 20 and 30 prove no more than 1, 2 and 3."""
    for decimals in range(_MOST_DECIMALS + 1):
        scaled = values * 10.0**decimals
        whole = np.round(scaled)
        if np.allclose(whole, scaled, rtol=1e-14, atol=0) or whole.max() > 1e14:
            break
    units: Floats = whole / max(1, np.gcd.reduce(whole.astype(np.int64)))
    return units


def _rounding(count: NDArray[np.intp] | int) -> Floats:
    """Three standard deviations of the error in a sum of rounded values."""
    error: Floats = np.floor(3 * np.sqrt((count + 1) / 12))
    return error


def _is_grand_total(total: float, parts: Floats) -> bool:
    gap, count = abs(total - parts.sum()), np.count_nonzero(parts)
    # With only two parts, chance is likelier: small examples are often built that way.
    return bool(
        count > 1
        and gap <= _rounding(int(count))
        and total >= _GRAND_TOTAL_ODDS * (2 * gap + 1) * (1 + 3 * (count == 2))
    )


def _is_rough_total(total: float, parts: Floats) -> bool:
    """Whether a total was rounded more than its parts, or is near the sum of many far smaller ones."""
    gap, count = abs(total - parts.sum()), np.count_nonzero(parts)
    last_digit = max(10**zeros for zeros in range(15) if total % 10**zeros == 0)
    if count > 2 and last_digit >= 100 and gap <= min(last_digit / 2, _NEARLY * total):
        return True
    return bool(count >= 15 and gap <= _NEARLY * total and total > 5 * parts.max())


def _heads_levels(total: float, parts: Floats) -> bool:
    """Whether the other rows, in any order, add up to the total once for each of several levels."""
    levels = round(parts.sum() / total) if total else 0
    gap = abs(parts.sum() - levels * total)
    return bool(
        1 < levels <= min(_MOST_LEVELS, len(parts) / 3)
        and parts.max() < total
        and gap <= _rounding(len(parts))
        and total >= _MOST_LEVELS * _SUBTOTAL_ODDS * (2 * gap + 1)
    )


def _leading_totals(units: Floats) -> int:
    """How many of the first rows are regions that add up to the rest, with or without their own total."""
    running = np.cumsum(units)
    for count in range(2, min(_MOST_REGIONS + 1, len(units) // 3) + 1):
        block, rest = running[count - 1], running[-1] - running[count - 1]
        gap, parts = abs(block - rest), len(units) - count
        if count > 2 and abs(block / 2 - rest) <= _NEARLY * rest:
            gap, parts = abs(block - 2 * units[0]), count - 1
        if gap <= _rounding(parts) and units[:count].min() >= _SUBTOTAL_ODDS * (2 * gap + 1):
            return count
    return 0


def _subtotals(units: Floats) -> Indices:
    """For each row that is the total of rows below it, the last of those rows. Any other row gives itself."""
    size = len(units)
    last = np.arange(size)
    if _may_have_subtotals(units):
        readings = (
            _nested_runs(units.tolist(), slack.tolist()) for slack in (np.zeros(size), _rounding(last))
        )
        if runs := max((runs for runs in readings if _is_beyond_chance(runs, units)), key=len, default={}):
            last[list(runs)] = [run.last for run in runs.values()]
    return last


def _nested_runs(values: list[float], slack: list[float]) -> dict[int, _Run]:
    """The run of parts below each row that equals their sum, within the `slack` for that number of parts.

    From the bottom up, a stack holds the rows that no total has claimed. A row that equals the sum of the
    topmost ones takes their place, so totals may be nested to any depth.
    """
    size, runs = len(values), dict[int, _Run]()
    rows, sums, every_sum = [size], [0.0], [0.0]

    def topmost(running: list[float], total: float) -> tuple[int, float]:
        """How many of the last terms come nearest to the total, or 0 if they miss it, and the gap."""
        depth = bisect_left(running, rest := running[-1] - total)
        depth -= depth > 0 and rest - running[depth - 1] < running[depth] - rest
        count, gap = len(running) - 1 - depth, abs(running[depth] - rest)
        return count * (gap <= (slack[count] if count > 1 else 0)), gap

    for row, value in reversed(list(enumerate(values))):
        count, gap = topmost(sums, value)
        if count:
            runs[row] = _Run(rows[-1 - count] - 1, count, gap)
        elif (plain := topmost(every_sum, value))[0]:
            # Among many small parts, a few equal the sum of their neighbours by chance.
            inner = [one for one in range(row + 1, row + plain[0] + 1) if one in runs]
            if 2 * sum(runs[one].last - one + 1 for one in inner) < plain[0]:
                for one in inner:
                    del runs[one]
                runs[row] = _Run(row + plain[0], *plain)
        while row in runs and rows[-1] <= runs[row].last:
            del rows[-1], sums[-1]
        every_sum.append(every_sum[-1] + value)
        if value:
            rows.append(row)
            sums.append(sums[-1] + value)
    return runs


def _is_beyond_chance(runs: dict[int, _Run], units: Floats) -> bool:
    """Any row could have been a total, so each sum must be unlikelier than its share of the rows."""
    odds = {
        units[row]: units[row] / run.parts / (2 * run.gap + 1) for row, run in runs.items() if run.parts > 1
    }
    covered = np.zeros(len(units), dtype=bool)
    for row, run in runs.items():
        covered[row : run.last + 1] = True
    if len(odds) < 2 or covered.mean() <= 0.5:
        return False
    evidence = sum(math.log(max(one, 1) * len(odds) / len(units)) for one in odds.values())
    return evidence >= math.log(_SUBTOTAL_ODDS)


def _may_have_subtotals(units: Floats) -> bool:
    """A quick test: the innermost total is the sum of the next rows, where a repeated value may count once.

    In a long column, more rows must be such a sum than chance gives.
    """
    if len(units) < _ROWS_WORTH_A_TEST:
        positive = units[units > 0]
        return any(_sums_of_next(each) for each in (units, positive[np.diff(positive, prepend=0) != 0]))
    by_chance = _sums_of_next(units, 1, shift=5)
    return _sums_of_next(units, 1) > by_chance + 3 * math.sqrt(by_chance)


def _sums_of_next(units: Floats, slack: Floats | int | None = None, shift: int = 0) -> int:
    """How many rows, plus `shift`, are the sum of the next two or more: by default, up to rounding."""
    running, totals, widest = np.cumsum(units), units[:-2] + shift, _rounding(len(units))
    rows = np.flatnonzero((totals > shift) & (totals + widest >= units[1:-1] + units[2:]))
    targets = running[rows] + totals[rows]
    if slack is None:
        slack = _rounding(running.searchsorted(targets + widest, "right") - 1 - rows)
    last = running.searchsorted(targets + slack, "right") - 1
    return int(np.count_nonzero((last > rows + 1) & (running[last] >= targets - slack)))


def thousands_warnings(table: Table, quantities: Collection[str]) -> list[Diagnostic]:
    """Warn of demand such as 2.975 beside 856, whose point may separate thousands.

    Such figures are usual in distances and coordinates, so only the `quantities` of demand are examined.
    """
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
