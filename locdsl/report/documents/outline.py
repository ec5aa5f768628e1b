"""What a document holds, and how wide its columns are, whatever its format."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from operator import add
from typing import NamedTuple

from locdsl.report.blocks import (
    Block,
    Caution,
    Chart,
    Chosen,
    Heading,
    Items,
    KeyFigures,
    Map,
    Menu,
    Note,
    Paragraph,
    Section,
    Table,
)
from locdsl.report.documents.assumptions import assumption_blocks
from locdsl.report.maps.scene import Scene
from locdsl.report.protocol import Report
from locdsl.report.text import one_line

# A line of 17 cm holds about this many digits of a table, for each point of the type's size.
_CHARACTERS_BY_POINTS = 780
_TYPE_SIZES = (9, 8, 7)
_GAP, _NARROWEST_TEXT, _BOLD = 1.6, 14, 1.15


@dataclass(frozen=True)
class Picture:
    number: int
    scene: Scene

    @property
    def caption(self) -> str:
        return one_line(f"{self.scene.title}. {self.scene.caption}")


@dataclass(frozen=True)
class CaptionedTable:
    """A table that stands alone, with no text around it."""

    title: str
    table: Table
    note: str


Part = Heading | Paragraph | Note | Caution | Items | Table | CaptionedTable | Picture


class Outline(NamedTuple):
    title: str
    subject: str
    parts: Sequence[Part]

    @property
    def pictures(self) -> list[Picture]:
        return [part for part in self.parts if isinstance(part, Picture)]


def outline(report: Report) -> Outline:
    """The report's blocks with all its warnings, and then the model's assumptions and fingerprint."""
    blocks, game = list(report.printed()), report.provenance.game
    if blocks and isinstance(blocks[0], Heading) and blocks[0].text.startswith(report.title):
        del blocks[0]
    blocks = [*report.with_warnings(blocks), *(assumption_blocks(game) if game else ())]
    parts: list[Part] = []
    for part in _parts(blocks):
        number = 1 + sum(isinstance(each, Picture) for each in parts)
        parts.append(Picture(number, replace(part, warnings=())) if isinstance(part, Scene) else part)
    return Outline(one_line(report.title), one_line(f"Model: {report.provenance.subject}"), parts)


def _parts(blocks: Iterable[Block]) -> Iterator[Part | Scene]:
    for block in blocks:
        match block:
            case Section(title, [Table() as table, Note(note)]):
                yield CaptionedTable(title, table, note)
            case Section(title, inner):
                yield from _parts([Heading(title), *inner])
            case KeyFigures(figures):
                yield Table(("Figure", "Value", "Meaning"), figures, numeric=(1,))
            case Map(scenes):
                yield from scenes
            case Chart() | Menu() | Chosen():
                pass
            case _:
                yield block


class Layout(NamedTuple):
    points: int
    """The size of the type."""
    widths: list[float]
    """As shares of the line. They sum to 1 at most."""


def layout(table: Table) -> Layout:
    """The largest type in which no figure or word is broken. Spare room goes to cells, and then to titles."""
    rows = (map(add, *row) for row in zip(table.rows, table.padding(), strict=True))
    cells = [max(map(_width, column)) for column in zip([""] * len(table.header), *rows, strict=True)]
    least = [
        _GAP + max(_longest_piece(title), size if at in table.numeric else min(size, _NARROWEST_TEXT))
        for at, (title, size) in enumerate(zip(table.header, cells, strict=True))
    ]
    points = next(
        (each for each in _TYPE_SIZES if sum(least) * each <= _CHARACTERS_BY_POINTS), _TYPE_SIZES[-1]
    )
    line, widths = max(_CHARACTERS_BY_POINTS / points, sum(least)), least
    for wanted in (cells, [size + _GAP for size in cells], [_BOLD * _width(title) for title in table.header]):
        wants = [max(0.0, _GAP + size - width) for size, width in zip(wanted, widths, strict=True)]
        share = min(1.0, (line - sum(widths)) / (sum(wants) or 1))
        widths = [width + share * want for width, want in zip(widths, wants, strict=True)]
    return Layout(points, [width / line for width in widths])


def _width(text: str) -> float:
    """Roughly, in digits of a wide font."""
    return sum(1.4 if sign in "%+-<>mwMW" else 0.55 if sign in " .,()/iltrf" else 1.0 for sign in text)


def _longest_piece(title: str) -> float:
    """A word, or the whole unit in brackets."""
    name, bracket, unit = title.partition(" (")
    return _BOLD * max(map(_width, [*name.split(), bracket.strip() + unit]))
