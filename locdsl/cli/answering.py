"""What the commands that give a report do before the work and after it."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from locdsl.cli.console import say_json, show, tell, tell_notes
from locdsl.cli.exits import ExitCode
from locdsl.cli.options import load_game
from locdsl.errors import InputError
from locdsl.report import writers

if TYPE_CHECKING:
    from locdsl.game.model import Game
    from locdsl.report.protocol import Report


def prepare(
    kind: type[Report],
    model: Path,
    settings: Sequence[str] | None,
    outputs: Sequence[Path],
    scenario: str | None = None,
) -> Game:
    """Load the game. An output that would fail later fails now."""
    for path in outputs:
        writers.check_path(path, kind.FORMATS)
    game = load_game(model, settings, outputs, scenario=scenario)
    for path in outputs:
        writers.check_game(path, game)
    return game


def deliver(report: Report, outputs: Sequence[Path], as_json: bool) -> ExitCode:
    """Print the report and write the files. If one cannot be written, the others still are."""
    if not as_json:
        show(report.blocks())
    written = [write_file(report, path) for path in outputs]
    if as_json:
        say_json(report.document())
    if not all(written):
        return ExitCode.BAD_INPUT
    return ExitCode.ANSWERED if report.decided else ExitCode.UNDECIDED


def write_file(report: Report, path: Path) -> bool:
    """Say that the file was written, or why it was not. Returns whether it was."""
    try:
        tell_notes(writers.write(report, path))
    except InputError as error:
        tell(str(error))
        return False
    tell(f"Wrote {path}")
    return True
