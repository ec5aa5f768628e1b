"""Complete searches, which list every pure equilibrium or prove that there is none, and when each is used."""

from collections.abc import Iterator

from locdsl.equilibrium import scan
from locdsl.equilibrium.master_size import count_terms
from locdsl.equilibrium.state import MOST_LISTED, SearchState
from locdsl.game.model import Game, Profile
from locdsl.response.clock import OutOfStepsError

# docs/solving.md gives these figures to users. A scan goes through the profiles of all firms but one.
QUICK_PROFILES = 2_000
QUICK_PAIRS = 20_000_000
QUICK_STEPS = 50_000
LONG_SCAN_PROFILES = 20_000
MOST_PROFILES = 2_000_000
MOST_MASTER_TERMS = 2_000_000


def is_quick_to_scan(game: Game) -> bool:
    profiles, pairs = scan.count_rival_profiles(game), len(game.market_ids) * len(game.site_ids)
    return profiles <= QUICK_PROFILES and (profiles == 1 or profiles * pairs <= QUICK_PAIRS)


def is_long_to_scan(game: Game) -> bool:
    return scan.count_rival_profiles(game) > LONG_SCAN_PROFILES


def scan_briefly(state: SearchState) -> None:
    """Scan for a limited number of steps."""
    try:
        with state.responder.clock.allowing(QUICK_STEPS):
            _scan(state)
    except OutOfStepsError:
        state.note("A short attempt to go through all choices did not finish.")


def search_completely(state: SearchState) -> None:
    """Run the complete search that suits the game to its end, or note why there is none."""
    game = state.game
    if scan.count_rival_profiles(game) <= MOST_PROFILES:
        _scan(state)
    elif count_terms(game) > MOST_MASTER_TERMS:
        state.note(
            "The game is too large for a complete search: the firms other than the one with the most choices "
            f"have more than {MOST_PROFILES:,} combinations of sites, and a MILP over the sites of all firms "
            f"would have more than {MOST_MASTER_TERMS:,} terms."
        )
    else:
        from locdsl.equilibrium.master import solve_master

        seen = [*state.cycling, *state.pure]
        profiles = solve_master(state.responder, seen, state.tolerance, state.progress)
        _collect(state, profiles, "A MILP over the sites of all firms")


def _scan(state: SearchState) -> None:
    _collect(state, scan.scan(state.responder, state.tolerance, state.progress), "Going through all choices")


def _collect(state: SearchState, equilibria: Iterator[Profile], method: str) -> None:
    """Take from a complete search as many equilibria as were asked for."""
    for profile in equilibria:
        if profile not in state.pure and len(state.pure) >= MOST_LISTED:
            state.note(f"{method} found more than {MOST_LISTED:,} pure equilibria, so the list stops there.")
            return
        state.keep(profile)
        if not state.options.all:
            state.note(f"{method} found a pure equilibrium.")
            return
    state.is_complete = True
    state.note(f"{method} proved that there is no {'other ' * bool(state.pure)}pure equilibrium.")
