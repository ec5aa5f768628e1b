"""What `solve`, `evaluate` and `compare` do before the work and after it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from locdsl.cli.console import say_json, show, tell, tell_notes
from locdsl.cli.exits import ExitCode
from locdsl.cli.options import load_game
from locdsl.errors import Diagnostic, InputError
from locdsl.report import formats

if TYPE_CHECKING:
    from locdsl.game.model import Game
    from locdsl.report.results.contents import ResultReport


def prepare(
    model: Path, settings: Sequence[str] | None, outputs: Sequence[Path], scenario: str | None = None
) -> Game:
    """Load the game, and fail now for any output that would fail later."""
    for path in outputs:
        formats.check_path(path)
    game = load_game(model, settings, outputs, scenario=scenario)
    for path in outputs:
        formats.check_game(path, game)
    return game


def deliver(report: ResultReport, outputs: Sequence[Path], as_json: bool) -> ExitCode:
    """Print the report and write the files."""
    code = ExitCode.ANSWERED if report.decided else ExitCode.UNDECIDED
    if not as_json:
        show(report.blocks)
    is_written = write_each(outputs, partial(formats.write, report))
    if as_json:
        say_json(report.document)
    return code if is_written else ExitCode.BAD_INPUT


def write_each(outputs: Iterable[Path], write: Callable[[Path], Iterable[Diagnostic]]) -> bool:
    """Whether every file was written. If one cannot be, the others still are."""
    is_written = True
    for path in outputs:
        try:
            tell_notes(write(path))
            tell(f"Wrote {path}")
        except InputError as error:
            tell(str(error))
            is_written = False
    return is_written
