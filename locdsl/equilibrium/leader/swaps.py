"""Estimates the leader's profit after each swap of one site for another.

The estimate assumes that the follower takes the best of a few given responses. It is no bound. The profits of
all swaps come at once from each market's two cheapest sites, as in the fast interchange of Whitaker (INFOR
21, 1983). Under `facilities at most`, a swap may also only open a site, or only close one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from locdsl.equilibrium.leader.roles import Roles
from locdsl.game.model import Floats, Indices, Sites

# Beyond this many pairs of a market and a new site, for each open site, the new sites are a sample.
_MOST_PAIRS = 60_000
_FEWEST_SITES = 50
_RUN = 1 << 13


class Swap(NamedTuple):
    """One site or none that closes, one or none that opens, and the leader's estimated profit."""

    closed: Sites
    opened: Sites
    estimate: float

    def applied_to(self, sites: Sites) -> Sites:
        return tuple(sorted({*sites, *self.opened}.difference(self.closed)))


class Swaps:
    """The swaps from one choice, as a table: a row for the site that closes, a column for the one that opens.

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
        self.responses: set[Sites] = set()

    def allow(self, response: Sites) -> None:
        """Let the estimates assume that the follower can answer with `response`."""
        self.responses.add(response)
        roles = self._roles
        rival = roles.payoffs.least_cost(roles.follower, response)
        follower = self._totals(lambda cost, markets: roles.market_profit(rival[markets], cost, markets))
        follower -= roles.game.firms[roles.follower].opening[list(response)].sum()
        leader = self._totals(lambda cost, markets: roles.market_profit(cost, rival[markets], markets))
        is_preferred = follower > self._follower_profit
        self._follower_profit[is_preferred] = follower[is_preferred]
        self._leader_profit[is_preferred] = np.nan_to_num(leader - self._opening)[is_preferred]

    def pop_best(self) -> Swap | None:
        """The untried swap with the highest estimate."""
        if not self._is_open.any():
            return None
        estimates = np.where(self._is_open, self._leader_profit, -np.inf)
        row, column = divmod(int(estimates.argmax()), estimates.shape[1])
        self._is_open[row, column] = False
        opened = tuple(self._others[column : column + 1].tolist())
        return Swap(self._sites[row : row + 1], opened, float(estimates[row, column]))

    def exclude(self, swap: Swap) -> None:
        """Drop the swaps that share a site with this one."""
        self._is_open[[self._sites.index(site) for site in swap.closed]] = False
        self._is_open[:, self._others.searchsorted(swap.opened)] = False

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
