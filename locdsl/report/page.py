"""A report as one HTML page that needs no network."""

import math
from itertools import pairwise
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from locdsl.report.blocks import Chart, Map, Menu, Table, flattened
from locdsl.report.maps.interactive import group_data, map_data
from locdsl.report.protocol import Report
from locdsl.report.text import Cell, printable
from locdsl.version import VERSION

_LONG_CELL = 24
# A browser is slow with thousands of rows, so the others wait as data until the reader asks for them.
_ROWS_AT_ONCE = 250
_MAP_SCRIPTS = ("map_marks.js", "map_view.js", "map_places.js", "map_key.js", "map.js")


def write_page(report: Report, path: Path) -> None:
    """Write the page. It includes Plotly's script only if it has a chart."""
    body = report.with_warnings(report.page())
    blocks = list(flattened(body))
    maps = [block for block in blocks if isinstance(block, Map)]
    plotly = ""
    if any(isinstance(block, Chart) for block in blocks):
        from plotly.offline import get_plotlyjs

        plotly = get_plotlyjs()
    credits = dict.fromkeys(credit for block in maps if (credit := block.scenes[0].base.credit))
    templates = Environment(
        loader=PackageLoader("locdsl.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_printable,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    templates.filters |= {"map_data": map_data, "menu_data": _menu_data, "table_data": _table_data}
    templates.tests["ending_in_long_text"] = _ends_in_long_text
    fingerprint = report.provenance.fingerprint
    footer = [f"locdsl {VERSION}", *[f"game {fingerprint[:23]}"] * bool(fingerprint), *credits]
    swatches = {group.name: group_data(group) for group in report.swatches()}
    subject, context = report.provenance.subject, report.provenance.context
    text = templates.get_template("page.html").render(
        report=report,
        body=body,
        origin=" · ".join(filter(None, (f"Model: {subject}", context, report.provenance.fitted))),
        first_choice=next((block.first for block in blocks if isinstance(block, Menu)), None),
        rows_at_once=_ROWS_AT_ONCE,
        swatches=swatches,
        footer=footer,
        plotly=plotly,
        scripts=["elements.js", "table.js", *_MAP_SCRIPTS * bool(maps), "page.js"],
    )
    path.write_text(text, encoding="utf-8")


def _printable(value: Any) -> Any:
    # Markup is a subclass of str, and holds our own HTML and scripts.
    return printable(value) if isinstance(value, str) and not hasattr(value, "__html__") else value


def _table_data(table: Table) -> list[list[Any]]:
    """The header and the rows. A cell is its text, or a pair of its text and its plain value."""

    def cell(text: str) -> Any:
        if not isinstance(text, Cell):
            return printable(text)
        is_number = not isinstance(text.value, float) or math.isfinite(text.value)
        return (printable(text), _printable(text.value)) if is_number else str(text)

    rows = [list(map(cell, row)) for row in (table.header, *table.rows)]
    # Blanks that stand for the cells above them hold in no other order.
    for above, row in pairwise(rows[1:] if table.is_grouped else ()):
        blanks = next(at for at, each in enumerate(row) if each)
        row[:blanks] = above[:blanks]
    return rows


def _menu_data(menu: Menu) -> dict[str, Any]:
    options = [
        {"key": printable(key), "scenes": list(scenes), "reason": printable(reason)}
        for key, _, scenes, reason in menu.options
    ]
    return {"name": menu.name, "first": printable(menu.first), "options": options}


def _ends_in_long_text(table: Table) -> bool:
    """Whether a narrow screen should give the last column a line of its own."""
    last = len(table.header) - 1
    if last < 2 or last in table.numeric:
        return False
    # A table of five or six columns then fits. One with more must be scrolled in any case.
    return last in (4, 5) or any(len(row[last]) > _LONG_CELL for row in table.rows)
