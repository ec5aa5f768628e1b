"""The order in which the methods are tried. docs/solving.md describes it for users."""

from locdsl.equilibrium.complete import scan
from locdsl.equilibrium.mixed.double_oracle import double_oracle
from locdsl.equilibrium.options import SolveOptions
from locdsl.equilibrium.pure import heuristics, social_cost, survey
from locdsl.equilibrium.pure.procedure import Procedure, all_regrets
from locdsl.equilibrium.state import MOST_LISTED, Progress, SearchState
from locdsl.game.model import MixedProfile, as_mixed, is_pure
from locdsl.response.responder import Regret, Responder
from locdsl.wording import listed


def search(responder: Responder, options: SolveOptions, progress: Progress) -> SearchState:
    """Find what the options ask for, or as much of it as the time limit allows."""
    state = SearchState(responder, options, progress)
    with state.until_stopped():
        if options.method == "social-cost":
            _minimise_social_cost(state)
        _take_turns(state)
        if responder.inexact:
            _settle_locally(state)
        elif options.all:
            _list_all(state)
        elif options.method == "auto" and not state.pure:
            _search_after_a_cycle(state)
        if state.survey is None:
            _survey(state)
    return state


def _minimise_social_cost(state: SearchState) -> None:
    social_cost.require_potential(state.responder.payoffs.market)
    state.progress("minimising social cost")
    state.procedure = Procedure(social_cost.least_social_cost(state.responder))
    state.note("A MILP found the sites with the least social cost.")


def _take_turns(state: SearchState) -> None:
    procedure = state.procedure

    def respond(firm: int, profile: MixedProfile) -> Regret:
        state.progress(f"round {procedure.rounds + 1}: the best response of {state.game.firms[firm].name}")
        return state.responder.regret_found(firm, profile, state.tolerance)

    procedure.run(respond, state.responder.movers)
    if not procedure.is_settled:
        state.cycling = dict.fromkeys(procedure.cycle)
        state.note(f"Best responses went round a cycle of {len(procedure.cycle)} profiles.")
        return
    if state.responder.inexact:
        return
    state.keep(procedure.profile)
    if state.responder.movers:
        state.note(f"Best responses reached an equilibrium in round {procedure.rounds}.")
    else:
        state.note("No firm has a choice of sites, so there is only one outcome.")


def _settle_locally(state: SearchState) -> None:
    """Some firm has no exact best response, so nothing can be proved, listed or mixed."""
    names = listed([state.game.firms[firm].name for firm in state.responder.inexact])
    state.note(f"There are too many choices to try them all for {names}, so local search was used.")
    profile = state.procedure.profile if state.procedure.is_settled else None
    if profile is None and state.options.method == "auto":
        profile = heuristics.restart(state, heuristics.RESTARTS)
    if profile is not None:
        state.local_equilibrium = profile, all_regrets(state.responder, as_mixed(profile), state.tolerance)
        state.note(
            "Where the search ended, no firm gains by a single move: opening, closing or moving one site. "
            "That does not prove an equilibrium."
        )


def _search_after_a_cycle(state: SearchState) -> None:
    options, is_quick = state.options, scan.is_quick_to_scan(state.game)
    if not options.pure and is_quick:
        scan.scan_briefly(state)
    if not (options.pure and is_quick):
        heuristics.look_for_pure(state)
    if state.pure:
        return
    if options.pure:
        scan.search_completely(state)
    elif state.game.leader is None:
        _mix(state)


def _list_all(state: SearchState) -> None:
    if not scan.is_quick_to_scan(state.game):
        heuristics.look_for_pure(state)
        _survey(state)
    if len(state.pure) < MOST_LISTED:
        scan.search_completely(state)
    else:
        state.note(f"The list stops at {MOST_LISTED:,} pure equilibria.")


def _survey(state: SearchState) -> None:
    if state.pure and survey.is_wanted(state):
        survey.run_survey(state)


def _mix(state: SearchState) -> None:
    tolerance = state.options.mixed_tolerance
    seen = [state.nearest.profile] if state.nearest.profile else state.procedure.cycle
    mixes = double_oracle(state.responder, seen, tolerance, state.tolerance, state.progress)
    if is_pure(mixes):
        state.keep(tuple(mix[0][0] for mix in mixes))
        state.note("The search for a mixed equilibrium ended at a pure one.")
    else:
        state.mixed = (mixes, all_regrets(state.responder, mixes, tolerance))
        state.note("The double oracle method found a mixed equilibrium.")
