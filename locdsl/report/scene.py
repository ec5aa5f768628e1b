"""What a map shows, so that the page and the figure show the same."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from locdsl.game.model import Floats, Game, Indices
from locdsl.game.payoff import Payoffs
from locdsl.report import coast
from locdsl.report.answer import Answer
from locdsl.report.geometry import FEW, Facility, Geometry, facilities, geometry
from locdsl.report.names import Names
from locdsl.report.text import number, one_line

# Okabe and Ito's colours, then three of Paul Tol's: distinct under the common kinds of colour blindness.
_FIRM_COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442"),
    *("#332288", "#882255", "#999933"),
)
NO_SUPPLIER, INK, GREY = "#9AA0A6", "#1F2328", "#6E7781"
LAND, WATER, OUTLINE = "#FBFAF6", "#E4EDF3", "#B4BCC4"
SAFE_CHANCE = 0.75
"""Under a mix, a market is contested unless one firm is at least this likely to win it."""

Point = tuple[float, float]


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
    standoff: float
    """Pixels from the site to the tip. On a sparse map a pin stands on the rim of its market."""


class Label(NamedTuple):
    """A name for a place, with the pixels that the place's circle and pins take up on each side."""

    text: str
    x: float
    y: float
    below: float = 0.0
    aside: float = 0.0
    above: float = 0.0
    is_facility: bool = False


@dataclass(frozen=True)
class Scene:
    geometry: Geometry
    outlines: coast.Outlines | None
    groups: list[Group]
    chances: Floats | None
    """Under a mix, firm × market: the probability that the firm is the cheapest."""
    quantities: Floats
    diameters: Floats
    pins: list[Pin]
    idle_sites: Floats
    """Candidates where nobody opens, unless they are markets too."""
    labels: list[Label]
    """The most important first: a label that finds no room is left out."""
    edge_labels: list[Label]

    @property
    def opacity(self) -> float:
        return 1 if self.geometry.is_sparse else 0.65


def firm_colour(firm: int) -> str:
    return _FIRM_COLOURS[firm % len(_FIRM_COLOURS)]


def scene(answer: Answer) -> Scene:
    game, where = answer.game, geometry(answer.game)
    quantities = np.array(answer.markets.quantity if answer.markets else np.zeros(len(game.market_ids)))
    diameters = market_diameters(quantities, quantities)
    radius = {_point(where.markets[market]): float(diameters[market]) / 2 for market in np.argsort(diameters)}
    pins = _pins(facilities(game, answer.outcomes[0] if answer.outcomes else None), where, radius)
    taken = {*radius, *(_point(where.sites[pin.facility.site]) for pin in pins)}
    chances = _chances(answer)
    return Scene(
        geometry=where,
        outlines=coast.outlines(where.view) if where.on_globe else None,
        groups=_groups(answer, quantities, chances),
        chances=chances,
        quantities=quantities,
        diameters=diameters,
        pins=pins,
        idle_sites=where.sites[[_point(point) not in taken for point in where.sites]],
        labels=_labels(answer, where, pins, radius),
        edge_labels=_edge_labels(game, where),
    )


def market_diameters(quantities: Floats, among: Floats) -> Floats:
    """In pixels. Area follows quantity, down to the smallest dot that can be seen."""
    smallest = float(np.clip(130 / math.sqrt(len(among)), 3, 9))
    if not among.any():
        return np.full(len(quantities), smallest * 1.3)
    shares = quantities / among.max()
    largest = min(52, 260 / math.sqrt((among / among.max()).sum()))
    diameters: Floats = np.maximum(largest * np.sqrt(shares), min(smallest, largest))
    return diameters


def _chances(answer: Answer) -> Floats | None:
    game = answer.game
    firms = answer.outcomes[0].firms.values() if answer.outcomes else ()
    if not any(firm.mix for firm in firms):
        return None
    profile = tuple(
        tuple(
            (tuple(game.site_positions[site] for site in play.sites), play.probability) for play in firm.plays
        )
        for firm in firms
    )
    payoffs, chances = Payoffs(game), np.zeros((len(profile), len(game.market_ids)))
    for firm, mix in enumerate(profile):
        rivals = payoffs.rivals(firm, profile)
        for sites, probability in mix:
            cost = payoffs.least_cost(firm, sites)
            for threats, chance in zip(rivals.threats, rivals.probability, strict=True):
                chances[firm] += probability * chance * (cost < threats[0])
    return chances


def _groups(answer: Answer, quantities: Floats, chances: Floats | None) -> list[Group]:
    order = np.argsort(-quantities, kind="stable")
    if not answer.markets:
        return [Group("Market", NO_SUPPLIER, order)]
    firms, buys = answer.game.firms, quantities > 0
    if chances is None:
        holds = np.array([[name == firm.name for name in answer.markets.supplier] for firm in firms])
    else:
        holds = (chances >= SAFE_CHANCE) & buys
    kinds = [(f"Supplied by {firm.name}", firm_colour(row), holds[row]) for row, firm in enumerate(firms)]
    kinds.append(("Tied" if chances is None else "Contested", NO_SUPPLIER, buys & ~holds.any(axis=0)))
    kinds.append(("No sales", "#FFFFFF", ~buys))
    return [Group(name, colour, order[chosen[order]]) for name, colour, chosen in kinds if chosen.any()]


def _pins(found: list[Facility], where: Geometry, radius: Mapping[Point, float]) -> list[Pin]:
    together = defaultdict(list)
    for facility in found:
        together[_point(where.sites[facility.site])].append(facility)
    full_size = 24 if len(found) <= 12 else 19 if len(found) <= 80 else 12
    return [
        Pin(
            facility,
            firm_colour(facility.firm),
            size=full_size * max(0.45, math.sqrt(facility.probability)),
            angle=(turn - (len(sharing) - 1) / 2) * min(70, 360 / len(sharing)),
            standoff=radius.get(point, 0) if where.is_sparse else 0,
        )
        for point, sharing in together.items()
        for turn, facility in enumerate(sharing)
    ]


def _point(row: Floats) -> Point:
    return float(row[0]), float(row[1])


def _labels(answer: Answer, where: Geometry, pins: list[Pin], radius: Mapping[Point, float]) -> list[Label]:
    game, names = answer.game, Names(answer.game)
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
        rim, pin = radius.get((x, y), 0), max(here, key=lambda pin: pin.size)
        aside, above = max(rim, pin.size / 2), max(rim, pin.standoff + pin.size)
        labels.append(Label(text, x, y, rim, aside, above, is_facility=True))
    labels.sort(key=lambda label: ("\n" not in label.text, -label.below))

    if where.is_sparse:
        named = {(label.x, label.y) for label in labels}
        for market_id, (x, y) in zip(game.market_ids, where.markets.tolist(), strict=True):
            if (x, y) not in named:
                rim = radius[x, y]
                labels.append(Label(one_line(names.market[market_id]), x, y, rim, rim, rim))
    return labels


def _edge_labels(game: Game, where: Geometry) -> list[Label]:
    """In a small network, the length of each edge that is drawn long enough to hold it."""
    if len(game.edges) > FEW:
        return []
    shortest = 0.08 * np.ptp(where.points, axis=0).max()
    return [
        Label(number(edge.length), *_point(ends.mean(axis=0)))
        for edge, ends in zip(game.edges, where.edges, strict=True)
        if math.dist(*ends) > shortest
    ]
