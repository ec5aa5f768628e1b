"""Carries the firms' sites from the base case into a scenario, and finds those that opened and closed.

A scenario can change the firms and the candidates, so both are matched by name and not by position.
"""

from collections.abc import Iterable, Mapping

from locdsl.comparison.changes import SiteChange
from locdsl.game.choices import first_affordable, is_affordable
from locdsl.game.model import Firm, Game, Mix, MixedProfile, Sites
from locdsl.game.result import Outcome, Play, SiteIds, site_probabilities

_SAME_PROBABILITY = 1e-9


def can_move(game: Game) -> bool:
    """Whether some firm has sites to choose."""
    return any(firm.facilities and len(firm.allowed) for firm in game.firms)


def final_acquirers(mergers: Iterable[tuple[str, ...]]) -> dict[str, str]:
    """The owner of each acquired firm after all the mergers, in which an acquirer may be acquired in turn."""
    acquirers: dict[str, str] = {}
    for acquirer, *acquired in mergers:
        acquirers = {firm: acquirer if owner in acquired else owner for firm, owner in acquirers.items()}
        acquirers |= dict.fromkeys(acquired, acquirer)
    return acquirers


def profile_of(game: Game, outcome: Outcome) -> MixedProfile:
    """An outcome's sites as a profile of `game`, without those that the firm cannot choose in that game."""
    return tuple(_mix(game, firm, _plays(outcome, firm)) for firm in game.firms)


def fixed_profile(game: Game, base: Outcome) -> MixedProfile | None:
    """Every firm at its base sites, or None if the scenario makes some firm give up a site.

    A firm may have fewer sites than the scenario asks of it: it has not built the others yet.
    """
    profile = profile_of(game, base)
    for firm, mix in zip(game.firms, profile, strict=True):
        usable = {game.site_ids[site] for site in (*firm.allowed, *firm.existing)}
        if not all(usable.issuperset(play.sites) for play in _plays(base, firm)):
            return None
        if not all(len(sites) <= firm.facilities and is_affordable(firm, sites) for sites, _ in mix):
            return None
    return profile


def is_complete(game: Game, profile: MixedProfile) -> bool:
    """Whether every firm has as many sites as it must open."""
    return all(
        firm.at_most or len(sites) == firm.facilities
        for firm, mix in zip(game.firms, profile, strict=True)
        for sites, _ in mix
    )


def start_from(game: Game, base: Outcome) -> dict[int, Sites]:
    """For `Game.start`: each firm's likeliest base sites, cut or extended to a choice that it can make."""
    start = {}
    for position, (firm, mix) in enumerate(zip(game.firms, profile_of(game, base), strict=True)):
        kept, _ = max(mix, key=lambda play: play[1])
        order = kept if firm.at_most else dict.fromkeys([*kept, *firm.allowed.tolist()])
        start[position] = first_affordable(firm, list(order))
    return start


def site_changes(
    base: Outcome, outcome: Outcome, acquirers: Mapping[str, str]
) -> tuple[tuple[SiteChange, ...], tuple[SiteChange, ...]]:
    """The sites opened and the sites closed. An existing site that only changes its owner is in neither."""
    before, after = running_sites(base), running_sites(outcome)
    old, new = _existing(base), _existing(outcome)
    moved = {(acquirers.get(firm, firm), site) for firm, site in old}
    sold = {site for _, site in moved - new} & {site for _, site in new - moved}
    kept = {
        key for key in old | new if key[1] in sold or (acquirers.get(key[0], key[0]), key[1]) in moved & new
    }
    changes = [
        SiteChange(*key, before.get(key, 0.0), after.get(key, 0.0))
        for key in before | after
        if key not in kept
    ]
    return (
        tuple(change for change in changes if change.after > change.before + _SAME_PROBABILITY),
        tuple(change for change in changes if change.after < change.before - _SAME_PROBABILITY),
    )


def running_sites(outcome: Outcome) -> dict[tuple[str, str], float]:
    """By firm and site, the probability that the firm runs the site, existing or new."""
    return {
        (name, plant.site): 1.0 if plant.existing else site_probabilities(firm)[plant.site]
        for name, firm in outcome.firms.items()
        for plant in firm.plants or ()
    }


def _plays(outcome: Outcome, firm: Firm) -> tuple[Play, ...]:
    return outcome.firms[firm.name].plays if firm.name in outcome.firms else (Play((), 1.0),)


def _mix(game: Game, firm: Firm, plays: Iterable[Play]) -> Mix:
    allowed = set(firm.allowed.tolist())

    def positions(ids: SiteIds) -> Sites:
        return tuple(sorted(allowed.intersection(map(game.site_positions.get, ids))))

    return tuple((positions(play.sites), play.probability) for play in plays)


def _existing(outcome: Outcome) -> set[tuple[str, str]]:
    firms = outcome.firms.items()
    return {(name, plant.site) for name, firm in firms for plant in firm.plants or () if plant.existing}
