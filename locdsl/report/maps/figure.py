"""A scene as a figure for print, by Matplotlib."""

import math
import textwrap
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from itertools import pairwise, product
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.legend_handler import HandlerBase
from matplotlib.lines import Line2D
from matplotlib.path import Path as Shape
from matplotlib.text import Text
from matplotlib.transforms import Affine2D, Bbox, IdentityTransform, ScaledTranslation

from locdsl.game.model import Floats
from locdsl.report.maps.base import BaseMap
from locdsl.report.maps.marks import (
    Label,
    Marks,
    Pin,
    arrange,
    least_pie,
    legend_facilities,
    legend_groups,
    legend_quantity,
)
from locdsl.report.maps.scene import Categories, Facility, Group, Scale, Scene
from locdsl.report.palette import GREY, INK, LAND, OUTLINE, text_colour
from locdsl.report.text import one_line, precise

_WIDTH_INCHES, _PRINT_DPI, _SCREEN_DPI = 7.0, 300, 130
_MOST_LABELS = 80
# From a place to its label, in points.
_GAPS = (0, 6, 12, 20, 30, 42, 56, 72)
_DIRECTIONS = (
    (0, -1),
    (1, 0),
    (-1, 0),
    (0, 1),
    *product((0.7, -0.7), repeat=2),
    *product((0.92, -0.92), (0.38, -0.38)),
    *product((0.38, -0.38), (0.92, -0.92)),
)
_SHARE_FOR_A_POINT, _POINTS_FOR_A_CROSSING = 1e-4, 25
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
_UNDATED = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}
_POINTS_PER_PIXEL = 0.55
_UNUSED: dict[str, Any] = {"linestyle": "", "marker": "x", "markersize": 3.5, "color": GREY}

_CHARACTERS_ACROSS, _LONGEST_LINE = 125, 40
_BAR_INCHES = (2.8, 0.1)


class InlineFigure(Figure):
    """A figure that a notebook can show without pyplot."""

    def _repr_png_(self) -> bytes:
        with _style():
            self.savefig(image := BytesIO(), format="png", dpi=_SCREEN_DPI)
        return image.getvalue()


def write_figure(scene: Scene, path: Path) -> None:
    """Write a .png, .svg or .pdf file. The same scene gives the same bytes."""
    figure = draw(scene)
    with _style():
        figure.savefig(path, dpi=_PRINT_DPI, metadata=_UNDATED.get(path.suffix.lower()))


def png(scene: Scene) -> bytes:
    """For a file that holds its own pictures."""
    figure = draw(scene)
    with _style():
        figure.savefig(image := BytesIO(), format="png", dpi=_PRINT_DPI)
    return image.getvalue()


def draw(scene: Scene) -> Figure:
    """The scene in its first colouring, with a title and a legend."""
    drawn = arrange(scene)
    with _style():
        figure = InlineFigure()
        FigureCanvasAgg(figure)
        axes = _frame(figure, scene.base)
        _background(axes, scene.base)
        for shapes, colour, width in scene.lines:
            axes.add_collection(
                LineCollection(shapes, color=colour, lw=width * _POINTS_PER_PIXEL, zorder=0.5)
            )
        _markets(axes, scene, drawn)
        axes.plot(*drawn.unused_sites.T, **_UNUSED)
        axes.add_collection(LineCollection(drawn.leader_lines, color=INK, linewidth=0.5))
        for pin in drawn.pins:
            _pin(axes, pin)
        _labels(axes, scene, drawn, _scale_bar(axes, scene))
        _legend(axes, scene, drawn)
        title = textwrap.fill(one_line(scene.title), 85)
        axes.set_title(title, loc="left", fontsize=10, weight="bold", pad=17 if scene.subtitle else 6)
        if scene.subtitle:
            axes.annotate(one_line(scene.subtitle), (0, 1), (0, 5), "axes fraction", "offset points")
        _fit(figure)
    return figure


@contextmanager
def _style() -> Iterator[None]:
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def _frame(figure: Figure, base: BaseMap) -> Axes:
    # A tall game gets room at its sides, so that every figure has the same width.
    tallest = 0.7 if base.is_sparse else 1.1
    view = base.view.padded(max(0, base.view.height / tallest - base.view.width) / 2, 0)
    figure.set_size_inches(_WIDTH_INCHES, _WIDTH_INCHES * view.height / view.width)
    axes = figure.add_axes((0, 0, 1, 1), xlim=view[:2], ylim=view[2:], facecolor=base.background)
    for position, axis in enumerate((axes.xaxis, axes.yaxis)):
        if position < len(base.axes):
            axis.set_label_text(one_line(base.axes[position]))
        else:
            axis.set_ticks([])
    return axes


def _fit(figure: Figure) -> None:
    """Enlarge the figure to hold its title and legend, so that a plain `savefig` cuts nothing off."""
    inches, needed = figure.get_size_inches(), figure.get_tightbbox().padded(0.08)
    for axes in figure.axes:
        corners = axes.get_position().get_points() * inches
        axes.set_position(Bbox((corners - needed.p0) / needed.size))
    figure.set_size_inches(*needed.size)


def _background(axes: Axes, base: BaseMap) -> None:
    for shapes, colour, width in base.layers:
        kind = LineCollection if width else PolyCollection
        axes.add_collection(
            kind(shapes, color=colour, linewidth=(width or 0.6) * _POINTS_PER_PIXEL, zorder=0)
        )
    for label in base.edge_labels:
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
        axes.text(label.x, label.y, label.text, ha="center", va="center", color=GREY, bbox=box, clip_on=True)


def _markets(axes: Axes, scene: Scene, drawn: Marks) -> None:
    """Largest first, so that none hides a smaller one."""
    slices = [
        (market, shape, colour)
        for market, pieces in sorted(
            _slices(scene.colourings[0], drawn), key=lambda m: -drawn.diameters[m[0]]
        )
        for shape, colour in pieces
    ]
    markets, shapes, colours = map(list, zip(*slices, strict=True))
    dots = PathCollection(
        shapes,
        sizes=(drawn.diameters[markets] * _POINTS_PER_PIXEL / 2) ** 2,
        offsets=scene.base.markets[markets],
        offset_transform=axes.transData,
        facecolors=colours,
        edgecolors=[GREY if to_rgba(colour) == to_rgba(LAND) else "white" for colour in colours],
        linewidths=[0.25 if shape is Shape.unit_circle() else 0 for shape in shapes],
        alpha=drawn.opacity,
    )
    dots.set_transform(IdentityTransform())
    axes.add_collection(dots)


def _slices(colouring: Categories | Scale, drawn: Marks) -> Iterator[tuple[int, list[tuple[Shape, Any]]]]:
    """Each market, with the shapes that make up its circle and their colours."""
    circle = Shape.unit_circle()
    if isinstance(colouring, Scale):
        for market, colour in enumerate(_colour_map(colouring).to_rgba(colouring.values).tolist()):
            yield market, [(circle, tuple(colour))]
        return
    least = least_pie(colouring)
    for market, member in enumerate(colouring.member.tolist()):
        shares = np.zeros(0) if colouring.shares is None else colouring.shares[:, market]
        if drawn.diameters[market] < least or np.count_nonzero(shares) < 2:
            yield market, [(circle, colouring.groups[member].colour)]
            continue
        by_colour: dict[str, float] = defaultdict(float)
        for group in np.flatnonzero(shares > 1e-6).tolist():
            by_colour[colouring.groups[group].colour] += 360 * shares[group]
        ends = pairwise(90 - np.cumsum([0, *by_colour.values()]))
        yield (
            market,
            [(Shape.wedge(to, start), each) for (start, to), each in zip(ends, by_colour, strict=True)],
        )


def _pin(axes: Axes, pin: Pin) -> None:
    facility, style = pin.facility, _pin_style(pin.facility)
    if pin.is_badge:
        size = 0.85 * pin.size * _POINTS_PER_PIXEL
        axes.plot(pin.x, pin.y, markersize=size, **style)
        colour = INK if facility.hollow else text_colour(facility.owner.colour)
        font: dict[str, Any] = {"size": 0.6 * size, "weight": "bold", "color": colour}
        axes.text(pin.x, pin.y, facility.owner.code, ha="center", va="center_baseline", **font)
        return
    unit = Shape([(0, 0), (-0.45, 0.9), (0.45, 0.9), (0, 0)], closed=True)
    marker = unit.transformed(Affine2D().scale(pin.size).translate(0, pin.standoff).rotate_deg(-pin.angle))
    # Matplotlib scales a marker so that its farthest coordinate is half of the size.
    size = 2 * _POINTS_PER_PIXEL * np.abs(np.asarray(marker.vertices)).max()
    style |= {"marker": marker, "markersize": size}
    halo: dict[str, Any] = style | {"markeredgecolor": "white", "markeredgewidth": 2.5}
    axes.plot(pin.x, pin.y, zorder=1.95, **halo)
    axes.plot(pin.x, pin.y, **style)


def _labels(axes: Axes, scene: Scene, drawn: Marks, taken: list[Bbox]) -> None:
    """Put each label where it covers no label or plant, and costs least. Boxes are in the figure's pixels.

    A spot costs what it hides of the map's changes, and its distance. A distant label gets a line to its
    place, which costs more for each mark that it crosses.
    """
    point = axes.figure.dpi / 72
    pixel, on_figure = _POINTS_PER_PIXEL * point, axes.transData.transform
    for label in drawn.labels:
        reach = np.array([[-label.aside, -label.below], [label.aside, label.above]])
        taken.append(Bbox(on_figure((label.x, label.y)) + 0.8 * pixel * reach))
    for pin in drawn.pins:
        reach = np.array(pin.body) + 0.45 * pin.size * np.array([[-1], [1]])
        taken.append(Bbox(on_figure((pin.x, pin.y)) + pixel * reach))
    boxes, lines = np.array([box.get_points() for box in taken]).reshape(-1, 2, 2), np.empty((0, 2))
    centres, radii, shares = on_figure(scene.base.markets), pixel * drawn.diameters / 2, _changes(scene)

    def cost(spot: _Spot) -> float:
        box = spot.box
        is_inside = all(axes.bbox.contains(*corner) for corner in (box.p0, box.p1))
        if not is_inside or ((boxes[:, 0] < box.p1) & (box.p0 < boxes[:, 1])).all(axis=1).any():
            return math.inf
        hides = np.linalg.norm(centres - np.clip(centres, box.p0, box.p1), axis=1) < radii
        path = spot.line[:, None]
        crosses = np.logical_and.reduce((boxes[:, 0] < path) & (path < boxes[:, 1]), axis=2)
        crossings = np.count_nonzero(crosses.any(axis=0) & ~crosses[:2].any(axis=0))
        crossings += bool(box.count_contains(lines))
        return float(shares[hides].sum() / _SHARE_FOR_A_POINT + spot.gap + _POINTS_FOR_A_CROSSING * crossings)

    for label in drawn.labels[:_MOST_LABELS]:
        text = axes.annotate(label.text, (label.x, label.y), (0, 0), textcoords="offset points")
        text.set(ha="center", va="center", size=7, weight="bold" if label.is_facility else "normal")
        place, best, least = on_figure((label.x, label.y)), None, math.inf
        for spot in _spots(label, place, np.divide(text.get_window_extent().size, 2) + point, point):
            if spot.gap >= least:
                break
            if (found := cost(spot)) < least:
                best, least = spot, found
        if best is None or not axes.bbox.contains(*place):
            text.remove()
            continue
        boxes, lines = np.concatenate([boxes, [best.box.get_points()]]), np.concatenate([lines, best.line])
        text.set(position=(best.box.get_points().mean(axis=0) - place) / point, bbox=_HALO, zorder=4)
        if best.gap:
            ends = axes.transData.inverted().transform(best.line[[0, -1]])
            axes.plot(*ends.T, color=INK, linewidth=0.45, zorder=1.9)


class _Spot(NamedTuple):
    gap: float
    box: Bbox
    line: Floats
    """Points on the way from the place to the box. There are none if the box is beside it."""


def _spots(label: Label, place: Floats, half: Floats, point: float) -> Iterator[_Spot]:
    """Where a label may stand: on each side of its place, and then, for a plant, ever further off."""
    for gap in _GAPS if label.is_facility else (0,):
        for across, up in _DIRECTIONS if gap else _DIRECTIONS[:4]:
            room = np.array([label.aside, label.above if up > 0 else label.below]) * _POINTS_PER_PIXEL
            centre = (
                place + np.sign([across, up]) * half + point * np.array([across, up]) * (room + gap + 0.5)
            )
            box = Bbox(np.array([centre - half, centre + half]))
            yield _Spot(gap, box, np.linspace(place, np.clip(place, box.p0, box.p1), int(gap) // 2))


def _changes(scene: Scene) -> Floats:
    """On a map of changes or risks, each market's share of them. On any other map, all are 0."""
    colouring, weights = scene.colourings[0], np.zeros(len(scene.quantities))
    if isinstance(colouring, Scale) and (colouring.diverging or colouring.is_risk):
        weights = np.nan_to_num(np.minimum(np.abs(colouring.values), colouring.ends[1]) * scene.quantities)
    elif colouring.is_risk:
        weights = scene.quantities
    shares: Floats = weights / (weights.sum() or 1)
    return shares


def _scale_bar(axes: Axes, scene: Scene) -> list[Bbox]:
    """A round distance, in the corner that has least in it. Returns the room that it takes."""
    if not (distance := scene.base.distance):
        return []
    width = np.ptp(axes.get_xlim()) * distance.size
    power = 10 ** np.floor(np.log10(width / 5))
    length = max(power * factor for factor in (1, 2, 5) if power * factor <= width / 5)
    size, margin = np.array([length / width * axes.bbox.width, 0.2 * axes.figure.dpi]), 0.1 * axes.figure.dpi
    (left, bottom), (right, top) = axes.bbox.p0 + margin, axes.bbox.p1 - margin - size
    corners = [Bbox.from_bounds(x, y, *size) for y in (bottom, top) for x in (left, right)]
    plants = scene.base.sites[[facility.site for facility in scene.facilities]]
    places = axes.transData.transform(np.concatenate([scene.base.markets, plants]))
    box = min(corners, key=lambda corner: corner.padded(2 * margin).count_contains(places))
    ends = axes.transData.inverted().transform([(box.x0, box.y0), (box.x1, box.y0)])
    axes.plot(*ends.T, color=INK, linewidth=1, marker=2, markersize=3, zorder=4)
    label = one_line(f"{precise(length)} {distance.label}")
    text = axes.annotate(label, ends.mean(axis=0), (0, 4), textcoords="offset points")
    text.set(ha="center", va="bottom", size=7, bbox=_HALO)
    return [box.padded(margin / 2)]


def _colour_map(scale: Scale) -> ScalarMappable:
    colours = LinearSegmentedColormap.from_list(scale.title, scale.colours, N=255).with_extremes(bad=LAND)
    return ScalarMappable(Normalize(*scale.ends), colours)


def _pin_style(facility: Facility) -> dict[str, Any]:
    colour, hollow = facility.owner.colour, facility.hollow
    return {
        "linestyle": "",
        "marker": "s" if facility.owner.code else "v",
        "markerfacecolor": "white" if hollow else colour,
        "markeredgecolor": "black" if facility.is_full else colour if hollow else INK,
        "markeredgewidth": 1.4 if facility.is_full else 1.3 if hollow else 0.4,
    }


def _legend(axes: Axes, scene: Scene, drawn: Marks) -> None:
    """From the top down: the colour bar if there is one, the groups, each mark, and the warnings."""
    colouring, depth = scene.colourings[0], 0.45 if scene.base.axes else 0.06
    if isinstance(colouring, Scale):
        depth += _colour_bar(axes, colouring, depth)
    groups: list[tuple[Any, str]] = [(group, group.name) for group in legend_groups(scene, colouring)]
    title = ""
    if isinstance(colouring, Categories) and colouring.groups[1:]:
        title = colouring.title + (" (a small circle shows only the largest)" if least_pie(colouring) else "")
    marks: list[tuple[Any, str]] = [
        (Line2D([], [], markersize=7, **_pin_style(each)), each.kind) for each in legend_facilities(scene)
    ]
    if len(drawn.unused_sites):
        marks.append((Line2D([], [], **_UNUSED), "Unused site"))
    if key := legend_quantity(scene):
        marks.append((_dot(key[1] * _POINTS_PER_PIXEL, "white"), scene.size_key(key[0])))
    for entries, heading in ((groups, title), (marks, "")):
        depth += _rows(axes, entries, heading, depth) if entries else 0
    if notes := [*filter(None, [scene.footnote]), *(f"Warning: {text}" for text in scene.warnings)]:
        lines = (textwrap.fill(one_line(text), _CHARACTERS_ACROSS) for text in notes)
        below = axes.transAxes + ScaledTranslation(0, -depth - 0.06, axes.figure.dpi_scale_trans)
        axes.text(0, 0, "\n".join(lines), transform=below, va="top", size=7, linespacing=1.3)


def _dot(size: float, colour: str, x: Sequence[float] = (), y: Sequence[float] = ()) -> Line2D:
    style: dict[str, Any] = {"markeredgecolor": GREY, "markeredgewidth": 0.4, "linestyle": ""}
    return Line2D(x, y, marker="o", markersize=size, color=colour, **style)


class _Swatch(HandlerBase):
    """Draws a group as a dot, with its code in it."""

    def legend_artist(self, legend: Legend, orig_handle: Any, fontsize: float, handlebox: Any) -> Artist:
        group, x, y = orig_handle, handlebox.width / 2, handlebox.height / 2
        dot = _dot(9.5 if group.code else 7, group.colour, [x], [y])
        font: dict[str, Any] = {"size": 5.5, "weight": "bold", "color": text_colour(group.colour)}
        handlebox.add_artist(dot)
        if group.code:
            handlebox.add_artist(Text(x, y, group.code, ha="center", va="center_baseline", **font))
        return dot


def _rows(axes: Axes, entries: Sequence[tuple[Any, str]], title: str, depth: float) -> float:
    """Add a legend `depth` inches below the map, and return its height in inches."""
    names = [
        textwrap.fill(one_line(name), _LONGEST_LINE, max_lines=3, placeholder="…") for _, name in entries
    ]
    longest = max(len(line) for name in names for line in name.split("\n"))
    fits_one_row = sum(len(name) + 6 for name in names) <= _CHARACTERS_ACROSS
    legend = Legend(
        axes,
        [handle for handle, _ in entries],
        names,
        title=one_line(title),
        title_fontproperties={"size": 7.5, "weight": "bold"},
        handler_map={Group: _Swatch()},
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=axes.transAxes + ScaledTranslation(0, -depth, axes.figure.dpi_scale_trans),
        ncols=len(names) if fits_one_row else _CHARACTERS_ACROSS // (longest + 5),
        fontsize=7.5,
        frameon=False,
        borderaxespad=0,
        handlelength=1.8,
        handletextpad=0.4,
        columnspacing=1.2,
        labelspacing=0.6,
    )
    axes.add_artist(legend).set_clip_on(False)
    return legend.get_window_extent().height / axes.figure.dpi + 0.04


def _colour_bar(axes: Axes, scale: Scale, depth: float) -> float:
    width, height = axes.bbox.width / axes.figure.dpi, axes.bbox.height / axes.figure.dpi
    across, up = _BAR_INCHES[0] / width, _BAR_INCHES[1] / height
    place = axes.figure.add_axes((0.5 - across / 2, -(depth + 0.22) / height - up, across, up))
    bar = axes.figure.colorbar(_colour_map(scale), cax=place, orientation="horizontal")
    bar.set_ticks([tick.value for tick in scale.ticks], labels=[tick.text for tick in scale.ticks], size=7)
    bar.outline.set_visible(False)
    place.set_title(one_line(scale.heading), size=8, pad=4)
    return 0.55
