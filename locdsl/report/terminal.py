"""Blocks laid out for a terminal, in ASCII but for the user's own text."""

from collections.abc import Iterable
from io import StringIO

import rich.box
import rich.table
from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.text import Text

from locdsl.report.blocks import Block, Heading, Items, Paragraph, Table
from locdsl.report.text import one_line

_RULED_HEADER = rich.box.Box("    \n    \n -- \n" + "    \n" * 5, ascii=True)
_NARROWEST_TEXT = 14


def render(blocks: Iterable[Block], width: int, *, styled: bool = False) -> str:
    page = StringIO()
    console = Console(
        file=page, width=width, force_jupyter=False, color_system="standard" if styled else None
    )
    for block in blocks:
        # A table that cannot fit runs over the edge, where squeezing it would cut digits off.
        console.width = max(width, _least_width(block)) if isinstance(block, Table) else width
        console.print(_renderable(block))
        console.print()
    return "\n".join(line.rstrip() for line in page.getvalue().splitlines()).rstrip()


def _renderable(block: Block) -> RenderableType:
    match block:
        case Heading(text):
            return Text(one_line(text), "bold")
        case Paragraph(text):
            return Text(one_line(text))
        case Items(lines):
            grid = rich.table.Table.grid(padding=(0, 1))
            grid.add_column()
            grid.add_column(overflow="fold")
            for line in lines:
                grid.add_row("-", Text(one_line(line)))
            return grid
        case Table(header, rows, numeric):
            grid = rich.table.Table(box=_RULED_HEADER, show_edge=False, pad_edge=False, collapse_padding=True)
            for position, title in enumerate(header):
                justify: rich.console.JustifyMethod = "right" if position in numeric else "left"
                grid.add_column(
                    Text(one_line(title)), justify=justify, no_wrap=position in numeric, overflow="fold"
                )
            for row in rows:
                grid.add_row(*(Text(one_line(cell)) for cell in row))
            return grid


def _least_width(block: Table) -> int:
    widths = [max(map(cell_len, column)) for column in zip(block.header, *block.rows, strict=True)]
    return sum(
        2 + (width if position in block.numeric else min(width, _NARROWEST_TEXT))
        for position, width in enumerate(widths)
    )
