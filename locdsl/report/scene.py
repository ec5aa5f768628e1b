"""What a map shows, so that the page and the figure show the same."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from locdsl.game.model import Floats, Indices
from locdsl.report import coast
from locdsl.report.answer import Answer
from locdsl.report.geometry import Facility, Geometry, facilities, geometry
from locdsl.report.names import Names
from locdsl.report.text import number, one_line

# Okabe and Ito's colours, then three of Paul Tol's: distinct under the common kinds of colour blindness.
_FIRM_COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442"),
    *("#332288", "#882255", "#999933"),
)
NO_SUPPLIER, INK, GREY = "#9AA0A6", "#1F2328", "#6E7781"
LAND, WATER, OUTLINE = "#FBFAF6", "#E4EDF3", "#B4BCC4"
_FEW = 30


class Group(NamedTuple):
    """The markets of one supplier, largest first, so that none hides a smaller one."""

    name: str
    colour: str
    markets: Indices


class Pin(NamedTuple):
    """A facility, drawn as an arrowhead whose tip touches the site."""

    facility: Facility
    colour: str
    size: float
    """Its length in pixels. The area follows the probability."""
    angle: float
    """Degrees clockwise from upright. Pins that share a site fan out."""


class Label(NamedTuple):
    text: str
    x: float
    y: float
    clearance: float
    """The radius in pixels of the market beneath it."""
    height: float = 0.0
    """How far pins reach above it, in pixels."""


@dataclass(frozen=True)
class Scene:
    geometry: Geometry
    outlines: coast.Outlines | None
    groups: list[Group]
    quantities: Floats
    diameters: Floats
    pins: list[Pin]
    idle_sites: Floats
    """Candidates where nobody opens, unless they are markets too."""
    labels: list[Label]
    """The most important first: a label that finds no room is left out."""
    edge_labels: list[Label]


def firm_colour(firm: int) -> str:
    return _FIRM_COLOURS[firm % len(_FIRM_COLOURS)]


def scene(answer: Answer) -> Scene:
    game, where = answer.game, geometry(answer.game)
    quantities = np.array(answer.markets.quantity if answer.markets else np.zeros(len(game.market_ids)))
    diameters = market_diameters(quantities, quantities)
    pins = _pins(facilities(game, answer.outcomes[0] if answer.outcomes else None), where)
    taken = {*map(tuple, where.markets.tolist()), *(tuple(where.sites[pin.facility.site]) for pin in pins)}
    few_edges = game.edges if len(game.edges) <= _FEW else ()
    return Scene(
        geometry=where,
        outlines=coast.outlines(where.view) if where.on_globe else None,
        groups=_groups(answer, quantities),
        quantities=quantities,
        diameters=diameters,
        pins=pins,
        idle_sites=where.sites[[tuple(point) not in taken for point in where.sites.tolist()]],
        labels=_labels(answer, where, pins, diameters),
        edge_labels=[
            Label(number(edge.length), x, y, 0)
            for edge, (x, y) in zip(few_edges, where.edges.mean(axis=1).tolist(), strict=False)
        ],
    )


def market_diameters(quantities: Floats, among: Floats) -> Floats:
    """In pixels. Area follows quantity, down to the smallest dot that can be seen."""
    smallest = float(np.clip(130 / math.sqrt(len(among)), 2.5, 9))
    if not among.any():
        return np.full(len(quantities), smallest * 1.3)
    shares = quantities / among.max()
    largest = min(52, 260 / math.sqrt((among / among.max()).sum()))
    diameters: Floats = np.maximum(largest * np.sqrt(shares), min(smallest, largest))
    return diameters


def _groups(answer: Answer, quantities: Floats) -> list[Group]:
    order = np.argsort(-quantities, kind="stable")
    if not answer.markets:
        return [Group("Market", NO_SUPPLIER, order)]
    supplier, buys = np.array(answer.markets.supplier, object)[order], quantities[order] > 0
    groups = [
        Group(firm.name, firm_colour(position), order[supplier == firm.name])
        for position, firm in enumerate(answer.game.firms)
    ]
    unsupplied = np.array([name is None for name in supplier])
    others = Group("Tied", NO_SUPPLIER, order[unsupplied & buys]), Group("No sales", "#FFFFFF", order[~buys])
    return groups + [group for group in others if len(group.markets)]


def _pins(found: list[Facility], where: Geometry) -> list[Pin]:
    together = defaultdict(list)
    for facility in found:
        together[tuple(where.sites[facility.site])].append(facility)
    full_size = 22 if len(found) <= 12 else 16 if len(found) <= 80 else 11
    return [
        Pin(
            facility,
            firm_colour(facility.firm),
            size=full_size * max(0.4, math.sqrt(facility.probability)),
            angle=(turn - (len(sharing) - 1) / 2) * min(64, 360 / len(sharing)),
        )
        for sharing in together.values()
        for turn, facility in enumerate(sharing)
    ]


def _labels(answer: Answer, where: Geometry, pins: list[Pin], diameters: Floats) -> list[Label]:
    game, names = answer.game, Names(answer.game)
    radius: dict[tuple[float, float], float] = {}
    for market in np.argsort(diameters):
        radius[tuple(where.markets[market].tolist())] = float(diameters[market]) / 2
    at_site = defaultdict(list)
    for pin in pins:
        at_site[pin.facility.site].append(pin)

    labels = []
    for site, here in at_site.items():
        x, y = where.sites[site].tolist()
        odds = [
            f"{one_line(game.firms[pin.facility.firm].name)} {max(1, min(99, round(100 * chance)))}%"
            for pin in here
            if (chance := pin.facility.probability) < 1
        ]
        text = one_line(names.site[game.site_ids[site]]) + ("\n" + ", ".join(odds) if odds else "")
        labels.append(Label(text, x, y, radius.get((x, y), 0), max(pin.size for pin in here)))
    labels.sort(key=lambda label: ("\n" not in label.text, -label.clearance))

    if len(game.market_ids) <= _FEW:
        named = {(label.x, label.y) for label in labels}
        for market_id, (x, y) in zip(game.market_ids, where.markets.tolist(), strict=True):
            if (x, y) not in named:
                labels.append(Label(one_line(names.market[market_id]), x, y, radius[x, y]))
    return labels
