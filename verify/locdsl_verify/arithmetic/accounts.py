"""The verifier's own accounts of a game: costs, social cost, and one firm's position against its rivals."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from locdsl.game.model import Firm, Floats, Game, Indices, Mix, MixedProfile, Profile, Sites
from locdsl_verify import limits
from locdsl_verify.arithmetic.choices import out_of_reach
from locdsl_verify.arithmetic.profit import EPSILON, NEGLIGIBLE, DemandCurves, Side
from locdsl_verify.limits import Deadline, UndecidedError

# Blocks are cut as if for this many sites at least, so that no sum in one has over 256 terms.
_NARROWEST = 1024


def opening_cost(firm: Firm, sites: Sites) -> Fraction:
    return sum(map(Fraction, firm.opening[list(sites)].tolist()), Fraction(0))


def chances(mix: Mix) -> list[tuple[Sites, Fraction]]:
    """The mix with probabilities that sum to exactly 1."""
    total = sum(Fraction(probability) for _, probability in mix)
    return [(sites, Fraction(probability) / total) for sites, probability in mix if probability]


def draws(mixes: Sequence[Mix]) -> Iterator[tuple[Profile, float]]:
    """Each way that independent mixes can fall, with its probability."""
    if math.prod(map(len, mixes)) > limits.MIX_PROFILES:
        raise UndecidedError(f"the mixes can fall in more than {limits.MIX_PROFILES:,} ways")
    for plays in product(*map(chances, mixes)):
        yield tuple(sites for sites, _ in plays), float(math.prod(chance for _, chance in plays))


class Accounts:
    def __init__(self, game: Game, deadline: Deadline | None = None) -> None:
        self.game = game
        self.deadline = deadline or Deadline()
        self.curves = DemandCurves(game.demand)
        self.least_cost = lru_cache(maxsize=256)(self._least_cost)
        self._out_of_reach = [out_of_reach(firm) for firm in game.firms]

    def cost(self, firm: int, sites: Indices, markets: slice = slice(None)) -> Floats:
        """Delivered costs, site × market."""
        cost = self.game.delivered_cost(firm, sites, markets)
        if not cost.min(initial=0.0) >= 0:
            raise UndecidedError("a delivered cost is negative or not a number")
        return np.ascontiguousarray(cost.T)

    def offers(self, firm: int, markets: slice = slice(None)) -> Floats:
        """The costs from each allowed site. One that the firm can never open may be left at infinity."""
        cost = self.cost(firm, self.game.firms[firm].allowed, markets)
        cost[self._out_of_reach[firm]] = np.inf
        return cost

    def running(self, firm: int, sites: Sites) -> Indices:
        return np.array([*self.game.firms[firm].existing, *sites], dtype=np.intp)

    def lowest_cost(self, firms: Sequence[int], choices: Profile) -> Floats:
        lowest = np.full(len(self.game.market_ids), np.inf)
        for firm, sites in zip(firms, choices, strict=True):
            np.minimum(lowest, self.least_cost(firm, sites), out=lowest)
        return lowest

    def others(self, firm: int) -> list[int]:
        return [other for other in range(len(self.game.firms)) if other != firm]

    def social_cost(self, profile: MixedProfile) -> float:
        terms = []
        for played, probability in draws(profile):
            self.deadline.check()
            spending = self.curves.spending(self.lowest_cost(range(len(played)), played))
            opening = sum(map(opening_cost, self.game.firms, played))
            terms.append(probability * (math.fsum(spending.tolist()) + float(opening)))
        return math.fsum(terms)

    def _least_cost(self, firm: int, sites: Sites) -> Floats:
        running = self.running(firm, sites)
        blocks = self.game.market_blocks(len(running))
        return np.concatenate([self.cost(firm, running, part).min(axis=0, initial=np.inf) for part in blocks])


class Position:
    """One firm, with the others fixed. Amounts are exact fractions that bound the truth from one `Side`."""

    def __init__(self, accounts: Accounts, index: int, profile: MixedProfile) -> None:
        self.accounts, self.index, self.profile = accounts, index, profile
        self.firm = accounts.game.firms[index]
        self._mix = chances(profile[index])
        self.opening = sum((p * opening_cost(self.firm, sites) for sites, p in self._mix), Fraction(0))
        others = accounts.others(index)
        if (
            math.prod(len(profile[other]) for other in others) * len(accounts.game.market_ids)
            > limits.MATRIX_CELLS
        ):
            raise UndecidedError("the rivals' mixes can fall in too many ways for so many markets")
        self._rivals = [
            (accounts.lowest_cost(others, played), probability)
            for played, probability in draws([profile[other] for other in others])
        ]

    def profits(self, cost: Floats, side: Side, markets: slice = slice(None)) -> Floats:
        """The expected profit in each market at these costs of the firm's own."""
        curves = self.accounts.curves
        if len(self._rivals) == 1:
            return curves.profit(cost, self._rivals[0][0][markets], side, markets)
        total = np.zeros(cost.shape)
        for rival, probability in self._rivals:
            total += probability * curves.profit(cost, rival[markets], side, markets)
        return total * (1 + side * EPSILON * (len(self._rivals) + 2))

    def operating(self, sites: Sites, side: Side) -> Fraction:
        by_market = self.profits(self.accounts.least_cost(self.index, sites), side)
        return Fraction(math.fsum(by_market.tolist())) * Fraction(1 + side * EPSILON)

    def present(self, side: Side) -> Fraction:
        """The present operating profit."""
        return sum((p * self.operating(sites, side) for sites, p in self._mix), Fraction(0))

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
        for markets in self.accounts.game.market_blocks(max(len(self.firm.allowed), _NARROWEST)):
            self.accounts.deadline.check()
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

    def most_regret(self, tolerance: float) -> float:
        """The largest regret that is within the tolerance, whichever the best response may be."""
        dearest = np.sort(self.firm.opening[self.firm.allowed])[::-1][: self.firm.facilities].sum()
        extra_opening = max(0.0, min(float(dearest), self.firm.spending_limit) - float(self.opening))
        return tolerance * (float(self.present(1)) + extra_opening) / (1 - tolerance) + NEGLIGIBLE
