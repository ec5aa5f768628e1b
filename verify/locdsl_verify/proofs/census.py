"""Claims about all the profiles of a small game: its pure equilibria, and its least social cost.

The method is enumeration. A quick pass in floating point keeps every profile that could be an equilibrium,
and each of those is then decided with bounds on the rounding error.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from itertools import product

import numpy as np

from locdsl.game.model import Floats, Game, Profile, Sites, as_mixed
from locdsl_verify import limits
from locdsl_verify.arithmetic.accounts import Accounts, Position, opening_cost
from locdsl_verify.arithmetic.choices import batches, can_move, count_choices, every_choice
from locdsl_verify.arithmetic.rounding import NEGLIGIBLE
from locdsl_verify.limits import UndecidedError
from locdsl_verify.proofs import enumeration

# Far above the worst rounding error of a sum of profits, so that the quick pass drops no equilibrium.
_SUM_ERROR = 1e-10


def size(game: Game) -> float:
    """The number of steps that a census takes, or infinity if the game is past the limits."""
    counts, markets = [count_choices(firm) for firm in game.firms], len(game.market_ids)
    rival_profiles = math.prod(counts) // max(counts)
    if (
        max(counts) > limits.CENSUS_CHOICES
        or rival_profiles > limits.CENSUS_RIVAL_PROFILES
        or any(can_move(firm) and enumeration.obstacle(firm, markets) for firm in game.firms)
    ):
        return math.inf
    steps = rival_profiles * enumeration.steps(game.firms[counts.index(max(counts))], markets)
    return steps if steps <= limits.CENSUS_STEPS else math.inf


class Census:
    """Goes through the other firms' profiles one by one, and the largest firm's choices in batches."""

    def __init__(self, accounts: Accounts) -> None:
        self._accounts, self._firms = accounts, accounts.game.firms
        if size(accounts.game) == math.inf:
            raise UndecidedError("the game has too many profiles to check them all")
        counts, markets = [count_choices(firm) for firm in self._firms], len(accounts.game.market_ids)
        self._largest = counts.index(max(counts))
        self._movers = [firm for firm, count in enumerate(counts) if count > 1]
        self._batches = [list(batches(firm, markets)) for firm in self._firms]
        self._costs = {
            firm: np.vstack([accounts.offers(firm), accounts.least_cost(firm, ())]) for firm in self._movers
        }
        """Site × market, with a last row for the firm's existing sites."""
        self._opening = [self._opening_beyond(index, Fraction(0)) for index in range(len(self._firms))]
        self._starts = np.cumsum([0, *(len(batch.places) for batch in self._batches[self._largest])])
        self._choices = {other: every_choice(self._firms[other]) for other in accounts.others(self._largest)}

    def candidates(self, tolerance: float) -> Iterator[Profile]:
        """Every pure equilibrium, and perhaps some profiles that miss by no more than rounding."""

        @lru_cache(maxsize=4096)
        def best_responses(firm: int, rivals: Profile) -> set[Sites]:
            return {self._sites(firm, row) for row in self._unbeaten(firm, rivals, tolerance)}

        for rivals in product(*self._choices.values()):
            for row in self._unbeaten(self._largest, rivals, tolerance):
                self._accounts.deadline.check()
                profile = self._joined(rivals, row)
                if all(
                    profile[firm] in best_responses(firm, profile[:firm] + profile[firm + 1 :])
                    for firm in self._movers
                    if firm != self._largest
                ):
                    yield profile

    def is_equilibrium(self, profile: Profile, tolerance: float) -> bool:
        positions = (Position(self._accounts, firm, as_mixed(profile)) for firm in self._movers)
        is_too_close = False
        for position in positions:
            if (suspect := enumeration.find_deviation(position, tolerance)) is not None:
                if position.is_beaten_by(suspect, tolerance):
                    return False
                is_too_close = True
        if is_too_close:
            raise UndecidedError("the regret at one profile is too close to the tolerance to decide")
        return True

    def equilibria(self, tolerance: float) -> Iterator[Profile]:
        return (profile for profile in self.candidates(tolerance) if self.is_equilibrium(profile, tolerance))

    def least_social_cost(self) -> tuple[float, Profile]:
        return min(map(self._cheapest_beside, product(*self._choices.values())))

    def _cheapest_beside(self, rivals: Profile) -> tuple[float, Profile]:
        accounts, firm = self._accounts, self._largest
        if not self._movers:
            return accounts.social_cost(as_mixed(self._joined(rivals, 0))), self._joined(rivals, 0)
        mixes = zip([*self._choices, firm], as_mixed((*rivals, ())), strict=True)
        start = accounts.lowest_costs(mixes, 1).costs[0]
        spending = []
        for batch in self._batches[firm]:
            accounts.deadline.check()
            lowest = batch.combined(self._costs[firm], start, np.minimum)
            spending.append(accounts.curves.spending(lowest).sum(axis=1))
        profile = self._joined(rivals, int((np.concatenate(spending) + self._opening[firm]).argmin()))
        return accounts.social_cost(as_mixed(profile)), profile

    def _unbeaten(self, firm: int, rivals: Profile, tolerance: float) -> list[int]:
        """The rows of the choices that the best response does not clearly beat."""
        accounts = self._accounts
        if not self._movers:
            return [0]
        drawn = accounts.rivals(firm, as_mixed((*rivals[:firm], (), *rivals[firm:]))).costs
        costs = self._costs[firm]
        profits = np.empty(costs.shape)
        for markets in accounts.game.market_blocks(len(costs)):
            accounts.deadline.check()
            profits[:, markets] = accounts.curves.profit(costs[:, markets], drawn[:, markets], 1, markets)
        matrix, secured = profits[:-1], profits[-1]
        totals = []
        for batch in self._batches[firm]:
            accounts.deadline.check()
            totals.append(batch.combined(matrix, secured, np.maximum).sum(axis=1))
        operating = profit = np.concatenate(totals)
        if self._opening[firm].any():
            # Measured from a nearly best choice's, opening costs do not swamp tiny operating profits.
            nearly_best = self._sites(firm, int((operating - self._opening[firm]).argmax()))
            profit = operating - self._opening_beyond(firm, opening_cost(self._firms[firm], nearly_best))
        best = int(profit.argmax())
        places = np.searchsorted(self._firms[firm].allowed, self._sites(firm, best)).tolist()
        overstated = (
            operating[best] - accounts.curves.profit(costs[[*places, -1]].min(axis=0), drawn, -1).sum()
        )
        scale = np.maximum(operating, operating[profit == profit[best]].max())
        allowed = (tolerance + _SUM_ERROR) * scale + overstated
        rows: list[int] = np.flatnonzero(profit[best] - profit <= allowed + NEGLIGIBLE).tolist()
        return rows

    def _opening_beyond(self, firm: int, reference: Fraction) -> Floats:
        return np.concatenate([batch.opening_beyond(reference) for batch in self._batches[firm]])

    def _sites(self, firm: int, row: int) -> Sites:
        if firm != self._largest:
            return self._choices[firm][row]
        batch = int(np.searchsorted(self._starts, row, side="right")) - 1
        return self._batches[firm][batch].sites(self._firms[firm], row - int(self._starts[batch]))

    def _joined(self, rivals: Profile, row: int) -> Profile:
        return (*rivals[: self._largest], self._sites(self._largest, row), *rivals[self._largest :])
