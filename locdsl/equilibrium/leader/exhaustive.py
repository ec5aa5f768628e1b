"""Proves the leader's choice best, by going through all its choices.

Three upper bounds on a commitment's guarantee are tried, from the cheapest: the leader's profit if the
follower opened nothing, the bound of `screen.py`, and the leader's profit against any one best response. Ties
are broken only for a commitment that passes all three.
"""

from collections.abc import Callable

from locdsl.equilibrium.leader.follower import Follower
from locdsl.equilibrium.leader.roles import Roles
from locdsl.game.choices import choices, count_choices
from locdsl.game.model import Sites

# docs/leader.md gives these limits to users. Work is counted in pairs of a market and a follower's site.
_MOST_WORK = 130_000_000_000
_MOST_EXACT_WORK = 4_000_000_000
_WORK_PER_CHOICE = 100_000
# Fewer choices are not worth compiling the screen for.
_SCREENED_CHOICES = 500
_SAMPLE = 2_000


def work_per_choice(roles: Roles) -> int:
    """The size of one problem of the follower's, with an allowance for overhead."""
    return len(roles.game.market_ids) * len(roles.game.firms[roles.follower].allowed) + _WORK_PER_CHOICE


def is_feasible(roles: Roles) -> bool:
    """Whether the leader has few enough choices to go through."""
    return count_choices(roles.game.firms[roles.leader]) * work_per_choice(roles) <= _MOST_WORK


def try_every_choice(follower: Follower, progress: Callable[[str], None]) -> bool:
    """Make the follower's `incumbent` the best commitment. Returns False if that turns out too much work."""
    roles = follower.roles
    firm = roles.game.firms[roles.leader]
    commitments, screen = list(choices(firm)), None
    if len(commitments) > _SCREENED_CHOICES and follower.incumbent:
        from locdsl.equilibrium.leader.screen import Screen

        screen = Screen(roles, follower.incumbent.commitment, follower.incumbent.answer.best.sites)
        # Choices from the same few runs of sites go together, so that the screen's matrices are used again.
        if len(firm.allowed) > screen.capacity:
            runs = firm.allowed.searchsorted(range(len(firm.opening))) // max(
                1, screen.capacity // firm.facilities
            )
            commitments.sort(key=lambda sites: runs[list(sites)].tolist())

    def can_improve(commitment: Sites) -> bool:
        is_worth_asking = firm.opening.any() or len(roles.game.firms[roles.follower].existing)
        if is_worth_asking and not follower.beats(roles.leader_earnings(commitment, ()), follower.incumbent):
            return False
        bound = screen.bound(commitment) if screen else None
        return bound is None or follower.beats(bound, follower.incumbent)

    exact, most_exact = 0, max(_SAMPLE, _MOST_EXACT_WORK // work_per_choice(roles))
    for number, commitment in enumerate(commitments, start=1):
        follower.clock.check()
        progress(f"going through the leader's choices: {number:,} of {len(commitments):,}")
        if can_improve(commitment):
            exact += 1
            if exact > most_exact * min(1.0, 2 * max(number, _SAMPLE) / len(commitments)):
                return False
            follower.improvement(commitment, follower.incumbent)
    return True
