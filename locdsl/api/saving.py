"""Writing a result to a file from Python."""

import warnings
from os import PathLike
from pathlib import Path

from locdsl.comparison.result import Comparison
from locdsl.errors import input_error
from locdsl.game.model import Game
from locdsl.game.result import Outcome, Result
from locdsl.report import formats
from locdsl.report.comparison import files as comparison_files
from locdsl.report.results.contents import ResultReport, described, solved


def save(game: Game, result: Result | Outcome | Comparison, path: str | PathLike[str]) -> None:
    """Write a result to a file, as `locdsl solve --out` does.

    The file is written whole or not at all, and replaces any file of that name.

    Parameters
    ----------
    game
        The game that was solved.
    result
        What `solve`, `evaluate` or `compare` returned, or one outcome, such as `result.survey.equilibria[3]`.
    path
        Its extension chooses the format: `.html` for a page; `.png`, `.svg` or `.pdf` for a map; `.json`,
        `.csv`, `.xlsx`, `.geojson` or `.nc` for data. A comparison cannot be written as `.nc`.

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
    report, path = report_of(game, result), Path(path)
    if isinstance(report, Comparison):
        comparison_files.check_path(path)
        formats.check_game(path, game)
        notes = comparison_files.write(report, path)
    else:
        formats.check_path(path)
        formats.check_game(path, game)
        notes = formats.write(report, path)
    for note in notes:
        warnings.warn(str(note), stacklevel=2)


def report_of(game: Game, result: Result | Outcome | Comparison) -> ResultReport | Comparison:
    """What the writers take for this result, or `InputError` if it does not belong to the game."""
    if not isinstance(game, Game) or not isinstance(result, Result | Outcome | Comparison):
        given = f"a {type(game).__name__} and a {type(result).__name__}"
        raise input_error(f"expected a game and a result, but got {given}", "pass the game, then its result")
    report: ResultReport | Comparison | None
    if isinstance(result, Outcome):
        report = described(game, result)
    elif isinstance(result, Comparison):
        report = result if result.game.fingerprint == game.fingerprint else None
    else:
        report = solved(game, result) if result.fingerprint == game.fingerprint else None
    if report is None:
        fix = "pass the game that was solved, with the same params and scenario"
        raise input_error("the result belongs to another game", fix)
    return report
