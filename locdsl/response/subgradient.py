"""A spell of subgradient steps, on two cores where the lists are long enough to pay for the second."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from locdsl.game.model import Floats
from locdsl.response.kernels import Lists, Terms
from locdsl.response.kernels.bound import Columns, Descent, add_up, advance, columns_near, descend

_STEPS = 50
_THREADED_ENTRIES = 400_000


def lower_bound(lists: Lists, terms: Terms, prices: Floats, target: float, pace: float) -> Descent:
    """Step from `prices` until the bound reaches `target`, or the spell is over."""
    sites = len(terms.charge)
    columns = columns_near(*lists, prices, sites)
    # Markets' gains span many orders of magnitude, so each has a step size of its own.
    scale = np.sqrt(columns.highest)
    descent = Descent(
        gauges=np.array([np.inf, pace, 0]),
        prices=prices.copy(),
        best_prices=prices.copy(),
        direction=np.zeros(len(prices)),
        scale=np.append(scale, scale.sum()),
        worth=np.empty(sites),
        best_worth=np.empty(sites),
        usage=np.zeros(sites),
        chosen=np.arange(terms.openings),
        is_chosen=np.arange(sites) < terms.openings,
    )
    run = descend if len(columns.gain) < _THREADED_ENTRIES else _descend_in_halves
    run(columns, terms, descent, target, _STEPS)
    return descent


def _descend_in_halves(columns: Columns, terms: Terms, descent: Descent, target: float, steps: int) -> None:
    # numba's own threads are not safe beside Dask's, or across a fork.
    middle, sites = int(columns.start.searchsorted(len(columns.gain) // 2)), len(terms.charge)
    with ThreadPoolExecutor(1) as helper:
        for step in range(steps):
            other_half = helper.submit(add_up, columns, descent.prices, descent.worth, middle, sites)
            add_up(columns, descent.prices, descent.worth, 0, middle)
            other_half.result()
            if not advance(columns, terms, descent, target, step):
                break
