"""The point sets of TSPLIB (Reinelt, 1991): lines of `KEYWORD : value`, then a line for each node."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import takewhile

from locdsl.errors import Diagnostic, Place, input_error
from locdsl.tables.cells import TEXT
from locdsl.tables.grid import to_sheet
from locdsl.tables.sheet import Sheet
from locdsl.tables.source import ReadOptions

_NODES = re.compile(r"\s*(NODE_COORD|DISPLAY_DATA)_SECTION\s*:?\s*", re.IGNORECASE)
_END = re.compile(r"\s*(EOF|\w+_SECTION)\b", re.IGNORECASE)
_GEO = (
    "`x` is a latitude and `y` is a longitude, in degrees and minutes, so 38.30 means 38.5 degrees",
    "convert them to decimal degrees before you use `haversine`",
)


def is_tsplib(head: Sequence[str]) -> bool:
    return any(map(_NODES.fullmatch, head))


def read_tsplib(name: str, lines: Iterable[str], options: ReadOptions) -> Sheet:
    """The columns are `id`, `x`, `y` and, in three dimensions, `z`."""
    numbered = enumerate(lines, 1)
    preamble = takewhile(lambda row: not _NODES.fullmatch(row[1]), numbered)
    keywords = {
        key.strip().upper(): value.strip() for key, _, value in (row[1].partition(":") for row in preamble)
    }
    nodes = takewhile(lambda row: not _END.match(row[1]), numbered)
    kind = keywords.get("EDGE_WEIGHT_TYPE", "")
    columns = options.columns or ("id", "x", "y", "z")[: 4 if kind.endswith("3D") else 3]
    rows = ((number, line.split()) for number, line in nodes)
    sheet = to_sheet(name, rows, ReadOptions(columns=columns), TEXT, spaced=True)
    notes = [Diagnostic(*_GEO, Place(name), "note")] if kind == "GEO" else []
    if (declared := keywords.get("DIMENSION", "")).isdecimal() and declared != str(len(sheet.rows)):
        cause = f"the file declares {declared} nodes, but lists {len(sheet.rows)}"
        raise input_error(cause, "check that the file is complete, or correct its `DIMENSION`", Place(name))
    return replace(sheet, decimal=".", notes=tuple(notes))
