"""`solve` and `evaluate`: run the search, and turn what it found into a Result or an Outcome."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from locdsl.equilibrium.leader.search import LeaderFindings, lead
from locdsl.equilibrium.options import SolveOptions
from locdsl.equilibrium.pure.distinct import DistinctEquilibria, best_of
from locdsl.equilibrium.pure.procedure import moved
from locdsl.equilibrium.search import search
from locdsl.equilibrium.state import Progress, SearchState
from locdsl.errors import SolverError, input_error
from locdsl.game.model import Game, MixedProfile, Profile, Sites, as_mixed
from locdsl.game.result import Outcome, Result, SiteIds, Status, Survey
from locdsl.markets.model import MarketModel, Property
from locdsl.markets.outcome import describe, site_ids
from locdsl.response.clock import Clock, OutOfTimeError
from locdsl.response.responder import Regret, Responder

_SIMULTANEOUS_SHARE = 1 / 3


def solve(
    game: Game,
    options: SolveOptions,
    progress: Progress,
    leader_starts: Sequence[Sites] = (),
    market: MarketModel | None = None,
    clock: Clock | None = None,
) -> Result:
    """The work of `locdsl.solve`, which documents it.

    A leader is sure to do as well as with any of the `leader_starts`. A `market` replaces the game's model.
    A `clock` has been running since before the fit.
    """
    options.check_against(game)
    responder = Responder(game, options.engine, clock or Clock(options.time_limit), market)
    options = options.suited_to(responder.payoffs.market)
    if game.leader is None:
        state = search(responder, options, progress)
        finish = partial(_result, state)
    else:
        state, found = _search_with_leader(responder, options, progress, leader_starts)
        finish = partial(_with_leader, state, found, responder)
    try:
        result = finish()
    except SolverError as error:
        steps = tuple(dict.fromkeys([*state.steps, f"{error}."]))
        result = replace(_summary(state), status="undecided", pure_exists=None, complete=False, steps=steps)
    leader = None if game.leader is None else game.firms[game.leader].name
    return replace(result, seconds=responder.clock.elapsed, leader=leader)


def evaluate(
    game: Game, profile: MixedProfile, options: SolveOptions, market: MarketModel | None = None
) -> Outcome:
    """The work of `locdsl.evaluate`, which documents it."""
    responder = Responder(game, options.engine, Clock(options.time_limit), market)
    tolerance = options.suited_to(responder.payoffs.market).pure_tolerance
    try:
        outcome = describe(responder.payoffs.allocation(profile))
    except SolverError:
        cause = "the prices and sales at these sites did not converge, so there is no outcome to show"
        raise input_error(cause, "check the model for extreme costs, capacities or demand") from None
    regrets: dict[int, Regret] = {}
    with suppress(OutOfTimeError, SolverError):
        for firm in responder.movers:
            regrets[firm] = responder.regret_found(firm, profile, tolerance)
    outcome = _with_regrets(outcome, responder, regrets, name_every_response=True)
    return _with_regret_bounds(outcome, responder, profile, tolerance)


def _search_with_leader(
    responder: Responder, options: SolveOptions, progress: Progress, leader_starts: Sequence[Sites]
) -> tuple[SearchState, LeaderFindings]:
    """The equilibria of simultaneous moves come first: as starts, and to show what leading is worth."""
    game = responder.game
    limit = options.time_limit and min(options.time_limit * _SIMULTANEOUS_SHARE, responder.clock.left)
    first = Responder(game, options.engine, Clock(limit), responder.payoffs.market) if limit else responder
    state = search(first, replace(options, pure=False, time_limit=limit), progress)
    starts = [state.local_equilibrium[0]] if state.local_equilibrium else _different(state)
    state.watch(responder)
    return state, lead(responder, starts, options.pure_tolerance, options.seed, state.progress, leader_starts)


def _with_leader(state: SearchState, found: LeaderFindings, responder: Responder) -> Result:
    result = replace(
        _summary(state),
        status="undecided",
        pure_exists=None,
        complete=False,
        steps=("First, the game was solved with simultaneous moves.", *state.steps, *found.steps),
        survey=_survey(state, _different(state)),
    )
    if found.profile is None:
        return result
    outcome = describe(responder.payoffs.allocation(as_mixed(found.profile)))
    if not found.is_guaranteed:
        return replace(result, best_found=outcome)
    if found.follower_regret:
        follower, regret = found.follower_regret
        name = responder.game.firms[follower].name
        outcome = replace(
            outcome, firms={**outcome.firms, name: replace(outcome.firms[name], regret=regret.amount)}
        )
    return replace(result, status="leader", equilibria=(outcome,), leader_optimal=found.is_optimal or None)


def _different(state: SearchState) -> list[Profile]:
    return list(state.survey.equilibria if state.survey else state.pure)


def _summary(state: SearchState) -> Result:
    """A result that says how the search went, but has no outcomes yet."""
    game, options, procedure, payoffs = state.game, state.options, state.procedure, state.responder.payoffs
    names, profit_by_round = [firm.name for firm in game.firms], []
    with suppress(SolverError):
        for profile in procedure.by_round:
            profit_by_round.append(dict(zip(names, payoffs.profits(profile), strict=True)))
    return Result(
        status=_status(state),
        pure_exists=True if state.pure else False if state.is_complete else None,
        complete=state.is_complete and not state.mixed,
        seconds=0.0,
        equilibria=(),
        model=game.name,
        params=game.params,
        fingerprint=game.fingerprint,
        method=options.method,
        engine=options.engine,
        seed=int(options.seed),
        tolerance=float(options.mixed_tolerance if state.mixed else options.pure_tolerance),
        steps=tuple(state.steps),
        rounds=procedure.rounds,
        profit_by_round=tuple(profit_by_round),
        cycle=tuple(_by_name(game, profile) for profile in procedure.cycle),
        competition=game.competition.value,
        scenario=game.scenario,
    )


def _result(state: SearchState) -> Result:
    result = _summary(state)
    if state.pure:
        return _with_pure(result, state)
    if state.options.select:
        reason = "No pure equilibrium was found, so there was none to select."
        result = replace(result, steps=(*result.steps, reason))
    if state.mixed:
        nearest = _nearest(state)
        return replace(
            result,
            equilibria=(_outcome(state, *state.mixed),),
            nearest_pure=nearest and replace(nearest, relative_regret=state.nearest.relative_regret),
        )
    return _with_best_so_far(result, state) if result.status == "undecided" else result


def _status(state: SearchState) -> Status:
    if state.pure:
        return "pure"
    if state.mixed:
        return "mixed"
    return "none" if state.is_complete and (state.options.pure or state.options.all) else "undecided"


def _with_pure(result: Result, state: SearchState) -> Result:
    options, payoffs = state.options, state.responder.payoffs
    found = list(state.pure)
    if options.all:
        cost = payoffs.social_cost if state.game.has_prices else lambda at: -math.fsum(payoffs.profits(at))
        found.sort(key=lambda profile: (cost(profile), profile))
    if options.select:
        # Among all that were found: beside a huge `max_price`, two that count once can differ in welfare.
        best = best_of(payoffs, found, options.selected_firm(state.game))
        found.sort(key=lambda profile: profile != best)
    others = _outcomes(state, found[1:]) if options.all else ()
    equilibria = (*_outcomes(state, found[:1], with_markets=True), *others)
    survey = _survey(state, list(DistinctEquilibria(payoffs, found))) if state.survey else None
    result = replace(result, equilibria=equilibria, select=options.select, survey=survey)
    return _with_comparison(result, payoffs.market) if options.all else result


def _survey(state: SearchState, profiles: Sequence[Profile]) -> Survey | None:
    """None if there was no survey, or if a limit stopped it before it had learnt anything."""
    if state.survey is None:
        return None
    is_complete = state.survey.is_complete or state.is_complete
    if not (state.survey.starts or is_complete or len(profiles) > 1):
        return None
    return Survey(state.survey.starts, _outcomes(state, profiles), is_complete)


def _outcomes(
    state: SearchState, profiles: Iterable[Profile], *, with_markets: bool = False
) -> tuple[Outcome, ...]:
    return tuple(
        _outcome(state, as_mixed(each), state.pure[each], with_markets=with_markets) for each in profiles
    )


def _with_comparison(result: Result, market: MarketModel) -> Result:
    preferred = {}
    for firm in market.game.firms:
        profits = [outcome.firms[firm.name].profit for outcome in result.equilibria]
        preferred[firm.name] = profits.index(max(profits))
    result = replace(result, preferred=preferred)
    # In a potential game, the profile of least social cost is an equilibrium, so a complete list has it.
    costs = [outcome.social_cost or 0.0 for outcome in result.equilibria]
    if result.complete and market.has(Property.POTENTIAL) and min(costs) > 0:
        result = replace(result, price_of_anarchy=max(costs) / min(costs), price_of_stability=1.0)
    return result


def _nearest(state: SearchState) -> Outcome | None:
    if state.nearest.profile is None:
        return None
    return _outcome(state, as_mixed(state.nearest.profile), state.nearest.regrets)


def _with_best_so_far(result: Result, state: SearchState) -> Result:
    """An undecided result keeps the work that was done."""
    if nearest := _nearest(state):
        return replace(result, least_regret=nearest)
    responder, profile = state.responder, state.procedure.profile
    if state.local_equilibrium:
        settled, regrets = state.local_equilibrium
        return replace(result, best_found=_outcome(state, as_mixed(settled), regrets))
    if (
        (unfinished := responder.unfinished)
        and state.is_out_of_time
        and unfinished.profile == as_mixed(profile)
    ):
        profile = moved(profile, unfinished.firm, unfinished.incumbent.response.sites)
    if state.is_out_of_time or responder.inexact:
        outcome = describe(responder.payoffs.allocation(as_mixed(profile)))
        best = _with_regret_bounds(outcome, responder, as_mixed(profile), state.tolerance)
        result = replace(result, best_found=best)
    return result if state.procedure.cycle else replace(result, reached=_by_name(state.game, profile))


def _by_name(game: Game, profile: Profile) -> dict[str, SiteIds]:
    """The ids of each firm's new sites."""
    return {firm.name: site_ids(game, sites) for firm, sites in zip(game.firms, profile, strict=True)}


def _outcome(
    state: SearchState, profile: MixedProfile, regrets: Mapping[int, Regret], *, with_markets: bool = True
) -> Outcome:
    outcome = describe(state.responder.payoffs.allocation(profile), with_markets=with_markets)
    return _with_regrets(outcome, state.responder, regrets)


def _with_regrets(
    outcome: Outcome,
    responder: Responder,
    regrets: Mapping[int, Regret],
    *,
    name_every_response: bool = False,
) -> Outcome:
    """A firm that cannot move has no regret. One that searched locally has only the better sites it found."""
    firms = dict(outcome.firms)
    for index, (name, firm) in enumerate(outcome.firms.items()):
        regret, best = regrets.get(index), firm.sites if name_every_response else None
        if regret and not regret.is_best_response:
            best = site_ids(responder.game, regret.best.sites)
        if index in responder.inexact:
            firms[name] = replace(firm, best_response=None if best == firm.sites else best)
        elif regret or index not in responder.movers:
            firms[name] = replace(firm, regret=regret.amount if regret else 0.0, best_response=best)
    return replace(outcome, firms=firms)


def _with_regret_bounds(
    outcome: Outcome, responder: Responder, profile: MixedProfile, tolerance: float
) -> Outcome:
    """The outcome with a proved bound, where one is known, for each firm whose regret is not given."""
    firms = dict(outcome.firms)
    for index, (name, firm) in enumerate(outcome.firms.items()):
        if firm.regret is None:
            bound = (
                responder.bounded_regret(index, profile, tolerance)[1] if index in responder.movers else 0.0
            )
            firms[name] = replace(firm, regret_bound=bound if math.isfinite(bound) else None)
    return replace(outcome, firms=firms)
