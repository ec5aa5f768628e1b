"""The legend under a figure, and the styles that it shares with the map."""

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.legend import Legend
from matplotlib.legend_handler import HandlerBase
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation

from locdsl.report.maps.marks import Marks, least_pie, legend_facilities, legend_groups, legend_quantity
from locdsl.report.maps.scene import Categories, Facility, Group, Scale, Scene
from locdsl.report.palette import GREY, INK, LAND, text_colour
from locdsl.report.text import number, one_line

POINTS_PER_PIXEL = 0.55
UNUSED: dict[str, Any] = {"linestyle": "", "marker": "x", "markersize": 3.5, "color": GREY}

_CHARACTERS_ACROSS, _LONGEST_LINE = 125, 40
_BAR_INCHES = (2.8, 0.1)


def colour_map(scale: Scale) -> ScalarMappable:
    colours = LinearSegmentedColormap.from_list(scale.title, scale.colours, N=255).with_extremes(bad=LAND)
    return ScalarMappable(Normalize(*scale.ends), colours)


def pin_style(facility: Facility) -> dict[str, Any]:
    colour, hollow = facility.owner.colour, facility.hollow
    return {
        "linestyle": "",
        "marker": "s" if facility.owner.code else "v",
        "markerfacecolor": "white" if hollow else colour,
        "markeredgecolor": colour if hollow else INK,
        "markeredgewidth": 1.3 if hollow else 0.6,
    }


def add_legend(axes: Axes, scene: Scene, drawn: Marks) -> None:
    """From the top down: the colour bar if there is one, the groups, and the meaning of each mark."""
    colouring, depth = scene.colourings[0], 0.45 if scene.base.axes else 0.06
    if isinstance(colouring, Scale):
        depth += _colour_bar(axes, colouring, depth)
    groups: list[tuple[Any, str]] = [(group, group.name) for group in legend_groups(scene, colouring)]
    title = ""
    if isinstance(colouring, Categories) and colouring.groups[1:]:
        title = colouring.title + (" (a small circle shows only the largest)" if least_pie(colouring) else "")
    marks: list[tuple[Any, str]] = [
        (Line2D([], [], markersize=7, **pin_style(each)), each.kind) for each in legend_facilities(scene)
    ]
    if len(drawn.unused_sites):
        marks.append((Line2D([], [], **UNUSED), "Unused site"))
    if key := legend_quantity(scene):
        marks.append((_dot(key[1] * POINTS_PER_PIXEL, "white"), f"{scene.size_title} {number(key[0])}"))
    for entries, heading in ((groups, title), (marks, "")):
        depth += _rows(axes, entries, heading, depth) if entries else 0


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
    bar = axes.figure.colorbar(colour_map(scale), cax=place, orientation="horizontal")
    bar.set_ticks([tick.value for tick in scale.ticks], labels=[tick.text for tick in scale.ticks], size=7)
    bar.outline.set_visible(False)
    place.set_title(one_line(scale.title), size=8, pad=4)
    return 0.55
