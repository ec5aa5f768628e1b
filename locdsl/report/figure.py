"""The map as a figure for print, by Matplotlib."""

import warnings
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path as Shape
from matplotlib.transforms import Affine2D, Bbox

from locdsl.report.answer import Answer
from locdsl.report.scene import GREY, INK, LAND, OUTLINE, WATER, Label, Pin, Scene, market_diameters, scene
from locdsl.report.text import number, one_line

_WIDTH_INCHES, _DOTS_PER_INCH = 7.0, 300
_POINTS_PER_PIXEL = 0.6
_MOST_LABELS = 80
_KEY_DIAMETER = 20
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "text.color": INK,
    "text.parse_math": False,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "locdsl",
    "axes.edgecolor": OUTLINE,
}
# An outline would turn the text of an SVG into shapes.
_HALO = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none", "alpha": 0.75}
_IDLE: dict[str, Any] = {"linestyle": "", "marker": "x", "markersize": 3.5, "color": GREY}
_UNDATED = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}


def write_figure(answer: Answer, path: Path) -> None:
    drawn = scene(answer)
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        axes = _frame(drawn)
        _background(axes, drawn)
        _markets_and_pins(axes, drawn)
        _labels(axes, drawn)
        _legend(axes, drawn)
        axes.set_title(one_line(f"{answer.game.name}: {answer.caption}"), loc="left", fontsize=10)
        metadata = _UNDATED.get(path.suffix.lower())
        assert isinstance(axes.figure, Figure)
        axes.figure.savefig(path, dpi=_DOTS_PER_INCH, bbox_inches="tight", metadata=metadata)


def _frame(drawn: Scene) -> Axes:
    where, view = drawn.geometry, drawn.geometry.view
    width, height = view.right - view.left, (view.top - view.bottom) * where.aspect
    # A tall game gets room at its sides, so that every figure has the same width.
    tallest = 0.7 if where.is_sparse else 1.1
    view = view.padded(max(0, height / tallest - width) / 2, 0)
    figure = Figure((_WIDTH_INCHES, _WIDTH_INCHES * height / (view.right - view.left)))
    FigureCanvasAgg(figure)
    axes = figure.add_axes((0, 0, 1, 1), xlim=view[:2], ylim=view[2:])
    for position, axis in enumerate((axes.xaxis, axes.yaxis)):
        if position < len(where.axes):
            axis.set_label_text(one_line(where.axes[position]))
        else:
            axis.set_ticks([])
    return axes


def _background(axes: Axes, drawn: Scene) -> None:
    if outlines := drawn.outlines:
        axes.set_facecolor(WATER)
        for shapes, colour in ((outlines.land, LAND), (outlines.lakes, WATER)):
            axes.add_collection(PolyCollection(shapes, facecolor=colour, edgecolor=OUTLINE, linewidth=0.4))
        axes.add_collection(LineCollection(outlines.borders, color=OUTLINE, linewidth=0.6, zorder=1))
    edges = list(drawn.geometry.edges)
    axes.add_collection(
        LineCollection(edges, color=OUTLINE, linewidth=1.2 if len(edges) < 200 else 0.3, zorder=1)
    )
    for label in drawn.edge_labels:
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
        axes.text(label.x, label.y, label.text, ha="center", va="center", color=GREY, bbox=box)


def _markets_and_pins(axes: Axes, drawn: Scene) -> None:
    colours = np.empty(len(drawn.diameters), object)
    for group in drawn.groups:
        colours[group.markets] = group.colour
    order = np.argsort(-drawn.diameters, kind="stable")
    x, y = drawn.geometry.markets[order].T
    rims = np.where(drawn.quantities[order] > 0, "white", GREY).tolist()
    areas = (drawn.diameters[order] * _POINTS_PER_PIXEL) ** 2
    axes.scatter(x, y, areas, colours[order].tolist(), edgecolors=rims, linewidths=0.25, alpha=drawn.opacity)
    axes.plot(*drawn.idle_sites.T, **_IDLE)
    for pin in drawn.pins:
        x, y = drawn.geometry.sites[pin.facility.site]
        style = _pin_style(pin.colour, hollow=pin.facility.existing)
        axes.plot(x, y, **style, **_arrowhead(pin))


def _arrowhead(pin: Pin) -> dict[str, Any]:
    unit = Shape([(0, 0), (-0.45, 0.9), (0.45, 0.9), (0, 0)], closed=True)
    marker = unit.transformed(Affine2D().scale(pin.size).translate(0, pin.standoff).rotate_deg(-pin.angle))
    # Matplotlib scales a marker so that its farthest coordinate is half of the size.
    return {"marker": marker, "markersize": 2 * _POINTS_PER_PIXEL * np.abs(np.asarray(marker.vertices)).max()}


def _pin_style(colour: str, *, hollow: bool) -> dict[str, Any]:
    return {
        "linestyle": "",
        "markerfacecolor": "white" if hollow else colour,
        "markeredgecolor": colour if hollow else INK,
        "markeredgewidth": 1.6 if hollow else 0.8,
    }


def _labels(axes: Axes, drawn: Scene) -> None:
    """Put each label on the first side of its place where it fits and covers no other label or place."""
    scale = _POINTS_PER_PIXEL * axes.figure.dpi / 72
    taken = []
    for label in drawn.labels:
        reach = scale * np.array([[-label.aside, -label.below], [label.aside, label.above]])
        taken.append(Bbox(axes.transData.transform((label.x, label.y)) + 0.8 * reach))
    for label in drawn.labels[:_MOST_LABELS]:
        for offset, across, up in _sides(label):
            text = axes.annotate(label.text, (label.x, label.y), offset, textcoords="offset points")
            text.set(ha=across, va=up, size=7, weight="bold" if label.is_facility else "normal")
            box = text.get_window_extent()
            if all(axes.bbox.contains(*corner) for corner in box.corners()) and not box.count_overlaps(taken):
                taken.append(box)
                text.set(bbox=_HALO)
                break
            text.remove()


def _sides(label: Label) -> list[tuple[tuple[float, float], str, str]]:
    aside = label.aside * _POINTS_PER_PIXEL + 2
    return [
        ((0, -label.below * _POINTS_PER_PIXEL - 2), "center", "top"),
        ((aside, 0), "left", "center"),
        ((-aside, 0), "right", "center"),
        ((0, label.above * _POINTS_PER_PIXEL + 2), "center", "bottom"),
    ]


def _legend(axes: Axes, drawn: Scene) -> None:
    def dot(diameter: float, colour: str) -> Line2D:
        style: dict[str, Any] = {"markeredgecolor": GREY, "markeredgewidth": 0.4, "linestyle": ""}
        return Line2D([], [], marker="o", markersize=diameter * _POINTS_PER_PIXEL, color=colour, **style)

    def pin(*, hollow: bool) -> Line2D:
        return Line2D([], [], marker="v", markersize=7, **_pin_style(GREY, hollow=hollow))

    entries = [(dot(12, group.colour), one_line(group.name)) for group in drawn.groups]
    facilities = [pin.facility for pin in drawn.pins]
    if any(not facility.existing for facility in facilities):
        by_chance = any(facility.probability < 1 for facility in facilities)
        entries.append((pin(hollow=False), "Facility, sized by probability" if by_chance else "Facility"))
    if any(facility.existing for facility in facilities):
        entries.append((pin(hollow=True), "Existing facility"))
    if len(drawn.idle_sites):
        entries.append((Line2D([], [], **_IDLE), "Unused site"))
    if drawn.quantities.any():
        fitting = drawn.quantities.max() * min(1, _KEY_DIAMETER / drawn.diameters.max()) ** 2
        quantity = float(f"{fitting:.1g}")
        diameter = market_diameters(np.array([quantity]), drawn.quantities)[0]
        entries.append((dot(diameter, "white"), f"Quantity {number(quantity)}"))

    handles, titles = zip(*entries, strict=True)
    inches_below = 0.42 if drawn.geometry.axes else 0.06
    axes.legend(
        handles,
        titles,
        loc="upper center",
        bbox_to_anchor=(0.5, -inches_below * axes.figure.dpi / axes.bbox.height),
        ncols=len(entries) if len(entries) <= 5 else 4,
        frameon=False,
        handlelength=2.6,
        handletextpad=0.4,
        columnspacing=1.2,
    )
