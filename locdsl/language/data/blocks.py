"""Work on the market × site matrix in runs of markets, so that nothing else of its size is ever held."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from locdsl import limits
from locdsl.errors import InputError, Place, input_error
from locdsl.game.distances import POINT_METRICS

_BLOCK_CELLS = 1 << 16
_CELLS_WORTH_THREADS = 1 << 22
_MOST_THREADS = 4
_FEWER_SITES = "keep fewer sites, as in `candidates from markets top 1000 by population`"


def each_block(markets: int, sites: int, work: Callable[[slice], None]) -> None:
    """If `work` fails on several blocks, the first block's exception is raised."""
    step = max(1, _BLOCK_CELLS // max(1, sites))
    blocks = [slice(first, min(first + step, markets)) for first in range(0, markets, step)]
    if markets * sites < _CELLS_WORTH_THREADS:
        for block in blocks:
            work(block)
        return
    with ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1)) as pool:
        list(pool.map(work, blocks))


def check_size(markets: int, sites: int, place: Place, metric: str = "matrix") -> None:
    """Refuse a game with too many pairs. Distances on coordinates are not stored, so they may be more."""
    pairs = markets * sites
    if metric in POINT_METRICS:
        if pairs > (limit := limits.MARKET_SITE_PAIRS_ON_COORDINATES):
            cause = f"{markets:,} markets × {sites:,} sites is over the limit of {limit:,} pairs"
            raise input_error(cause, _FEWER_SITES, place)
    elif pairs > limits.MARKET_SITE_PAIRS:
        raise too_many_pairs(markets, sites, f"over the limit of {limits.MARKET_SITE_PAIRS:,} pairs", place)
    elif hasattr(os, "sysconf") and 8 * pairs > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") > 0:
        raise too_many_pairs(markets, sites, "more memory than this machine has", place)


def too_many_pairs(markets: int, sites: int, why: str, place: Place) -> InputError:
    size = f"{8 * markets * sites / 1e9:,.1f} GB"
    cause = f"{markets:,} markets × {sites:,} sites need {size} for their distances, which is {why}"
    return input_error(cause, _FEWER_SITES, place)
