"""Drawing a result from Python."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from locdsl.api.saving import report_of
from locdsl.comparison.result import Comparison
from locdsl.errors import input_error, suggestion
from locdsl.game.model import Game
from locdsl.game.result import Outcome, Result
from locdsl.report import formats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURINGS = ("supplier", "price")


def plot(
    game: Game,
    result: Result | Outcome | Comparison,
    *,
    colour_by: Literal["supplier", "price"] = "supplier",
    scenario: str | None = None,
) -> Figure:
    """Draw the map of a result: who supplies each market, and from which sites.

    Parameters
    ----------
    game
        The game that was solved. It needs coordinates or a network.
    result
        What `solve`, `evaluate` or `compare` returned, or one outcome, such as `result.survey.equilibria[3]`.
    colour_by
        Whether a market's colour shows its supplier or its price. A comparison shows the change in price.
    scenario
        Which scenario of a comparison to draw. The default is the first.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it when it is the last value of a cell. You can change it through `figure.axes[0]`,
        and write it with `figure.savefig`. It is not registered with pyplot, so it need not be closed.

    Raises
    ------
    InputError
        If Matplotlib is not installed, the game cannot be drawn, or the result belongs to another game.

    Examples
    --------
    >>> import locdsl
    >>> game = locdsl.load("models/pelegrin/four-nodes.loc")
    >>> figure = locdsl.plot(game, locdsl.solve(game), colour_by="price")
    >>> figure.axes[0].get_title(loc="left")
    'One of 4 pure equilibria (four-nodes)'
    """
    if colour_by not in _COLOURINGS:
        raise input_error(
            f"a map cannot be coloured by `{colour_by}`", suggestion(str(colour_by), _COLOURINGS)
        )
    report = report_of(game, result)
    formats.check_matplotlib()
    formats.check_drawable(game)

    from locdsl.report.comparison import scenes as comparison_scenes
    from locdsl.report.maps.figure import draw
    from locdsl.report.results.scenes import figure_scene

    if isinstance(report, Comparison):
        return draw(comparison_scenes.figure_scene(report, scenario))
    if scenario is not None:
        fix = "load the game with `scenario=`, solve it, and plot that result"
        raise input_error("`scenario` chooses among the scenarios of a comparison, and this is a result", fix)
    return draw(figure_scene(report, colour_by))
