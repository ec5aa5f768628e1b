"""The maps of a comparison: how the price changes in each market, and the plants that take part."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np

from locdsl.comparison.changes import Effect, MarketChanges
from locdsl.comparison.result import Comparison
from locdsl.comparison.sites import running_sites, site_changes
from locdsl.errors import input_error, suggestion
from locdsl.game.model import Floats
from locdsl.report.comparison.places import all_places
from locdsl.report.comparison.sentences import has_moves
from locdsl.report.comparison.signed import change, growth
from locdsl.report.maps.base import base_map
from locdsl.report.maps.scene import Facility, Group, Scale, Scene
from locdsl.report.palette import CATEGORIES, INK, NEUTRAL
from locdsl.report.text import number
from locdsl.wording import code

# The colours that are least like the red and blue of the scale.
_COLOURS = [CATEGORIES[position] for position in (2, 6, 1, 3)]
_OTHERS, _OPENED, _CLOSED = (
    Group("Other firms", NEUTRAL),
    Group("Opened", INK, "+"),
    Group("Closed", INK, "×"),
)
_MOST_NAMED = 24
_CAPTION = (
    "Each circle is a market, and its area is the quantity sold there in the base case. Red marks a higher "
    "price and blue a lower one. A hollow circle has no sales before the change, or none after it."
)


class ChangeMaps:
    """Makes the scenes of one comparison, which share a base map."""

    def __init__(self, comparison: Comparison) -> None:
        self._comparison, self._places = comparison, all_places(comparison)
        self._base = base_map(self._places)
        self._rows = {market: row for row, market in enumerate(self._places.market_ids)}

    def of(self, name: str) -> list[Scene]:
        """A scenario's equilibrium, and then its case with sites fixed if that differs, on one scale."""
        scenario = self._comparison.scenarios[name]
        effects = {}
        if scenario.effect:
            effects[f"{name}, after the firms move" if has_moves(scenario) else name] = scenario.effect
        if scenario.sites_fixed and (has_moves(scenario) or not scenario.effect):
            effects[f"{name}, with sites fixed"] = scenario.sites_fixed
        scenes = [self._scene(title, effect) for title, effect in effects.items()]
        scales = [self._scales(effect.markets) for effect in effects.values()]
        limits = [
            replace(alike[0], values=np.concatenate([scale.values for scale in alike])).ends
            for alike in zip(*scales, strict=True)
        ]
        return [
            replace(scene, colourings=[replace(s, limits=ends) for s, ends in zip(own, limits, strict=True)])
            for scene, own in zip(scenes, scales, strict=True)
        ]

    def _scene(self, title: str, effect: Effect) -> Scene:
        markets = effect.markets
        before, after = (self._spread(markets, q) for q in (markets.quantity_before, markets.quantity_after))
        quantities = np.nan_to_num(np.where(before > 0, before, after))
        facilities = self._facilities(effect)
        return Scene(self._base, title, quantities, [], facilities, self._hover(markets), _CAPTION)

    def _scales(self, markets: MarketChanges) -> list[Scale]:
        prices = 100 * self._spread(markets, markets.relative_price_change)
        loss = 0.0 - self._spread(markets, markets.consumer_surplus_change)
        return [
            Scale("Change in price", prices, diverging=True, unit="%"),
            Scale("Loss of consumer surplus", loss, diverging=True),
        ]

    def _spread(self, markets: MarketChanges, values: Sequence[float | None]) -> Floats:
        spread = np.full(len(self._rows), np.nan)
        spread[[self._rows[market] for market in markets.market]] = np.array(values, dtype=np.float64)
        return spread

    def _hover(self, markets: MarketChanges) -> dict[str, list[str]]:
        hover = {title: [""] * len(self._rows) for title in ("Price", "Consumer surplus", "Supplier")}
        for at, market in enumerate(markets.market):
            row, share = self._rows[market], markets.relative_price_change[at]
            pair = markets.price_before[at], markets.price_after[at]
            prices = ["no sales" if price is None else number(price) for price in pair]
            hover["Price"][row] = " → ".join(prices) + f" ({growth(share)})" * bool(share)
            if share == 0:
                hover["Price"][row] = f"{prices[0]}, no change"
            if amount := markets.consumer_surplus_change[at]:
                hover["Consumer surplus"][row] = change(amount)
            suppliers = dict.fromkeys(
                [markets.supplier_before[at] or "none", markets.supplier_after[at] or "none"]
            )
            hover["Supplier"][row] = " → ".join(suppliers)
        return hover

    def _facilities(self, effect: Effect) -> list[Facility]:
        plants = sorted(self._plants(effect), key=lambda plant: plant.owner != _OTHERS)
        if sum(plant.is_named for plant in plants) > _MOST_NAMED:
            plants = [plant._replace(is_named=plant.owner in (_OPENED, _CLOSED)) for plant in plants]
        return plants

    def _plants(self, effect: Effect) -> Iterator[Facility]:
        """Merged plants take the colour of their former owner, which shows where the firms overlap."""
        base, position = self._comparison.base, self._places.site_positions
        assert base is not None
        acquirers = effect.acquirers
        opened, closed = site_changes(base, effect.outcome, acquirers)
        new = {(each.firm, each.site) for each in opened if not each.before}
        before, after = running_sites(base), running_sites(effect.outcome)
        former = {(acquirers[firm], site): firm for firm, site in before if firm in acquirers}
        owners = {key: key[0] if key in before else former.get(key, key[0]) for key in after}
        buyers = [key[0] for key in after if key not in before and key not in former and key not in new]
        involved = [*acquirers.values(), *acquirers, *buyers] or [each.firm for each in (*closed, *opened)]
        if not acquirers and len(set(owners.values())) <= len(_COLOURS):
            involved = list(owners.values())
        groups = {name: Group(name, c) for name, c in zip(dict.fromkeys(involved), cycle(_COLOURS))}

        for (firm, site), chance in after.items():
            owner = owners[firm, site]
            if (firm, site) in new:
                group, remark = _OPENED, f"{firm} opens here"
            else:
                group = groups.get(owner, _OTHERS)
                remark = f"{firm} has a plant here" + f", taken over from {owner}" * (owner != firm)
            yield Facility(position[site], group, "Plant", False, chance, remark, is_named=group != _OTHERS)
        for each in closed:
            if not each.after:
                yield Facility(position[each.site], _CLOSED, "Plant", remark=f"{each.firm} closes this site")


def figure_scene(comparison: Comparison, name: str | None = None) -> Scene:
    """The map of the scenario named, or else of the first that has one, with a title that can stand alone."""
    if name is not None and name not in comparison.scenarios:
        cause = f"the comparison has no scenario {code(str(name))}"
        raise input_error(cause, suggestion(str(name), comparison.scenarios))
    if not (names := [each for each in mapped(comparison) if name in (None, each)]):
        fix = "allow more time, or write an .html page, which says what was found"
        raise input_error("cannot draw the changes in price, because no equilibrium was found", fix)
    scene = ChangeMaps(comparison).of(names[0])[0]
    return replace(scene, title=f"Change in price under the scenario {scene.title}")


def mapped(comparison: Comparison) -> list[str]:
    """The scenarios that have something to draw."""
    return [name for name, each in comparison.scenarios.items() if each.effect or each.sites_fixed]
