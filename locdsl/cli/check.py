"""`locdsl check`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from locdsl.cli import options
from locdsl.cli.console import say_json, show, tell_notes
from locdsl.errors import Diagnostic, InputError

if TYPE_CHECKING:
    from locdsl.game.model import Game


def check(
    model: options.ModelPath,
    settings: options.Settings = None,
    scenario: options.Scenario = None,
    as_json: options.AsJson = False,
) -> None:
    """List a model's errors, or summarise its data and its firms."""
    game = options.load_game(model, settings, scenario=scenario)
    scenario_notes = _check_scenarios(game)
    tell_notes(scenario_notes)

    from locdsl.report.understood import understood_blocks, understood_document

    if as_json:
        say_json(understood_document(game, scenario_notes))
    else:
        show(understood_blocks(game))


def _check_scenarios(game: Game) -> list[Diagnostic]:
    """Build every scenario. Raises the errors of them all, or returns the notes that the base game lacks."""
    errors: list[Diagnostic] = []
    notes: list[Diagnostic] = []
    for scenario in game.scenarios.values():
        try:
            notes += scenario.build().notes
        except InputError as error:
            errors += error.diagnostics
    if errors:
        raise InputError(*dict.fromkeys(errors))
    return [note for note in dict.fromkeys(notes) if note not in game.notes]
