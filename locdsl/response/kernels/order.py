"""Sorting sites by cost. A site's number rides in the last bits of its cost, so numpy's fastest sort does."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from locdsl.game.model import Floats, Indices
from locdsl.response.kernels import Unsigned, kernel

_Column = TypeVar("_Column", Unsigned, Floats)


@kernel
def tag(cost_bits: NDArray[np.int64], tag_mask: int) -> NDArray[np.int64]:
    """Keys that sort as the costs do, but for those that differ in the last bits only."""
    keys = np.empty_like(cost_bits)
    for k in range(keys.shape[0]):
        for j in range(keys.shape[1]):
            keys[k, j] = max(cost_bits[k, j], 0) & ~tag_mask | j
    return keys


@kernel
def untag(keys: NDArray[np.int64], tag_mask: int, block: Floats, site: Unsigned, cost: Floats) -> None:
    """Fill `site` and `cost` from the first of the sorted keys, and fix the order of near ties."""
    for k in range(site.shape[0]):
        for rank in range(site.shape[1]):
            j = keys[k, rank] & tag_mask
            while rank > 0 and cost[k, rank - 1] > block[k, j]:
                site[k, rank], cost[k, rank] = site[k, rank - 1], cost[k, rank - 1]
                rank -= 1
            site[k, rank], cost[k, rank] = j, block[k, j]


@kernel
def splice(start: Unsigned, old: _Column, new_start: Unsigned, markets: Indices, fresh: _Column) -> _Column:
    """A column of the lists, with those of `markets` replaced by the runs in `fresh`."""
    new = np.empty(new_start[-1], old.dtype)
    replaced = taken = 0
    for k in range(len(start) - 1):
        length, source, first = int(new_start[k + 1] - new_start[k]), old, int(start[k])
        if replaced < len(markets) and markets[replaced] == k:
            source, first = fresh, taken
            replaced += 1
            taken += length
        for rank in range(length):
            new[new_start[k] + rank] = source[first + rank]
    return new
