"""What `solve` and `evaluate` do before the work and after it."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from locdsl.cli.console import say_json, show, tell, tell_notes
from locdsl.cli.exits import ExitCode
from locdsl.cli.options import load_game
from locdsl.errors import InputError
from locdsl.report import formats

if TYPE_CHECKING:
    from locdsl.game.model import Game
    from locdsl.report.answer import Answer


def prepare(model: Path, settings: Sequence[str] | None, outputs: Sequence[Path]) -> Game:
    """Load the game, and fail now for any output that would fail later."""
    for path in outputs:
        formats.check_path(path)
    game = load_game(model, settings, outputs)
    for path in outputs:
        formats.check_game(path, game)
    return game


def deliver(answer: Answer, outputs: Sequence[Path], as_json: bool) -> ExitCode:
    """Print the answer and write the files. One that cannot be written costs none of the rest."""
    code = ExitCode.ANSWERED if answer.decided else ExitCode.UNDECIDED
    if not as_json:
        show(answer.blocks)
    for path in outputs:
        try:
            tell_notes(formats.write(answer, path))
            tell(f"Wrote {path}")
        except InputError as error:
            tell(str(error))
            code = ExitCode.BAD_INPUT
    if as_json:
        say_json(answer.document)
    return code
