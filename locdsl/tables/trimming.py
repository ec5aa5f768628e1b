"""Rows that a report puts around its data: footnotes, and a total. Each is left out with a note."""

import math
import re
from dataclasses import replace

import numpy as np

from locdsl.errors import Diagnostic, Place
from locdsl.tables.cells import as_text, cell_text
from locdsl.tables.checks import Allowed, Check
from locdsl.tables.numerals import OTHER_MARK, is_number, parse, parse_all
from locdsl.tables.sheet import Sheet

_MOST_FOOTNOTES = 30
_TOTAL = re.compile(r"(grand )?(totals?|totale|totaal|sum|suma|summe|gesamt|insgesamt)\b", re.IGNORECASE)


def trim(sheet: Sheet, allowed: Allowed) -> Sheet:
    if Check.FOOTNOTES not in allowed and (start := _footnotes_start(sheet)):
        cause = "the rows from here on look like footnotes, so they were left out"
        sheet = _keep(sheet, slice(start), start, cause, Check.FOOTNOTES)
    for index, others in (-1, slice(-1)), (0, slice(1, None)):
        if Check.TOTALS not in allowed and len(sheet.rows) > 2 and _is_total(sheet, index, others):
            cause = "this row is the total of the other rows, so it was left out"
            return _keep(sheet, others, index, cause, Check.TOTALS)
    return sheet


def _footnotes_start(sheet: Sheet) -> int | None:
    """Footnotes have words in the first column only. They follow a blank row, or are merged cells."""
    start = None
    for index in range(len(sheet.rows) - 1, 0, -1)[:_MOST_FOOTNOTES]:
        first, *others = _row(sheet, index)
        if not others or any(others) or " " not in first or is_number(first):
            break
        set_apart = sheet.rows[index] > sheet.rows[index - 1] + 1 or sheet.rows[index] in sheet.merged_across
        if set_apart and any(_row(sheet, index - 1)[1:]):
            start = index
    # Where every other row is blank, a blank row sets nothing apart.
    return None if (np.diff(sheet.rows[:start]) > 1).all() and len(sheet.rows[:start]) > 1 else start


def _is_total(sheet: Sheet, index: int, others: slice) -> bool:
    """A row is the total only if it says so and adds up, since a firm or a place may be called Total."""
    row = _row(sheet, index)
    if not any(map(_TOTAL.match, row)):
        return False
    return any(
        math.isclose(total, sum(parse_all(as_text(cells[others]), mark)), rel_tol=1e-6)
        for text, cells in zip(row, sheet.cells, strict=True)
        for mark in OTHER_MARK
        if 0 < (total := parse(text, mark)) < math.inf
    )


def _row(sheet: Sheet, index: int) -> list[str]:
    return [cell_text(cells[index]) for cells in sheet.cells]


def _keep(sheet: Sheet, kept: slice, dropped: int, cause: str, check: Check) -> Sheet:
    fix = f"if this is data, add `allow {check}` to the statement"
    note = Diagnostic(cause, fix, Place(sheet.name, row=int(sheet.rows[dropped])), "note")
    cells = [column[kept] for column in sheet.cells]
    return replace(sheet, cells=cells, rows=sheet.rows[kept], notes=(*sheet.notes, note))
