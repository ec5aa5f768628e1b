"""From what the search found to a Result."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from locdsl.equilibrium.options import SolveOptions
from locdsl.equilibrium.search import Findings, Search
from locdsl.equilibrium.social_cost import is_inelastic
from locdsl.game.model import Game, MixedProfile, Profile, as_mixed
from locdsl.game.outcome import describe, site_ids
from locdsl.game.payoff import Payoffs
from locdsl.game.result import Outcome, Result, SiteIds, Status
from locdsl.response.clock import Clock, OutOfTimeError, SolverError
from locdsl.response.responder import Regret, Responder


def solve(game: Game, options: SolveOptions, progress: Callable[[str], None]) -> Result:
    clock = Clock(options.time_limit)
    responder = Responder(game, options.engine, clock)
    found = Search(responder, options, progress).run()
    payoffs, names = responder.payoffs, [firm.name for firm in game.firms]
    equilibria = _equilibria(payoffs, found)
    status = _status(found, options)
    result = Result(
        status=status,
        pure_exists=True if found.pure else False if found.is_complete else None,
        complete=found.is_complete and not found.mixed,
        seconds=0.0,
        equilibria=equilibria,
        model=game.name,
        params=game.params,
        fingerprint=game.fingerprint,
        method=options.method,
        engine=options.engine,
        seed=int(options.seed),
        tolerance=float(options.mixed_tolerance if found.mixed else options.pure_tolerance),
        steps=tuple(found.steps),
        rounds=found.procedure.rounds,
        profit_by_round=tuple(
            dict(zip(names, payoffs.profits(profile), strict=True)) for profile in found.procedure.by_round
        ),
        cycle=tuple(_by_name(game, profile) for profile in found.procedure.cycle),
        reached=None if equilibria or found.procedure.cycle else _by_name(game, found.procedure.profile),
    )
    if status == "undecided" and found.least_regret:
        profile, regrets = found.least_regret
        result = replace(result, least_regret=_outcome(payoffs, as_mixed(profile), regrets))
    if options.all and equilibria:
        result = _compared(game, result)
    return replace(result, seconds=clock.elapsed)


def evaluate(game: Game, profile: MixedProfile, options: SolveOptions) -> Outcome:
    responder = Responder(game, options.engine, Clock(options.time_limit))
    regrets: list[Regret] = []
    with suppress(OutOfTimeError, SolverError):
        for firm in range(len(profile)):
            regrets.append(responder.regret(firm, profile, options.pure_tolerance))
    return _outcome(responder.payoffs, profile, regrets, name_every_response=True)


def _by_name(game: Game, profile: Profile) -> dict[str, SiteIds]:
    return {firm.name: site_ids(game, sites) for firm, sites in zip(game.firms, profile, strict=True)}


def _status(found: Findings, options: SolveOptions) -> Status:
    if found.pure:
        return "pure"
    if found.mixed:
        return "mixed"
    return "none" if found.is_complete and (options.pure or options.all) else "undecided"


def _equilibria(payoffs: Payoffs, found: Findings) -> tuple[Outcome, ...]:
    if found.mixed:
        return (_outcome(payoffs, *found.mixed),)
    ranked = list(found.pure)
    if len(ranked) > 1:
        ranked.sort(key=lambda profile: (payoffs.social_cost(profile), profile))
    return tuple(
        _outcome(payoffs, as_mixed(profile), found.pure[profile], with_markets=rank == 0)
        for rank, profile in enumerate(ranked)
    )


def _outcome(
    payoffs: Payoffs,
    profile: MixedProfile,
    regrets: Sequence[Regret],
    *,
    with_markets: bool = True,
    name_every_response: bool = False,
) -> Outcome:
    outcome = describe(payoffs, profile, with_markets=with_markets)
    firms = dict(outcome.firms)
    for name, regret in zip(outcome.firms, regrets, strict=False):
        best: SiteIds | None = site_ids(payoffs.game, regret.best.sites)
        if regret.is_content:
            best = firms[name].sites if name_every_response else None
        firms[name] = replace(firms[name], regret=regret.amount, best_response=best)
    return replace(outcome, firms=firms)


def _compared(game: Game, result: Result) -> Result:
    equilibria = result.equilibria
    preferred = {}
    for name in equilibria[0].firms:
        profits = [outcome.firms[name].profit for outcome in equilibria]
        preferred[name] = profits.index(max(profits))
    result = replace(result, preferred=preferred)
    # Under inelastic demand least social cost is an equilibrium, so a complete list opens with it.
    least = equilibria[0].social_cost
    if result.complete and is_inelastic(game) and least > 0:
        result = replace(result, price_of_anarchy=equilibria[-1].social_cost / least, price_of_stability=1.0)
    return result
