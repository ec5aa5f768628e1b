"""A mixed equilibrium of two firms: solve the game among the choices seen so far, add better ones, repeat."""

from collections.abc import Callable, Sequence
from fractions import Fraction

from locdsl.equilibrium.bimatrix import mixed_equilibrium
from locdsl.game.model import Mix, MixedProfile, Profile, Sites, as_mixed
from locdsl.response.clock import SolverError
from locdsl.response.responder import Responder


def double_oracle(
    responder: Responder,
    seen: Sequence[Profile],
    tolerance: float,
    pure_tolerance: float,
    progress: Callable[[str], None],
) -> MixedProfile:
    game = _RestrictedGame(responder)
    for profile in seen:
        for firm, sites in enumerate(profile):
            game.add(firm, sites)
    while True:
        mixes = game.equilibrium()
        progress(f"mixing among {len(game.choices[0])} and {len(game.choices[1])} choices")
        is_pure = all(len(mix) == 1 for mix in mixes)
        for respond in (responder.local_regret, responder.regret):
            regrets = [respond(firm, mixes, pure_tolerance if is_pure else tolerance) for firm in (0, 1)]
            better = {firm: regret.best.sites for firm, regret in enumerate(regrets) if not regret.is_content}
            if better:
                break
        else:
            return mixes
        if all(sites in game.choices[firm] for firm, sites in better.items()):
            raise SolverError("Rounding its probabilities takes the mix outside the tolerance")
        for firm, sites in better.items():
            game.add(firm, sites)


class _RestrictedGame:
    def __init__(self, responder: Responder) -> None:
        self._responder = responder
        self.choices: tuple[list[Sites], list[Sites]] = ([], [])
        # Each firm's exact profits, by its own choice and then its rival's.
        self._profits: tuple[list[list[Fraction]], list[list[Fraction]]] = ([], [])
        self._newest = (0, 0)

    def add(self, firm: int, sites: Sites) -> None:
        if sites in self.choices[firm]:
            return
        self._newest = (firm, len(self.choices[firm]))
        self.choices[firm].append(sites)
        self._profits[firm].append([self._profit(firm, sites, rival) for rival in self.choices[1 - firm]])
        for row, rival in zip(self._profits[1 - firm], self.choices[1 - firm], strict=True):
            row.append(self._profit(1 - firm, rival, sites))

    def equilibrium(self) -> MixedProfile:
        firm, position = self._newest
        by_first_firm = list(zip(*self._profits[1], strict=True))
        dropped = position + firm * len(self.choices[0])
        mixes = mixed_equilibrium(self._profits[0], by_first_firm, dropped, self._responder.clock.check)
        return tuple(map(_likeliest_first, self.choices, mixes))

    def _profit(self, firm: int, own: Sites, rival: Sites) -> Fraction:
        payoffs = self._responder.payoffs
        rivals = payoffs.rivals(firm, as_mixed((rival, own) if firm else (own, rival)))
        earned = payoffs.earnings(firm, own, rivals)
        return Fraction(earned.operating) - sum(map(Fraction, earned.opening))


def _likeliest_first(choices: Sequence[Sites], probabilities: Sequence[Fraction]) -> Mix:
    plays = zip(choices, map(float, probabilities), strict=True)
    return tuple(sorted((play for play in plays if play[1]), key=lambda play: -play[1]))
