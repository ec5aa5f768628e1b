"""Writing a result to a file from Python."""

import warnings
from os import PathLike
from pathlib import Path

from locdsl.errors import input_error
from locdsl.game.model import Game
from locdsl.game.result import Result
from locdsl.report import formats
from locdsl.report.results.contents import solved


def save(game: Game, result: Result, path: str | PathLike[str]) -> None:
    """Write a result as `locdsl solve --out` does. The extension picks the format."""
    if result.fingerprint != game.fingerprint:
        raise input_error("the result is that of another game", "pass the game that was solved")
    path = Path(path)
    formats.check_path(path)
    formats.check_game(path, game)
    for note in formats.write(solved(game, result), path):
        warnings.warn(str(note), stacklevel=2)
