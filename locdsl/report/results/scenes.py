"""The map of an outcome: who supplies each market, at what price, and from where."""

from dataclasses import replace

import numpy as np

from locdsl.errors import input_error
from locdsl.game.figures import Unit, figures
from locdsl.game.model import Floats, Game
from locdsl.game.result import Markets, Outcome, profile_of, site_probabilities
from locdsl.report.maps.base import base_map
from locdsl.report.maps.scene import Categories, Facility, Group, Scale, Scene, firm_groups
from locdsl.report.palette import FAINT_OUTLINE, GREY, LAND
from locdsl.report.protocol import game_title
from locdsl.report.results.summary import Contents
from locdsl.report.results.survey import site_uses
from locdsl.report.results.tables import (
    enforces_capacities,
    is_mixed,
    market_figures,
    market_label,
    plants,
    sellers,
    utilisation,
)
from locdsl.report.retail.openings import free_sites
from locdsl.report.retail.scenes import free_site_scenes, with_trade_areas
from locdsl.report.text import number, percent, titled

_SAFE_CHANCE = 0.75
_MOST_EXISTING_NAMED = 30


class Scenes:
    """Makes the scenes of one report, which share a base map and the firms' colours."""

    def __init__(self, report: Contents) -> None:
        self.game, self.names, self.base = report.game, report.names, base_map(report.game)
        self._firms = firm_groups(self.game, report.outcome)
        self._report = report

    def of(self, outcome: Outcome | None, title: str, *, brief: bool = False) -> Scene:
        """The scene of an outcome. A `brief` one says less about each market, and so takes less space."""
        if outcome is None:
            return self._bare(title, self._existing({}), "There is no equilibrium to show.")
        profile = profile_of(self.game, outcome)
        if not outcome.markets:
            outcome = self._report.describe(profile)
        markets = outcome.markets
        assert markets
        is_lottery = is_mixed(outcome) and markets.quantities is None
        chances = self._report.chances_of_least_cost(profile) if is_lottery else None
        prices = Scale(titled("Price", Unit.PRICE, self.names.units), np.array(markets.price, float))
        scene = Scene(
            self.base,
            title,
            quantities=np.array(markets.quantity),
            colourings=[self._suppliers(markets, chances), *[prices] * outcome.has_prices],
            facilities=self._facilities(outcome),
            hover=self._hover(markets, chances, brief),
            caption=_caption(outcome, markets),
            size_title=self.names.term("Expected quantity" if is_mixed(outcome) else "Quantity"),
            units=self.names.units,
        )
        return (
            scene if outcome.has_prices or brief else with_trade_areas(scene, self.game, self.names, outcome)
        )

    def of_free_sites(self, outcome: Outcome) -> list[Scene]:
        return free_site_scenes(
            self.base, self._facilities(outcome), self.game, self.names, free_sites(outcome)
        )

    def of_site_uses(self, outcomes: tuple[Outcome, ...], title: str) -> Scene:
        """Every site that some equilibrium uses, sized by how many do."""
        count = len(outcomes)
        facilities = [
            Facility(
                self.game.site_positions[site],
                self._firms[firm],
                "Site, sized by the share of equilibria that use it",
                probability=uses / count,
                remark=f"{firm} opens here in {uses:,} of {count:,} equilibria",
            )
            for (firm, site), uses in site_uses(outcomes).most_common()
        ]
        caption = "The percentages count equilibria. They are not probabilities."
        return self._bare(title, [*self._existing({}), *facilities], caption)

    def _bare(self, title: str, facilities: list[Facility], caption: str) -> Scene:
        count = len(self.game.market_ids)
        alike = Categories("Market", [Group("Market", FAINT_OUTLINE)], np.zeros(count, np.intp))
        return Scene(self.base, title, np.zeros(count), [alike], facilities, caption=caption)

    def _suppliers(self, markets: Markets, chances: Floats | None) -> Categories:
        count, buys = len(self._firms), np.array(markets.quantity) > 0
        position = {name: at for at, name in enumerate(self._firms)}
        member = np.array([count if name is None else position[name] for name in markets.supplier])
        if chances is not None:
            member = np.where(chances.max(axis=0) >= _SAFE_CHANCE, chances.argmax(axis=0), count)
        others = [Group("Tied" if chances is None else "Contested", GREY), Group("No sales", LAND)]
        shares = None
        if markets.quantities is not None:
            sales = np.array([*markets.quantities.values(), *np.zeros((len(others), len(buys)))])
            shares = sales / np.where(buys, sales.sum(axis=0), 1)
        title = "Supplier" if shares is None else "Sellers"
        return Categories(title, [*self._firms.values(), *others], np.where(buys, member, count + 1), shares)

    def _existing(self, sales: dict[tuple[str, str], str]) -> list[Facility]:
        """Hollow, unless no firm can move and there are no new sites to tell them from."""
        can_move = bool(self.names.movers)
        is_named = sum(map(len, self.names.existing.values())) <= _MOST_EXISTING_NAMED
        return [
            Facility(
                self.game.site_positions[site],
                self._firms[firm],
                self.names.term("Existing facility" if can_move else "Plant"),
                hollow=can_move,
                remark=f"{firm} has a {self.names.term('plant')} here{sales.get((firm, site), '')}",
                is_named=is_named,
            )
            for firm, sites in self.names.existing.items()
            for site in sites
        ]

    def _facilities(self, outcome: Outcome) -> list[Facility]:
        units = self.names.units
        sales = {
            (firm, plant.site): f"; it sells {number(plant.quantity, Unit.QUANTITY, units)}"
            + ("" if plant.utilisation is None else f", {utilisation(plant)} of capacity")
            + f", at a shadow cost of {number(plant.shadow_cost, Unit.PRICE, units)}"
            * bool(plant.shadow_cost)
            for firm, plant in plants(outcome)
        }
        facilities = self._existing(sales)
        kind = "Facility, sized by probability" if is_mixed(outcome) else "Facility"
        for name, firm in outcome.firms.items():
            for site, chance in site_probabilities(firm).items():
                odds = f" with probability {percent(chance)}" if chance < 1 else sales.get((name, site), "")
                facilities.append(
                    Facility(
                        self.game.site_positions[site],
                        self._firms[name],
                        self.names.term(kind if self.names.movers else "Plant"),
                        probability=chance,
                        remark=f"{name} opens here{odds}",
                    )
                )
        full = full_plants(self.game, outcome)
        return [each._replace(is_full=(each.owner.name, each.site) in full) for each in facilities]

    def _hover(self, markets: Markets, chances: Floats | None, brief: bool) -> dict[str, list[str]]:
        every = range(len(markets.market))
        if markets.quantities is not None:
            hover = {"Sellers": [sellers(markets, market) or "none" for market in every]}
        elif chances is not None:
            odds = [zip(self._firms, column, strict=True) for column in chances.T.tolist()]
            hover = {
                "Cheapest": [", ".join(f"{name} {percent(p)}" for name, p in each if p) for each in odds]
            }
        else:
            hover = {"Supplier": [self._supplier(markets, market, brief) for market in every]}
        for key, column in ({"price": markets.price} if brief else market_figures(markets)).items():
            unit, title = figures(Markets)[key].unit, self.names.term(market_label(markets, key))
            hover[title] = [
                "" if value is None else number(value, unit, self.names.units) for value in column
            ]
        if markets.quantities is None and not brief:
            hover["Runner-up"] = [name or "" for name in markets.runner_up]
        return hover

    def _supplier(self, markets: Markets, market: int, brief: bool) -> str:
        if (site := markets.site[market]) is None:
            return "the firms tie, and sell at cost" if markets.quantity[market] else "none"
        return f"{markets.supplier[market]}" + ("" if brief else f", from {self.names.site[site]}")


def full_plants(game: Game, outcome: Outcome) -> set[tuple[str, int]]:
    """The firm and the site's position of each plant that an enforced capacity holds back."""
    found = plants(outcome) if enforces_capacities(outcome) else []
    return {(firm, game.site_positions[plant.site]) for firm, plant in found if plant.is_full}


def figure_scene(report: Contents, colour_by: str = "supplier") -> Scene:
    """The scene of a figure, with a title that can stand alone."""
    if colour_by == "free_sites":
        if not (report.outcome and free_sites(report.outcome)):
            fix = "this map is for an outcome under `competition attraction`, with sites that no firm uses"
            raise input_error("there is no ranking of free sites to draw", fix)
        return Scenes(report).of_free_sites(report.outcome)[0]
    scene = Scenes(report).of(report.outcome, "")
    subject = game_title(report.game).removeprefix("model, ") if report.game.scenario else report.game.name
    title = outcome_title(report) + ("" if subject == "model" else f" ({subject})")
    return replace(scene, title=title, colourings=scene.colourings[-1 if colour_by == "price" else 0 :])


def outcome_title(report: Contents) -> str:
    """What the report's map shows."""
    if not (result := report.result):
        return report.summary.headline
    if result.equilibria[1:]:
        return f"Equilibrium 1 of {len(result.equilibria):,}"
    if report.outcome and not result.equilibria:
        return "The best sites found, not proved to be an equilibrium"
    if result.status == "pure" and result.survey and result.survey.found > 1:
        return (
            f"One of {'' if result.survey.complete else 'at least '}{result.survey.found:,} pure equilibria"
        )
    return report.summary.headline


def _caption(outcome: Outcome, markets: Markets) -> str:
    sold = "expected " * is_mixed(outcome) + ("quantity" if outcome.has_prices else "amount")
    caption = f"Each circle is a market, and its area is the {sold} sold there."
    if markets.quantities is not None:
        return (
            f"{caption} Its slices are the sellers' shares. A circle too small for slices shows the largest."
        )
    if is_mixed(outcome):
        return (
            f"{caption} It is contested unless one firm wins it with probability {_SAFE_CHANCE:.0%} or more."
        )
    return caption
