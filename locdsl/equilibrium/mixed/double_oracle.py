"""A mixed equilibrium of any number of firms, by the double oracle method.

A firm can have 1e30 choices, but an equilibrium needs few of them. So the method solves the game in which
each firm is restricted to the choices seen so far, adds each firm's better response to that solution, and
repeats (McMahan, Gordon and Blum, ICML 2003; for integer programming games, Carvalho, Lodi and Pedroso,
European Journal of Operational Research, 2022). It ends only when exact best responses find no gain, so
the answer does not depend on how the restricted games were solved.

A restricted game in which at most two firms have a choice is solved exactly, in `bimatrix.py`. With more, it
is solved in `logit.py`.
"""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import cache

import numpy as np

from locdsl.equilibrium.mixed.bimatrix import mixed_equilibrium
from locdsl.equilibrium.mixed.logit import logit_equilibrium
from locdsl.equilibrium.mixed.restricted_game import RestrictedGame
from locdsl.equilibrium.pure.procedure import moved
from locdsl.errors import SolverError
from locdsl.game.model import Mix, MixedProfile, Profile, Sites, as_mixed, is_pure
from locdsl.response.responder import Regret, Responder

_PRIORS = 8


def double_oracle(
    responder: Responder,
    seen: Sequence[Profile],
    tolerance: float,
    pure_tolerance: float,
    progress: Callable[[str], None],
) -> MixedProfile:
    """An equilibrium, starting from the choices in `seen`. If nobody mixes, it meets `pure_tolerance`."""
    pool, firms = _ChoicePool(responder, seen), responder.movers
    while True:
        count = sum(len(pool.choices[firm]) for firm in firms)
        progress(f"looking for a mixed equilibrium among {count} choices of sites")
        mixes = pool.equilibrium(tolerance / 10, pure_tolerance / 10)
        required = pure_tolerance if is_pure(mixes) else tolerance
        local = {firm: responder.local_regret(firm, _at_likeliest(mixes, firm), required) for firm in firms}
        if not (better := pool.new_among(local)):
            exact = {firm: responder.regret(firm, mixes, required) for firm in firms}
            if all(regret.is_best_response for regret in exact.values()):
                return mixes
            if not (better := pool.new_among(exact)):
                raise SolverError("Rounding errors kept the mixed equilibrium outside the tolerance")
        for firm, sites in better.items():
            pool.add(firm, sites)


class _ChoicePool:
    """The choices seen so far, and the equilibria of the game among them."""

    def __init__(self, responder: Responder, seen: Sequence[Profile]) -> None:
        self._responder = responder
        self.choices = [list(dict.fromkeys(own)) for own in zip(*seen, strict=True)]
        self._newest = 0
        self._latest = as_mixed(seen[0])
        self._exact_profit = cache(self._profit)

    def new_among(self, regrets: Mapping[int, Regret]) -> dict[int, Sites]:
        """The better responses that have not been seen."""
        better = {firm: regret.best.sites for firm, regret in regrets.items() if not regret.is_best_response}
        return {firm: sites for firm, sites in better.items() if sites not in self.choices[firm]}

    def add(self, firm: int, sites: Sites) -> None:
        self.choices[firm].append(sites)
        self._newest = firm

    def equilibrium(self, tolerance: float, pure_tolerance: float) -> MixedProfile:
        choosing = [firm for firm, own in enumerate(self.choices) if len(own) > 1]
        if len(choosing) > 2:
            self._latest = self._by_logit_tracing(tolerance, pure_tolerance)
        elif choosing:
            self._latest = self._by_pivoting(choosing[0], choosing[-1])
        return self._latest

    def _by_pivoting(self, first: int, second: int) -> MixedProfile:
        base, rows, columns = tuple(own[0] for own in self.choices), self.choices[first], self.choices[second]
        if first == second:
            profiles = (moved(base, first, sites) for sites in rows)
            return as_mixed(max(profiles, key=lambda profile: self._exact_profit(first, profile)))
        cells = [[moved(moved(base, first, row), second, column) for column in columns] for row in rows]
        row_payoffs, column_payoffs = (
            [[self._exact_profit(firm, profile) for profile in row] for row in cells]
            for firm in (first, second)
        )
        newest = len(rows) - 1 + len(columns) * (self._newest == second)
        by_row, by_column = mixed_equilibrium(
            row_payoffs, column_payoffs, newest, self._responder.clock.check
        )
        mixes = list(as_mixed(base))
        mixes[first], mixes[second] = _mix(rows, by_row), _mix(columns, by_column)
        return tuple(mixes)

    def _by_logit_tracing(self, tolerance: float, pure_tolerance: float) -> MixedProfile:
        game = RestrictedGame(self._responder.payoffs, self.choices, self._responder.clock.check)
        # A prior near the last equilibrium leads to a similar one, which needs few new choices.
        chances = zip(map(dict, self._latest), self.choices, strict=True)
        prior = np.array([chance.get(sites, 0.0) + 0.02 for chance, own in chances for sites in own])
        for attempt in range(_PRIORS):
            probability = logit_equilibrium(
                game, prior, tolerance, pure_tolerance, self._responder.clock.check
            )
            if probability is not None:
                return tuple(
                    _mix(own, probability[span].tolist())
                    for own, span in zip(self.choices, game.spans, strict=True)
                )
            prior = np.random.default_rng(attempt).uniform(0.02, 1, len(prior))
        raise SolverError("Logit tracing did not reach a mixed equilibrium")

    def _profit(self, firm: int, profile: Profile) -> Fraction:
        self._responder.clock.check(0)
        earned = self._responder.payoffs.earnings_at(firm, profile)
        return Fraction(earned.operating) - sum(map(Fraction, earned.opening))


def _at_likeliest(mixes: MixedProfile, firm: int) -> MixedProfile:
    """All of a firm's plays earn the same, so one local search from the likeliest is enough."""
    return (*mixes[:firm], ((mixes[firm][0][0], 1.0),), *mixes[firm + 1 :])


def _mix(choices: Sequence[Sites], probabilities: Sequence[Fraction | float]) -> Mix:
    """The choices that are played, likeliest first."""
    plays = zip(choices, map(float, probabilities), strict=True)
    return tuple(sorted((play for play in plays if play[1]), key=lambda play: -play[1]))
