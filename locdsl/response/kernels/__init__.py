"""Internal: the hot loops. `response/native` compiles them, and says what a kernel may do.

They work on lists: market k's entries are `start[k]` to `start[k + 1]` of `site` and `gain`, with the gains
positive and falling. Indices are unsigned, which spares numba a test for negative ones at every step.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from locdsl.game.model import Floats
from locdsl.response.native import kernel, summing_kernel

__all__ = ["Lists", "Terms", "Unsigned", "kernel", "summing_kernel"]

Unsigned = NDArray[np.uint32]


class Lists(NamedTuple):
    start: Unsigned
    site: Unsigned
    gain: Floats

    @classmethod
    def with_room(cls, markets: int, entries: int) -> "Lists":
        """For a kernel to fill. Room that it does not use is never paged in."""
        return cls(np.zeros(markets + 1, np.uint32), np.empty(entries, np.uint32), np.empty(entries))

    def first(self, markets: int) -> "Lists":
        end = self.start[markets]
        return Lists(self.start[: markets + 1], self.site[:end], self.gain[:end])


class Terms(NamedTuple):
    """What may be chosen. `charge` is a site's cost in the objective, and `spend` against the budget."""

    charge: Floats
    spend: Floats
    budget: float
    openings: int
    at_most: bool
