"""The base map of a game: where its markets and sites are drawn, and the land or roads under them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from locdsl.game.figures import Unit
from locdsl.game.model import Floats, Game, Indices
from locdsl.report.maps import coast
from locdsl.report.maps.geometry import Box, Projection, densest, given_points, is_on_globe, unbroken
from locdsl.report.names import Names
from locdsl.report.palette import FAINT_OUTLINE, LAND, NEUTRAL, OUTLINE, WATER
from locdsl.report.text import number, one_line, titled

_FEW = 30
_MARGIN, _WIDE_MARGIN = 0.045, 0.16
_FEWEST_PLACES, _MOST_INSETS = 30, 5
# Insets must hold few of the places, and must let the mainland be drawn this much larger.
_LEAST_MAINLAND_SHARE, _LEAST_GAIN = 0.8, 1.25
# As shares of the mainland's extent.
_NEIGHBOURS, _SAME_INSET, _LARGEST_INSET, _SMALLEST_INSET, _GAP = 0.15, 0.5, 0.19, 0.07, 0.012
_MOST_ENLARGEMENT, _STEPS = 3.0, 30
_CROPPED_SHARE, _CROPPED_MARGIN, _LEAST_CROPPED_MARGIN = 0.8, 0.15, 0.05
_KILOMETRES_IN_A_DEGREE, _WIDEST_TO_SCALE = 111.195, 70


class Layer(NamedTuple):
    """Areas of one colour, or lines of one colour and width."""

    shapes: Sequence[Floats]
    colour: str
    width: float = 0.0
    """In pixels. It is 0 for areas."""


class EdgeLabel(NamedTuple):
    text: str
    x: float
    y: float


class Distance(NamedTuple):
    """What one unit of a map measures, for a scale bar."""

    size: float
    label: str
    has_insets: bool = False


@dataclass(frozen=True, eq=False)
class BaseMap:
    """Points are rows of (x, y), and a unit has the same length along both axes."""

    markets: Floats
    sites: Floats
    market_names: Sequence[str]
    site_names: Sequence[str]
    view: Box
    layers: Sequence[Layer]
    """From the bottom up."""
    axes: tuple[str, ...]
    """The titles of the axes that mean something: none on the globe or for a network, one on a line."""
    edge_labels: Sequence[EdgeLabel]
    credit: str
    """The source of the coastlines, if there are any."""
    distance: Distance | None = None
    """None if the coordinates have no unit, and on a map too large to have one scale."""

    @property
    def is_sparse(self) -> bool:
        """Whether there is room to name every market."""
        return len(self.markets) <= _FEW

    @property
    def background(self) -> str:
        return WATER if self.credit else LAND


class Panel(NamedTuple):
    """A part of the map: its places, by position, and where it is drawn."""

    places: Indices
    projection: Projection
    frame: Box


def base_map(game: Game, focus: Floats | None = None) -> BaseMap:
    """The base map of a game that `geometry.can_be_drawn`.

    With a `focus`, which is a weight for each market, the view is cropped to where most of the weight lies.
    """
    axes: tuple[str, ...] = ()
    points, distance = _points(game), None
    points = unbroken(points) if is_on_globe(game) else points
    margin = _WIDE_MARGIN if len(game.market_ids) <= _FEW else _MARGIN
    kept = None
    if focus is not None and focus.any():
        kept = np.flatnonzero(densest(points[: len(focus)], focus, _CROPPED_SHARE) & (focus > 0))
    if is_on_globe(game):
        panels = _panels(points, margin) if kept is None else [_cropped_panel(points, kept)]
        points, view, layers = _on_globe(points, panels)
        if view.extent < _WIDEST_TO_SCALE:
            distance = Distance(_KILOMETRES_IN_A_DEGREE, "km", has_insets=len(panels) > 1)
    else:
        extent = Box.around(points).extent or 1.0
        view, layers = Box.around(points).padded(margin * extent, margin * extent), []
        view = view if kept is None else _cropped(points, kept)
        axes = tuple(game.arrays["axis"].tolist()[:2]) if "market_point" in game.arrays else ()
        if game.metric in ("euclidean", "manhattan"):
            axes = tuple(titled(axis, Unit.DISTANCE, game.units) for axis in axes)
            distance = Distance(1.0, game.units.distance) if game.units.distance else None
    credit = coast.CREDIT if any(layer.colour == LAND for layer in layers) else ""

    markets, sites, ends = np.split(points, np.cumsum([len(game.market_ids), len(game.site_ids)]))
    edges = ends.reshape(-1, 2, 2)
    if len(edges):
        layers.append(Layer(list(edges), OUTLINE, 2 if len(edges) < 200 else 0.5))
    names = Names(game)
    return BaseMap(
        markets=markets,
        sites=sites,
        market_names=[one_line(name) for name in names.market.values()],
        site_names=[one_line(name) for name in names.site.values()],
        view=view,
        layers=layers,
        axes=axes,
        edge_labels=_edge_labels(game, edges, view),
        credit=credit,
        distance=distance,
    )


def _points(game: Game) -> Floats:
    """The markets, the sites, and then the two ends of each edge."""
    ids, points = (*game.market_ids, *game.site_ids), None
    if "market_point" in game.arrays:
        points = np.concatenate([given_points(game, "market"), given_points(game, "site")])
        points = unbroken(points) if is_on_globe(game) else points
        if not game.edges:
            return points

    from locdsl.report.maps.network_layout import place_nodes

    nodes = place_nodes(game.edges, ids, points)
    ends = np.array([nodes[end] for edge in game.edges for end in (edge.tail, edge.head)])
    return np.concatenate([np.array([nodes[node] for node in ids]) if points is None else points, ends])


def _cropped(points: Floats, kept: Indices) -> Box:
    """Around the points kept, with enough of their surroundings to show where they are."""
    box, whole = Box.around(points[kept]), Box.around(np.percentile(points, (2, 98), axis=0)).extent
    margin = max(_CROPPED_MARGIN * box.extent, _LEAST_CROPPED_MARGIN * whole) or 1.0
    box = box.padded(margin, margin)
    return box.padded(max(0, box.height - box.width) / 2, max(0, box.width / 2 - box.height) / 2)


def _cropped_panel(degrees: Floats, kept: Indices) -> Panel:
    projection = Projection.centred_on(degrees[kept])
    return Panel(np.arange(len(degrees)), projection, _cropped(projection(degrees), kept))


def _on_globe(degrees: Floats, parts: Sequence[Panel]) -> tuple[Floats, Box, list[Layer]]:
    mainland, *insets = parts
    points, view = np.empty(degrees.shape), mainland.frame
    for part in parts:
        points[part.places] = part.projection(degrees[part.places])
    # The reader of a page can zoom out and move about.
    layers = _land(mainland, view.padded(*[min(view.extent, 90)] * 2))
    for inset in insets:
        land, border = _land(inset, inset.frame), [inset.frame.outline]
        layers += [Layer(border, WATER), *land, Layer(border, NEUTRAL, 1)]
    return points, view, layers


def _land(panel: Panel, frame: Box) -> list[Layer]:
    if not (found := coast.outlines(panel.projection, panel.frame, frame)):
        return []
    layers = [
        Layer(found.land, LAND),
        Layer(found.states, FAINT_OUTLINE, 0.8),
        Layer(found.lakes, WATER),
        Layer(found.shores, OUTLINE, 0.7),
        Layer(found.countries, OUTLINE, 1),
    ]
    return [layer for layer in layers if layer.shapes]


def _edge_labels(game: Game, edges: Floats, view: Box) -> list[EdgeLabel]:
    """In a small network, the length of each edge that is drawn long enough to hold it."""
    if len(edges) > _FEW:
        return []
    return [
        EdgeLabel(number(edge.length, Unit.DISTANCE), *ends.mean(axis=0).tolist())
        for edge, ends in zip(game.edges, edges, strict=True)
        if math.dist(*ends) > 0.06 * view.extent
    ]


def _panels(degrees: Floats, margin: float) -> list[Panel]:
    """The mainland, whose frame is the whole view, and then the insets. `margin` is a share of the extent."""
    distant = _distant_groups(degrees)
    mainland = np.setdiff1d(np.arange(len(degrees)), np.concatenate([np.empty(0, np.intp), *distant]))
    projection = Projection.centred_on(degrees[mainland])
    points = projection(degrees[mainland])
    extent = Box.around(points).extent or 1.0
    view = Box.around(points).padded(margin * extent, margin * extent)
    insets: list[Panel] = []
    for inset in sorted(
        (_inset(places, degrees, extent) for places in distant), key=lambda i: -i.frame.height
    ):
        is_east = inset.projection.longitude > projection.longitude
        spots = _spots(inset.frame, view, _GAP * extent, from_right=is_east)
        spot = next(box for box in spots if _is_free(box, points, insets, _GAP * extent))
        shift = spot.left - inset.frame.left, spot.bottom - inset.frame.bottom
        insets.append(Panel(inset.places, replace(inset.projection, shift=shift), spot))
    view = view._replace(bottom=min([view.bottom, *(each.frame.bottom - _GAP * extent for each in insets)]))
    return [Panel(mainland, projection, view), *insets]


def _distant_groups(degrees: Floats) -> list[Indices]:
    if len(degrees) < _FEWEST_PLACES:
        return []
    points = Projection.centred_on(np.percentile(degrees, (10, 90), axis=0))(degrees)
    spread = 1.4 * Box.around(np.percentile(points, (10, 90), axis=0)).extent
    if not 0 < spread < Box.around(points).extent / _LEAST_GAIN:
        return []
    mainland, *others = _linked(points, _NEIGHBOURS * spread)
    if not others or len(mainland) < _LEAST_MAINLAND_SHARE * len(points):
        return []
    box, rest = Box.around(points[mainland]), np.concatenate(others)
    near = box.padded(_NEIGHBOURS * spread, _NEIGHBOURS * spread)
    groups = [rest[group] for group in _linked(points[rest], _SAME_INSET * max(spread, box.extent))]
    distant = [group for group in groups if not near.holds(np.median(points[group], axis=0)[None])[0]]
    if not 0 < len(distant) <= _MOST_INSETS:
        return []
    kept = Box.around(np.delete(points, np.concatenate(distant), axis=0))
    whole = Box.around(points)
    gains = whole.width > _LEAST_GAIN * kept.width or whole.height > _LEAST_GAIN * kept.height
    return distant if gains else []


def _linked(points: Floats, reach: float) -> list[Indices]:
    """The groups that steps of about `reach` or less hold together, largest first."""
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    # One point for each small cell is enough, and keeps the pairs few.
    cells, cell_of = np.unique(np.round(4 * points / reach), axis=0, return_inverse=True)
    tree = KDTree(cells)
    groups, labels = connected_components(tree.sparse_distance_matrix(tree, 4), directed=False)
    members = [np.flatnonzero(labels[cell_of.ravel()] == label) for label in range(groups)]
    return sorted(members, key=len, reverse=True)


def _inset(places: Indices, degrees: Floats, extent: float) -> Panel:
    """At the mainland's scale, unless that would make it too large or too small."""
    projection = Projection.centred_on(degrees[places])
    if own := Box.around(projection(degrees[places])).extent / extent:
        scale = np.clip(own, _SMALLEST_INSET, _LARGEST_INSET) / own
        projection = replace(projection, scale=min(float(scale), _MOST_ENLARGEMENT))
    box = Box.around(projection(degrees[places]))
    across = max(1.5 * _GAP * extent, (_SMALLEST_INSET * extent - box.width) / 2)
    return Panel(places, projection, box.padded(across, 2 * _GAP * extent))


def _spots(frame: Box, view: Box, gap: float, *, from_right: bool) -> Iterator[Box]:
    """Positions for a frame in one half of the foot of the view, and then ever lower, in any part of it."""
    lefts = np.linspace(view.left + gap, view.right - gap - frame.width, 3 * _STEPS).tolist()
    lefts = lefts[::-1] if from_right else lefts
    for step in count():
        bottom = view.bottom + gap - step * view.height / _STEPS
        for left in lefts if step > _STEPS / 4 else lefts[: len(lefts) // 2]:
            yield Box(left, left + frame.width, bottom, bottom + frame.height)


def _is_free(spot: Box, points: Floats, insets: list[Panel], gap: float) -> bool:
    left, right, bottom, top = spot.padded(gap / 2, gap / 2)
    frames = [inset.frame for inset in insets]
    if any(left < box.right and box.left < right and bottom < box.top and box.bottom < top for box in frames):
        return False
    return not spot.padded(gap, gap).holds(points).any()
