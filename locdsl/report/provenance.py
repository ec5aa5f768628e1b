"""Which game an output is about."""

from typing import Any

from locdsl.game.model import Game
from locdsl.version import VERSION


def provenance(game: Game) -> dict[str, Any]:
    """The keys that identify a game in a JSON document."""
    return {
        "model": game.name,
        "params": dict(game.params),
        "scenario": game.scenario,
        "fingerprint": game.fingerprint,
        "version": VERSION,
    }


def params_line(game: Game) -> str:
    """The params, as in `freight = 0.19, rule = "price"`."""
    return ", ".join(
        f'{name} = "{value}"' if isinstance(value, str) else f"{name} = {value:.15g}"
        for name, value in game.params.items()
    )


def game_title(game: Game) -> str:
    """The model's name, with the scenario's if there is one."""
    return f"{game.name}, scenario {game.scenario}" if game.scenario else game.name
