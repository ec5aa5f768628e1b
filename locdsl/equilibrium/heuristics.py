"""After a cycle: the heuristics that look for a pure equilibrium, and how much effort each one gets.

Restarts and the better-response walk find different equilibria, so both are tried. Neither proves anything
if it fails, but they leave the profile that came nearest.
"""

import math
from itertools import chain, cycle, islice, product

from locdsl.equilibrium import complete
from locdsl.equilibrium.procedure import movers
from locdsl.equilibrium.restarts import Restarter, restart_near, work_factor
from locdsl.equilibrium.state import SearchState
from locdsl.equilibrium.walk import BetterResponseWalk
from locdsl.game.choices import choices, count_choices
from locdsl.game.model import Game
from locdsl.wording import counted

# docs/solving.md gives these figures to users.
RESTARTS = 20
WALK_STEPS = 1_400
THOROUGH_FACTOR = 10
MOST_COMPARED_PROFILES = 2_000

_STEPS_FOR_A_FACILITY = 60
_WALK_MARKETS = 3_000_000
_FEWEST_WALK_STEPS = 20
_STEPS_IN_A_LEG = 100


def look_for_pure(state: SearchState) -> None:
    """Try the heuristics until `state` has a pure equilibrium, or until they have had their effort."""
    game, is_thorough = state.game, state.options.pure or state.options.all
    for factor in (1, THOROUGH_FACTOR) if is_thorough else (1,):
        if not (state.pure or state.is_complete):
            _restart(state, factor * RESTARTS)
        # A short scan that follows will decide sooner than a walk.
        if state.pure or (is_thorough and not complete.is_long_to_scan(game)):
            return
        if math.prod(map(count_choices, game.firms)) <= MOST_COMPARED_PROFILES:
            _compare_all(state)
        else:
            _walk(state, factor * walk_steps(game))


def walk_steps(game: Game) -> int:
    """The length of the walk of plain `solve`. It is shorter with few facilities, and with slow steps."""
    moving = [game.firms[firm] for firm in movers(game)]
    useful = _STEPS_FOR_A_FACILITY * sum(min(firm.facilities, len(firm.allowed)) for firm in moving)
    affordable = _WALK_MARKETS // (len(game.market_ids) * len(moving) * work_factor(game))
    return max(_FEWEST_WALK_STEPS, min(WALK_STEPS, useful, affordable))


def _restart(state: SearchState, count: int) -> None:
    restarter, random = Restarter(state.responder, state.tolerance), state.random(count)
    near = list(state.cycling)
    for number in range(1, count + 1):
        state.progress(f"looking for a pure equilibrium: restart {number} of {count}")
        run = restarter.run(restart_near(state.game, near, random))
        state.cycling.update(dict.fromkeys(run.cycle))
        if run.is_settled:
            state.keep(run.profile)
            state.note(f"Restart {number}, from other sites, reached a pure equilibrium.")
            return
    state.note(f"None of {count} restarts from other sites reached a pure equilibrium.")


def _walk(state: SearchState, steps: int) -> None:
    nearest, taken = state.nearest, 0
    for profile in state.procedure.cycle:
        nearest.offer(profile)
    random, cycling = state.random(steps + 1), list(state.cycling)
    walk = BetterResponseWalk(state.responder, nearest, state.tolerance, random)
    # A walk tends to stay near its cycle, so it goes in legs, from the cycles that the restarts met.
    starts = [nearest.profile or cycling[0], *(cycling[i] for i in random.permutation(len(cycling)))]
    legs = chain.from_iterable(islice(walk.profiles(start), _STEPS_IN_A_LEG) for start in cycle(starts))
    profiles = chain(islice(legs, steps * 3 // 5), walk.around_nearest())
    for taken, _ in enumerate(islice(profiles, steps), start=1):
        state.progress(f"looking for a pure equilibrium: move {taken:,} of {steps:,}")
        if nearest.equilibrium is not None:
            break
    _conclude(state, f"A better-response walk of {counted(taken, 'step')}")


def _compare_all(state: SearchState) -> None:
    state.progress("looking for the profile that is nearest to an equilibrium")
    for profile in (*state.procedure.cycle, *product(*map(choices, state.game.firms))):
        state.nearest.offer(profile)
    _conclude(state, "A comparison of all profiles")


def _conclude(state: SearchState, method: str) -> None:
    nearest = state.nearest
    if nearest.equilibrium is not None:
        state.keep(nearest.equilibrium)
        state.note(f"{method} found a pure equilibrium.")
    elif nearest.profile is not None:
        share = f"{100 * nearest.relative_regret:.3g}%"
        state.note(f"{method} found sites at which the largest regret is {share} of operating profit.")
