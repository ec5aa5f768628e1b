"""The public functions that turn a model into a Game."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

from locdsl.errors import input_error
from locdsl.game.model import Game
from locdsl.language.model import Model


def load(
    path: str | os.PathLike[str],
    params: Mapping[str, object] | None = None,
    tables: Mapping[str, object] | None = None,
) -> Game:
    """Read a model file, or raise `InputError` with every error found. Warnings are in `game.notes`.

    `params` overrides the model's params by name. `tables` replaces the table of its `markets`, `candidates`
    or `distance` statement by a DataFrame, a GeoDataFrame, a GeoJSON dict or a path; the clauses still apply.
    """
    return Model.read(Path(path)).build(params, tables)


def loads(
    text: str, params: Mapping[str, object] | None = None, tables: Mapping[str, object] | None = None
) -> Game:
    """Like `load`, for a model's text. Its paths start from the working directory."""
    if not isinstance(text, str):
        raise input_error(
            f"the model is a {type(text).__name__}", "pass its text, or give its path to `load`"
        )
    return Model("model", text, Path()).build(params, tables)
