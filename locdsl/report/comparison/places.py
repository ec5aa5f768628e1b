"""The markets and sites of a comparison, which a scenario may add to."""

from dataclasses import replace

import numpy as np

from locdsl.comparison.result import Comparison
from locdsl.game.model import Game


def all_places(comparison: Comparison) -> Game:
    """The base game, with the ids, labels and points of every scenario's markets and sites after its own.

    It serves to name and draw places, and cannot be solved.
    """
    games = [comparison.game, *(scenario.game for scenario in comparison.scenarios.values())]
    arrays = dict(comparison.game.arrays)
    for dimension in ("market", "site"):
        ids = np.concatenate([game.arrays[dimension] for game in games])
        first = np.sort(np.unique(ids.astype(str), return_index=True)[1])
        for name in (dimension, f"{dimension}_label", f"{dimension}_point"):
            if name in arrays:
                arrays[name] = np.concatenate([game.arrays[name] for game in games])[first]
    edges = dict.fromkeys(edge for game in games for edge in game.edges)
    return replace(comparison.game, arrays=arrays, edges=tuple({edge[:2]: edge for edge in edges}.values()))
