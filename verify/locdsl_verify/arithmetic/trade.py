"""Who sells what in each market, in expectation."""

from functools import cache

import numpy as np

from locdsl.game.model import Family, Floats, MixedProfile, Sites
from locdsl_verify.arithmetic.accounts import Accounts, draws
from locdsl_verify.arithmetic.profit import AGREEMENT, NEGLIGIBLE

# The share of alpha that `alpha - beta * price` can lose to cancellation in another program.
_CANCELLATION = 1e-14


class Trade:
    def __init__(self, accounts: Accounts, profile: MixedProfile) -> None:
        self._accounts = accounts
        curves, count = accounts.curves, len(accounts.game.market_ids)
        self.quantity, self.revenue, self.cost, self.rival_cost = np.zeros((4, count))
        self._sales: list[dict[Sites, Floats]] = [
            {sites: np.zeros(count) for sites, _ in mix} for mix in profile
        ]
        self._may_sell = np.zeros((len(profile), count), dtype=np.bool_)
        """Also where the cost is at the choke price, and another program's rounding may leave a trace."""
        for played, probability in draws(profile):
            accounts.deadline.check()
            costs = [accounts.least_cost(firm, sites) for firm, sites in enumerate(played)]
            cost, rival_cost = np.sort([*costs, np.full(count, np.inf)], axis=0)[:2]
            sale = curves.sale(cost, rival_cost)
            bought = probability * sale.quantity
            for firm, sites in enumerate(played):
                self._sales[firm][sites] += np.where(costs[firm] < rival_cost, bought, 0.0)
            self._may_sell |= (np.array(costs) < rival_cost) & (cost <= curves.choke * (1 + _CANCELLATION))
            self.quantity += bought
            self.revenue += bought * np.where(bought > 0, cost + sale.margin, 0.0)
            self.cost += probability * cost
            self.rival_cost += probability * rival_cost
        self.sold = np.array([np.sum(list(sales.values()), axis=0) for sales in self._sales])
        """Firm × market. Where firms tie, the market buys at cost and from nobody in particular."""
        has_choke = np.isin(curves.family, (Family.LINEAR, Family.QUADRATIC))
        self.noise: Floats = _CANCELLATION * curves.alpha * has_choke + NEGLIGIBLE
        """Quantities that differ by less than this are the same."""
        self._shipments = cache(self._ship)

    def sources(self, market: int) -> list[tuple[str | None, str | None]]:
        """The firms and sites that may be named as the market's main supplier. In a tie, any or none may."""
        game, sold, noise = self._accounts.game, self.sold[:, market], self.noise[market]
        leaders = np.flatnonzero(sold >= sold.max() * (1 - AGREEMENT) - noise).tolist()
        named: list[tuple[str | None, str | None]] = []
        if len(leaders) > 1 or sold.max() <= noise:
            named.append((None, None))
        for firm in (firm for firm in leaders if self._may_sell[firm, market]):
            most, busiest = self._shipments(firm)
            enough = max(busiest[market], sold[firm] / max(1, len(most))) * (1 - AGREEMENT) - noise
            sites = (site for site, shipped in most.items() if shipped[market] >= enough)
            named += [(game.firms[firm].name, game.site_ids[site]) for site in sites]
        return named

    def _ship(self, firm: int) -> tuple[dict[int, Floats], Floats]:
        """The most that each site can ship, and the least that the busiest does. Ties may go either way."""
        accounts, count = self._accounts, len(self.quantity)
        most: dict[int, Floats] = {}
        least: dict[int, Floats] = {}
        for sites, sales in self._sales[firm].items():
            running = accounts.running(firm, sites)
            nearest = accounts.cost(firm, running) == accounts.least_cost(firm, sites)
            alone = nearest.sum(axis=0) == 1
            for site, serves in zip(running.tolist(), nearest, strict=True):
                most[site] = most.get(site, np.zeros(count)) + sales * serves
                least[site] = least.get(site, np.zeros(count)) + sales * (serves & alone)
        return most, np.max([np.zeros(count), *least.values()], axis=0)
