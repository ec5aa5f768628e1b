"""A report as plain text in blocks, which the terminal and the page each lay out in their own way."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Items:
    lines: Sequence[str]


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Collection[int] = ()
    """The positions of the columns that are aligned to the right."""


Block = Heading | Paragraph | Items | Table


class Figures(list[str]):
    """A column of numbers."""


def table(columns: Mapping[str, Sequence[str]]) -> Table:
    numeric = [position for position, cells in enumerate(columns.values()) if isinstance(cells, Figures)]
    return Table(list(columns), list(zip(*columns.values(), strict=True)), numeric)
