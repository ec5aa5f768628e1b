"""The coordinates of markets and sites, from which game/distances.py computes distances."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from locdsl.errors import InputError, input_error, suggestion
from locdsl.game.distances import point_distances
from locdsl.game.model import Floats
from locdsl.language.data.distances.common import Distances, Points
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.rows import Rows
from locdsl.language.parsing.syntax import Distance
from locdsl.wording import code, figure

_GLOBE = ("lat", "lon")
_LARGEST_COORDINATE = 1e150
_USUAL_NAMES = {
    _GLOBE: (("lat", "latitude"), ("lon", "long", "lng", "longitude")),
    ("x", "y"): (("x",), ("y",)),
}


def from_coordinates(statement: Distance, markets: Rows, sites: Rows) -> Distances:
    points = _declared_points(statement, markets, sites)
    return Distances(point_distances(statement.metric, points.markets, points.sites), points)


def points_for_maps(markets: Rows, sites: Rows) -> Points | None:
    """Coordinates that no distance depends on, if both tables plainly have them."""
    for axes, spellings in _USUAL_NAMES.items():
        found = [
            [next(filter(None, map(rows.table.find, names)), "") for names in spellings]
            for rows in (markets, sites)
        ]
        if all(map(all, found)):
            with suppress(InputError):
                return Points(axes, _points(markets, found[0], axes), _points(sites, found[1], axes))
    return None


def _declared_points(statement: Distance, markets: Rows, sites: Rows) -> Points:
    axes, place = tuple(word.text for word in statement.columns), statement.columns[0].place
    if len(set(axes)) < len(axes):
        raise input_error("a coordinate is named twice", "name each column once", place)
    if statement.metric == "haversine":
        if len(axes) != 2:
            raise input_error("`haversine` takes two columns", "write `distance haversine(lat, lon)`", place)
        if axes[0].casefold().startswith(("lon", "lng")) and axes[1].casefold().startswith("lat"):
            fix = f"swap them: `haversine({axes[1]}, {axes[0]})`"
            raise input_error(
                "`haversine` takes the latitude first, so these columns look swapped", fix, place
            )
        axes = _GLOBE
    for word in statement.columns:
        if markets.table.find(word.text) and not sites.table.find(word.text):
            cause = f"the markets have a column {code(word.text)}, but the candidates do not"
            fix = f"both tables need the coordinates; {suggestion(word.text, sites.table.columns)}"
            raise input_error(cause, fix, word.place)
    errors = ErrorList()
    headers = [
        [errors.attempt(rows.header, word) or "" for word in statement.columns] for rows in (markets, sites)
    ]
    errors.stop_if_any()
    return Points(axes, _points(markets, headers[0], axes), _points(sites, headers[1], axes))


def _points(rows: Rows, headers: list[str], axes: tuple[str, ...]) -> Floats:
    errors = ErrorList()
    columns = [errors.attempt(rows.table.numbers, header) for header in headers]
    errors.stop_if_any()
    points: Floats = np.array(columns, dtype=float).T + 0.0
    if axes == _GLOBE:
        fix = "give degrees; for projected coordinates, such as metres, use `distance euclidean(x, y)`"
        swapped = np.abs(points[:, 1]).max() <= 90 and np.abs(points[:, 0]).max() <= 360
        hint = f"are `{headers[0]}` and `{headers[1]}` swapped? Latitude comes first" if swapped else fix
        ranges = [("latitude", -90.0, 90.0, hint), ("longitude", -180.0, 360.0, fix)]
    else:
        ranges = [("coordinate", -_LARGEST_COORDINATE, _LARGEST_COORDINATE, "use larger units")] * len(axes)
    for values, header, (noun, low, high, fix) in zip(points.T, headers, ranges, strict=True):
        if (wrong := np.flatnonzero((values < low) | (values > high))).size:
            cause = f"{noun} {figure(values[wrong[0]])} is out of range: it must lie from {low:g} to {high:g}"
            raise input_error(cause, fix, rows.table.place(int(wrong[0]), header))
    return points
