"""The blocks that a report is made of. All their text is plain: the terminal and the page escape it."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import add
from typing import TYPE_CHECKING, Any, NamedTuple

from locdsl.game.figures import Unit, Units, figures
from locdsl.report.text import NO_UNITS, Notation

if TYPE_CHECKING:
    from locdsl.report.maps.scene import Scene

_MOST_WIDENING = 2
_AFTER_THE_UNITS = re.compile(r"[-+<>]?[\d,]+((?:\.\d+)?%?)")


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Note:
    """A paragraph of small print."""

    text: str


@dataclass(frozen=True)
class Caution:
    """A warning that the reader must not miss."""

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
    is_grouped: bool = False
    """Whether the blanks at the start of a row stand for the cells above them."""

    def padding(self) -> list[tuple[str, ...]]:
        """For each cell, the text to leave room for after it, so that the decimal points stand in line.

        A column that this would make much wider stays aligned to the right.
        """
        columns = []
        for position, cells in enumerate(zip(*self.rows, strict=True)):
            ends = [position in self.numeric and _AFTER_THE_UNITS.fullmatch(cell) for cell in cells]
            longest = max((end[1] for end in ends if end), key=len, default="")
            room = [longest[len(end[1]) :] if end else "" for end in ends]
            is_wide = max(map(len, map(add, cells, room))) > max(map(len, cells)) + _MOST_WIDENING
            columns.append([""] * len(cells) if is_wide else room)
        return list(zip(*columns, strict=True))


class KeyFigure(NamedTuple):
    name: str
    value: str
    meaning: str = ""


@dataclass(frozen=True)
class KeyFigures:
    """The few numbers that matter most: cards on a page, and aligned lines on a terminal."""

    figures: Sequence[KeyFigure]


@dataclass(frozen=True)
class Section:
    """Blocks that the reader of a page can fold away. A terminal leaves them out."""

    title: str
    blocks: Sequence[Block]
    is_open: bool = False


@dataclass(frozen=True)
class Chart:
    """On a page only: a Plotly figure, as `locdsl.report.charts.chart` makes it."""

    figure: Mapping[str, Any]
    height: int = 320
    picks_option: bool = False
    """Whether a click on a point chooses from the page's menu. `customdata` gives the option's key."""


@dataclass(frozen=True)
class Map:
    """On a page, several scenes get a menu, and must share a base map. In a document, each is a picture."""

    scenes: Sequence[Scene]
    follows_menu: bool = False
    """Whether it offers only the scenes of the option that is chosen in the page's menu."""


class Option(NamedTuple):
    key: str
    title: str
    scenes: Sequence[int] = ()
    """Their positions in the map that follows the menu."""
    reason: str = ""
    """Why it has no scene."""


@dataclass(frozen=True)
class Menu:
    """On a page only, and at most once: the choice of what the page is about, such as a scenario."""

    name: str
    """For the page's address, as in `#scenario=merger`."""
    label: str
    options: Sequence[Option]
    first: str
    """The key that is chosen when the address gives none."""


@dataclass(frozen=True)
class Chosen:
    """On a page only: blocks that are shown while the option with this key is chosen."""

    key: str
    blocks: Sequence[Block]


Block = (
    Heading | Paragraph | Note | Caution | Items | Table | KeyFigures | Section | Chart | Map | Menu | Chosen
)


def flattened(blocks: Iterable[Block]) -> Iterator[Block]:
    """With the contents of each section in its place."""
    for block in blocks:
        yield from flattened(block.blocks) if isinstance(block, Section | Chosen) else (block,)


class Figures(list[str]):
    """A column of numbers."""


def table(columns: Mapping[str, Sequence[str]]) -> Table:
    """A table from its columns, by title."""
    numeric = [position for position, cells in enumerate(columns.values()) if isinstance(cells, Figures)]
    return Table(list(columns), list(zip(*columns.values(), strict=True)), numeric)


def column(
    name: str,
    unit: Unit,
    values: Sequence[float | None],
    units: Units,
    *,
    is_change: bool = False,
    beside: Sequence[float | None] = (),
) -> dict[str, list[str]]:
    """One column of figures, by its title with the unit. It is in millions if those `beside` it are."""
    notation = Notation.of(unit, [*values, *beside], units)
    return {notation.title(name): Figures(map(notation.change if is_change else notation.level, values))}


def figure_columns(
    kind: type, values: Mapping[str, Sequence[Any]], units: Units = NO_UNITS
) -> dict[str, list[str]]:
    """Columns of a class's figures by key, as people read them: by label, and rounded.

    A key that ends in `_change` or `_delta` gets a sign. It is in millions if its levels are.
    """
    columns: dict[str, list[str]] = {}
    for key, cells in values.items():
        if (figure := figures(kind)[key]).is_shown(cells) and figure.unit is not Unit.NAME:
            stem, _, end = key.rpartition("_")
            twins = (f"{stem}_{twin}" for twin in ("before", "after") if end in ("before", "after", "change"))
            beside = [value for twin in twins for value in values.get(twin, ())]
            is_change = end in ("change", "delta")
            columns |= column(figure.label, figure.unit, cells, units, is_change=is_change, beside=beside)
    return columns
