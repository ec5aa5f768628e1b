"""The best-response procedure: firms take turns until none moves, or until a profile repeats.

The problem is to find a pure Nash equilibrium. A round in which no firm moves proves one, and a repeated
profile proves that this start never reaches one. Source: Pelegrín, Fernández and García, "On the existence
and computation of Nash equilibrium in network competitive location under delivered pricing and price
sensitive demand".
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from locdsl.game.choices import count_choices, first_affordable
from locdsl.game.model import Game, MixedProfile, Profile, Sites, as_mixed
from locdsl.response.responder import Regret, Responder

Respond = Callable[[int, MixedProfile], Regret]


def first_profile(game: Game) -> Profile:
    """The model's `start`, and for the other firms their first sites."""
    return tuple(
        game.start[index] if index in game.start else first_affordable(firm, firm.allowed.tolist())
        for index, firm in enumerate(game.firms)
    )


def moved(profile: Profile, firm: int, sites: Sites) -> Profile:
    """The profile in which one firm has changed to `sites`."""
    return (*profile[:firm], sites, *profile[firm + 1 :])


def movers(game: Game) -> list[int]:
    """The firms that have more than one choice."""
    return [index for index, firm in enumerate(game.firms) if count_choices(firm) > 1]


def all_regrets(responder: Responder, profile: MixedProfile, tolerance: float) -> list[Regret]:
    """Each firm's exact regret."""
    return [responder.regret(firm, profile, tolerance) for firm in range(len(profile))]


@dataclass
class Procedure:
    """One run. Its fields stay meaningful if a limit cuts `run` short."""

    profile: Profile
    by_round: list[Profile] = field(default_factory=list)
    """The profile at the start, and after each finished round."""
    cycle: tuple[Profile, ...] = ()
    is_settled: bool = False

    @property
    def rounds(self) -> int:
        return max(0, len(self.by_round) - 1)

    def run(self, respond: Respond, order: Sequence[int] = (), most_rounds: float = math.inf) -> "Procedure":
        """Let the firms move in `order`, which by default is the order in which they were declared."""
        self.by_round = [self.profile]
        moves: dict[tuple[int, Profile], int] = {}
        while self.rounds < most_rounds and not (self.is_settled or self.cycle):
            self.is_settled = not self._play_round(respond, order or range(len(self.profile)), moves)
            self.by_round.append(self.profile)
        return self

    def _play_round(
        self, respond: Respond, order: Sequence[int], moves: dict[tuple[int, Profile], int]
    ) -> bool:
        has_moved = False
        for firm in order:
            regret = respond(firm, as_mixed(self.profile))
            if regret.is_content:
                continue
            has_moved, self.profile = True, moved(self.profile, firm, regret.best.sites)
            if (first := moves.get((firm, self.profile))) is not None:
                self.cycle = tuple(profile for _, profile in list(moves)[first:])
                break
            moves[firm, self.profile] = len(moves)
        return has_moved
