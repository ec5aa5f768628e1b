"""Internal: branch and cut on the linear relaxation, for when the Lagrangian bound leaves a gap."""

import numpy as np

from locdsl.game.model import Indices


def runs(first: Indices, last: Indices) -> tuple[Indices, Indices]:
    """All integers of the ranges from `first` up to `last`: the number of each one's range, and itself."""
    lengths = last - first
    number = np.repeat(np.arange(len(lengths)), lengths)
    return number, np.arange(len(number)) + np.repeat(first - (lengths.cumsum() - lengths), lengths)
