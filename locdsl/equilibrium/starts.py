"""Where the survey starts from, so that it finds many equilibria and the extreme ones among them.

Equilibria of a location game often use much the same sites, and differ in which firm holds which. So the
first starts give one firm the most profitable sites of all. Later starts take turns: random sites, a small
change to any known equilibrium, and a small change to the best or the worst one for a firm or for welfare.
The last kind is iterated local search (Lourenço, Martin and Stützle, Handbook of Metaheuristics, 2003).
"""

from collections.abc import Iterator
from itertools import count, cycle

import numpy as np

from locdsl.equilibrium.distinct import DistinctEquilibria
from locdsl.equilibrium.procedure import movers
from locdsl.equilibrium.restarts import Start, completed, perturbed_start
from locdsl.game.model import Profile, as_mixed
from locdsl.game.payoff import Payoffs

_ATTEMPTS_AT_A_NEW_START = 5
_CHANGES_COMPARED = 8


class StartPlan:
    """An endless series of starts. Each is drawn from the equilibria that are `known` at that time."""

    def __init__(self, payoffs: Payoffs, known: DistinctEquilibria, random: np.random.Generator) -> None:
        self._payoffs, self._known, self._random = payoffs, known, random
        self._game, self._movers = payoffs.game, movers(payoffs.game)
        best = [(firm, 1) for firm in self._movers]
        self._aims = cycle([*best, (None, 1), *best, *((firm, -1) for firm in (*self._movers, None))])
        self._tried: set[Profile] = set()

    def __iter__(self) -> Iterator[Start]:
        if len(self._movers) > 1:
            # The first firm has already had the advantage of moving first.
            for firm in reversed(self._movers):
                yield self._favouring(firm, self._known.extreme(firm))
        kinds = (self._near_an_extreme, self._at_random, self._near_an_extreme, self._near_any)
        for number in count():
            for _ in range(_ATTEMPTS_AT_A_NEW_START):
                if (start := kinds[number % len(kinds)]()).profile not in self._tried:
                    break
            self._tried.add(start.profile)
            yield start

    def _favouring(self, firm: int, profile: Profile) -> Start:
        """The firm takes the sites that earn most, and the others share the rest and then move first."""
        ranked = self._sites_by_profit(profile)
        sites, order = list(profile), (*(other for other in self._movers if other != firm), firm)
        for taker in reversed(order):
            sites[taker] = completed(self._game.firms[taker], ranked, self._random)
            ranked = [site for site in ranked if site not in sites[taker]]
        return Start(tuple(sites), order)

    def _sites_by_profit(self, profile: Profile) -> list[int]:
        earned: dict[int, float] = {}
        for firm, sites in enumerate(profile):
            if sites:
                rivals = self._payoffs.rivals(firm, as_mixed(profile))
                nearest = self._game.delivered_cost(firm, sites).argmin(axis=1)
                profits = np.bincount(nearest, self._payoffs.market_profit(firm, sites, rivals), len(sites))
                earned.update(zip(sites, profits.tolist(), strict=True))
        return sorted(earned, key=lambda site: -earned[site])

    def _at_random(self) -> Start:
        return perturbed_start(self._game, next(iter(self._known)), 0.0, self._random)

    def _near_any(self) -> Start:
        return self._near(list(self._known)[int(self._random.integers(len(self._known)))])

    def _near_an_extreme(self) -> Start:
        """Of several changes to an extreme equilibrium, the one that goes furthest before anyone answers."""
        firm, sign = next(self._aims)
        extreme = self._known.extreme(firm, sign)
        if firm is None:
            return self._near(extreme)
        starts = [self._exchanging(extreme) for _ in range(_CHANGES_COMPARED)]
        fresh = [start for start in starts if start.profile not in self._tried] or [self._near(extreme)]
        return max(fresh, key=lambda start: sign * self._profit(firm, start.profile))

    def _profit(self, firm: int, profile: Profile) -> float:
        rivals = self._payoffs.rivals(firm, as_mixed(profile))
        return self._payoffs.earnings(firm, profile[firm], rivals).profit

    def _near(self, profile: Profile) -> Start:
        if self._random.random() < 0.4:
            return perturbed_start(self._game, profile, 0.7, self._random)
        return self._exchanging(profile)

    def _exchanging(self, profile: Profile) -> Start:
        """Two firms exchange one site each."""
        holders = [firm for firm in self._movers if profile[firm]]
        if len(holders) < 2:
            return perturbed_start(self._game, profile, 0.7, self._random)
        pair = self._random.choice(holders, 2, replace=False).tolist()
        shuffled = [self._random.permutation(profile[firm]).tolist() for firm in pair]
        sites = list(profile)
        for firm, own, theirs in zip(pair, shuffled, reversed(shuffled), strict=True):
            sites[firm] = completed(self._game.firms[firm], [theirs[-1], *own], self._random)
        return Start(tuple(sites), tuple(self._random.permutation(self._movers).tolist()))
