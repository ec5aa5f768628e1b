"""`solve` and `evaluate`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from locdsl.api.loading import require_game
from locdsl.calibration.fit import fit
from locdsl.equilibrium import results
from locdsl.equilibrium.options import EngineOption, MethodOption, SolveOptions
from locdsl.game.model import Game, as_mixed
from locdsl.game.result import Outcome, Result
from locdsl.language.building.profile import resolve_profile
from locdsl.report.names import Names
from locdsl.report.results.summary import warnings_of
from locdsl.response.clock import Clock


def solve(
    game: Game,
    *,
    method: MethodOption = "auto",
    engine: EngineOption = "auto",
    pure: bool = False,
    all: bool = False,
    starts: int | None = None,
    select: str | None = None,
    seed: int = 0,
    tolerance: float | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Find a Nash equilibrium of a game, and look for other equilibria.

    If the model names a leader, find the leader's best sites and the follower's response instead.

    Parameters
    ----------
    game
        A game from `load` or `loads`.
    method
        `"auto"` goes on after best responses cycle, and finds a mixed equilibrium if it finds no pure one.
        `"best-response"` runs the best-response procedure once. `"social-cost"` starts it from the sites
        with the least social cost, and needs inelastic demand.
    engine
        How best responses are computed. Both engines are exact, and `"milp"` is much slower.
    pure
        Find a pure equilibrium, or prove that there is none.
    all
        List every pure equilibrium, up to 1,000.
    starts
        How many further starts look for other pure equilibria, or 0 for none. The default depends on the size
        of the game, and is at most 50.
    select
        `"welfare"` or `"profit:FIRM"`: report the best of the equilibria found, in place of the first.
    seed
        The seed of all random choices. Without a time limit, the same seed gives the same result.
    tolerance
        The largest regret that an equilibrium allows, as a share of the firm's operating profit. The default
        is 1e-9 for a pure equilibrium, and 1e-6 for a mixed one.
    time_limit
        Stop after this many seconds, including those of a fit, and report what was found until then.
    progress
        A function that is called with a short description of each step.

    Returns
    -------
    Result
        `status` is `"pure"`, `"mixed"`, `"leader"`, `"none"` (it is proved that no pure equilibrium exists)
        or `"undecided"`. `equilibria[0]` is the reported outcome, `survey` holds the other pure equilibria
        found, and `nearest_pure` is a pure plan beside a mixed equilibrium.

    Raises
    ------
    InputError
        If an option is not valid, or has no meaning for this game or together with another option.

    Examples
    --------
    >>> import locdsl
    >>> game = locdsl.load("models/pelegrin/four-nodes.loc")
    >>> result = locdsl.solve(game, select="profit:A")
    >>> result.survey.found, result.survey.complete
    (4, True)
    >>> result.equilibria[0].firms["A"].sites
    ('1',)
    """
    require_game(game)
    options = SolveOptions(method, engine, pure, all, seed, tolerance, time_limit, starts, select)
    clock = Clock(time_limit)
    game = fit(game, progress=progress, clock=clock)
    result = results.solve(game, options, progress or (lambda _: None), clock=clock)
    return replace(result, warnings=warnings_of(game, result), calibration=game.calibration)


def evaluate(
    game: Game,
    at: Mapping[str, Sequence[str]],
    *,
    engine: EngineOption = "auto",
    tolerance: float | None = None,
    time_limit: float | None = None,
) -> Outcome:
    """Compute profits and prices at given sites, and each firm's best response to them.

    Parameters
    ----------
    game
        A game from `load` or `loads`.
    at
        The new sites of each firm, by id or by label. If a text is both, it is read as an id. A firm with
        `facilities 0` may be left out.
    engine, tolerance
        As for `solve`.
    time_limit
        Stop fitting and looking for best responses after this many seconds.

    Returns
    -------
    Outcome
        Each firm has its `profit`, `regret` and `best_response`. The last two are None if time ran out.
        If a firm has too many choices to try, its `regret` is None, and its `best_response` is the better
        choice that local search found, if any.

    Raises
    ------
    InputError
        If a firm or a site is unknown, or if a firm may not choose the sites given.

    Examples
    --------
    >>> import locdsl
    >>> game = locdsl.load("models/pelegrin/four-nodes.loc")
    >>> firm = locdsl.evaluate(game, at={"A": ["2"], "B": ["4"]}).firms["B"]
    >>> round(firm.profit, 2), round(firm.regret, 2), firm.best_response
    (2.25, 0.65, ('3',))
    """
    require_game(game)
    options = SolveOptions(engine=engine, tolerance=tolerance, time_limit=time_limit)
    clock = Clock(time_limit)
    game = fit(game, clock=clock)
    options = replace(options, time_limit=time_limit and clock.left)
    outcome = results.evaluate(game, as_mixed(resolve_profile(game, _with_ids(game, at))), options)
    return replace(outcome, calibration=game.calibration)


def _with_ids(game: Game, at: Mapping[str, Sequence[str]]) -> Mapping[str, Sequence[str]]:
    """Labels replaced by ids. `resolve_profile` reports whatever else is wrong."""
    if not isinstance(at, Mapping):
        return at
    listed = {
        firm: sites if isinstance(sites, Iterable) and not isinstance(sites, str) else [sites]
        for firm, sites in at.items()
    }
    return Names(game).site_ids(listed)
