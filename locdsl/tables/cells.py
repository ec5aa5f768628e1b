"""Cells as text. Most are text already; workbooks and data frames also hold numbers."""

import math
import unicodedata
from datetime import datetime, time
from typing import Any

import numpy as np
from numpy.typing import NDArray

Cells = NDArray[Any]
TEXT = np.dtypes.StringDType()

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff")) | {0xA0: " ", 0x202F: " "}


def tidy(text: str) -> str:
    """One spelling for text that looks the same: no stray spaces, and accents composed."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return text.strip()


def cell_text(cell: object) -> str:
    if isinstance(cell, str):
        return tidy(cell)
    if isinstance(cell, float):
        # A spreadsheet holds the id 7 as 7.0.
        return "" if math.isnan(cell) else repr(float(cell)).removesuffix(".0")
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    return "" if cell is None else tidy(str(cell))


def as_text(cells: Cells) -> list[str]:
    return list(map(tidy if cells.dtype == TEXT else cell_text, cells.tolist()))


def written_text(cells: Cells) -> list[str]:
    """The cells that are text, with "" for those that were stored as numbers and so have no decimal mark."""
    return [tidy(cell) if isinstance(cell, str) else "" for cell in cells.tolist()]
