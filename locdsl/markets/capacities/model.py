"""The market model of games with capacities, rising costs, price takers or logit choice."""

from __future__ import annotations

import math
from functools import lru_cache, partial

import numpy as np

from locdsl.errors import input_error
from locdsl.game.model import Competition, Floats, Game, Indices, Mask, MixedProfile, Profile, as_mixed
from locdsl.markets import demand
from locdsl.markets.allocation import Allocation, Diversion, Plants, Surplus, sum_by
from locdsl.markets.capacities.bound import duality_bound, price_bounds
from locdsl.markets.capacities.equilibrium import Equilibrium, NoFinitePriceError, check_prices, equilibrium
from locdsl.markets.capacities.flows import flows_of
from locdsl.markets.capacities.industry import Industry, Sales, Supply
from locdsl.markets.competition import runner_up, two_least
from locdsl.markets.model import MarketModel, Optimiser, each_pure
from locdsl.wording import code, counted, listed

_CACHED_CELLS = 1 << 21
# Below this many pairs of a plant and a market, an earlier equilibrium saves little time.
_FEW_PAIRS = 20_000
_SAME_PRICE = 1e-9
# What a plant's buyers do when it closes no longer depends on its share of a market below this one.
_LEAST_SHARE = 1e-7


class Capacities(MarketModel):
    """Shadow costs tie the markets together, so no shortcut's property holds.

    In particular, a rival's new plant can raise a firm's profit, by changing which plants are full.
    """

    tolerance = 1e-6
    rounding = 1e-9

    def __init__(self, game: Game) -> None:
        super().__init__(game)
        plants = sum(len(firm.existing) + firm.facilities for firm in game.firms)
        self._pairs = plants * len(game.market_ids)
        is_small = self._pairs <= _CACHED_CELLS // 4
        self._rows = lru_cache(4 * len(game.firms) if is_small else 0)(partial(_rows, game))
        self._price_bounds: dict[tuple[int, Profile], Floats] = {}

    @property
    def work(self) -> float:
        return 15 + self._pairs / 2_000

    def allocate(self, profile: Profile, start: Allocation | None = None) -> Allocation:
        plants = Plants.of(self.game, as_mixed(profile))
        industry = self.industry(plants)
        try:
            found = self._equilibrium(industry, self._starting_costs(plants, start))
        except NoFinitePriceError as error:
            names = listed(code(self.game.market_ids[market]) for market in error.markets.tolist())
            where = f"{counted(len(error.markets), 'market')} ({names})"
            raise input_error(f"no finite prices clear {where}: {error.cause}", error.fix) from None
        return self._allocation(profile, plants, industry, found)

    def as_program(self, optimise: Optimiser) -> MarketModel:
        from locdsl.markets.capacities.quadratic_program import QuadraticProgram

        return QuadraticProgram(self.game, optimise)

    def has_finite_prices(self, profile: MixedProfile) -> bool:
        try:
            for _, pure in each_pure(profile):
                check_prices(self.industry(Plants.of(self.game, as_mixed(pure))))
        except NoFinitePriceError:
            return False
        return True

    def profit_bound(self, firm: int, profile: Profile) -> float:
        if "dispersion" in self.game.arrays:
            return math.inf
        plants = Plants.of(self.game, as_mixed(profile))
        own, rivals = (
            Plants._make(column[rows] for column in plants)
            for rows in (plants.firm == firm, plants.firm != firm)
        )
        if (key := (firm, profile[:firm] + profile[firm + 1 :])) not in self._price_bounds:
            if len(self._price_bounds) * len(self.game.market_ids) > _CACHED_CELLS // 8:
                self._price_bounds.clear()
            self._price_bounds[key] = price_bounds(self.industry(rivals))
        return duality_bound(self.industry(own), self._price_bounds[key]) * (1 + self.tolerance)

    def diversion(self, allocation: Allocation, closing: Indices) -> Diversion:
        """Under logit choice the other plants keep their prices, so the price index rises.

        The plant's buyers that still buy divide as all others do. A firm earns its markup on them: a plant
        that is full must give up another sale, and the rent on that.
        """
        if allocation.markups is None or allocation.shadow_cost is None:
            return super().diversion(allocation, closing)
        plants, industry = allocation.plants, self.industry(allocation.plants)
        shadow_cost = np.where(industry.supply.capacity > 0, allocation.shadow_cost, np.inf)
        offers = industry.cost + shadow_cost[:, None] + allocation.markups[plants.firm]
        if industry.appeal is not None:
            offers -= industry.appeal
        quantity, profit = np.zeros((2, len(closing), len(self.game.firms)))
        for row, plant in enumerate(closing.tolist()):
            _, markets, sold, *_ = allocation.flows.where(allocation.flows.plant == plant)
            dispersion, others = industry.dispersion[markets], offers[:, markets]
            others[plant] = np.inf
            index = -dispersion * np.logaddexp.reduce(-others / dispersion, axis=0)
            shares = np.exp((np.where(index < np.inf, index, 0.0) - others) / dispersion)
            curves, before = demand.select(industry.demand, markets), allocation.buyers.price[markets]
            rise = np.maximum(index - before, _LEAST_SHARE * dispersion)
            after = demand.quantity_at_index(curves, before + rise)
            lost, own = 1 - after / demand.quantity_at_index(curves, before), -np.expm1(-rise / dispersion)
            gains = shares * sold * (1 - lost / own)
            markups = np.where(shares > 0, allocation.markups[:, markets][plants.firm], 0.0)
            quantity[row] = sum_by(plants.firm, gains.sum(axis=1), len(self.game.firms))
            profit[row] = sum_by(plants.firm, (gains * markups).sum(axis=1), len(self.game.firms))
        return Diversion(quantity, profit)

    def industry(self, plants: Plants) -> Industry:
        """These plants and the game's markets as plain arrays."""
        game, arrays = self.game, self.game.arrays

        def column(name: str, default: float) -> Floats:
            return arrays[name][plants] if name in arrays else np.full(len(plants.site), default)

        rows = [
            self._rows(firm, tuple(plants.site[plants.firm == firm].tolist()))
            for firm in range(len(game.firms))
        ]
        capacity = (
            column("capacity", np.inf) if game.capacities_enforced else np.full(len(plants.site), np.inf)
        )
        return Industry(
            cost=np.concatenate([cost for cost, _ in rows]),
            firm=plants.firm,
            firms=len(game.firms),
            supply=Supply(
                capacity,
                column("rising_slope", 0.0),
                column("rising_above", 0.0),
                column("rising_power", 1.0),
            ),
            is_taker=arrays.get("price_taker", np.zeros(len(game.firms), dtype=np.bool_))[plants.firm],
            demand=game.demand,
            competition=game.competition,
            dispersion=arrays.get("dispersion", np.zeros(len(game.market_ids))),
            appeal=np.concatenate([appeal for _, appeal in rows]) if _has_appeal(game) else None,
        )

    def _allocation(
        self, profile: Profile, plants: Plants, industry: Industry, found: Equilibrium
    ) -> Allocation:
        """An equilibrium of the industry at this profile, with profits at the true costs."""
        game, mixed, count = self.game, as_mixed(profile), len(found.price)
        price, is_logit = found.price, "dispersion" in game.arrays
        blocks = flows_of(industry, found)
        quantity, revenue, profit = totals = np.zeros((3, count))
        for _, market, *amounts in blocks:
            totals += [sum_by(market, each, count) for each in amounts]
        if is_logit:
            price = np.divide(revenue, quantity, out=price.copy(), where=quantity > 0)
        costs = industry.least_by_firm(industry.cost)
        least, second = two_least(costs)
        has_offers = game.competition == Competition.PRICE and not is_logit
        return Allocation(
            game,
            mixed,
            plants,
            blocks,
            quantity=quantity,
            price=price,
            consumer_surplus=demand.consumer_surplus(game.demand, found.price),
            buyers=Surplus(found.price, np.zeros(count)),
            welfare=Surplus(found.price, profit),
            social_cost=demand.social_cost(game.demand, least),
            cost=least,
            rival_cost=second,
            second=runner_up(costs),
            is_shared=not has_offers,
            shadow_cost=found.shadow_cost,
            converged=found.converged,
            markups=found.markup if is_logit else None,
            pivotal=self._pivotal(plants, industry, found)
            if has_offers and game.capacities_enforced
            else None,
        )

    def _equilibrium(self, industry: Industry, start: Floats | None) -> Equilibrium:
        return equilibrium(industry, start)

    def _starting_costs(self, plants: Plants, start: Allocation | None) -> Floats | None:
        """The shadow cost of the same firm's plant at the same site, or else of any plant there.

        Price competition can have several equilibria. Where it costs little, each choice of sites in one game
        is therefore solved afresh, so that no payoff depends on what was solved before.
        """
        if start is None or start.shadow_cost is None:
            return None
        if (
            start.game is self.game
            and self.game.competition == Competition.PRICE
            and self._pairs < _FEW_PAIRS
        ):
            return None
        earlier = dict(zip(_names(start.game, start.plants), start.shadow_cost.tolist(), strict=True))
        by_site = {site: cost for cost, (_, site) in sorted((cost, key) for key, cost in earlier.items())}
        return np.array([earlier.get(key, by_site.get(key[1], 0.0)) for key in _names(self.game, plants)])

    def _pivotal(self, plants: Plants, industry: Industry, found: Equilibrium) -> Mask:
        """The firms that sell more than the spare capacity of the rivals whose offers set their prices."""
        assert isinstance(found.sales, Sales)
        firms, (plant, market, sold, _), capacity = industry.firms, found.sales, industry.supply.capacity
        effective = industry.cost + np.where(capacity > 0, found.shadow_cost, np.inf)[:, None]
        offers = industry.least_by_firm(effective)
        sells = np.zeros(offers.shape)
        sells[plants.firm[plant], market] = ~industry.is_taker[plant]
        is_limited_by = sells @ (offers <= found.price * (1 + _SAME_PRICE)).T > 0
        np.fill_diagonal(is_limited_by, False)
        output = sum_by(plant, sold, len(capacity))
        spare = sum_by(plants.firm, np.maximum(capacity - output, 0.0), firms)
        replaceable = np.where(is_limited_by, spare, 0.0).sum(axis=1)
        pivotal: Mask = replaceable < sum_by(plants.firm, output, firms) * (1 - self.tolerance)
        return pivotal & is_limited_by.any(axis=1)


def _rows(game: Game, firm: int, sites: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Plant × market: the delivered costs, and the appeal if buyers choose by logit."""
    has_appeal = _has_appeal(game)
    cost, appeal = (np.empty((len(sites) * needed, len(game.market_ids))) for needed in (True, has_appeal))
    for markets in game.market_blocks(len(sites)) if sites else ():
        cost[:, markets] = game.delivered_cost(firm, sites, markets).T
        if has_appeal:
            appeal[:, markets] = game.appeal(firm, sites, markets).T
    return cost, appeal


def _has_appeal(game: Game) -> bool:
    return "dispersion" in game.arrays and ("appeal" in game.formulas or "site_shift" in game.arrays)


def _names(game: Game, plants: Plants) -> list[tuple[str, str]]:
    return [(game.firms[firm].name, game.site_ids[site]) for firm, site in zip(*plants, strict=True)]
