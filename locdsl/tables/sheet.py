"""All that was read from one source, whatever its format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from locdsl.errors import Diagnostic
from locdsl.tables import numerals
from locdsl.tables.cells import Cells, written_text
from locdsl.tables.checks import Allowed

SAMPLE = 200


@dataclass(frozen=True, eq=False)
class Sheet:
    """`cells` holds an array for each column, and `rows` holds each row's number in the file."""

    name: str
    columns: tuple[str, ...]
    cells: Sequence[Cells]
    rows: NDArray[np.intp]
    decimal: str | None = None
    # Whether 1.234 has a decimal point unless the table shows otherwise.
    point_is_usual: bool = False
    inline: bool = False
    # The number of cells in each row that does not line up with the header, by its row in the file.
    ragged: Mapping[int, int] = field(default_factory=dict)
    # The rows in which one cell is merged across several columns.
    merged_across: frozenset[int] = frozenset()
    notes: tuple[Diagnostic, ...] = ()
    allowed: Allowed = frozenset()

    @cached_property
    def marks_shown(self) -> set[str]:
        """The decimal marks that the first rows of the numeric columns show."""
        marks: set[str] = set()
        for cells in self.cells[:SAMPLE]:
            texts = [text for text in written_text(cells[:SAMPLE]) if text]
            if 2 * sum(map(numerals.is_number, texts)) > len(texts):
                marks.update(numerals.marks_shown(texts))
        return marks
