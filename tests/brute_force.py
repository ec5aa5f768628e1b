"""The game's definition in plain Python, sharing no arithmetic with the solver."""

import math
from fractions import Fraction
from functools import cache
from itertools import combinations, product


def market_profit(family, alpha, beta, max_price, cost, rival_cost):
    if alpha == 0 or cost >= rival_cost:
        return 0.0
    quantity, monopoly = (
        (lambda p: alpha, lambda: max_price),
        (lambda p: alpha - beta * p, lambda: (cost + alpha / beta) / 2),
        (lambda p: alpha - beta * p**2, lambda: (cost + math.sqrt(cost**2 + 3 * alpha / beta)) / 3),
        (lambda p: alpha * math.exp(-beta * p), lambda: cost + 1 / beta),
        (lambda p: alpha * p**-beta, lambda: cost * beta / (beta - 1) if beta > 1 else math.inf),
    )[family]
    price = min(monopoly(), rival_cost)
    return max(quantity(price), 0) * max(price - cost, 0)


class BruteForce:
    def __init__(self, game):
        self.game = game
        self.curves = list(zip(*(column.tolist() for column in game.demand[:4]), strict=True))
        self.choices = [list(self._choices(firm)) for firm in game.firms]
        self.costs, self.earnings, self.best = cache(self._costs), cache(self._earnings), cache(self._best)

    def expected(self, firm, sites, mixes):
        """Operating profit and profit of `sites` against the other firms' mixes."""
        operating = 0.0
        for plays in product(*mixes[:firm], [(sites, 1.0)], *mixes[firm + 1 :]):
            profile, chances = zip(*plays, strict=True)
            operating += math.prod(chances) * self.earnings(firm, profile)[0]
        return operating, Fraction(operating) - self._opening(firm, sites)

    def shortfall(self, firm, mixes):
        """A firm's regret as a share of the operating profit that the tolerance refers to."""
        best = max((self.expected(firm, sites, mixes) for sites in self.choices[firm]), key=lambda e: e[1])
        plays = [(self.expected(firm, sites, mixes), chance) for sites, chance in mixes[firm]]
        regret = float(sum(Fraction(chance) * (best[1] - earned[1]) for earned, chance in plays))
        scale = max(best[0], sum(chance * earned[0] for earned, chance in plays))
        return regret / scale if scale else math.inf if regret > 0 else 0.0

    def equilibria(self, tolerance=1e-9):
        firms = range(len(self.choices))
        profiles = product(*self.choices)
        return {p for p in profiles if all(self._is_content(firm, p, tolerance) for firm in firms)}

    def social_cost(self, profile):
        """For inelastic games."""
        least = map(min, zip(*(self.costs(firm, sites) for firm, sites in enumerate(profile)), strict=True))
        delivery = sum(
            alpha * min(cost, cap) for (_, alpha, _, cap), cost in zip(self.curves, least, strict=True)
        )
        return delivery + float(sum(self._opening(firm, sites) for firm, sites in enumerate(profile)))

    def _is_content(self, firm, profile, tolerance):
        best, now = self.best(firm, profile[:firm], profile[firm + 1 :]), self.earnings(firm, profile)
        return best[1] - now[1] <= tolerance * max(best[0], now[0])

    def _best(self, firm, before, after):
        return max(
            (self.earnings(firm, (*before, s, *after)) for s in self.choices[firm]), key=lambda e: e[1]
        )

    def _earnings(self, firm, profile):
        costs = [self.costs(other, sites) for other, sites in enumerate(profile)]
        own = costs.pop(firm)
        operating = math.fsum(
            market_profit(*curve, own[k], min((rival[k] for rival in costs), default=math.inf))
            for k, curve in enumerate(self.curves)
        )
        return operating, Fraction(operating) - self._opening(firm, profile[firm])

    def _costs(self, firm, sites):
        running = [*self.game.firms[firm].existing, *sites]
        return [min(row, default=math.inf) for row in self.game.delivered_cost(firm, running).tolist()]

    def _opening(self, firm, sites):
        return sum(Fraction(self.game.firms[firm].opening[site]) for site in sites)

    @staticmethod
    def _choices(firm):
        for size in range(0 if firm.at_most else firm.facilities, firm.facilities + 1):
            for sites in combinations(firm.allowed.tolist(), size):
                if math.fsum(firm.opening[site] for site in sites) <= firm.spending_limit:
                    yield sites
