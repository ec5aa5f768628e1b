"""The size and position of each mark of a scene. Sizes are pixels, on a map about 1,000 pixels wide."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from locdsl.game.model import Floats
from locdsl.report.maps.base import BaseMap
from locdsl.report.maps.scene import OTHER_FIRMS, Categories, Facility, Group, Scene
from locdsl.report.palette import NEUTRAL
from locdsl.report.text import one_line, percent

WIDTH, HEIGHT = 1040, 760
# With more sellers than this, the slices of a small pie chart cannot be told apart.
_FEW_SLICES, _LEAST_PIE = 4, 8
_MOST_SPREAD, _SPREADING_STEPS = 600, 60

_TURNS, _CLEAR = (0, 45, -45, 90, -90, 135, -135, 180), 0.75
_FULL = "At full capacity"

Point = tuple[float, float]


class Pin(NamedTuple):
    """Where a facility is drawn."""

    facility: Facility
    x: float
    y: float
    size: float
    angle: float = 0.0
    """An arrowhead's degrees clockwise from upright. Those that would hide each other fan out."""
    standoff: float = 0.0
    """From the site to an arrowhead's tip. On a sparse map it stands on the rim of its market."""

    @property
    def is_badge(self) -> bool:
        return bool(self.facility.owner.code)

    @property
    def body(self) -> Point:
        """From its position to the middle of its shape."""
        reach, angle = (not self.is_badge) * (self.standoff + 0.6 * self.size), math.radians(self.angle)
        return reach * math.sin(angle), reach * math.cos(angle)


class Label(NamedTuple):
    """A name for a place, with the room that the place's marks take up on each side."""

    text: str
    x: float
    y: float
    below: float
    aside: float
    above: float
    is_facility: bool


class Marks(NamedTuple):
    diameters: Floats
    opacity: float
    pins: list[Pin]
    leader_lines: list[Floats]
    """From each badge that had to move aside to its site."""
    unused_sites: Floats
    """Candidates where nobody opens, unless they are markets too."""
    labels: list[Label]
    """The most important first: a label that finds no room is left out."""


def arrange(scene: Scene) -> Marks:
    """Lay out the marks of a scene."""
    base, diameters = scene.base, _diameters(scene, scene.quantities)
    order = np.argsort(diameters)
    radius = dict(zip(map(tuple, base.markets[order].tolist()), (diameters[order] / 2).tolist(), strict=True))
    in_view = base.view.holds(base.sites)
    facilities = [each for each in scene.facilities if in_view[each.site]]
    pins = _arrowheads(base, [each for each in facilities if not each.owner.code], radius)
    badges = _badges(base, [each for each in facilities if each.owner.code], radius)
    lines = [np.array([base.sites[pin.facility.site], (pin.x, pin.y)]) for pin in badges]
    taken = {*radius, *(_site(base, each) for each in scene.facilities)}
    return Marks(
        diameters=diameters,
        opacity=1.0 if base.is_sparse else 0.8,
        pins=[*pins, *badges],
        leader_lines=[line for line in lines if np.ptp(line, axis=0).any()],
        unused_sites=base.sites[
            [scene.marks_unused_sites and tuple(point) not in taken for point in base.sites.tolist()]
        ],
        labels=_labels(base, [*pins, *badges], radius),
    )


def least_pie(colouring: Categories) -> float:
    """The diameter below which a market takes the colour of its group, and shows no slices."""
    sellers = 0 if colouring.shares is None else np.count_nonzero(colouring.shares.any(axis=1))
    return 0 if sellers <= _FEW_SLICES else _LEAST_PIE


def _among(scene: Scene) -> Floats:
    return scene.quantities if scene.sized_among is None else scene.sized_among


def _diameters(scene: Scene, quantities: Floats) -> Floats:
    """Area follows quantity, down to the smallest dot that can be seen."""
    among = _among(scene)
    smallest = float(
        np.clip(260 / math.sqrt(len(scene.quantities)), 2.5, 9 if len(scene.quantities) < 200 else 5.5)
    )
    if not among.any():
        return np.full(len(quantities), smallest * 1.3)
    largest = min(52, 230 / math.sqrt((among / among.max()).sum()))
    diameters: Floats = np.maximum(largest * np.sqrt(quantities / among.max()), min(smallest, largest))
    return diameters


def legend_groups(scene: Scene, colouring: object) -> list[Group]:
    """The groups that can be seen under one of the scene's colourings, as markets or as owners."""
    owners = dict.fromkeys(facility.owner for facility in scene.facilities)
    groups = list(owners)
    if isinstance(colouring, Categories):
        seen = set(colouring.member.tolist())
        if colouring.shares is not None:
            seen |= set(np.flatnonzero(colouring.shares.any(axis=1)).tolist())
        groups[:0] = [group for at, group in enumerate(colouring.groups) if at in seen or group in owners]
    # The firms that have no colour of their own come last, after the entry that explains theirs.
    others = [group for group in groups if group.colour == OTHER_FIRMS.colour]
    coded = sorted((group for group in others if group.code), key=lambda group: (len(group.code), group.code))
    own = [group for group in groups if group.colour != OTHER_FIRMS.colour]
    return list(dict.fromkeys([*own, *[OTHER_FIRMS] * bool(others), *coded]))


def legend_facilities(scene: Scene) -> list[Facility]:
    """A grey example of each kind of facility."""
    kinds = {each.kind: each._replace(is_full=False) for each in scene.facilities}
    if full := next((each for each in scene.facilities if each.is_full), None):
        kinds[_FULL] = full._replace(kind=_FULL)
    return [each._replace(owner=each.owner._replace(colour=NEUTRAL)) for each in kinds.values()]


def legend_quantity(scene: Scene, largest: float = 20) -> tuple[float, float] | None:
    """A round quantity and its diameter, which is about `largest` at most."""
    if not (most := float(_among(scene).max())):
        return None
    widest = float(_diameters(scene, np.array([most]))[0])
    quantity = float(f"{most * min(1, largest / widest) ** 2:.1g}")
    return quantity, float(_diameters(scene, np.array([quantity]))[0])


def _site(base: BaseMap, facility: Facility) -> Point:
    x, y = base.sites[facility.site].tolist()
    return x, y


def _size(facility: Facility, full_size: float, least: float) -> float:
    return full_size * max(least, math.sqrt(facility.probability))


def _arrowheads(base: BaseMap, facilities: Sequence[Facility], radius: Mapping[Point, float]) -> list[Pin]:
    together = defaultdict(list)
    for facility in facilities:
        together[_site(base, facility)].append(facility)
    full_size = 24 if len(facilities) <= 12 else 19 if len(facilities) <= 80 else 13
    pins = [
        Pin(
            facility,
            *point,
            size=_size(facility, full_size, 0.45),
            angle=(turn - (len(sharing) - 1) / 2) * min(70, 360 / len(sharing)),
            standoff=radius.get(point, 0) if base.is_sparse else 0,
        )
        for point, sharing in together.items()
        for turn, facility in enumerate(sharing)
    ]
    return _fanned(pins, _pixel(base)) if len(pins) <= _MOST_SPREAD else pins


def _fanned(pins: Sequence[Pin], pixel: float) -> list[Pin]:
    """Turn each arrowhead about its tip, as little as keeps it clear of the others. The last turn least."""
    bodies, turned = np.empty((0, 2)), {}
    for position in reversed(range(len(pins))):
        pin = pins[position]
        options = [pin._replace(angle=(pin.angle + turn + 180) % 360 - 180) for turn in _TURNS]
        centres = np.array([np.array([pin.x, pin.y]) / pixel + each.body for each in options])
        room = np.linalg.norm(centres[:, None] - bodies, axis=2).min(axis=1, initial=_CLEAR * pin.size)
        turned[position], bodies = options[room.argmax()], np.vstack([bodies, centres[room.argmax()]])
    return [turned[position] for position in range(len(pins))]


def _pixel(base: BaseMap) -> float:
    """In the map's units."""
    return max(base.view.width / WIDTH, base.view.height / HEIGHT)


def _badges(base: BaseMap, facilities: Sequence[Facility], radius: Mapping[Point, float]) -> list[Pin]:
    if not facilities:
        return []
    full_size = 21 if len(facilities) <= 40 else 17 if len(facilities) <= _MOST_SPREAD else 9
    pixel = _pixel(base)
    points = base.sites[[facility.site for facility in facilities]]
    if base.is_sparse:
        points[:, 1] += [(radius.get(_site(base, each), 0) + full_size) * pixel for each in facilities]
    if len(points) <= _MOST_SPREAD:
        points = _spread(points, 1.15 * full_size * pixel)
    return [
        Pin(facility, x, y, _size(facility, full_size, 0.75))
        for facility, (x, y) in zip(facilities, points.tolist(), strict=True)
    ]


def _spread(points: Floats, least: float) -> Floats:
    """Push apart the points that are closer than `least`."""
    turns = np.arange(len(points))[:, None] * 2.4
    # Points that coincide need a direction in which to separate.
    nudge = 1e-3 * least * np.hstack([np.cos(turns), np.sin(turns)])
    for _ in range(_SPREADING_STEPS):
        apart = (points + nudge)[:, None] - (points + nudge)
        distance = np.maximum(np.linalg.norm(apart, axis=2, keepdims=True), 1e-9 * least)
        push = (apart / distance * np.maximum(least - distance, 0)).sum(axis=1) / 2
        if np.abs(push).max() < 0.01 * least:
            break
        points = points + push
    return points


def _labels(base: BaseMap, pins: Sequence[Pin], radius: Mapping[Point, float]) -> list[Label]:
    at_site = defaultdict(list)
    for pin in pins:
        if pin.facility.is_named or base.is_sparse:
            at_site[pin.facility.site].append(pin)
    labels = [_facility_label(base, here, radius) for here in at_site.values()]
    labels.sort(key=lambda label: ("\n" not in label.text, -label.below))
    if base.is_sparse:
        named = {(label.x, label.y) for label in labels}
        for name, (x, y) in zip(base.market_names, base.markets.tolist(), strict=True):
            if (x, y) not in named:
                labels.append(Label(name, x, y, radius[x, y], radius[x, y], radius[x, y], is_facility=False))
    return labels


def _facility_label(base: BaseMap, pins: Sequence[Pin], radius: Mapping[Point, float]) -> Label:
    odds = [
        f"{one_line(pin.facility.owner.name)} {percent(chance)}"
        for pin in pins
        if (chance := pin.facility.probability) < 1
    ]
    pin = max(pins, key=lambda pin: pin.size)
    text = base.site_names[pin.facility.site] + ("\n" + ", ".join(odds) if odds else "")
    point = _site(base, pin.facility)
    rim, half = radius.get(point, 0), pin.size / 2
    if pin.is_badge and not base.is_sparse:
        return Label(text, pin.x, pin.y, half, half, half, is_facility=True)
    return Label(text, *point, rim, max(rim, half), max(rim, pin.standoff + pin.size), is_facility=True)
