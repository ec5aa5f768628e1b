"""Internal: the hot loops, compiled by numba and cached on disk.

They work on lists: market k's entries are `start[k]` to `start[k + 1]` of `site` and `gain`, with the gains
positive and falling. Indices are unsigned, which spares numba a test for negative ones at every step.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from locdsl.game.model import Floats

Unsigned = NDArray[np.uint32]

_Function = TypeVar("_Function", bound=Callable[..., object])


class Lists(NamedTuple):
    start: Unsigned
    site: Unsigned
    gain: Floats


class Terms(NamedTuple):
    """What may be chosen. `charge` is a site's cost in the objective, and `spend` against the budget."""

    charge: Floats
    spend: Floats
    budget: float
    openings: int
    at_most: bool


def kernel(function: _Function, **options: object) -> _Function:
    compile_it = partial(numba.njit, function, nogil=True, error_model="numpy", **options)
    try:
        return cast(_Function, compile_it(cache=True))
    except RuntimeError:
        # No folder can hold the cache, so each process compiles anew.
        return cast(_Function, compile_it())


def summing_kernel(function: _Function) -> _Function:
    """A kernel that may add in any order, and so in vector registers."""
    return kernel(function, fastmath={"reassoc", "nsz", "nnan"})
