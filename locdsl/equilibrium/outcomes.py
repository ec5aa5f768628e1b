"""Outcomes that also say what each firm could gain."""

import math
from collections.abc import Sequence
from dataclasses import replace

from locdsl.game.model import Game, MixedProfile, Profile, as_mixed
from locdsl.game.outcome import describe, site_ids
from locdsl.game.payoff import Payoffs
from locdsl.game.result import Outcome, SiteIds
from locdsl.response.responder import Regret, Responder


def by_name(game: Game, profile: Profile) -> dict[str, SiteIds]:
    """The ids of each firm's new sites."""
    return {firm.name: site_ids(game, sites) for firm, sites in zip(game.firms, profile, strict=True)}


def with_regrets(
    payoffs: Payoffs,
    profile: MixedProfile,
    regrets: Sequence[Regret | None],
    *,
    with_markets: bool = True,
    name_every_response: bool = False,
) -> Outcome:
    """The outcome of a profile, with those of the firms' exact regrets that are given."""
    outcome = describe(payoffs, profile, with_markets=with_markets)
    firms = dict(outcome.firms)
    for name, regret in zip(outcome.firms, regrets, strict=False):
        if regret is None:
            continue
        best: SiteIds | None = site_ids(payoffs.game, regret.best.sites)
        if regret.is_content:
            best = firms[name].sites if name_every_response else None
        firms[name] = replace(firms[name], regret=regret.amount, best_response=best)
    return replace(outcome, firms=firms)


def with_regret_bounds(responder: Responder, profile: Profile, tolerance: float) -> Outcome:
    """After a time limit: the outcome of a profile, with a proved bound on each regret where one is known."""
    outcome = describe(responder.payoffs, as_mixed(profile))
    firms = dict(outcome.firms)
    for firm, name in enumerate(outcome.firms):
        _, bound = responder.bounded_regret(firm, as_mixed(profile), tolerance)
        firms[name] = replace(firms[name], regret_bound=bound if math.isfinite(bound) else None)
    return replace(outcome, firms=firms)
