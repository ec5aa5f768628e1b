"""Plotly figures in the style of our pages, as plain dictionaries."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from locdsl.report.palette import CATEGORIES, GRID, INK, OUTLINE
from locdsl.report.text import one_line

Json = dict[str, Any]

_LAYOUT: Json = {
    "font": {"family": "system-ui, sans-serif", "size": 13, "color": INK},
    "hoverlabel": {"bgcolor": "white", "bordercolor": OUTLINE, "font": {"color": INK}, "align": "left"},
    "colorway": CATEGORIES,
    "hovermode": "closest",
}
_AXIS: Json = {
    "gridcolor": GRID,
    "zerolinecolor": OUTLINE,
    "fixedrange": True,
    "automargin": True,
    "exponentformat": "B",
    "separatethousands": True,
}


def plain(text: str) -> str:
    """Users' text for Plotly, which reads a few HTML tags in any text, links among them."""
    return escape(one_line(text), quote=False)


def chart(traces: Sequence[Json], x_title: str, y_title: str, **layout: Any) -> Json:
    """A figure for a `Chart` block.

    Pass users' text in the traces through `plain`; the titles are escaped here. Further keywords are Plotly's
    layout options, and those of `xaxis` and `yaxis` are added to the usual ones.
    """
    legend = {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"}
    usual = _LAYOUT | {"legend": legend, "margin": {"l": 8, "r": 16, "t": 12, "b": 8}}
    axes = {
        name: _axis(title, layout.get(name, {})) for name, title in (("xaxis", x_title), ("yaxis", y_title))
    }
    return {"data": list(traces), "layout": usual | layout | axes}


def _axis(title: str, options: Mapping[str, Any]) -> Json:
    return {**_AXIS, "title": {"text": plain(title), "standoff": 10}, **options}
