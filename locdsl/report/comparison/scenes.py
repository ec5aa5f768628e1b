"""The maps of a comparison: how the price changes in each market, and the plants that take part."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from locdsl.comparison.changes import Effect, MarketChanges
from locdsl.comparison.result import Comparison, ScenarioComparison
from locdsl.comparison.sites import running_sites, site_changes
from locdsl.errors import input_error, suggestion
from locdsl.game.figures import Unit
from locdsl.game.model import Floats
from locdsl.report.comparison.records import PlantPair, all_places, plant_pairs
from locdsl.report.comparison.summary import has_moves
from locdsl.report.comparison.tables import supplier_title
from locdsl.report.comparison.uncertainty import rise_text
from locdsl.report.maps.base import base_map
from locdsl.report.maps.scene import OTHER_FIRMS, Facility, Group, Scale, Scene, on_one_scale
from locdsl.report.names import Names
from locdsl.report.palette import CATEGORIES, LAND
from locdsl.report.results.scenes import full_plants
from locdsl.report.retail.scenes import ShareChanges, trade_areas
from locdsl.report.text import change, growth, number, percent
from locdsl.wording import code

# The colours that are least like the red, blue and purple of the scales.
_COLOURS = [*(CATEGORIES[at] for at in (2, 1, 3)), "#8C5A2B", "#44DDCC", "#999933", "#225522"]
_CLOSED = Group("Closed", LAND, "×")
_FEW_FIRMS = 4
_MOST_NAMED, _FEW_NAMED, _LEAST_NAMED_SHARE = 24, 12, 0.02
_CAPTION = (
    "Each circle is a market. Red marks a higher price, blue a lower one, and grey no change. "
    "The area is the consumer surplus that is lost or gained. "
    "A hollow circle has no sales before the change, or none after it."
)
_CHANCE_CAPTION = (
    "Each circle is a market, and its area is the quantity in the base case. Its colour is the share of the "
    "draws in which its price rises by more than the threshold, or in which it stops buying."
)


class ChangeMaps:
    """Makes the scenes of one comparison, which share their scales. They can be cropped to one effect."""

    def __init__(self, comparison: Comparison, focus: Effect | None = None) -> None:
        self._comparison, self._places = comparison, all_places(comparison)
        self._rows = {market: row for row, market in enumerate(self._places.market_ids)}
        self._base = base_map(self._places, self._sizes(focus) if focus else None)
        self._names = Names(self._places)
        self._units = self._names.units
        self._views = {name: list(_views(name, each)) for name, each in comparison.scenarios.items()}
        self._effects = [effect for own in self._views.values() for _, effect in own]
        # A firm keeps its colour in all the scenes of a comparison.
        firms = dict.fromkeys(firm for effect in self._effects for firm in self._involved(effect))
        self._groups = {firm: Group(firm, colour) for firm, colour in zip(firms, _COLOURS, strict=False)}

    def by_scenario(self, names: Sequence[str]) -> dict[str, list[Scene]]:
        """Each scenario's scenes, on the scales of the whole comparison."""
        scales = [scale for effect in self._effects for scale in self._scales(effect)]
        largest = max(map(self._sizes, self._effects), key=np.sum, default=None)
        scenes = {}
        for name in names:
            own = [self._scene(title, effect, largest) for title, effect in self._views[name]]
            scenes[name] = [*filter(None, [self.chances(name)]), *on_one_scale(own, scales)]
        return scenes

    def chances(self, name: str) -> Scene | None:
        """After draws, the chance that each market's price rises by more than the threshold."""
        scenario = self._comparison.scenarios[name]
        drawn, effect = scenario.uncertainty, scenario.effect or scenario.sites_fixed
        if not (drawn and drawn.chances and effect):
            return None
        chances, rise = np.array([drawn.chances.get(market, 0.0) for market in self._rows]), rise_text(drawn)
        return Scene(
            self._base,
            f"{name}: the chance of a price rise of {rise}",
            quantities=np.nan_to_num(self._spread(effect.markets, effect.markets.quantity_before)),
            colourings=[
                Scale(f"Chance of a rise of {rise}", 100 * chances, unit="%", limits=(0, 100), is_risk=True)
            ],
            facilities=self._facilities(effect),
            hover={"Chance": [percent(chance) for chance in chances], **self._hover(effect)},
            caption=_CHANCE_CAPTION,
            units=self._units,
        )

    def share_in_view(self, scene: Scene) -> str:
        """What a cropped map of changes leaves out."""
        inside = self._base.view.holds(self._base.markets)
        if scene.size_unit is not Unit.MONEY or not scene.quantities[~inside].any():
            return ""
        share = scene.quantities[inside].sum() / scene.quantities.sum()
        return f"The area shown has {percent(share)} of all that buyers lose or gain."

    def _scales(self, effect: Effect) -> list[Scale]:
        if not self._places.has_prices:
            return self._share_changes(effect).scales
        rises = 100 * self._spread(effect.markets, effect.markets.relative_price_change)
        return [Scale("Change in price", rises, diverging=True, unit="%")]

    def _scene(self, title: str, effect: Effect, sized_among: Floats | None) -> Scene:
        if not self._places.has_prices:
            return self._retail_scene(title, effect)
        return Scene(
            self._base,
            title,
            quantities=self._sizes(effect),
            colourings=self._scales(effect),
            facilities=self._facilities(effect),
            hover=self._hover(effect),
            caption=_CAPTION,
            size_title="Buyers lose or gain",
            sized_among=sized_among,
            size_unit=Unit.MONEY,
            units=self._units,
        )

    def _retail_scene(self, title: str, effect: Effect) -> Scene:
        stores = zip(running_sites(effect.outcome), self._plants(effect), strict=False)
        colours = {key: store.owner.colour for key, store in stores}
        lines = trade_areas(self._places, self._base, effect.outcome, colours)
        blank = Scene(
            self._base, title, np.empty(0), [], self._facilities(effect), units=self._units, lines=lines
        )
        scene = self._share_changes(effect).scene(blank)
        return replace(scene, hover={**self._suppliers(effect), **scene.hover})

    def _share_changes(self, effect: Effect) -> ShareChanges:
        assert self._comparison.base is not None
        return ShareChanges(self._places, self._comparison.base, effect)

    def _sizes(self, effect: Effect) -> Floats:
        if not self._places.has_prices:
            return self._share_changes(effect).sizes
        return np.nan_to_num(abs(self._spread(effect.markets, effect.markets.consumer_surplus_change)))

    def _spread(self, markets: MarketChanges, values: Sequence[float | None]) -> Floats:
        spread = np.full(len(self._rows), np.nan)
        spread[[self._rows[market] for market in markets.market]] = np.array(values, dtype=np.float64)
        return spread

    def _hover(self, effect: Effect) -> dict[str, list[str]]:
        markets = effect.markets
        hover = {title: [""] * len(self._rows) for title in ("Price", "Consumer surplus")}
        for at, market in enumerate(markets.market):
            row, share = self._rows[market], markets.relative_price_change[at]
            before, after = (
                "no sales" if prices[at] is None else number(prices[at], Unit.PRICE, self._units)
                for prices in (markets.price_before, markets.price_after)
            )
            moves = f"{before} → {after}" + f" ({growth(share)})" * bool(share)
            hover["Price"][row] = f"{before}, no change" if share == 0 else moves
            if amount := markets.consumer_surplus_change[at]:
                hover["Consumer surplus"][row] = change(amount, Unit.MONEY, self._units)
        return hover | self._suppliers(effect)

    def _suppliers(self, effect: Effect) -> dict[str, list[str]]:
        markets, texts = effect.markets, [""] * len(self._rows)
        cases = (
            (markets.supplier_before, markets.quantity_before),
            (markets.supplier_after, markets.quantity_after),
        )
        for at, market in enumerate(markets.market):
            names = (firms[at] or ("the firms tie" if sold[at] else "none") for firms, sold in cases)
            texts[self._rows[market]] = " → ".join(dict.fromkeys(names))
        return {supplier_title(effect): texts}

    def _outputs(self, effect: Effect) -> dict[tuple[str | None, str], str]:
        """By firm and site, what each plant sells before and after."""
        outputs = {}
        for pair in self._pairs(effect):
            before, after = (
                "nothing" if level is None else number(level, Unit.QUANTITY, self._units)
                for level in pair.levels("quantity")
            )
            outputs[pair.firm_after, pair.site] = f"; it sells {before} before, and {after} after"
        return outputs

    def _facilities(self, effect: Effect) -> list[Facility]:
        plants = sorted(
            self._plants(effect), key=lambda plant: (not plant.owner.code, plant.owner != OTHER_FIRMS)
        )
        in_view = self._base.view.holds(self._base.sites)
        named = [plant for plant in plants if plant.is_named and in_view[plant.site]]
        if len(named) <= _MOST_NAMED:
            return plants
        moved = {pair.site for pair in self._pairs(effect) if _changes_hands(pair, effect)}
        sites = {*self._nearest_the_changes(named, effect), *map(self._places.site_positions.get, moved)}
        return [plant._replace(is_named=plant.is_named and plant.site in sites) for plant in plants]

    def _pairs(self, effect: Effect) -> list[PlantPair]:
        assert self._comparison.base is not None
        return plant_pairs(self._comparison.base, effect)

    def _nearest_the_changes(self, plants: Sequence[Facility], effect: Effect) -> list[int]:
        """The sites that matter most. What a market loses or gains counts for each owner's nearest plant."""
        from scipy.spatial import KDTree

        sizes, markets = self._sizes(effect), self._base.markets
        weights = np.zeros(len(self._base.sites))
        for owner in dict.fromkeys(plant.owner for plant in plants):
            sites = np.array([plant.site for plant in plants if plant.owner == owner])
            np.add.at(weights, sites[KDTree(self._base.sites[sites]).query(markets)[1]], sizes)
        heaviest = np.argsort(-weights, kind="stable")[:_FEW_NAMED]
        return [site for site in heaviest.tolist() if weights[site] > _LEAST_NAMED_SHARE * sizes.sum()]

    def _involved(self, effect: Effect) -> list[str]:
        """The firms that merge, buy, open or close plants. If few firms compete and none merges, all."""
        pairs, acquirers = self._pairs(effect), effect.acquirers
        firms = dict.fromkeys(pair.firm_after for pair in pairs if pair.firm_after)
        if not acquirers and len(firms) <= _FEW_FIRMS:
            return list(firms)
        moved = [pair.firm_after or pair.firm_before or "" for pair in pairs if _changes_hands(pair, effect)]
        return [*acquirers.values(), *acquirers, *moved]

    def _plants(self, effect: Effect) -> Iterator[Facility]:
        """Merged plants take the colour of their former owner, which shows where the firms overlap."""
        base, position = self._comparison.base, self._places.site_positions
        assert base is not None
        acquirers = effect.acquirers
        opened, closed = site_changes(base, effect.outcome, acquirers)
        new = {(each.firm, each.site) for each in opened if not each.before}
        before, after = running_sites(base), running_sites(effect.outcome)
        former = {(acquirers[firm], site): firm for firm, site in before if firm in acquirers}
        groups = {name: self._groups.get(name, OTHER_FIRMS) for name in self._involved(effect)}
        full, kind = full_plants(self._places, effect.outcome), self._names.term("Plant")
        outputs = self._outputs(effect)

        for (firm, site), chance in after.items():
            owner = firm if (firm, site) in before else former.get((firm, site), firm)
            if (firm, site) in new:
                name, colour, _ = self._groups.get(firm, OTHER_FIRMS)
                group = Group(f"Opened by {name}", colour, "+")
                remark = f"{firm} opens here"
            else:
                group = groups.get(owner, OTHER_FIRMS)
                remark = f"{firm} has a {kind.lower()} here" + f", taken over from {owner}" * (owner != firm)
            remark += outputs.get((firm, site), "")
            is_named, is_full = group != OTHER_FIRMS, (firm, position[site]) in full
            yield Facility(position[site], group, kind, False, chance, remark, is_named, is_full)
        for each in closed:
            if not each.after:
                yield Facility(position[each.site], _CLOSED, kind, remark=f"{each.firm} closes this site")


def figure_scenes(comparison: Comparison, name: str, *, crop: bool = False) -> list[Scene]:
    """A scenario's maps, with titles that can stand alone: any chances, the changes, and last any remedy.

    With `crop`, they all show the area that holds most of what buyers lose or gain.
    """
    views = list(_views(name, comparison.scenarios[name]))
    maps = ChangeMaps(comparison, views[0][1] if crop else None)
    scenes = maps.by_scenario([name])[name]
    changes = "Change in price under the scenario" if comparison.game.has_prices else "Scenario"
    leads = ["Scenario"] * (len(scenes) - len(views)) + [changes] * len(views)
    return [
        replace(
            scene, title=f"{lead} {scene.title}", subtitle=maps.share_in_view(scene) * crop or scene.subtitle
        )
        for lead, scene in zip(leads, scenes, strict=True)
    ]


def figure_scene(
    comparison: Comparison, name: str, *, with_chances: bool = False, crop: bool = False, remedy: bool = False
) -> Scene:
    """One of `figure_scenes`."""
    scenes = figure_scenes(comparison, name, crop=crop)
    changes = scenes[-len(list(_views(name, comparison.scenarios[name])))]
    return scenes[-1] if remedy else scenes[0] if with_chances else changes


def chosen_scenario(comparison: Comparison, name: str | None, *, remedy: bool = False) -> str:
    """The scenario named, or else the first that has the map. `InputError` if there is no such map."""
    if name is not None and name not in comparison.scenarios:
        cause = f"the comparison has no scenario {code(str(name))}"
        raise input_error(cause, suggestion(str(name), comparison.scenarios))
    if not (names := [each for each in mapped(comparison) if name in (None, each)]):
        fix = "allow more time, or write an .html page, which says what was found"
        raise input_error("cannot draw the changes in price, because no equilibrium was found", fix)
    if not (names := [each for each in names if not remedy or comparison.scenarios[each].remedied]):
        fix = "compare a merger, and ask for its remedies or for the smallest one"
        raise input_error("cannot draw the best remedy, because none was found", fix)
    return names[0]


def mapped(comparison: Comparison) -> list[str]:
    """The scenarios that have something to draw."""
    return [name for name, each in comparison.scenarios.items() if each.effect or each.sites_fixed]


def _views(name: str, scenario: ScenarioComparison) -> Iterator[tuple[str, Effect]]:
    """A scenario's equilibrium, and then its case with sites fixed if that differs, each with a title."""
    if scenario.effect:
        yield f"{name}, after the firms move" if has_moves(scenario) else name, scenario.effect
    if scenario.sites_fixed and (has_moves(scenario) or not scenario.effect):
        yield f"{name}, with sites fixed", scenario.sites_fixed
    if scenario.remedied:
        yield (
            f"{name}, after the {'smallest' if scenario.smallest_remedy else 'best'} remedy",
            scenario.remedied,
        )


def _changes_hands(pair: PlantPair, effect: Effect) -> bool:
    """Whether a plant opens, closes or is sold. To pass to an acquirer with all the others does not count."""
    before = pair.firm_before
    return before is None or pair.firm_after != effect.acquirers.get(before, before)
