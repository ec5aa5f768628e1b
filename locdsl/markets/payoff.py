"""What each firm earns at a profile, pure or mixed.

`Payoffs` works from allocations alone, and so with every market model. `CheapestSitePayoffs` can also value
single sites in single markets, which the fast engines and heuristics need. `ConcaveSumPayoffs` does that
where a firm's sites add up. `payoffs_of` chooses among them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np

from locdsl.errors import SolverError
from locdsl.game.choices import opening_costs
from locdsl.game.model import Demand, Floats, Game, Indices, Mask, Mix, MixedProfile, Profile, Sites, as_mixed
from locdsl.markets import demand
from locdsl.markets.allocation import Allocation
from locdsl.markets.attraction import BestSiteProfit
from locdsl.markets.competition import RULES, Rule
from locdsl.markets.expectation import MixedCost, draws, exact_sum, weighted
from locdsl.markets.model import MarketModel, Property, market_model

_CACHED_CELLS = 1 << 23
_ALLOCATION_CELLS = 1 << 18
_FEW_FIRMS = 6
_CACHED_PROFITS = 400_000
_ALL = slice(None)
_LARGEST, _SURE_LOG_ODDS = 1e300, 40.0


@dataclass(frozen=True, eq=False)
class Rivals:
    """What a firm is up against. Only `CheapestSitePayoffs` gives more than the profile."""

    firm: int
    profile: MixedProfile
    """In it, the firm itself opens nothing."""
    costs: Sequence[Floats] = ()
    """For each way that the rivals may play, their relevant costs."""
    probability: Sequence[Floats] = ()
    """The chance of each way, in each market."""


class Earnings(NamedTuple):
    """Operating profit and opening costs, kept apart: the first can be 1e-80 and the second 500."""

    operating: float
    opening: Sequence[float]

    @property
    def profit(self) -> float:
        return self.operating - math.fsum(self.opening)

    def gain_over(self, other: "Earnings") -> float:
        saved = [*other.opening, *(-cost for cost in self.opening)]
        return math.fsum([self.operating, -other.operating, *saved])

    def beats(self, other: "Earnings", tolerance: float) -> bool:
        return self.gain_over(other) > tolerance * max(self.operating, other.operating)


class Payoffs:
    """A game's payoff function. It remembers its recent answers, which a search asks for again and again.

    Each allocation starts from the one before. If one does not converge, `SolverError` is raised, so that no
    answer can rest on it.
    """

    is_by_site = False
    """Whether it can value single sites in single markets, so that the exact engines apply."""

    def __init__(self, game: Game, market: MarketModel | None = None) -> None:
        self.game, self.market = game, market or market_model(game)
        self.allocations = 0
        """How many have been computed."""
        self._latest: Allocation | None = None
        cells = len(game.market_ids) * len(game.firms)
        self.allocation = lru_cache(min(128, max(2, _ALLOCATION_CELLS // cells)))(self._allocation)
        self.operating_profits = lru_cache(_CACHED_PROFITS // len(game.firms))(self._operating_profits)
        self.earnings = lru_cache(32)(self._earnings)
        self._facing = lru_cache(32)(self._rivals)

    def rivals(self, firm: int, profile: MixedProfile) -> Rivals:
        return self._facing(firm, (*profile[:firm], (((), 1.0),), *profile[firm + 1 :]))

    def earnings_at(self, firm: int, profile: Profile) -> Earnings:
        return self.earnings(firm, profile[firm], self.rivals(firm, as_mixed(profile)))

    def mixed_earnings(self, firm: int, mix: Mix, rivals: Rivals) -> Earnings:
        plays = [(self.earnings(firm, sites, rivals), probability) for sites, probability in mix]
        operating = math.fsum(probability * earned.operating for earned, probability in plays)
        if len(mix) == 1:
            return Earnings(operating, plays[0][0].opening)
        # Relative to the first play, so that equal opening costs cancel exactly in a regret.
        first = plays[0][0].opening
        extra = (p * Earnings(0, first).gain_over(Earnings(0, earned.opening)) for earned, p in plays)
        return Earnings(operating, [*first, *extra])

    def all_earnings(self, profile: Profile) -> tuple[Earnings, ...]:
        """From one allocation, however many firms there are."""
        parts = zip(self.operating_profits(profile), self.game.firms, profile, strict=True)
        return tuple(Earnings(operating, opening_costs(firm, sites)) for operating, firm, sites in parts)

    def profits(self, profile: Profile) -> tuple[float, ...]:
        return tuple(earned.profit for earned in self.all_earnings(profile))

    def social_cost(self, profile: Profile) -> float:
        opening = [opening_costs(firm, sites) for firm, sites in zip(self.game.firms, profile, strict=True)]
        return exact_sum(np.concatenate([self.allocation(as_mixed(profile)).social_cost, *opening]))

    def bound(self, firm: int, sites: Sites, rivals: Rivals) -> Earnings:
        """The market model's upper bound on `earnings`, which may be infinite."""
        bounds = (p * self.market.profit_bound(firm, each) for each, p in _profiles(firm, sites, rivals))
        return Earnings(math.fsum(bounds), opening_costs(self.game.firms[firm], sites))

    def _earnings(self, firm: int, sites: Sites, rivals: Rivals) -> Earnings:
        return Earnings(self._operating(firm, sites, rivals), opening_costs(self.game.firms[firm], sites))

    def _operating(self, firm: int, sites: Sites, rivals: Rivals) -> float:
        return math.fsum(p * self.operating_profits(each)[firm] for each, p in _profiles(firm, sites, rivals))

    def _rivals(self, firm: int, profile: MixedProfile) -> Rivals:
        return Rivals(firm, profile)

    def _operating_profits(self, profile: Profile) -> tuple[float, ...]:
        return self.allocation(as_mixed(profile)).operating_profits

    def _allocation(self, profile: MixedProfile) -> Allocation:
        self.allocations += 1
        allocation = self.market.expected(profile, self._latest)
        if not allocation.converged:
            raise SolverError("The prices and sales at one choice of sites did not converge")
        self._latest = allocation
        return allocation


def _profiles(firm: int, sites: Sites, rivals: Rivals) -> list[tuple[Profile, float]]:
    """Every way in which the rivals' mixes can fall, with its chance."""
    mixes = (*rivals.profile[:firm], ((sites, 1.0),), *rivals.profile[firm + 1 :])
    return [(tuple(own for own, _ in plays), math.prod(p for _, p in plays)) for plays in product(*mixes)]


class ProfitFunction(Protocol):
    """A firm's profit in each of some markets, as a function of its least cost and those of its rivals.

    The firm's `cost` has these markets along its first axis, and the costs of several firms along their last.
    """

    def __call__(self, cost: Floats, rival_costs: Floats) -> Floats:
        """The rivals' costs must come from `relevant_costs`. Where `is_unbounded`, the value is no limit."""

    def relevant_costs(self, costs: Floats) -> Floats:
        """As few rows as have the same effect as these firms' costs, also beside those of further firms."""

    def break_even_cost(self, rival_costs: Floats) -> Floats:
        """A cost at and above which the firm earns nothing."""

    def is_unbounded(self, cost: Floats, rival_costs: Floats) -> Mask:
        """Where nothing caps the firm's price. That can be so only against a part of the rivals' sites."""


class _PricingProfit:
    def __init__(self, rule: Rule, curves: Demand) -> None:
        self._rule, self._curves = rule, curves

    def __call__(self, cost: Floats, rival_costs: Floats) -> Floats:
        return self._rule.profit(self._curves, cost, rival_costs)

    def relevant_costs(self, costs: Floats) -> Floats:
        return self._rule.relevant_costs(self._curves, costs)

    def break_even_cost(self, rival_costs: Floats) -> Floats:
        return self._rule.break_even_cost(self._curves, rival_costs)

    def is_unbounded(self, cost: Floats, rival_costs: Floats) -> Mask:
        if not np.isinf(rival_costs[0]).any():
            return np.zeros(cost.shape, np.bool_)
        is_served = np.isfinite(cost) & (demand.along_markets(self._curves.alpha, cost) > 0)
        unbounded: Mask = np.isinf(self._rule.margin(self._curves, cost, rival_costs)) & is_served
        return unbounded


class CheapestSitePayoffs(Payoffs):
    """Payoffs of a model that is `SEPARABLE` and in which only a firm's `CHEAPEST_SITE` counts.

    Its users take all their economics from `cost`, `profit_function` and `rivals_that_matter`. Under
    attraction, the cost of a site is minus the logarithm of its attraction, which can have either sign.
    """

    is_by_site = True

    def __init__(self, game: Game, market: MarketModel | None = None) -> None:
        super().__init__(game, market)
        self.rivals_that_matter = RULES[game.competition].rivals_that_matter if game.has_prices else None
        """How many of the cheapest rivals a firm's profit depends on, or None for all of them."""
        self.least_cost = lru_cache(max(16, _CACHED_CELLS // len(game.market_ids)))(game.least_cost)

    def cost(self, firm: int, sites: Sequence[int] | Indices, markets: Indices | slice = _ALL) -> Floats:
        """Market × site, as a fresh block. It is infinite where the site cannot serve the market."""
        if self.game.has_prices:
            return self.game.delivered_cost(firm, sites, markets)
        return 0.0 - self.game.log_attraction(firm, sites, markets)

    def profit_function(self, firm: int, markets: Indices | slice = _ALL) -> ProfitFunction:
        if self.game.has_prices:
            return _PricingProfit(RULES[self.game.competition], demand.select(self.game.demand, markets))
        return BestSiteProfit(self.game, firm, markets)

    def expected_profit(self, cost: Floats, rivals: Rivals, markets: Indices | slice = _ALL) -> Floats:
        """The profit at each entry of `cost`, whose first axis runs over `markets`."""
        profit = self.profit_function(rivals.firm, markets)
        if len(rivals.costs) == 1 and (rivals.probability[0][markets] == 1).all():
            return profit(cost, rivals.costs[0][:, markets])
        total = np.zeros(cost.shape)
        for rival_costs, probability in zip(rivals.costs, rivals.probability, strict=True):
            chance = demand.along_markets(probability[markets], cost)
            total += weighted(chance, profit(cost, rival_costs[:, markets]))
        return total

    def break_even_cost(self, rivals: Rivals) -> Floats:
        """A cost at and above which a firm earns nothing in each market, however the rivals play."""
        costs = [
            self.profit_function(rivals.firm).break_even_cost(rival_costs) for rival_costs in rivals.costs
        ]
        highest: Floats = np.max(costs, axis=0, where=np.array(rivals.probability) > 0, initial=-np.inf)
        return highest

    def mixed_cost(self, firm: int, mix: Mix) -> MixedCost:
        """A firm's least cost in each market, under each play of its mix."""
        return MixedCost.of(mix, partial(self.least_cost, firm))

    def market_profit(self, firm: int, sites: Sites, rivals: Rivals) -> Floats:
        return self.expected_profit(self.least_cost(firm, sites), rivals)

    def profits(self, profile: Profile) -> tuple[float, ...]:
        """With few firms, one at a time is quicker than an allocation."""
        if len(profile) > _FEW_FIRMS:
            return super().profits(profile)
        return tuple(self.earnings_at(firm, profile).profit for firm in range(len(profile)))

    def _operating(self, firm: int, sites: Sites, rivals: Rivals) -> float:
        return exact_sum(self.market_profit(firm, sites, rivals))

    def _rivals(self, firm: int, profile: MixedProfile) -> Rivals:
        mixes = [self.mixed_cost(rival, mix) for rival, mix in enumerate(profile) if rival != firm]
        profit, rival_costs, probabilities = self.profit_function(firm), [], []
        for draw in draws(mixes, len(self.game.market_ids), self.rivals_that_matter):
            rival_costs.append(profit.relevant_costs(draw.costs))
            probabilities.append(draw.probability)
        return Rivals(firm, profile, rival_costs, probabilities)


class Curves(NamedTuple):
    """What a firm earns by new sites, against fixed rivals, where it is concave in their total attraction A.

    It is `secured`, plus the sum over the rivals' draws of `weight * A / (A + exp(log_base))`.
    """

    secured: Floats
    """By market."""
    weight: Floats
    """Draw × market."""
    log_base: Floats
    """Draw × market. It is minus infinity where any attraction at all wins the whole weight."""


def odds(log_attraction: Floats, log_base: Floats) -> Floats:
    """An attraction divided by the base. It is capped where the share that it wins rounds to 1."""
    difference = log_attraction - np.maximum(log_base, -_LARGEST)
    return np.exp(np.minimum(difference, _SURE_LOG_ODDS))


class ConcaveSumPayoffs(Payoffs):
    """Payoffs of a model that is `SEPARABLE` and `CONCAVE_IN_SUM`: customers choose in proportion.

    Its users take all their economics from `log_attraction` and `curves`. Attractions are held as logarithms,
    so that utilities of -1,000 do not underflow.
    """

    is_by_site = True

    def __init__(self, game: Game, market: MarketModel | None = None) -> None:
        super().__init__(game, market)
        self.log_total = lru_cache(max(16, _CACHED_CELLS // len(game.market_ids)))(self._log_total)
        self.curves = lru_cache(8)(self._curves)

    def log_attraction(
        self, firm: int, sites: Sequence[int] | Indices, markets: Indices | slice = _ALL
    ) -> Floats:
        """Market × site, as a fresh block. It is minus infinity where the site attracts nobody."""
        return self.game.log_attraction(firm, sites, markets)

    def _operating(self, firm: int, sites: Sites, rivals: Rivals) -> float:
        secured, weight, log_base = self.curves(firm, rivals)
        total = odds(self.log_total(firm, sites), log_base)
        return exact_sum(secured + (weight * (total / (1 + total))).sum(axis=0))

    def _curves(self, firm: int, rivals: Rivals) -> Curves:
        game = self.game
        fixed = [self.log_total(index, tuple(one.existing.tolist())) for index, one in enumerate(game.firms)]
        own = fixed[firm]
        with np.errstate(divide="ignore"):
            fixed[firm] = np.log(game.arrays["outside"])
        rest = _log_sum(np.array(fixed).T)[None]
        weight = (game.arrays["margin"][firm] * game.arrays["size"])[None]
        for rival, mix in enumerate(rivals.profile):
            if any(sites for sites, _ in mix):
                rest = np.concatenate([np.logaddexp(rest, self.log_total(rival, sites)) for sites, _ in mix])
                weight = np.concatenate([weight * probability for _, probability in mix])
        base = np.logaddexp(rest, own)
        secured = (weight * odds(own, base)).sum(axis=0)
        return Curves(secured, weight * np.where(np.isinf(base), 1.0, odds(rest, base)), base)

    def _log_total(self, firm: int, sites: Sites) -> Floats:
        blocks = self.game.market_blocks(len(sites))
        return np.concatenate([_log_sum(self.log_attraction(firm, sites, markets)) for markets in blocks])


def _log_sum(logarithms: Floats) -> Floats:
    """The logarithm of each row's sum. The terms are sorted, so the order of the sites plays no part."""
    top = logarithms.max(axis=1, initial=-_LARGEST)
    with np.errstate(divide="ignore"):
        total: Floats = top + np.log(np.exp(np.sort(logarithms, axis=1) - top[:, None]).sum(axis=1))
    return total


def payoffs_of(game: Game, market: MarketModel | None = None) -> Payoffs:
    """The fastest payoffs that the market model's properties allow. By default, the model is the game's."""
    market = market or market_model(game)
    if market.has(Property.SEPARABLE | Property.CHEAPEST_SITE):
        return CheapestSitePayoffs(game, market)
    if market.has(Property.SEPARABLE | Property.CONCAVE_IN_SUM):
        return ConcaveSumPayoffs(game, market)
    return Payoffs(game, market)
