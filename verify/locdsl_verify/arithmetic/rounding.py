"""The terms in which the verifier bounds rounding error.

The model is the standard one (Higham, *Accuracy and Stability of Numerical Algorithms*, chapter 2): each
operation has a relative error of at most half of `EPSILON`, so errors add along a product, or along a sum of
terms of one sign. The other half covers the terms of second order.
"""

from typing import Literal, NamedTuple

import numpy as np

from locdsl.game.model import Floats

EPSILON = 2.0**-52
"""Twice the relative error of one operation."""
NEGLIGIBLE = 1e-300
"""Amounts below this are lost to underflow, and count as nothing."""
AGREEMENT = 1e-9
"""The relative error that a stated figure may have."""
LARGEST = 1e290
"""Amounts above this could overflow when summed."""

Side = Literal[-1, 0, 1]
"""Asks for a lower bound, the nearest value, or an upper bound."""


class Rounded(NamedTuple):
    """Values that are at least 0, each with a relative error of at most `roundings` times `EPSILON`."""

    value: Floats
    roundings: Floats | float

    def bound(self, side: Side) -> Floats:
        return self.value * np.maximum(1 + side * EPSILON * self.roundings, 0.0) if side else self.value
