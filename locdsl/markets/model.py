"""The second stage of the game. A market model turns sites into an allocation, and declares its properties.

Whatever reads allocations works with every model. A fast path, a pruning rule or a theorem must first ask
the model for the property that it relies on.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from enum import Flag, auto
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from locdsl.game.model import (
    PURE_TOLERANCE,
    Floats,
    Game,
    Indices,
    Mask,
    MixedProfile,
    Profile,
    as_mixed,
    is_pure,
)
from locdsl.markets import demand
from locdsl.markets.allocation import (
    Allocation,
    Diversion,
    Flows,
    MarketUnion,
    Plants,
    Prices,
    Surplus,
    sum_by,
)
from locdsl.markets.expectation import weighted

if TYPE_CHECKING:
    import linopy

Optimiser = Callable[["linopy.Model"], Floats | None]
"""Gives a program's optimal values, by the labels of its variables."""
DivestiturePrices = Callable[[Mask, Mask], Prices]
"""The prices if the seller runs the first of two sets of its plants, and a buyer the second."""

_FLOWS_HELD = 1 << 20
_AVERAGED = ("quantity", "consumer_surplus", "social_cost", "cost", "rival_cost", "second")


class Property(Flag):
    """What a market model may promise, and a shortcut may then use."""

    NONE = 0
    SEPARABLE = auto()
    """A firm's profit is a sum over markets, and what happens in one market affects no other."""
    CHEAPEST_SITE = auto()
    """In each market only a firm's best site counts, and its profit does not rise with that site's cost."""
    CONCAVE_IN_SUM = auto()
    """In each market a firm's profit is a rising and concave function of a sum over its sites."""
    MONOTONE_IN_RIVALS = auto()
    """A firm never gains when a rival opens one more site."""
    POTENTIAL = auto()
    """What a firm gains by any move equals the fall in social cost."""
    CONSTANT_SUM = auto()
    """There are two firms, and one's operating profit is always a constant less a multiple of the other's."""


class MarketModel(ABC):
    """The markets of one game. A new model needs only `allocate`."""

    tolerance = PURE_TOLERANCE
    """The default for regrets at pure profiles. It is wider where profits come from an iteration."""
    rounding = 0.0
    """The share of a market's spending by which two allocations can differ where nothing has changed."""
    is_program = False
    """Whether an optimiser finds the allocations."""

    def __init__(self, game: Game) -> None:
        self.game = game

    @property
    def sales_rounding(self) -> float:
        """The same as `rounding`, as a share of a firm's sales. That is a sum, which is never exact."""
        return max(self.rounding, 1e-12)

    @property
    def properties(self) -> Property:
        """What holds in this game, whatever the sites."""
        return Property.NONE

    def has(self, wanted: Property) -> bool:
        """Whether a shortcut may rely on all of the wanted properties."""
        return self.game.shortcuts and wanted in self.properties

    @abstractmethod
    def allocate(self, profile: Profile, start: Allocation | None = None) -> Allocation:
        """The equilibrium of the markets at these sites.

        An iteration may begin from `start`, which can be an allocation of another game, with other firms.
        """

    def expected(self, profile: MixedProfile, start: Allocation | None = None) -> Allocation:
        """The mean of the allocations over every way in which the firms' mixes can fall."""
        if is_pure(profile):
            return self.allocate(tuple(mix[0][0] for mix in profile), start)
        return self.average(profile, self._each_pure(profile, start))

    @property
    def work(self) -> float:
        """About how many milliseconds one allocation takes, judged from the game's size alone."""
        plants = sum(len(firm.existing) + firm.facilities for firm in self.game.firms)
        return 0.3 + len(self.game.market_ids) * plants / 30_000

    def profit_bound(self, firm: int, profile: Profile) -> float:
        """A proved upper bound on the firm's operating profit, if one is cheaper than an allocation."""
        return math.inf

    def as_program(self, optimise: Optimiser) -> MarketModel:
        """The same markets for the engine `milp`: solved by a mathematical program, if they have one."""
        return self

    def has_finite_prices(self, profile: MixedProfile) -> bool:
        """False if these sites leave a price with no limit. Those that the game allows never do."""
        return True

    def divestiture_prices(
        self, seller: str, plants: Indices, divested: Game, buyer: str
    ) -> DivestiturePrices | None:
        """A shortcut, or None, for a game in which no firm has a new site.

        `divested` is the game in which the buyer has all of these existing sites of the seller.
        """
        return None

    def diversion(self, allocation: Allocation, closing: Indices) -> Diversion:
        """Where the sales of each of these plants of a pure allocation go, if it alone closes.

        The markets clear again, and no firm changes its sites.
        """
        plants, game = allocation.plants, self.game
        output = allocation.by_plant.quantity
        sold = sum_by(plants.firm, output, len(game.firms))
        gains, converged = np.full((len(closing), len(sold)), np.nan), True
        for row, plant in enumerate(closing.tolist()):
            firm, site = plants.firm[plant], plants.site[plant]
            existing = game.arrays["existing"].copy()
            existing[firm, site] = False
            market = type(self)(replace(game, arrays={**game.arrays, "existing": existing}))
            profile = [sites for ((sites, _),) in allocation.profile]
            profile[firm] = tuple(other for other in profile[firm] if other != site)
            if not market.has_finite_prices(as_mixed(tuple(profile))):
                continue
            after = market.allocate(tuple(profile), allocation)
            converged &= after.converged
            if after.converged:
                gain = after.by_firm("quantity") - sold
                gain[firm] += output[plant]
                gains[row] = np.where(np.abs(gain) <= self.sales_rounding * sold, 0.0, gain)
        return Diversion(gains, None, converged)

    def expected_diversion(self, allocation: Allocation, closing: Indices) -> Diversion:
        """The mean of `diversion` over the firms' mixes. A plant that is not built diverts nothing."""
        if is_pure(allocation.profile):
            return self.diversion(allocation, closing)
        quantity, profit = np.zeros((2, len(closing), len(self.game.firms)))
        converged = True
        for probability, part in self._each_pure(allocation.profile, allocation):
            _, rows, built = np.intersect1d(
                closing, allocation.plants.positions(*part.plants), return_indices=True
            )
            found = self.diversion(part, built)
            quantity[rows] += probability[0] * found.quantity
            profit[rows] += 0.0 if found.profit is None else probability[0] * found.profit
            converged &= part.converged and found.converged
        return Diversion(quantity, None if found.profit is None else profit, converged)

    def same_demand(self, earlier: Game, markets: MarketUnion) -> Mask:
        """The markets that both games have, with the same demand."""
        return markets.agree(earlier.demand, self.game.demand)

    def surplus_change(self, earlier: Game, before: Surplus, after: Surplus, markets: MarketUnion) -> Floats:
        """The rise from `before`, in the earlier game, to `after` in this one, in the markets of either.

        Levels enter only where demand differs. An undefined or infinite change is NaN or infinite.
        """
        is_same = self.same_demand(earlier, markets)
        old_price = markets.carried(before.price, np.inf)
        change = markets.after(demand.surplus_change(self.game.demand, old_price, after.price))
        with np.errstate(invalid="ignore"):
            if not is_same.all():
                old = markets.before(demand.consumer_surplus(earlier.demand, before.price))
                new = markets.after(demand.consumer_surplus(self.game.demand, after.price))
                change = np.where(is_same, change, new - old)
            return change + (markets.after(after.rest) - markets.before(before.rest))

    def average(self, profile: MixedProfile, parts: Iterable[tuple[Floats, Allocation]]) -> Allocation:
        """The mean of allocations, each with its probability in each market."""
        plants, count = Plants.of(self.game, profile), len(self.game.market_ids)
        means: dict[str, Floats] = {}
        flows: list[Flows] = []
        shadow_cost, seen, converged = np.zeros(len(plants.site)), np.zeros(count), True
        pivotal = np.zeros(len(self.game.firms), dtype=np.bool_)
        buyers = welfare = Surplus(np.full(count, np.inf), np.zeros(count))
        for probability, part in parts:
            for name in _AVERAGED:
                means[name] = means.get(name, 0.0) + weighted(probability, getattr(part, name))
            buyers = self._blend(buyers, seen, part.buyers, probability)
            welfare = self._blend(welfare, seen, part.welfare, probability)
            seen, converged = seen + probability, converged and part.converged
            rows = plants.positions(*part.plants)
            if part.shadow_cost is not None:
                shadow_cost[rows] += probability[0] * part.shadow_cost
            if part.pivotal is not None and probability[0] > 0:
                pivotal |= part.pivotal
            plant, market, *amounts = part.flows.where(probability[part.flows.market] > 0)
            flows.append(Flows(rows[plant], market, *(probability[market] * each for each in amounts)))
            if sum(len(each.plant) for each in flows[1:]) > _FLOWS_HELD:
                flows = [Flows.total(flows, count)]
        total = Flows.total(flows, count)
        revenue, quantity = sum_by(total.market, total.revenue, count), means["quantity"]
        return Allocation(
            self.game,
            profile,
            plants,
            [total],
            price=np.divide(revenue, quantity, out=np.full(count, np.inf), where=quantity > 0),
            buyers=buyers,
            welfare=welfare,
            is_shared=part.is_shared,
            shadow_cost=None if part.shadow_cost is None else shadow_cost,
            converged=converged,
            markups=None,
            pivotal=None if part.pivotal is None else pivotal,
            **means,
        )

    def _each_pure(
        self, profile: MixedProfile, start: Allocation | None
    ) -> Iterator[tuple[Floats, Allocation]]:
        for probability, pure in each_pure(profile):
            start = self.allocate(pure, start)
            yield np.full(len(start.quantity), probability), start

    def _blend(self, total: Surplus, weight: Floats, part: Surplus, probability: Floats) -> Surplus:
        """Add a part to a weighted sum, which is measured from the lowest price that has any chance."""
        price = np.where(probability > 0, np.minimum(total.price, part.price), total.price)
        rebased, added = (
            demand.surplus_change(self.game.demand, price, each.price) for each in (total, part)
        )
        with np.errstate(invalid="ignore"):
            rest = total.rest + weighted(weight, rebased) + weighted(probability, added + part.rest)
        return Surplus(price, rest)


def each_pure(profile: MixedProfile) -> Iterator[tuple[float, Profile]]:
    """Every way in which the firms' mixes can fall, after its probability."""
    for plays in product(*profile):
        yield math.prod(probability for _, probability in plays), tuple(sites for sites, _ in plays)


def market_model(game: Game) -> MarketModel:
    """The model that a game's statements describe. Each is imported only if a game needs it."""
    if not game.has_prices:
        from locdsl.markets.attraction import Attraction

        return Attraction(game)
    if game.capacities_enforced or {"rising_slope", "price_taker", "dispersion"} & game.arrays.keys():
        from locdsl.markets.capacities.model import Capacities

        return Capacities(game)
    from locdsl.markets.delivered_pricing import DeliveredPricing

    return DeliveredPricing(game)
