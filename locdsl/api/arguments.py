"""Checks that the public functions share."""

from locdsl.errors import input_error
from locdsl.game.model import Game


def require_game(game: object) -> None:
    """Refuse a path or a model's text in the place of a game."""
    if not isinstance(game, Game):
        fix = 'load the model first, as in `game = locdsl.load("model.loc")`'
        raise input_error(f"expected a game, but got a {type(game).__name__}", fix)
