"""A quick upper bound on what a commitment guarantees the leader.

The leader's profit against one of the follower's earlier responses is no bound. The game is not zero-sum, so
the true response may hurt the leader less. What an earlier response does give is a lower bound on the
follower's best profit. Beside a Lagrangian upper bound, that leaves few choices that can be best. In each
market, take the highest least cost among them. The leader's profit does not fall with the follower's cost, so
its profit against those costs is an upper bound.

The follower's profit in a market depends on the leader's cheapest site alone. So the matrix of profits
against a commitment is the least of the matrices against its single sites, and those are computed once.
"""

from functools import lru_cache

import numpy as np

from locdsl.equilibrium.leader.kernel import Problem, Singles, Workspace, shortlist
from locdsl.equilibrium.leader.roles import Roles
from locdsl.game.choices import sizes
from locdsl.game.model import Floats, Indices, Sites
from locdsl.game.payoff import Earnings

_CACHED_BYTES = 500_000_000
_POOL = 32
_MOST_LISTED = 256
# Far below the largest number of single precision, so that no sum overflows.
_HUGE = 1e20


class Screen:
    """Bounds for one game. Any `commitment` sets the scale of profits, and any `response` starts the pool."""

    def __init__(self, roles: Roles, commitment: Sites, response: Sites) -> None:
        self._roles, self._firm = roles, roles.game.firms[roles.follower]
        self._size, allowed = sizes(self._firm)[-1], self._firm.allowed
        # Under `at most`, each facility has a row of its own that stands for staying closed.
        closed = self._size if self._firm.at_most else 0
        cost = np.pad(
            roles.game.delivered_cost(roles.follower, allowed), ((0, 0), (0, closed)), constant_values=np.inf
        )
        self._cost = np.minimum(cost, roles.payoffs.least_cost(roles.follower, ())[:, None])
        typical = roles.market_profit(self._cost, roles.payoffs.least_cost(roles.leader, commitment))
        self._unit = float(typical.max(where=np.isfinite(typical), initial=0.0)) or 1.0
        self._problem = Problem(
            profit=np.empty(self._cost.T.shape, np.float32),
            opening=np.pad(self._firm.opening[allowed], (0, closed)) / self._unit,
            budget=self._firm.spending_limit / self._unit,
            scale=np.empty(len(cost), np.float32),
        )
        self._cheapest = self._cost.argmin(axis=1) * len(cost) + np.arange(len(cost))
        self._cost_by_site = np.ascontiguousarray(self._cost.T)
        self.capacity = max(1, _CACHED_BYTES // self._problem.profit.nbytes)
        """How many of the leader's sites can have their matrices in memory at once."""
        self._against = lru_cache(self.capacity)(self._single_site)
        rows = [*allowed.searchsorted(response), *range(len(allowed), len(allowed) + closed)][: self._size]
        self._pool = np.tile(np.array(rows, np.intp), (_POOL, 1))
        self._work = _workspace(*self._problem.profit.shape, self._pool[0])
        self._recent: dict[frozenset[int], int] = {}

    def bound(self, commitment: Sites) -> Earnings | None:
        """Earnings that the commitment's guarantee does not exceed, or None if it takes an exact follower."""
        if not (commitment and self._size):
            return None
        costs, matrices = zip(*map(self._against, commitment), strict=True)
        profit = np.minimum(matrices[0], matrices[-1], out=self._problem.profit)
        for matrix in matrices[1:-1]:
            np.minimum(profit, matrix, out=profit)
        np.sqrt(profit.take(self._cheapest), out=self._problem.scale)
        found = shortlist(self._problem, self._work, self._pool)
        self._remember(frozenset(self._work.best.tolist()))
        if not found:
            return None
        highest = self._cost_by_site[self._work.listed[:found]].min(axis=1).max(axis=0)
        return self._roles.leader_earnings_at(commitment, np.min(costs, axis=0), highest)

    def _remember(self, rows: frozenset[int]) -> None:
        """Put a response in the pool, in place of the one that has gone unused for longest."""
        if rows not in self._recent:
            is_full = len(self._recent) == _POOL
            self._recent[rows] = self._recent.pop(next(iter(self._recent))) if is_full else len(self._recent)
            self._pool[self._recent[rows]] = list(rows)
        self._recent[rows] = self._recent.pop(rows)

    def _single_site(self, site: int) -> tuple[Floats, Singles]:
        """The leader's least costs with one new site, and the follower's profits against them."""
        roles, matrix = self._roles, np.empty_like(self._problem.profit)
        rival = roles.payoffs.least_cost(roles.leader, (site,))
        for markets in roles.game.market_blocks(len(matrix)):
            profit = roles.market_profit(self._cost[markets], rival[markets], markets) / self._unit
            matrix[:, markets] = np.where(profit < _HUGE, profit, np.inf).T
        return rival, matrix


def _workspace(sites: int, markets: int, choice: Indices) -> Workspace:
    depths = len(choice) + 1
    return Workspace(
        best=choice.copy(),
        listed=np.empty((_MOST_LISTED, len(choice)), np.intp),
        served=np.zeros((depths, markets), np.float32),
        levels=np.zeros((depths, markets), np.float32),
        direction=np.zeros(markets, np.float32),
        free=np.arange(sites),
        reduced_profit=np.zeros(sites),
        sums=np.zeros(sites + 1),
        places=np.zeros(depths, np.intp),
        spent=np.zeros(depths),
        bounds=np.zeros(depths),
    )
