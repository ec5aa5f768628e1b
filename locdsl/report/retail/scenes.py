"""A retailer's maps: trade areas, the worth of free sites, and what a scenario does to each market."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from locdsl.comparison.changes import Effect
from locdsl.game.figures import Unit
from locdsl.game.model import Floats, Game, Indices
from locdsl.game.result import Opening, Outcome
from locdsl.game.row_order import id_key
from locdsl.report.maps.base import BaseMap, Layer
from locdsl.report.maps.scene import Facility, Group, Scale, Scene, on_one_scale
from locdsl.report.names import Names
from locdsl.report.palette import INK
from locdsl.report.text import SAME_FIGURE, Notation, number, percent

TRADE_AREAS = "A line joins each market to the store where it spends most, which shows the trade areas."

_MOST_RANKED, _MOST_COLOURINGS = 5, 4
_MANY_MARKETS = 2_000


def main_stores(outcome: Outcome) -> tuple[list[tuple[str, str]], Indices]:
    """Each store's firm and site, and for each market the store where it spends most, or -1."""
    assert outcome.markets
    assert outcome.sales
    stores = [(name, plant.site) for name, firm in outcome.firms.items() for plant in firm.plants or ()]
    rank = np.argsort(sorted(range(len(stores)), key=lambda at: (id_key(stores[at][1]), stores[at][0])))
    plant, market, quantity, _ = outcome.sales()
    most, first = np.zeros(len(outcome.markets.market)), np.full(len(outcome.markets.market), len(stores))
    np.maximum.at(most, market, quantity)
    is_best = (quantity >= most[market] * (1 - SAME_FIGURE)) & (quantity > 0)
    np.minimum.at(first, market[is_best], rank[plant[is_best]])
    return stores, np.append(rank.argsort(), -1)[first]


def trade_areas(
    places: Game, base: BaseMap, outcome: Outcome, colours: Mapping[tuple[str, str], str]
) -> list[Layer]:
    """The lines to the stores that have a colour, which goes by firm and site."""
    assert outcome.markets
    (stores, main), rows = main_stores(outcome), {market: at for at, market in enumerate(places.market_ids)}
    lines: dict[str, list[Floats]] = {}
    for market, store in zip(outcome.markets.market, main.tolist(), strict=True):
        if store >= 0 and (colour := colours.get(stores[store])):
            ends = base.markets[rows[market]], base.sites[places.site_positions[stores[store][1]]]
            lines.setdefault(colour, []).append(np.array(ends))
    return [Layer(own, colour, 0.3 if len(rows) > _MANY_MARKETS else 1.2) for colour, own in lines.items()]


def with_trade_areas(scene: Scene, game: Game, names: Names, outcome: Outcome) -> Scene:
    colours = {(each.owner.name, game.site_ids[each.site]): each.owner.colour for each in scene.facilities}
    stores, main = main_stores(outcome)
    texts = [*(f"{names.site[site]}, of {firm}" for firm, site in stores), ""]
    return replace(
        scene,
        lines=trade_areas(game, scene.base, outcome, colours),
        hover={**scene.hover, "Main store": [texts[store] for store in main.tolist()]},
        caption=f"{scene.caption} {TRADE_AREAS}",
        subtitle=TRADE_AREAS,
    )


def free_site_scenes(
    base: BaseMap,
    stores: Sequence[Facility],
    game: Game,
    names: Names,
    ranked: Mapping[str, Sequence[Opening]],
) -> list[Scene]:
    """A scene for each firm, in which the circles are the free sites."""
    sites = sorted({each.site for own in ranked.values() for each in own}, key=id_key)
    base = replace(
        base,
        markets=base.sites[[game.site_positions[site] for site in sites]],
        market_names=[names.site[site] for site in sites],
    )
    stores = [each._replace(is_named=False, owner=each.owner._replace(code="")) for each in stores]
    notation = Notation.of(Unit.MONEY, [each.profit for own in ranked.values() for each in own], names.units)
    scenes = []
    for firm, own in ranked.items():
        by_site = {each.site: (rank, each) for rank, each in enumerate(own, start=1)}
        found = [by_site.get(site, (0, None)) for site in sites]
        profit = np.array([each.profit if each else np.nan for _, each in found])
        best = [
            Facility(
                game.site_positions[each.site],
                Group(names.site[each.site], INK, str(rank)),
                "The best free sites",
            )
            for rank, each in enumerate(own[:_MOST_RANKED], start=1)
        ]
        scenes.append(
            Scene(
                base,
                f"What one more store would add for {firm}",
                quantities=np.array([each.sales if each else 0.0 for _, each in found]),
                colourings=[Scale(notation.title("Added profit"), profit / notation.size)],
                facilities=[*stores, *best],
                hover={
                    "Rank": [f"{rank:,} of {len(own):,}" if each else "not allowed" for rank, each in found],
                    "Sales": [
                        number(each.sales, Unit.MONEY, names.units) if each else "" for _, each in found
                    ],
                    "Added profit": [
                        number(each.profit, Unit.MONEY, names.units) if each else "" for _, each in found
                    ],
                },
                caption=f"Each circle is a free site, sized by what a store of {firm} would sell there.",
                size_title="A new store's sales",
                marks_unused_sites=False,
                size_unit=Unit.MONEY,
                units=names.units,
            )
        )
    return on_one_scale(scenes)


class ShareChanges:
    """What a scenario does to the firms' shares in each market. Firms that merge count as one throughout."""

    def __init__(self, places: Game, base: Outcome, effect: Effect) -> None:
        self._effect, nothing = effect, np.zeros(len(places.market_ids))
        old, new = _sales(places, base), _sales(places, effect.outcome)
        before, acquirers = dict.fromkeys(effect.firms, nothing), effect.acquirers
        for name, sales in old.items():
            before[acquirers.get(name, name)] = before[acquirers.get(name, name)] + sales
        after = {name: new.get(name, nothing) for name in before}
        self._sales: Floats = np.sum([*new.values()], axis=0)
        self._before, self._after = _shares(before), _shares(after)
        self._points = {name: np.round(100 * (self._after[name] - self._before[name]), 9) for name in before}
        merged, apart = (np.square([*each.values()]).sum(axis=0) for each in (self._before, _shares(old)))
        self._delta: Floats = np.round(10_000 * (merged - apart), 6)

    @property
    def sizes(self) -> Floats:
        """For each market, the sales that change firm or, if none do, those that a merger joins."""
        moved: Floats = np.abs([*self._points.values()]).sum(axis=0)
        return self._sales * (moved if moved.any() else self._delta)

    @property
    def _firms(self) -> list[str]:
        """Those whose shares change, from the largest gain down."""
        ranked = sorted(self._points, key=lambda name: (-self._effect.firms[name].quantity_change, name))
        return [name for name in ranked if self._points[name].any()][:_MOST_COLOURINGS]

    @property
    def scales(self) -> list[Scale]:
        """One for a merger's overlap, and one for each firm."""
        scales = [Scale(f"Change in the share of {n}, in points", self._points[n], True) for n in self._firms]
        if self._effect.acquirers:
            limits = 0.0, max(float(self._delta.max()), 100.0)
            scales.insert(0, Scale("HHI delta within the market", self._delta, limits=limits, is_risk=True))
        return scales or [Scale("Change in share, in points", self._delta, True)]

    def scene(self, blank: Scene) -> Scene:
        hover = {
            f"Share of {name}": [
                f"{percent(before)} → {percent(after)}"
                for before, after in zip(self._before[name], self._after[name], strict=True)
            ]
            for name in dict.fromkeys([*self._effect.acquirers.values(), *self._firms])
        }
        return replace(
            blank,
            quantities=self._sales,
            colourings=self.scales,
            hover=hover,
            caption=f"Each circle is a market, and its area is what the firms sell there. {TRADE_AREAS}",
            subtitle=TRADE_AREAS,
            size_title="Sales",
        )


def _sales(places: Game, outcome: Outcome) -> dict[str, Floats]:
    """Each firm's sales, over the markets of all scenarios."""
    assert outcome.markets
    rows = {market: row for row, market in enumerate(places.market_ids)}
    sales = np.zeros((len(outcome.firms), len(rows)))
    sales[:, [rows[market] for market in outcome.markets.market]] = [
        *(outcome.markets.quantities or {}).values()
    ]
    return dict(zip(outcome.firms, sales, strict=True))


def _shares(sales: Mapping[str, Floats]) -> dict[str, Floats]:
    total = np.sum(list(sales.values()), axis=0)
    return {name: own / np.where(total > 0, total, 1.0) for name, own in sales.items()}
