"""A sweep's results in memory: a row for each case that has been solved."""

from __future__ import annotations

import hashlib
import json
from collections import Counter
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from locdsl.sweeps import columns
from locdsl.sweeps.cases import Case, Cases
from locdsl.sweeps.columns import Row
from locdsl.tables.cells import cell_text
from locdsl.wording import counted

if TYPE_CHECKING:
    import pandas as pd

_MOST_WARNINGS = 5

Cell = str | float | bool | None


def digest(value: object) -> str:
    """Sweep files store these digests, so the recipe must never change."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


class SweepTable:
    """Cases with the same params and scenario share one key, and so one result."""

    def __init__(self, cases: Cases, numeric_params: Collection[str], verified: bool) -> None:
        self.cases, self.verified = cases, verified
        self.results: dict[str, Row] = {}
        self.keys = [_key(case) for case in cases.items]
        self.positions: dict[str, list[int]] = {}
        for position, key in enumerate(self.keys):
            self.positions.setdefault(key, []).append(position)
        self._is_numbered = "case" not in cases.columns
        self.inputs = [*["case"] * self._is_numbered, *cases.columns]
        self.numeric_inputs = [name for name in cases.axes if name in numeric_params]

    @property
    def rows(self) -> list[Row]:
        """The results so far, in the order of the cases."""
        return [self.results[key] for key in self.keys if key in self.results]

    @property
    def firms(self) -> list[str]:
        """A scenario or a param can change who the firms are, so the results tell."""
        return columns.firms_in(self.rows)

    def warnings(self) -> list[str]:
        """The model's warnings, each once with the number of its cases, the most common first."""
        counts = Counter(text for row in self.rows for text in row.get("warnings", "").split(" | ") if text)
        lines = [f"In {counted(n, 'case')}: {text}" for text, n in counts.most_common(_MOST_WARNINGS)]
        more = f"The column `warnings` has {len(counts) - len(lines):,} more."
        return lines + [more] * (len(counts) > len(lines))

    def header(self, firms: Sequence[str], version: int = 2) -> list[str]:
        return columns.header(self.inputs, firms, self.verified, version)

    def input_cells(self, position: int) -> list[str]:
        return [*[str(position + 1)] * self._is_numbered, *map(cell_text, self.cases.items[position].cells)]

    def describe(self, position: int) -> str:
        """A case by what it changes, as in `t = 0.3, family = linear`."""
        cells = dict(zip(self.cases.columns, self.cases.items[position].cells, strict=True))
        return ", ".join(f"{axis} = {cell_text(cells[axis])}" for axis in self.cases.axes)

    def input_column(self, name: str) -> list[str]:
        """A param or a carried column, as it was given."""
        index = self.cases.columns.index(name)
        return [cell_text(case.cells[index]) for case in self.cases.items]

    def ranks(self, name: str) -> dict[str, float]:
        """An order for the values of an input column: numbers rise, and text keeps the order given."""
        values = dict.fromkeys(self.input_column(name))
        if name in self.numeric_inputs:
            return {value: float(_typed(value, float) or 0) for value in values}
        return {value: position for position, value in enumerate(values)}

    def result_column(self, name: str) -> list[Cell]:
        """A column of results, with None where a case has no value."""
        return [_typed(row.get(name, ""), columns.kind(name)) for row in self.rows]

    def typed_columns(self) -> dict[str, list[Cell]]:
        """Every column of a finished sweep by its title, with numbers and truth values as such."""
        cells: list[list[Cell]] = [list(range(1, len(self.keys) + 1))] * self._is_numbered
        for name in self.cases.columns:
            kind = float if name in self.numeric_inputs else str
            cells.append([_typed(text, kind) for text in self.input_column(name)])
        cells += map(self.result_column, columns.result_columns(self.firms, self.verified))
        return dict(zip(self.header(self.firms), cells, strict=True))

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        frame = pd.DataFrame(self.typed_columns())
        kinds = map(columns.kind, columns.result_columns(self.firms, self.verified))
        types: dict[type, str] = {bool: "boolean", int: "Int64", float: "float64"}
        results = zip(frame.columns[len(self.inputs) :], kinds, strict=True)
        return frame.astype({title: types[kind] for title, kind in results if kind in types})


def _key(case: Case) -> str:
    params = {name: cell_text(value) for name, value in case.params.items()}
    return digest(params if case.scenario is None else [params, case.scenario])


def _typed(text: str, kind: type) -> Cell:
    if kind is str or not text:
        return text or None
    if kind is bool:
        return text.lower() == "true"
    try:
        number = float(text.replace("−", "-"))
    except ValueError:
        # A bad cell of the cases, which its row's error describes.
        return None
    return int(number) if kind is int else number
