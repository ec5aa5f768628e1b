"""Distances between points.

Each formula depends on its two points only through the size of their differences. So distances are exactly
symmetric, exactly 0 between equal points, and the same in any order of rows.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from locdsl.errors import InputError, input_error, suggestion
from locdsl.game.model import Floats
from locdsl.language.data.blocks import each_block
from locdsl.language.data.distances.common import Distances, Points
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.rows import Rows
from locdsl.language.parsing.syntax import Distance
from locdsl.wording import code, figure

EARTH_RADIUS = 6371.0

_GLOBE = ("lat", "lon")
_LARGEST_COORDINATE = 1e150
_USUAL_NAMES = {
    _GLOBE: (("lat", "latitude"), ("lon", "long", "lng", "longitude")),
    ("x", "y"): (("x",), ("y",)),
}


def from_coordinates(statement: Distance, markets: Rows, sites: Rows) -> Distances:
    points = _declared_points(statement, markets, sites)
    on_globe = statement.metric == "haversine"
    ends, origins = (
        _on_unit_sphere(one) if on_globe else one.T.copy() for one in (points.markets, points.sites)
    )
    size = np.abs if statement.metric == "manhattan" else np.square
    matrix = np.empty((len(markets), len(sites)))

    def fill(block: slice) -> None:
        total = matrix[block]
        size(np.subtract(ends[0, block, None], origins[0], out=total), out=total)
        gap = np.empty_like(total)
        for end, origin in zip(ends[1:], origins[1:], strict=True):
            total += size(np.subtract(end[block, None], origin, out=gap), out=gap)
        if size is np.square:
            np.sqrt(total, out=total)
        if on_globe:
            # The haversine of an angle is the square of half its chord, which spares a sine for each pair.
            total *= 0.5
            np.arcsin(np.minimum(total, 1.0, out=total), out=total)
            total *= 2 * EARTH_RADIUS

    each_block(*matrix.shape, fill)
    return Distances(matrix, points)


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


def _on_unit_sphere(points: Floats) -> Floats:
    latitude, longitude = points.T
    # Each pole, and the meridian at ±180°, has more than one spelling.
    longitude = np.radians(np.where(longitude >= 180, longitude - 360, longitude))
    radius = np.where(np.abs(latitude) == 90, 0.0, np.cos(np.radians(latitude)))
    return np.array([radius * np.cos(longitude), radius * np.sin(longitude), np.sin(np.radians(latitude))])
