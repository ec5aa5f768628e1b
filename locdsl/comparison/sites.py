"""Carries the firms' sites from the base case into a scenario, and finds those that opened and closed.

A scenario can change the firms and the candidates, so both are matched by name and not by position.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from locdsl.comparison.changes import SiteChange
from locdsl.game.choices import is_affordable
from locdsl.game.model import Firm, Game, Mix, MixedProfile, Profile, Sites
from locdsl.game.result import Outcome, Play, SiteIds, site_probabilities
from locdsl.game.row_order import id_key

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


def acquirers_since(base: Game, mergers: Iterable[tuple[str, ...]]) -> dict[str, str]:
    """As `final_acquirers`, for the firms that the base case still has."""
    names = {firm.name for firm in base.firms}
    return {firm: owner for firm, owner in final_acquirers(mergers).items() if firm in names}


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


def likeliest_sites(game: Game, base: Outcome) -> tuple[Profile, list[int]]:
    """What remains of each firm's likeliest base sites, and the firms that must add or drop some."""
    profile, must_change = [], []
    for position, firm in enumerate(game.firms):
        # Ids settle a tie between plays.
        play = max(_plays(base, firm), key=lambda play: (play.probability, sorted(play.sites)))
        ((kept, _),) = _mix(game, firm, [play])
        profile.append(kept)
        too_few = len(kept) < (len(play.sites) if firm.at_most else firm.facilities)
        if too_few or len(kept) > firm.facilities or not is_affordable(firm, kept):
            must_change.append(position)
    return tuple(profile), must_change


def purchases(base: Game, game: Game, acquirers: Mapping[str, str]) -> dict[str, list[str]]:
    """By buyer, the ids of the existing sites that a scenario passes on, other than by a merger."""
    old, new = (
        {
            (acquirers.get(firm.name, firm.name), each.site_ids[site])
            for firm in each.firms
            for site in firm.existing
        }
        for each in (base, game)
    )
    sold, bought = {site for _, site in old - new}, defaultdict(list)
    for firm, site in sorted(new - old, key=lambda plant: (plant[0], id_key(plant[1]))):
        if site in sold:
            bought[firm].append(site)
    return dict(bought)


def have_same_plants(base: Game, game: Game) -> bool:
    """Whether both have the same existing plants and no others, whoever owns them."""
    old, new = (sorted(each.arrays["site"][each.arrays["existing"].nonzero()[1]]) for each in (base, game))
    return old == new and not (can_move(base) or can_move(game))


def site_changes(
    base: Outcome, outcome: Outcome, acquirers: Mapping[str, str]
) -> tuple[tuple[SiteChange, ...], tuple[SiteChange, ...]]:
    """The sites opened and the sites closed. An existing site that only changes its owner is in neither.

    An existing plant and a new one are two plants, even at one site: the first can close and the second open.
    """
    old, new = _existing(base), _existing(outcome)
    merged = {(acquirers.get(firm, firm), site) for firm, site in old}
    sold = {site for _, site in merged - new} & {site for _, site in new - merged}
    changes = [
        SiteChange(firm, site, 1.0, 0.0)
        for firm, site in old
        if (acquirers.get(firm, firm), site) not in new and site not in sold
    ]
    changes += [SiteChange(firm, site, 0.0, 1.0) for firm, site in new - merged if site not in sold]
    before, after = _chosen(base), _chosen(outcome)
    changes += [SiteChange(*key, before.get(key, 0.0), after.get(key, 0.0)) for key in before | after]
    turn = {name: position for position, name in enumerate(dict.fromkeys([*base.firms, *outcome.firms]))}
    changes.sort(key=lambda change: (turn[change.firm], id_key(change.site)))
    return (
        tuple(change for change in changes if change.after > change.before + _SAME_PROBABILITY),
        tuple(change for change in changes if change.after < change.before - _SAME_PROBABILITY),
    )


def running_sites(outcome: Outcome) -> dict[tuple[str, str], float]:
    """By firm and site, the probability that the firm runs the site, existing or new."""
    return dict.fromkeys(sorted(_existing(outcome)), 1.0) | _chosen(outcome)


def _chosen(outcome: Outcome) -> dict[tuple[str, str], float]:
    firms = outcome.firms.items()
    return {(name, site): chance for name, firm in firms for site, chance in site_probabilities(firm).items()}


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
