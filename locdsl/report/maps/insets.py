"""Insets for the distant parts of a country, such as Alaska, Hawaii and the Canary Islands.

The places are grouped by single linkage, at distances relative to the spread of the central places. The
largest group is the mainland. Each distant group is then drawn small, in an empty part of the frame.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from locdsl.game.model import Floats, Indices
from locdsl.report.maps.geometry import Box, Projection

_FEWEST_PLACES, _MOST_INSETS = 30, 5
# Insets must hold few of the places, and must let the mainland be drawn this much larger.
_LEAST_MAINLAND_SHARE, _LEAST_GAIN = 0.8, 1.25
# As shares of the mainland's extent.
_NEIGHBOURS, _SAME_INSET, _LARGEST_INSET, _SMALLEST_INSET, _GAP = 0.15, 0.5, 0.19, 0.07, 0.012
_MOST_ENLARGEMENT, _STEPS = 3.0, 30


class Panel(NamedTuple):
    """A part of the map: its places, by position, and where it is drawn."""

    places: Indices
    projection: Projection
    frame: Box


def panels(degrees: Floats, margin: float) -> list[Panel]:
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
