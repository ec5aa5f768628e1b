"""The page's map and its chart of profit by round, as Plotly figures."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from locdsl.game.model import Floats, Indices
from locdsl.report.answer import Answer
from locdsl.report.hover import Hover, hover_texts, plain, plain_lines
from locdsl.report.scene import GREY, INK, LAND, OUTLINE, WATER, Pin, Scene, firm_colour

Json = dict[str, Any]

_GRID = "#EAEDF0"
# Beyond this, white rims wash the smallest dots out, and slow the page.
_MOST_RIMS = 2000
_LAYOUT: Json = {
    "font": {"family": "system-ui, sans-serif", "size": 13, "color": INK},
    "hoverlabel": {"bgcolor": "white", "bordercolor": OUTLINE, "font": {"color": INK}, "align": "left"},
    "legend": {"orientation": "h", "x": 0, "y": 1.005, "yanchor": "bottom", "itemsizing": "constant"},
    "showlegend": True,
    "margin": {"l": 0, "r": 0, "t": 36, "b": 0},
}


def map_chart(answer: Answer, drawn: Scene) -> Json:
    """A figure, and the labels that the page's script fits in at each zoom."""
    hover, where = hover_texts(answer, drawn), drawn.geometry
    traces = [*_background(drawn), *_markets(answer, drawn, hover), *_facilities(answer, drawn, hover)]
    axes: list[Json] = [{"visible": False}, {"visible": False}]
    for position, title in enumerate(where.axes):
        axes[position] = {
            "title": {"text": plain(title)},
            "gridcolor": _GRID,
            "zeroline": False,
            "automargin": True,
        }
    layout = _LAYOUT | {
        "xaxis": axes[0] | {"range": where.view[:2]},
        "yaxis": axes[1] | {"range": where.view[2:], "scaleanchor": "x", "scaleratio": where.aspect},
        "plot_bgcolor": WATER if drawn.outlines else "white",
        "dragmode": "pan",
        "hovermode": "closest",
        "coloraxis": _price_scale(answer),
    }
    return {
        "data": traces,
        "layout": layout,
        "labels": [label._asdict() | {"text": plain_lines(label.text.split("\n"))} for label in drawn.labels],
        "edgeLabels": [label._asdict() for label in drawn.edge_labels],
    }


def rounds_chart(answer: Answer) -> Json:
    rounds = answer.profit_by_round
    traces = [
        {
            "type": "scatter",
            "mode": "lines+markers",
            "name": plain(firm.name),
            "y": [profits[firm.name] for profits in rounds],
            "line": {"color": firm_colour(position)},
            "hovertemplate": "%{y:,.6~g}",
        }
        for position, firm in enumerate(answer.game.firms)
    ]
    axis = {"gridcolor": _GRID, "zerolinecolor": OUTLINE, "fixedrange": True, "automargin": True}
    across = {"title": {"text": "Round (0 is the start)", "standoff": 10}, "dtick": 1 + len(rounds) // 20}
    up = {"title": {"text": "Profit", "standoff": 12}, "exponentformat": "power", "minexponent": 9}
    layout = _LAYOUT | {
        "xaxis": axis | across | {"zeroline": False},
        "yaxis": axis | up | {"separatethousands": True},
        "hovermode": "x unified",
    }
    return {"data": traces, "layout": layout}


def _background(drawn: Scene) -> list[Json]:
    traces = []
    if outlines := drawn.outlines:
        for shapes, colour in ((outlines.land, LAND), (outlines.lakes, WATER)):
            traces.append(_strokes(shapes, 0.7) | {"fill": "toself", "fillcolor": colour})
        traces.append(_strokes(outlines.borders, 1))
    if len(edges := drawn.geometry.edges):
        traces.append(_strokes(edges, 2 if len(edges) < 200 else 0.5))
    return traces


def _strokes(shapes: Iterable[Floats], width: float) -> Json:
    points = [point for shape in shapes for point in (*shape.tolist(), (None, None))]
    return {
        "type": "scatter",
        "mode": "lines",
        "x": [x for x, _ in points],
        "y": [y for _, y in points],
        "line": {"color": OUTLINE, "width": width},
        "hoverinfo": "skip",
        "showlegend": False,
    }


def _markets(answer: Answer, drawn: Scene, hover: Hover) -> list[Json]:
    """A trace for each supplier, and a hidden one by price. `meta` tells the page's switch which is which."""

    def dots(markets: Indices, marker: Json) -> Json:
        marker = {"size": drawn.diameters[markets].round(1).tolist(), "opacity": drawn.opacity, **marker}
        return _points(drawn.geometry.markets[markets], [hover.markets[market] for market in markets], marker)

    rim = {"color": "white", "width": 0.5 if len(hover.markets) <= _MOST_RIMS else 0}
    traces = []
    for group in drawn.groups:
        buys = drawn.quantities[group.markets].any()
        marker: Json = {"color": group.colour, "line": rim if buys else {"color": GREY, "width": 0.5}}
        traces.append(
            dots(group.markets, marker) | {"name": plain(group.name), "meta": "supplier" if buys else ""}
        )
    if answer.markets:
        order = np.argsort(-drawn.quantities, kind="stable")[: np.count_nonzero(drawn.quantities)]
        prices = [answer.markets.price[market] for market in order]
        marker = {"color": prices, "coloraxis": "coloraxis", "line": rim}
        traces.append(dots(order, marker) | {"meta": "price", "visible": False, "showlegend": False})
    return traces


def _facilities(answer: Answer, drawn: Scene, hover: Hover) -> list[Json]:
    game, traces = answer.game, []
    if len(drawn.idle_sites):
        marker: Json = {"symbol": "x-thin", "size": 6, "line": {"color": GREY, "width": 1.2}}
        traces.append(_points(drawn.idle_sites, [], marker) | {"name": "Unused site", "hoverinfo": "skip"})
    kinds: dict[tuple[int, bool], list[Pin]] = {}
    for pin in sorted(drawn.pins):
        kinds.setdefault((pin.facility.firm, pin.facility.existing), []).append(pin)
    for (firm, existing), pins in kinds.items():
        colour, name = firm_colour(firm), game.firms[firm].name + (": existing" if existing else ": facility")
        marker = {
            "symbol": "triangle-up",
            "standoff": [round(pin.standoff + 0.5 * pin.size, 1) for pin in pins],
            "angle": [pin.angle - 180 if pin.angle >= 0 else pin.angle + 180 for pin in pins],
            "size": [round(pin.size, 1) for pin in pins],
            "color": "white" if existing else colour,
            "opacity": 1,
            "line": {"color": colour if existing else INK, "width": 2.5 if existing else 1.2},
        }
        details = [hover.sites[pin.facility.site] for pin in pins]
        points = drawn.geometry.sites[[pin.facility.site for pin in pins]]
        legend = {"name": plain(name), "legendgroup": str((firm, existing))}
        traces.append(_points(points, details, marker) | legend | {"showlegend": False})
        # The legend would copy the tilt of the first pin.
        upright = {"symbol": "triangle-down", "color": marker["color"], "line": marker["line"]}
        traces.append(
            {"type": "scatter", "mode": "markers", "x": [None], "y": [None], "marker": upright} | legend
        )
    return traces


def _points(points: Floats, details: Sequence[str], marker: Json) -> Json:
    x, y = points.T.tolist()
    hover = {"hovertext": details, "hoverinfo": "text"}
    return {"type": "scatter", "mode": "markers", "x": x, "y": y, "marker": marker, **hover}


def _price_scale(answer: Answer) -> Json:
    bar = {"title": {"text": "Price"}, "thickness": 12, "len": 0.5, "x": 0.99, "xanchor": "right"}
    scale: Json = {"colorscale": "Viridis", "colorbar": bar | {"outlinewidth": 0, "bgcolor": "#FFFFFFCC"}}
    prices = [price for price in answer.markets.price if price is not None] if answer.markets else []
    if len(prices) > 200:
        # A few remote markets would otherwise take up most of the scale.
        scale["cmin"], scale["cmax"] = np.percentile(prices, (0.5, 99.5)).tolist()
    return scale
