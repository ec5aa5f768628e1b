"""The better-response walk: a random search for a pure equilibrium, or for a profile close to one.

Best responses can cycle around an equilibrium that smaller improvements would reach. In a weakly acyclic
game, random better responses reach an equilibrium with probability 1 (Young, Econometrica 61, 1993; Friedman
and Mezzetti, Journal of Economic Theory 96, 2001).

At each step a random firm that can gain moves one site, and a move is chosen with a probability proportional
to the square of its gain. Exact best responses are used only where no such move is left. On the third visit
to a profile, a few sites are replaced at random.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from locdsl.equilibrium.nearest import NearestPure
from locdsl.equilibrium.procedure import moved, movers
from locdsl.equilibrium.restarts import perturbed_start
from locdsl.equilibrium.swaps import SwapTable
from locdsl.game.model import Profile, as_mixed
from locdsl.response.responder import Responder

_MOST_VISITS = 3
_SITES_REPLACED = 3


def better_response_walk(
    responder: Responder,
    profile: Profile,
    nearest: NearestPure,
    tolerance: float,
    random: np.random.Generator,
) -> Iterator[Profile]:
    """The profiles visited. The promising ones are offered to `nearest`, and an equilibrium ends the walk."""
    game = responder.game
    tables = {firm: SwapTable(responder.payoffs, firm) for firm in movers(game)}
    visits: Counter[Profile] = Counter()
    while True:
        responder.clock.check()
        moves = {firm: table.improvements(profile, tolerance) for firm, table in tables.items()}
        if max(each.gain.max(initial=0.0) for each in moves.values()) < nearest.relative_regret:
            nearest.offer(profile)
        yield profile
        if nearest.equilibrium is not None:
            return
        visits[profile] += 1
        if visits[profile] >= _MOST_VISITS:
            kept_share = max(0.5, 1 - _SITES_REPLACED / max(1, sum(map(len, profile))))
            profile = perturbed_start(game, profile, kept_share, random).profile
        elif gaining := [firm for firm, each in moves.items() if len(each.gain)]:
            firm = gaining[int(random.integers(len(gaining)))]
            closed, opened, gain = moves[firm]
            weight = (gain / gain.max()) ** 2
            move = random.choice(len(gain), p=weight / weight.sum())
            sites = tables[firm].after(profile[firm], int(closed[move]), int(opened[move]))
            profile = moved(profile, firm, sites)
        else:
            for firm in random.permutation(list(tables)).tolist():
                if not (regret := responder.regret(firm, as_mixed(profile), tolerance)).is_content:
                    profile = moved(profile, firm, regret.best.sites)
                    break
