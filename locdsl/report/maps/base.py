"""The base map of a game: where its markets and sites are drawn, and the land or roads under them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from locdsl.game.model import Floats, Game
from locdsl.report.maps import coast
from locdsl.report.maps.geometry import Box, given_points, is_on_globe, unbroken
from locdsl.report.maps.insets import Panel, panels
from locdsl.report.names import Names
from locdsl.report.palette import FAINT_OUTLINE, LAND, NEUTRAL, OUTLINE, WATER
from locdsl.report.text import number, one_line

_FEW = 30
_MARGIN, _WIDE_MARGIN = 0.045, 0.16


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

    @property
    def is_sparse(self) -> bool:
        """Whether there is room to name every market."""
        return len(self.markets) <= _FEW

    @property
    def background(self) -> str:
        return WATER if self.credit else LAND


def base_map(game: Game) -> BaseMap:
    """The base map of a game that `geometry.can_be_drawn`."""
    points, axes = _points(game), ()
    margin = _WIDE_MARGIN if len(game.market_ids) <= _FEW else _MARGIN
    if is_on_globe(game):
        points, view, layers = _on_globe(unbroken(points), margin)
    else:
        extent = Box.around(points).extent or 1.0
        view, layers = Box.around(points).padded(margin * extent, margin * extent), []
        axes = tuple(game.arrays["axis"].tolist()[:2]) if "market_point" in game.arrays else ()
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


def _on_globe(degrees: Floats, margin: float) -> tuple[Floats, Box, list[Layer]]:
    mainland, *insets = parts = panels(degrees, margin)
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
        EdgeLabel(number(edge.length), *ends.mean(axis=0).tolist())
        for edge, ends in zip(game.edges, edges, strict=True)
        if math.dist(*ends) > 0.06 * view.extent
    ]
