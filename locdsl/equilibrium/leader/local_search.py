"""Iterated local search over the leader's choices, with an exact follower.

A move replaces one of the leader's sites, or under `facilities at most` adds or drops one. There are too many
moves to ask the follower about each. So they are ranked by an estimate: the leader's profit if the follower
could choose only among its recent responses. The most promising move is tried with the exact follower, whose
answer then joins the recent responses and corrects the estimates. An estimate is no bound, and it only sets
the order. The profits of all moves come from each market's two cheapest sites, as in the fast interchange of
Whitaker (INFOR 21, 1983).
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain

import numpy as np

from locdsl.equilibrium.leader.follower import Follower, Guarantee
from locdsl.equilibrium.leader.roles import Roles
from locdsl.game.choices import first_affordable, is_affordable
from locdsl.game.model import Floats, Indices, Sites

_RECENT_RESPONSES = 8
# How many moves are tried although their estimate is no improvement.
_PATIENCE = 6
# Beyond this many pairs of a market and a new site, for each open site, a step samples the new sites.
_MOST_PAIRS = 80_000
_FEWEST_SITES = 50
_RUN = 1 << 13


class LocalSearch:
    """A search that tries a fixed number of the leader's choices. The best is the follower's `incumbent`."""

    def __init__(self, follower: Follower, trials: int, seed: int, progress: Callable[[str], None]) -> None:
        self._follower, self._trials, self._progress = follower, trials, progress
        self._firm = follower.roles.game.firms[follower.roles.leader]
        self._random = np.random.default_rng(seed)
        self._responses: dict[Sites, None] = {}
        self._visited: set[Sites] = set()
        self._tried = 0

    def run(self, starts: Sequence[Sites]) -> None:
        """Try every start, and climb from the best few. Then climb from random changes to the best choice."""
        best_starts: list[Guarantee] = []
        for start in starts:
            if better := self._try(start, self._follower.incumbent):
                best_starts.insert(0, better)
        for start in chain((guarantee.commitment for guarantee in best_starts[:2]), self._perturbations()):
            if self._tried >= self._trials:
                return
            current = self._try(start, None)
            while current and current.commitment not in self._visited:
                self._visited.add(current.commitment)
                current = self._step(current)

    def _step(self, current: Guarantee) -> Guarantee | None:
        """A better choice one move away, if one is found."""
        moves, patience = _Moves(self._follower.roles, current.commitment, self._random), _PATIENCE
        for response in list(self._responses)[-_RECENT_RESPONSES:]:
            moves.allow(response)
        while patience and self._tried < self._trials and (move := moves.pop_best()):
            commitment, estimate = move
            if not is_affordable(self._firm, commitment):
                continue
            if better := self._try(commitment, current):
                return better
            patience -= estimate <= current.earnings.profit + 1e-9 * current.earnings.operating
            moves.allow(self._follower.latest)
        return None

    def _try(self, commitment: Sites, known: Guarantee | None) -> Guarantee | None:
        self._follower.clock.check()
        self._tried += 1
        self._progress(f"searching for the leader's sites: trial {self._tried:,} of {self._trials:,}")
        better = self._follower.improvement(commitment, known)
        self._responses[self._follower.latest] = self._responses.pop(self._follower.latest, None)
        return better

    def _perturbations(self) -> Iterator[Sites]:
        while best := self._follower.incumbent:
            share = self._random.choice([0.0, 0.5, 0.8])
            kept = [site for site in best.commitment if self._random.random() < share]
            others = self._random.permutation(np.setdiff1d(self._firm.allowed, kept)).tolist()
            yield first_affordable(self._firm, [*kept, *others])


class _Moves:
    """The moves from one choice, as a table: a row for the site that closes, a column for the one that opens.

    In the last row no site closes, and in the last column none opens.
    """

    def __init__(self, roles: Roles, sites: Sites, random: np.random.Generator) -> None:
        game, firm = roles.game, roles.game.firms[roles.leader]
        self._roles, self._sites = roles, sites
        others = random.permutation(np.setdiff1d(firm.allowed, sites))
        self._others = np.sort(
            others[: max(_FEWEST_SITES, _MOST_PAIRS * (len(sites) + 1) // len(game.market_ids))]
        )
        cost = game.delivered_cost(roles.leader, self._others)

        existing = roles.payoffs.least_cost(roles.leader, ())
        running = np.column_stack([game.delivered_cost(roles.leader, sites), existing, existing])
        self._supplier = running.argmin(axis=1)
        self._first, self._second = np.partition(running, 1, axis=1)[:, :2].T
        if not firm.at_most:
            # Some site always opens. Saying so keeps a monopolist's infinite profit out of the sums.
            self._second = np.minimum(self._second, np.maximum(self._first, cost.max(axis=1, initial=0.0)))
        self._cheapest = cost.min(axis=1, initial=np.inf)
        self._cost, self._pairs = cost, (cost < self._second[:, None]).sum(axis=1)

        saved, spent = (np.append(firm.opening[list(each)], 0.0) for each in (sites, self._others))
        self._opening = saved.sum() - saved[:, None] + spent
        self._is_open = self._opening <= firm.spending_limit * (1 + 1e-9)
        self._is_open[-1] &= len(sites) < firm.facilities
        self._is_open[:, -1] &= firm.at_most
        self._is_open[-1, -1] = False
        self._follower_profit = np.full(self._opening.shape, -np.inf)
        self._leader_profit = np.zeros(self._opening.shape)
        self._allowed: set[Sites] = set()

    def allow(self, response: Sites) -> None:
        """Let the estimates assume that the follower can answer with `response`."""
        if response in self._allowed:
            return
        self._allowed.add(response)
        roles = self._roles
        rival = roles.payoffs.least_cost(roles.follower, response)
        follower = self._totals(lambda cost, markets: roles.market_profit(rival[markets], cost, markets))
        follower -= roles.game.firms[roles.follower].opening[list(response)].sum()
        leader = self._totals(lambda cost, markets: roles.market_profit(cost, rival[markets], markets))
        is_preferred = follower > self._follower_profit
        self._follower_profit[is_preferred] = follower[is_preferred]
        self._leader_profit[is_preferred] = (leader - self._opening)[is_preferred]

    def pop_best(self) -> tuple[Sites, float] | None:
        """The untried move with the highest estimate: the choice that it leads to, and the estimate."""
        if not self._is_open.any():
            return None
        estimates = np.where(self._is_open, np.nan_to_num(self._leader_profit), -np.inf)
        row, column = np.unravel_index(estimates.argmax(), estimates.shape)
        self._is_open[row, column] = False
        sites = (*self._sites[:row], *self._sites[row + 1 :], *self._others[column : column + 1].tolist())
        return tuple(sorted(sites)), float(estimates[row, column])

    def _totals(self, amount: Callable[[Floats, Indices], Floats]) -> Floats:
        """After each move, the sum over markets of an `amount` that depends on the leader's least cost."""
        least_costs = (self._first, self._second, self._cheapest)
        first, second, cheapest = (amount(cost, np.arange(len(cost))) for cost in least_costs)
        totals = np.full(self._opening.shape, first.sum())
        by_opening = np.zeros(totals.shape[1])
        # The amount is monotone, so it is constant in a market where its two extremes agree.
        varying = np.flatnonzero(second != cheapest)
        with np.errstate(invalid="ignore"):
            totals += np.bincount(self._supplier, second - first, len(totals))[:, None]
            for markets in np.array_split(varying, 1 + self._pairs[varying].sum() // _RUN):
                cost = self._cost[markets]
                pairs = np.flatnonzero(cost < self._second[markets, None])
                rows, columns = np.divmod(pairs, max(1, cost.shape[1]))
                markets, cost = markets[rows], cost.ravel()[pairs]
                moved = amount(cost, markets)
                change = (moved - first[markets]) * (cost < self._first[markets])
                by_opening += np.bincount(columns, change, len(by_opening))
                cells = self._supplier[markets] * len(by_opening) + columns
                np.add.at(totals.ravel(), cells, moved - second[markets] - change)
            return totals + by_opening
