"""Finds the leader's sites: by local search, and then through all its choices where that is feasible."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from locdsl.equilibrium.leader import exhaustive
from locdsl.equilibrium.leader.follower import Follower
from locdsl.equilibrium.leader.local_search import LocalSearch
from locdsl.equilibrium.leader.roles import Roles, follower_of
from locdsl.equilibrium.procedure import first_profile, moved
from locdsl.game.choices import count_choices
from locdsl.game.model import Profile, as_mixed
from locdsl.response.clock import OutOfTimeError, SolverError
from locdsl.response.responder import Regret, Responder
from locdsl.wording import counted

_LOCAL_WORK = 1_800_000_000
_FEWEST_STEPS = 30
_MOST_STEPS = 4_000
_MOST_STARTS = 20
# Before going through all choices, a brief local search gives the bounds a target.
_WARM_UP_STEPS = 30
_WARM_UP_SHARE = 0.002


@dataclass
class LeaderFindings:
    """What the search found. A time limit leaves it true."""

    profile: Profile | None = None
    """The leader's best sites and the follower's answer, or None if time ran out before the first answer."""
    is_optimal: bool = False
    steps: list[str] = field(default_factory=list)
    follower_regret: tuple[int, Regret] | None = None
    """The follower's position and its regret, which is within the tolerance."""


def lead(
    responder: Responder,
    starts: Sequence[Profile],
    tolerance: float,
    seed: int,
    progress: Callable[[str], None],
) -> LeaderFindings:
    """Find the sites that guarantee the leader of `responder.game` the highest profit.

    Parameters
    ----------
    responder
        Gives best responses, and holds the clock.
    starts
        Profiles to start from, such as the equilibria with simultaneous moves.
    tolerance
        The follower's responses within this share of its best operating profit count as tied.
    seed
        Sets the random changes of the local search.
    progress
        Hears of each step.

    Returns
    -------
    LeaderFindings
        Reaching the time limit raises no error. The best sites so far are returned, as not proved best.
    """
    game, found = responder.game, LeaderFindings()
    assert game.leader is not None
    first, position = first_profile(game), follower_of(game)
    follower = None
    try:
        if position is None:
            _lead_alone(responder, game.leader, tolerance, found)
        else:
            roles = Roles(responder.payoffs, game.leader, position)
            ranked = sorted(starts, key=lambda start: -responder.payoffs.profits(start)[roles.leader])
            follower = Follower(responder, roles, tolerance, (ranked or [first])[0][position])
            _search(follower, [*ranked[:_MOST_STARTS], first], seed, progress, found)
    except OutOfTimeError:
        found.steps.append("The time limit was reached before the leader's choice was proved best.")
    except SolverError as error:
        found.steps.append(f"{error}.")
    if follower and follower.incumbent:
        commitment, answer, _ = follower.incumbent
        found.profile = follower.roles.profile(commitment, answer.worst.sites)
        found.follower_regret = follower.roles.follower, Regret(answer.worst.earnings, answer.best, True)
    return found


def count_steps(roles: Roles) -> int:
    """How many steps the local search takes when it works alone. It depends on the game's size only."""
    # Where every rival affects a market, every site can earn there, and responses take longer.
    work = exhaustive.response_work(roles) * (1 if roles.payoffs.rule.rivals_that_matter == 1 else 2)
    return min(_MOST_STEPS, max(_FEWEST_STEPS, _LOCAL_WORK // work))


def _search(
    follower: Follower,
    starts: Sequence[Profile],
    seed: int,
    progress: Callable[[str], None],
    found: LeaderFindings,
) -> None:
    roles = follower.roles
    leader, note = roles.game.firms[roles.leader], found.steps.append
    commitments = list(dict.fromkeys(start[roles.leader] for start in starts))
    if exhaustive.is_feasible(roles):
        steps = min(_WARM_UP_STEPS, int(_WARM_UP_SHARE * count_choices(leader)))
        LocalSearch(follower, steps, seed, progress).run(commitments)
        found.is_optimal = exhaustive.try_every_choice(follower, progress)
    if found.is_optimal:
        note(f"Every choice of {leader.name} was examined, and none guarantees it a higher profit.")
        return
    note(f"{leader.name} has too many choices to examine them all.")
    steps = count_steps(roles)
    LocalSearch(follower, steps, seed, progress).run(commitments)
    note(f"A local search made {counted(steps, 'step')}. The follower's answer to its best choice is exact.")


def _lead_alone(responder: Responder, leader: int, tolerance: float, found: LeaderFindings) -> None:
    profile = first_profile(responder.game)
    while not (regret := responder.regret(leader, as_mixed(profile), tolerance)).is_content:
        profile = moved(profile, leader, regret.best.sites)
    found.profile, found.is_optimal = profile, True
    found.steps.append("No other firm can move, so the leader's best response is its best choice.")
