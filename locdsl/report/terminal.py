"""Blocks laid out for a terminal, in ASCII but for the user's own text."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import replace
from io import StringIO

import rich.box
import rich.table
from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.text import Text

from locdsl.report.blocks import Block, Caution, Heading, Items, KeyFigures, Note, Paragraph, Table
from locdsl.report.text import one_line

_RULED_HEADER = rich.box.Box("    \n    \n -- \n" + "    \n" * 5, ascii=True)
_NARROWEST_TEXT = 14
# Rich would strip spaces from the end of a cell.
_BLANK = "\N{BRAILLE PATTERN BLANK}"


def render(blocks: Iterable[Block], width: int, *, styled: bool = False) -> str:
    """The blocks as text. Those that only a page can show are left out."""
    page = StringIO()
    console = Console(
        file=page, width=width, force_jupyter=False, color_system="standard" if styled else None
    )
    for block in map(_aligned, blocks):
        if (renderable := _renderable(block, width)) is None:
            continue
        # A table that cannot fit runs over the edge, where squeezing it would cut digits off.
        console.width = max(width, _least_width(block, width))
        console.print(renderable)
        console.print()
    return "\n".join(line.rstrip() for line in page.getvalue().replace(_BLANK, " ").splitlines()).rstrip()


def _aligned(block: Block) -> Block:
    if not isinstance(block, Table):
        return block
    rows = zip(block.rows, block.padding(), strict=True)
    return replace(block, rows=[[a + _BLANK * len(b) for a, b in zip(*row, strict=True)] for row in rows])


def _renderable(block: Block, width: int) -> RenderableType | None:
    match block:
        case Heading(text):
            return Text(one_line(text), "bold")
        case Paragraph(text) | Note(text):
            return Text(one_line(text))
        case Caution(text):
            return Text.assemble(("Warning: ", "bold"), one_line(text))
        case KeyFigures(figures):
            grid = rich.table.Table.grid(padding=(0, 2))
            grid.add_column(no_wrap=True)
            grid.add_column(justify="right", no_wrap=True, overflow="fold")
            grid.add_column(overflow="fold")
            for name, value, meaning in figures:
                grid.add_row(Text(one_line(name)), Text(one_line(value), "bold"), Text(one_line(meaning)))
            return grid
        case Items(lines):
            grid = rich.table.Table.grid(padding=(0, 1))
            grid.add_column()
            grid.add_column(overflow="fold")
            for line in lines:
                grid.add_row("-", Text(one_line(line)))
            return grid
        case Table(_, rows, numeric):
            grid = rich.table.Table(box=_RULED_HEADER, show_edge=False, pad_edge=False, collapse_padding=True)
            for position, title in enumerate(_titles(block, width)):
                justify: rich.console.JustifyMethod = "right" if position in numeric else "left"
                grid.add_column(Text(title), justify=justify, no_wrap=position in numeric, overflow="fold")
            for row in rows:
                grid.add_row(*(Text(one_line(cell)) for cell in row))
            return grid
        case _:
            return None


def _titles(table: Table, width: int) -> list[str]:
    """A unit goes under its column's name. In a table that is too wide, names take several lines too."""

    def lines(title: str, cells: int) -> str:
        name, bracket, unit = one_line(title).partition(" (")
        unit = bracket.strip() + unit
        parts = textwrap.wrap(name, max(cells, len(unit), 1), break_long_words=False)
        return "\n".join([*parts, unit]).strip()

    def within(rooms: Sequence[int]) -> list[str]:
        return [
            lines(title, room) if position in table.numeric else one_line(title)
            for position, (title, room) in enumerate(zip(table.header, rooms, strict=True))
        ]

    titles = within([width] * len(table.header))
    fits = sum(2 + each for each in _widths(titles, table)) - 2 <= width
    return titles if fits else within(_widths([""] * len(titles), table))


def _widths(titles: Sequence[str], table: Table) -> list[int]:
    longest = (max(title.split("\n"), key=cell_len) for title in titles)
    return [max(map(cell_len, column)) for column in zip(longest, *table.rows, strict=True)]


def _least_width(block: Block, width: int) -> int:
    if isinstance(block, KeyFigures):
        block = Table(("", "", ""), block.figures, numeric=(0, 1))
    if not isinstance(block, Table):
        return 0
    return sum(
        2 + (each if position in block.numeric else min(each, _NARROWEST_TEXT))
        for position, each in enumerate(_widths(_titles(block, width), block))
    )
