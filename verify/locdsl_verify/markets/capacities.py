"""Markets with capacities, rising costs, price takers or logit choice. They have no closed form.

The verifier does not solve them. It takes each equilibrium from the result, or else from the solver, and
checks it by duality before it uses any figure. The model declares no property.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import compress, product

import numpy as np

from locdsl.game.model import Floats, Game, MixedProfile, Profile, Sites
from locdsl_verify.choices import probabilities
from locdsl_verify.limits import Deadline, UndecidedError
from locdsl_verify.markets.duality import MarketEquilibrium, Plants, two_least
from locdsl_verify.markets.model import Allocation, LogitPrices, MarketModel, Payoff, Sales, Shipments
from locdsl_verify.report import RefutedError, figure, profile_text
from locdsl_verify.result import OutcomeClaim, as_pure
from locdsl_verify.rounding import CANCELLATION, DIFFERENCE_ERROR, Amount, Side
from locdsl_verify.solver import Solver, Trade, TradeFinder


class Capacities(MarketModel):
    tolerance = 1e-6

    def __init__(
        self, game: Game, deadline: Deadline | None, solver: Solver | None, accuracy: float = tolerance
    ) -> None:
        super().__init__(game, deadline, solver)
        self._accuracy = accuracy
        self._stated: dict[Profile, MarketEquilibrium] = {}
        self._solved = lru_cache(maxsize=4)(self._solve)
        self._profits: dict[Profile, Floats] = {}

    def within(self, tolerance: float) -> MarketModel:
        return (
            self
            if tolerance == self._accuracy
            else Capacities(self.game, self.deadline, self.solver, tolerance)
        )

    def check_markets(self, profile: MixedProfile, outcome: OutcomeClaim) -> str:
        proved = (
            f"no firm can gain {figure(self._accuracy)} of its operating profit by other prices or quantities"
        )
        if (pure := as_pure(profile)) is not None and (trade := self._stated_trade(pure, outcome)):
            self._stated[pure] = MarketEquilibrium(self, pure, trade, self._accuracy)
            self._profits.pop(pure, None)
        for _, pure in self.draws(profile):
            self.profits(pure)
        source = "the solver's" if self.error(profile) else "the result's own"
        return f"{proved} (by duality, from {source} shadow costs)"

    def payoff(self, firm: int, profile: MixedProfile) -> Payoff:
        return _Payoff(self, firm, profile)

    def allocation(self, profile: MixedProfile) -> Allocation:
        return _Allocation(self, profile)

    def spending(self, profile: MixedProfile) -> Floats:
        least = ((p, self.least_costs(pure).min(axis=0)) for p, pure in self.draws(profile))
        return sum((p * self.curves.spending(cost) for p, cost in least), np.zeros(len(self.game.market_ids)))

    def draws(self, profile: MixedProfile) -> Iterator[tuple[float, Profile]]:
        """Each way in which the firms' mixes can fall, with its probability."""
        if math.prod(map(len, profile)) > max(1, self.most_profiles):
            raise UndecidedError("the firms' mixes have too many combinations to clear the markets for each")
        for plays in product(*map(probabilities, profile)):
            yield float(math.prod(p for _, p in plays)), tuple(sites for sites, _ in plays)

    def least_costs(self, profile: Profile) -> Floats:
        return np.array([self.least_cost(firm, sites) for firm, sites in enumerate(profile)])

    def equilibrium(self, profile: Profile) -> MarketEquilibrium:
        return self._stated.get(profile) or self._solved(profile)

    def profits(self, profile: Profile) -> Floats:
        """Each firm's operating profit."""
        if profile not in self._profits:
            self._profits[profile] = self.equilibrium(profile).operating
        return self._profits[profile]

    def error(self, profile: MixedProfile) -> float:
        return 0.0 if as_pure(profile) in self._stated else self._accuracy

    @cached_property
    def _find_trade(self) -> TradeFinder | None:
        return self.solver.trade_finder(self.game) if self.solver else None

    def _solve(self, profile: Profile) -> MarketEquilibrium:
        self.deadline.check()
        trade = self._find_trade(profile) if self._find_trade else None
        where = profile_text(self.game, profile)
        if trade is None:
            raise UndecidedError(f"the solver found no equilibrium of the markets at {where}")
        try:
            return MarketEquilibrium(self, profile, trade, self._accuracy)
        except RefutedError as error:
            raise UndecidedError(
                f"the solver's equilibrium of the markets at {where} fails: {error}"
            ) from None

    def _stated_trade(self, profile: Profile, outcome: OutcomeClaim) -> Trade | None:
        """None if the outcome does not say enough. Unknown plants are left to the check of the figures."""
        game, plants = self.game, Plants(self, profile)
        keys = [
            (game.firms[firm].name, game.site_ids[site])
            for firm, site in zip(plants.firm, plants.site, strict=True)
        ]
        stated = {
            (name, plant.site): plant.figures["shadow_cost"]
            for name, firm in outcome.firms.items()
            for plant in firm.plants or ()
            if "shadow_cost" in plant.figures
        }
        is_limited = ((plants.capacity < np.inf) | (plants.slope > 0)) & (plants.capacity > 0)
        by_id = {market.market: market for market in outcome.markets}
        if unknown := by_id.keys() - set(game.market_ids):
            raise RefutedError(f"the game has no market `{min(unknown)}`")
        if not stated.keys() >= set(compress(keys, is_limited)) or len(by_id) < len(game.market_ids):
            return None
        markets, names = [by_id[market] for market in game.market_ids], [firm.name for firm in game.firms]
        shadow_cost = np.array([stated.get(key, 0.0) for key in keys], dtype=float)
        key = "price_index" if "dispersion" in game.arrays else "price"
        price = np.array([market.figures.get(key) for market in markets], dtype=float)
        if "dispersion" in game.arrays:
            if any(market.markups is None or market.quantities is None for market in markets):
                return None
            sales = [[(market.quantities or {}).get(name, 0.0) for market in markets] for name in names]
            markups = [[(market.markups or {}).get(name) for market in markets] for name in names]
            return Trade(shadow_cost, price, np.array(sales), np.array(markups, dtype=float))
        if outcome.flows is None or any("price" not in market.figures for market in markets):
            return None
        rows, columns = ({key: place for place, key in enumerate(each)} for each in (keys, game.market_ids))
        flows = np.zeros((len(rows), len(columns)))
        for firm, site, market, quantity in outcome.flows:
            if (firm, site) in rows and market in columns:
                flows[rows[firm, site], columns[market]] += quantity
        return Trade(shadow_cost, price, flows, None)


class _Payoff(Payoff):
    """The profits of checked equilibria are taken as exact, so each side gives the same amount."""

    model: Capacities

    def operating(self, sites: Sites, side: Side) -> Fraction:
        draws = self.model.draws(self.profile_with(sites))
        return Fraction(math.fsum(p * self.model.profits(pure)[self.index] for p, pure in draws))


class _Allocation(Allocation):
    """The mean of the equilibria over the firms' mixes, with a row for each plant that may run."""

    model: Capacities
    divides_ties = False

    def __init__(self, model: Capacities, profile: MixedProfile) -> None:
        super().__init__(model, profile)
        curves, count, error = model.curves, len(model.game.market_ids), model.error(profile)
        plants = self._plants = Plants(
            model, tuple(tuple({s for sites, _ in mix for s in sites}) for mix in profile)
        )
        self.is_shared = curves.rule.splits_markets or "dispersion" in model.game.arrays
        # Quantity, revenue and operating profit, plant × market.
        self._amounts, self._noise = np.zeros((2, 3, len(plants.site), count))
        self._shadow_cost = np.zeros((2, len(plants.site)))
        self._second = np.zeros((len(profile), 2, count))
        self.surplus, self.relative_surplus, self.surplus_noise = np.zeros((3, count))
        self.cost, self.rival_cost, self.noise = np.zeros((3, count))
        for probability, pure in model.draws(profile):
            self._add(probability, model.equilibrium(pure), model.least_costs(pure), error)
        self.quantity, self.revenue, _ = self._amounts.sum(axis=1)
        self.noise = self.noise + self._noise[0].sum(axis=0)

    @cached_property
    def sales(self) -> list[Sales]:
        totals = [
            (self._amounts[:, rows].sum(axis=1), self._noise[:, rows].sum(axis=1))
            for rows in self._plants.of_firm
        ]
        return [Sales(amounts, noise, amounts[0] + noise[0] > 0) for amounts, noise in totals]

    @property
    def price(self) -> Floats:
        return np.divide(
            self.revenue, self.quantity, out=np.zeros(len(self.noise)), where=self.quantity > self.noise
        )

    @cached_property
    def price_range(self) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            price, noise = self.revenue / self.quantity, self._noise[1].sum(axis=0) / self.quantity
        buys = self.quantity > 0
        return np.where(buys, price - noise, np.inf), np.where(buys, price + noise, -np.inf)

    @cached_property
    def welfare_terms(self) -> Floats:
        by_market = self.relative_surplus + self._amounts[2].sum(axis=0) + self.taxes[0]
        return np.append(by_market, [-float(payoff.opening) for payoff in self.payoffs])

    def shipments(self, firm: int) -> Shipments:
        rows = self._plants.of_firm[firm]
        market, plant = np.nonzero((self._amounts[0, rows] + self._noise[0, rows]).T > 0)
        amounts, noise = self._amounts[:, rows][:, plant, market], self._noise[:, rows][:, plant, market]
        may_sell = np.ones(len(plant), dtype=np.bool_)
        return Shipments(self._plants.site[rows][plant], market, amounts - noise, amounts + noise, may_sell)

    def second_cheapest(self, firm: int) -> Floats:
        second: Floats = self._second[firm]
        return second

    def shadow_costs(self, firm: int) -> dict[int, Amount]:
        rows = self._plants.of_firm[firm]
        return dict(
            zip(self._plants.site[rows].tolist(), map(Amount, *self._shadow_cost[:, rows]), strict=True)
        )

    def _add(self, probability: float, found: MarketEquilibrium, costs: Floats, error: float) -> None:
        """Add one draw. `error` is relative to each market's totals, since small sales may differ most."""
        width, curves = len(self.model.game.site_ids), self.model.curves
        every, drawn = (each.firm * width + each.site for each in (self._plants, found.plants))
        rows, amounts = every.searchsorted(drawn), np.array([found.flows, found.revenue, found.profit])
        with np.errstate(all="ignore"):
            noise = np.nan_to_num(np.abs(amounts) * (found.flow_noise / found.flows), posinf=0.0)
        totals = np.array([found.quantity, *[found.revenue.sum(axis=0)] * 2])
        noise += (error * totals + CANCELLATION * totals * (found.markups is not None))[:, None] * (
            found.cost < np.inf
        )
        noise[2] += found.profit_noise[found.plants.firm]
        self._amounts[:, rows] += probability * amounts
        self._noise[:, rows] += probability * noise
        self.noise += probability * found.quantity_noise

        scale = found.price_scale.max(where=found.quantity > 0, initial=0.0)
        shadow_noise = np.full(len(rows), (error + DIFFERENCE_ERROR) * scale)
        self._shadow_cost[:, rows] += probability * np.array([found.shadow_cost, shadow_noise])
        surplus, relative_surplus = curves.surpluses(found.price)
        self.surplus += probability * surplus
        self.relative_surplus += probability * relative_surplus
        self.surplus_noise += probability * (error + CANCELLATION) * found.quantity * found.price_scale
        self.may_be_one_of_many |= error > 0 and found.may_be_one_of_many
        if probability > 0:
            self.pivotal = found.pivotal if self.pivotal is None else self.pivotal | found.pivotal
        if found.markups is not None and as_pure(self.profile) is not None:
            index_noise = (error + DIFFERENCE_ERROR) * found.price_scale
            self.logit_prices = LogitPrices(
                np.where(curves.alpha > 0, found.price, np.inf), found.markups, index_noise
            )

        least, second = two_least(costs)
        self.cost, self.rival_cost = self.cost + probability * least, self.rival_cost + probability * second
        is_second = (costs == second) & (costs < np.inf)
        is_alone = (least < second) & (is_second.sum(axis=0) == 1)
        self._second += probability * np.stack([is_second & is_alone, is_second], axis=1)
