"""Every pure equilibrium, by going through the choices of all firms but the one that has most.

For each, all of that firm's best responses are tried. One is not enough: responses that pay it the same can
leave its rivals with different reasons to move.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import numpy as np

from locdsl.equilibrium.procedure import first_profile, moved
from locdsl.game.choices import choices, count_choices, dearest_opening
from locdsl.game.model import Game, Profile, Sites, as_mixed
from locdsl.response.responder import Responder
from locdsl.response.task import Task


def count_cases(game: Game) -> int:
    return math.prod(sorted(count_choices(firm) for firm in game.firms)[:-1])


def scan(responder: Responder, tolerance: float, progress: Callable[[str], None]) -> Iterator[Profile]:
    game = responder.game
    widest = max(range(len(game.firms)), key=lambda firm: count_choices(game.firms[firm]))
    others = [firm for firm in range(len(game.firms)) if firm != widest]
    latest, total = first_profile(game)[widest], count_cases(game)
    for number, case in enumerate(product(*(choices(game.firms[firm]) for firm in others)), start=1):
        progress(f"going through all choices: {number:,} of {total:,}")
        profile = (*case[:widest], latest, *case[widest:])
        rules_out = partial(_someone_always_moves, responder, profile, widest, tolerance)
        for sites in responder.best_responses(widest, as_mixed(profile), tolerance, rules_out):
            latest, candidate = sites, moved(profile, widest, sites)
            if all(
                responder.regret(firm, as_mixed(candidate), tolerance).is_content
                for firm in [*others, widest]
            ):
                yield candidate


def _someone_always_moves(
    responder: Responder, profile: Profile, widest: int, tolerance: float, opened: Sites, free: Sites
) -> bool:
    """Whether some firm gains by moving even if every free site opens, over staying even if none does."""
    if not opened:
        return False
    mildest, harshest = (as_mixed(moved(profile, widest, sites)) for sites in (opened, opened + free))
    for index, firm in enumerate(responder.game.firms):
        if index == widest:
            continue
        task = responder.task(index, mildest, profile[index], tolerance)
        staying = task.staying.earnings
        moving = responder.local_regret(index, harshest, tolerance).best.earnings
        most_operating = max(staying.operating, moving.profit + dearest_opening(firm))
        if moving.gain_over(staying) > 2 * tolerance * most_operating and _has_finite_prices(task):
            return True
    return False


def _has_finite_prices(task: Task) -> bool:
    """Against only some of a rival's sites, a market may have nothing to cap its price."""
    curves, cost = task.payoffs.game.demand, task.payoffs.least_cost(task.index, task.present)
    is_served = np.isfinite(cost) & (curves.alpha > 0)
    return bool(np.isfinite(task.payoffs.rule.margin(curves, cost, task.rivals.threats[0])[is_served]).all())
