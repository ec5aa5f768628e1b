"""`calibrate`: the fitted values of a model's params."""

from __future__ import annotations

from collections.abc import Callable

from locdsl.api.loading import require_game
from locdsl.calibration.fit import calibration_of, fit
from locdsl.calibration.result import Fit
from locdsl.equilibrium.options import SolveOptions
from locdsl.errors import input_error
from locdsl.game.model import Game
from locdsl.response.clock import Clock


def calibrate(
    game: Game, *, time_limit: float | None = None, progress: Callable[[str], None] | None = None
) -> Fit:
    """Fit the params of a model's `calibrate` lines to its `observe` lines.

    Every other function fits first, so this one is needed only to see the fit. A game is fitted once.

    Parameters
    ----------
    game
        A game from `load` or `loads`. A param that was given to these is fixed. The fit is made in the base
        case, also if the game is that of a scenario.
    time_limit
        Stop after this many seconds, with the best values so far and a warning.
    progress
        A function that is called with a line of text at each step.

    Returns
    -------
    Fit
        `fitted` has the values by name, `targets` the observed and the fitted figures, and `warnings` the
        doubts. `game` is the fitted game. It prints as a summary, and `save` accepts it.

    Raises
    ------
    InputError
        If the model observes nothing, or a firm that must choose sites has no `start`.

    Examples
    --------
    >>> import locdsl
    >>> game = locdsl.loads('''
    ...     param cost = 1
    ...     markets {
    ...       town, km
    ...       Ash,   0
    ...     }
    ...     distance euclidean(km)
    ...     demand linear(alpha = 10, beta = 1)
    ...     firm A { facilities 0  existing [Ash]  production cost }
    ...     calibrate cost
    ...     observe mean_price = 7
    ... ''')
    >>> round(locdsl.calibrate(game).fitted["cost"], 6)
    4.0
    """
    require_game(game)
    if not game.is_observed:
        fix = "add lines such as `calibrate cost between 10 and 100` and `observe mean_price = 110`"
        raise input_error("the model has no `observe` line, so there is nothing to fit", fix)
    clock = Clock(SolveOptions(time_limit=time_limit).time_limit)
    fitted = fit(game, progress=progress, clock=clock)
    return Fit(fitted, fitted.calibration or calibration_of(game.base_case(), None, progress, clock))
