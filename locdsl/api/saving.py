"""Answers as reports: written to a file, or drawn."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from locdsl.calibration.fit import at_values, fit
from locdsl.calibration.result import Fit
from locdsl.comparison.result import Comparison
from locdsl.comparison.screens import Screens
from locdsl.errors import input_error, suggestion
from locdsl.game.model import Game, MixedProfile
from locdsl.game.result import Outcome, Result, profile_of
from locdsl.markets.model import market_model
from locdsl.markets.outcome import chances_of_least_cost, describe
from locdsl.report import writers
from locdsl.report.calibration import CalibrationReport
from locdsl.report.names import Names
from locdsl.report.protocol import Report
from locdsl.report.results.report import ResultReport
from locdsl.report.results.summary import Summary, summarise_evaluation, summarise_outcome, summarise_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURINGS = ("supplier", "price", "free_sites")


def save(
    game: Game,
    result: Result | Outcome | Comparison | Fit | Screens,
    path: str | PathLike[str],
    *,
    crop: bool = False,
) -> None:
    """Write a result to a file, as `locdsl solve --out` does.

    The file is written whole or not at all, and replaces any file of that name.

    Parameters
    ----------
    game
        The game that was solved.
    result
        What `solve`, `evaluate`, `compare`, `screen` or `calibrate` returned, or one outcome, such as
        `result.survey.equilibria[3]`.
    path
        Its extension chooses the format: `.html` for a page; `.png`, `.svg` or `.pdf` for a map; `.md`,
        `.tex` or `.docx` for a document; `.json`, `.csv`, `.xlsx`, `.geojson` or `.nc` for data. A comparison
        cannot be written as `.nc`. The maps of a `.md` or `.tex` file are written beside it.
    crop
        For a comparison's figure or document: map only the area that is most affected.

    Raises
    ------
    InputError
        If the result belongs to another game, the format is unknown, the game lacks the coordinates that the
        format needs, or the file cannot be written.

    Warns
    -----
    UserWarning
        If the file lacks something, such as the coastlines of a map.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import locdsl
    >>> game = locdsl.load("models/pelegrin/four-nodes.loc")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "markets.csv")
    ...     locdsl.save(game, locdsl.solve(game), path)
    ...     print(path.read_text("utf-8-sig")[:32])
    market,label,supplier,site,price
    """
    report, path = report_of(game, result, crop=crop), Path(path)
    writers.check_path(path, report.FORMATS)
    writers.check_game(path, game)
    for note in writers.write(report, path):
        warnings.warn(str(note), stacklevel=2)


def plot(
    game: Game,
    result: Result | Outcome | Comparison | Screens,
    *,
    colour_by: Literal["supplier", "price", "free_sites"] = "supplier",
    scenario: str | None = None,
    crop: bool = False,
    remedy: bool = False,
) -> Figure:
    """Draw the map of a result: who supplies each market, and from which sites.

    Parameters
    ----------
    game
        The game that was solved. It needs coordinates or a network.
    result
        What `solve`, `evaluate`, `compare` or `screen` returned, or one outcome, such as
        `result.survey.equilibria[3]`.
    colour_by
        Whether a market's colour shows its supplier or its price. A comparison shows the change in price.
        Under attraction, `"free_sites"` maps what one more store would add for the first firm that opens any.
    scenario
        Which scenario of a comparison to draw. The default is the first.
    crop
        For a comparison: show only the area that holds most of what buyers lose or gain.
    remedy
        For a comparison that has remedies: draw the changes that remain after the best one.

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
    if colour_by == "free_sites" and isinstance(result, Comparison | Screens):
        raise input_error(
            "only an outcome has a map of free sites", "plot what `solve` or `evaluate` returned"
        )
    if isinstance(result, Fit):
        raise input_error("a fit has no map", "save it as an .html page, which has its chart")
    report = report_of(game, result, crop=crop, remedy=remedy)
    writers.check_matplotlib()
    writers.check_drawable(game)

    from locdsl.report.maps.figure import draw

    return draw(report.lone_figure(colour_by, scenario))


def report_of(
    game: Game,
    result: Result | Outcome | Comparison | Fit | Screens,
    *,
    crop: bool = False,
    remedy: bool = False,
) -> Report:
    """What the writers take for this result, or `InputError` if it does not belong to the game."""
    if not isinstance(game, Game) or not isinstance(result, Result | Outcome | Comparison | Fit | Screens):
        given = f"a {type(game).__name__} and a {type(result).__name__}"
        raise input_error(f"expected a game and a result, but got {given}", "pass the game, then its result")
    if (crop or remedy) and not isinstance(result, Comparison):
        option = "crop" if crop else "remedy"
        raise input_error(f"`{option}` concerns only the map of a comparison", f"leave out `{option}`")
    game = fit(game if game.calibration else at_values(game, result.calibration))
    if isinstance(result, Fit) and result.game.fingerprint == game.fingerprint:
        return CalibrationReport(result)
    if isinstance(result, Comparison) and result.game.base_case().fingerprint == game.fingerprint:
        from locdsl.report.comparison.report import ComparisonReport

        return ComparisonReport(result, crop=crop, remedy=remedy)
    if isinstance(result, Screens) and result.game.base_case().fingerprint == game.fingerprint:
        from locdsl.report.screens import ScreensReport

        return ScreensReport(result)
    names = Names(game)
    if isinstance(result, Result) and result.fingerprint == game.fingerprint:
        return _report(game, names, summarise_result(names, result), result, result.status != "undecided")
    if isinstance(result, Outcome) and (whole := _in_full(game, result)):
        return _report(game, names, summarise_outcome(names, whole), None, decided=True)
    fix = "pass the game that was solved, with the same params and scenario"
    raise input_error("the result belongs to another game", fix)


def evaluation_report(game: Game, outcome: Outcome) -> Report:
    """The report of `evaluate`, which has a verdict on the outcome."""
    game = at_values(game, outcome.calibration)
    names, decided = Names(game), all(firm.regret is not None for firm in outcome.firms.values())
    return _report(game, names, summarise_evaluation(game, names, outcome), None, decided)


def _report(game: Game, names: Names, summary: Summary, result: Result | None, decided: bool) -> Report:
    whole, chances = partial(_describe, game), partial(chances_of_least_cost, game)
    return ResultReport(game, names, summary, result, whole, chances, decided)


def _describe(game: Game, profile: MixedProfile) -> Outcome:
    return describe(market_model(game).expected(profile))


def _in_full(game: Game, outcome: Outcome) -> Outcome | None:
    """The outcome with its markets and plants, or None if the game does not lead to it."""
    sites = {site for firm in outcome.firms.values() for play in firm.plays for site in play.sites}
    if list(outcome.firms) != [firm.name for firm in game.firms] or not sites <= game.site_positions.keys():
        return None
    # An outcome has no fingerprint, so its profits must tell.
    whole = _describe(game, profile_of(game, outcome))
    firms = {name: replace(firm, plants=whole.firms[name].plants) for name, firm in outcome.firms.items()}
    if not all(math.isclose(firm.profit, whole.firms[name].profit) for name, firm in firms.items()):
        return None
    return replace(whole, firms=firms)
