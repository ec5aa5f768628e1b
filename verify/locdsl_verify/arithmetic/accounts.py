"""The verifier's own accounts of a game: costs, social cost, and one firm's position against its rivals."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

from locdsl.game.model import Firm, Floats, Game, Indices, Mix, MixedProfile, Sites
from locdsl_verify.arithmetic import draws
from locdsl_verify.arithmetic.choices import out_of_reach
from locdsl_verify.arithmetic.draws import Draws
from locdsl_verify.arithmetic.profit import EVERY_MARKET, DemandCurves
from locdsl_verify.arithmetic.rounding import EPSILON, NEGLIGIBLE, Side
from locdsl_verify.limits import Deadline, UndecidedError

# A block has few enough markets to keep the error of a sum small, and enough for NumPy to work fast.
_BLOCK_CELLS = 1 << 16
_BLOCK_MARKETS = 16, 64


def opening_cost(firm: Firm, sites: Sites) -> Fraction:
    return sum(map(Fraction, firm.opening[list(sites)].tolist()), Fraction(0))


def probabilities(mix: Mix) -> list[tuple[Sites, Fraction]]:
    """The mix with probabilities that sum to exactly 1."""
    if len(mix) == 1:
        return [(mix[0][0], Fraction(1))]
    total = sum(Fraction(probability) for _, probability in mix)
    return [(sites, Fraction(probability) / total) for sites, probability in mix if probability]


def expected_opening_cost(firm: Firm, mix: Mix) -> Fraction:
    return sum((p * opening_cost(firm, sites) for sites, p in probabilities(mix)), Fraction(0))


class Accounts:
    """The delivered costs of a game. No method holds more of the distance matrix than it is asked for."""

    def __init__(self, game: Game, deadline: Deadline | None = None) -> None:
        self.game = game
        self.deadline = deadline or Deadline()
        self.curves = DemandCurves(game.demand, game.competition)
        self.least_cost = lru_cache(maxsize=256 + len(game.firms))(self._least_cost)
        self._cost_draws = lru_cache(maxsize=64 + len(game.firms))(self._draw_costs)
        self._out_of_reach = [out_of_reach(firm) for firm in game.firms]

    def cost(self, firm: int, sites: Indices, markets: slice = EVERY_MARKET) -> Floats:
        """Delivered costs, site × market."""
        cost = self.game.delivered_cost(firm, sites, markets)
        if not cost.min(initial=0.0) >= 0:
            raise UndecidedError("a delivered cost is negative or not a number")
        return np.ascontiguousarray(cost.T)

    def offers(self, firm: int, markets: slice = EVERY_MARKET) -> Floats:
        """The costs from each allowed site. One that the firm can never open may be left at infinity."""
        cost = self.cost(firm, self.game.firms[firm].allowed, markets)
        cost[self._out_of_reach[firm]] = np.inf
        return cost

    def running(self, firm: int, sites: Sites) -> Indices:
        return np.array([*self.game.firms[firm].existing, *sites], dtype=np.intp)

    def others(self, firm: int) -> list[int]:
        return [other for other in range(len(self.game.firms)) if other != firm]

    def lowest_costs(self, mixes: Iterable[tuple[int, Mix]], keep: int | None, at_least: int = 1) -> Draws:
        """The distribution of the `keep` lowest costs among some firms, each given with its mix."""
        self.deadline.check()
        firms = [self._cost_draws(firm, mix) for firm, mix in mixes]
        return draws.lowest(firms, len(self.game.market_ids), keep, at_least)

    def rivals(self, firm: int, profile: MixedProfile) -> Draws:
        """The distribution of the rivals' costs on which this firm's profit depends."""
        mixes = ((other, profile[other]) for other in self.others(firm))
        return self.lowest_costs(mixes, self.curves.rule.rivals_that_matter)

    def spending(self, profile: MixedProfile) -> Floats:
        """Each market's part of the expected social cost."""
        least = self.lowest_costs(enumerate(profile), 1)
        return least.expectation(lambda _, costs, markets: self.curves.spending(costs[0], markets))

    def social_cost(self, profile: MixedProfile) -> float:
        opening = sum(map(expected_opening_cost, self.game.firms, profile))
        return math.fsum(self.spending(profile).tolist()) + float(opening)

    def _least_cost(self, firm: int, sites: Sites) -> Floats:
        running = self.running(firm, sites)
        blocks = self.game.market_blocks(len(running))
        return np.concatenate([self.cost(firm, running, part).min(axis=0, initial=np.inf) for part in blocks])

    def _draw_costs(self, firm: int, mix: Mix) -> Draws:
        plays = probabilities(mix)
        costs = [self.least_cost(firm, sites) for sites, _ in plays]
        return draws.of_one_firm(costs, [float(probability) for _, probability in plays])


class Position:
    """One firm, with the others fixed. Amounts are exact fractions that bound the truth from one `Side`."""

    def __init__(self, accounts: Accounts, index: int, profile: MixedProfile) -> None:
        self.accounts, self.index, self.profile = accounts, index, profile
        self.firm = accounts.game.firms[index]
        self.mix = probabilities(profile[index])
        self.opening = expected_opening_cost(self.firm, profile[index])
        self.rivals = accounts.rivals(index, profile)
        self._roundings = self.rivals.expectation_roundings
        self._operating: dict[tuple[Sites, Side], Fraction] = {}

    def profits(self, cost: Floats, side: Side, markets: slice = EVERY_MARKET) -> Floats:
        """The expected profit in each market at these costs of the firm's own."""
        curves = self.accounts.curves
        profit = self.rivals.expectation(
            lambda own, rivals, among: curves.profit(own, rivals, side, among), cost, markets
        )
        return profit * (1 + side * EPSILON * self._roundings) if self._roundings else profit

    def profits_against(
        self, rival: int, rival_cost: Floats, side: Side, markets: slice = EVERY_MARKET
    ) -> Floats:
        """In a pure profile, the firm's profit in each market if one rival's cost there were `rival_cost`.

        It is infinite where no cost caps the price.
        """
        accounts = self.accounts
        costs = [accounts.least_cost(firm, mix[0][0])[markets] for firm, mix in enumerate(self.profile)]
        others = [costs[other] for other in accounts.others(self.index) if other != rival]
        rivals = np.sort(np.broadcast_arrays(rival_cost, *others), axis=0) if others else rival_cost[None]
        return accounts.curves.profit_or_infinity(costs[self.index], rivals, side, markets)

    def operating(self, sites: Sites, side: Side) -> Fraction:
        """The operating profit of a choice of sites."""
        if (sites, side) not in self._operating:
            total = math.fsum(self.profits(self.accounts.least_cost(self.index, sites), side).tolist())
            self._operating[sites, side] = Fraction(total) * Fraction(1 + side * EPSILON)
        return self._operating[sites, side]

    def present(self, side: Side) -> Fraction:
        """The present operating profit."""
        return sum((p * self.operating(sites, side) for sites, p in self.mix), Fraction(0))

    @cached_property
    def least_operating(self) -> Fraction:
        return self.present(-1)

    @cached_property
    def least_profit(self) -> Fraction:
        return self.least_operating - self.opening

    @cached_property
    def secured(self) -> Floats:
        """Upper bounds on what the existing sites earn in each market."""
        return self.profits(self.accounts.least_cost(self.index, ()), 1)

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Upper bounds on what each allowed site earns beside the existing ones, as site × market blocks."""
        count = len(self.secured)
        step = int(np.clip(_BLOCK_CELLS // max(1, len(self.firm.allowed)), *_BLOCK_MARKETS))
        for first in range(0, count, step):
            self.accounts.deadline.check()
            markets = slice(first, min(first + step, count))
            cost = self.accounts.offers(self.index, markets)
            yield markets, np.maximum(self.profits(cost, 1, markets), self.secured[markets])

    def matrix(self) -> Floats:
        return np.concatenate([block for _, block in self.blocks()], axis=1)

    def gain(self, sites: Sites, side: Side) -> Fraction:
        opposite: Side = 0 if side == 0 else 1 if side < 0 else -1
        extra_opening = opening_cost(self.firm, sites) - self.opening
        return self.operating(sites, side) - self.present(opposite) - extra_opening

    def is_beaten_by(self, sites: Sites, tolerance: float) -> bool:
        """Whether moving to `sites` passes the tolerance, however the rounding fell."""
        scale = max(self.present(1), self.operating(sites, 1))
        return self.gain(sites, -1) > Fraction(tolerance) * scale + Fraction(NEGLIGIBLE)

    def profile_with(self, sites: Sites) -> MixedProfile:
        """The profile after this firm has moved to `sites`."""
        return (*self.profile[: self.index], ((sites, 1.0),), *self.profile[self.index + 1 :])

    def most_regret(self, tolerance: float) -> float:
        """An upper bound on a regret that is proved to be within the tolerance.

        It allows for a best response at the most expensive sites, so it must not excuse a stated figure.
        """
        highest = np.sort(self.firm.opening[self.firm.allowed])[::-1][: self.firm.facilities].sum()
        extra_opening = max(0.0, min(float(highest), self.firm.spending_limit) - float(self.opening))
        return tolerance * (float(self.present(1)) + extra_opening) / (1 - tolerance) + NEGLIGIBLE
