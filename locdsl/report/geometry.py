"""Where a game's markets, sites and edges lie in a drawing."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from locdsl.game.model import Floats, Game
from locdsl.game.result import Outcome, site_probabilities

_MARGIN = 0.07
_WIDE_MARGIN = 0.16
FEW = 30


class Facility(NamedTuple):
    firm: int
    site: int
    probability: float
    existing: bool


class Box(NamedTuple):
    left: float
    right: float
    bottom: float
    top: float

    def padded(self, across: float, up: float) -> "Box":
        return Box(self.left - across, self.right + across, self.bottom - up, self.top + up)


@dataclass(frozen=True)
class Geometry:
    """Points are rows of (x, y); on the globe, of (longitude, latitude)."""

    markets: Floats
    sites: Floats
    edges: Floats
    """Edge × end × axis, in the order of `Game.edges`."""
    axes: tuple[str, ...]
    """The titles of the axes that mean something: none on the globe or for a network, one on a line."""
    on_globe: bool

    @property
    def is_sparse(self) -> bool:
        """Whether there is room to name every market."""
        return len(self.markets) <= FEW

    @property
    def points(self) -> Floats:
        return np.concatenate([self.markets, self.sites, self.edges.reshape(-1, 2)])

    @property
    def aspect(self) -> float:
        """How much longer a unit of y is drawn than one of x: true to scale at the middle latitude."""
        if not self.on_globe:
            return 1.0
        latitudes = self.points[:, 1]
        return 1 / max(0.1, math.cos(math.radians((latitudes.min() + latitudes.max()) / 2)))

    @property
    def view(self) -> Box:
        (left, bottom), (right, top) = self.points.min(axis=0).tolist(), self.points.max(axis=0).tolist()
        extent = max(right - left, (top - bottom) * self.aspect) or 1.0
        margin = extent * (_WIDE_MARGIN if self.is_sparse else _MARGIN)
        return Box(left, right, bottom, top).padded(margin, margin / self.aspect)


def is_on_globe(game: Game) -> bool:
    return (
        "market_point" in game.arrays
        and sorted(game.arrays["axis"]) == ["lat", "lon"]
        and (game.metric not in ("euclidean", "manhattan") or _within_degrees(game))
    )


def can_be_drawn(game: Game) -> bool:
    return "market_point" in game.arrays or bool(game.edges)


def given_points(game: Game, dimension: str) -> Floats:
    """The first two coordinates of the markets or sites. On a line, y is 0."""
    points = game.data[f"{dimension}_point"]
    if is_on_globe(game):
        points = points.sel(axis=["lon", "lat"])
    return np.pad(points.values, ((0, 0), (0, 1)))[:, :2].astype(float)


def geometry(game: Game) -> Geometry:
    on_globe, ids = is_on_globe(game), (*game.market_ids, *game.site_ids)
    axes: tuple[str, ...] = ()
    points = None
    if "market_point" in game.arrays:
        points = np.concatenate([given_points(game, "market"), given_points(game, "site")])
        if on_globe:
            points[:, 0] = _unbroken(points[:, 0])
        else:
            axes = tuple(game.arrays["axis"].tolist()[:2])
    edges = np.empty((0, 2, 2))
    if game.edges:
        from locdsl.report.network_layout import place_nodes

        nodes = place_nodes(game.edges, ids, points)
        edges = np.array([(nodes[edge.tail], nodes[edge.head]) for edge in game.edges])
        points = np.array([nodes[node] for node in ids]) if points is None else points
    assert points is not None
    markets, sites = np.split(points, [len(game.market_ids)])
    return Geometry(markets, sites, edges, axes, on_globe)


def facilities(game: Game, outcome: Outcome | None) -> list[Facility]:
    """Every site that is or may be open."""
    found = []
    for position, firm in enumerate(game.firms):
        found += [Facility(position, site, 1.0, True) for site in firm.existing.tolist()]
        chances = site_probabilities(outcome.firms[firm.name]) if outcome else {}
        found += [Facility(position, game.site_positions[site], p, False) for site, p in chances.items()]
    return found


def _within_degrees(game: Game) -> bool:
    return all(
        bool((abs(game.data[name].sel(axis=["lat", "lon"]).values) <= (90, 360)).all())
        for name in ("market_point", "site_point")
    )


def _unbroken(longitudes: Floats) -> Floats:
    """Longitudes that run on across the date line, where that keeps the places closer together."""
    about_greenwich, about_date_line = (longitudes + 180) % 360 - 180, longitudes % 360
    return about_date_line if np.ptp(about_date_line) < np.ptp(about_greenwich) - 1 else about_greenwich
