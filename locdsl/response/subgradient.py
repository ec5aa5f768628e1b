"""Subgradient iterations, on two cores where the lists are long enough to pay for the second."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from locdsl.game.model import Floats
from locdsl.response.kernels import Lists, Terms
from locdsl.response.kernels.bound import Columns, Descent, add_up, advance, count_near, descend, transpose

_ITERATIONS = 50
_THREADED_ENTRIES = 400_000


def tighten_bound(
    lists: Lists, terms: Terms, multipliers: Floats, target: float, step_size: float
) -> tuple[Descent, float]:
    """Step from `multipliers` until the bound reaches `target`, or the iterations are used up.

    Also returns the work, as `Tree` counts it.
    """
    sites = len(terms.charge)
    columns = _columns_near(lists, multipliers, sites)
    # Markets' gains span many orders of magnitude, so each has a step size of its own.
    scale = np.sqrt(columns.highest)
    descent = Descent(
        state=np.array([np.inf, step_size, 0]),
        multipliers=multipliers.copy(),
        best_multipliers=multipliers.copy(),
        direction=np.zeros(len(multipliers)),
        scale=np.append(scale, scale.sum()),
        reduced_profit=np.empty(sites),
        best_reduced_profit=np.empty(sites),
        usage=np.zeros(sites),
        chosen=np.arange(terms.openings),
        is_chosen=np.arange(sites) < terms.openings,
    )
    run = descend if len(columns.gain) < _THREADED_ENTRIES else _descend_in_halves
    run(columns, terms, descent, target, _ITERATIONS)
    return descent, 3e-4 + 45e-9 * len(columns.gain) + 350e-9 * (len(multipliers) + sites)


def _columns_near(lists: Lists, multipliers: Floats, sites: int) -> Columns:
    markets = len(lists.start) - 1
    end, first = np.empty(markets, np.uint32), np.zeros(sites + 2, np.uint32)
    size = count_near(lists, multipliers, end, first)
    columns = Columns(first[:-1], np.empty(size, np.uint32), np.empty(size), *np.empty((2, markets)))
    transpose(lists, end, columns)
    return columns


def _descend_in_halves(columns: Columns, terms: Terms, descent: Descent, target: float, steps: int) -> None:
    middle, sites = int(columns.start.searchsorted(len(columns.gain) // 2)), len(terms.charge)
    with ThreadPoolExecutor(1) as helper:
        for step in range(steps):
            other_half = helper.submit(
                add_up, columns, descent.multipliers, descent.reduced_profit, middle, sites
            )
            add_up(columns, descent.multipliers, descent.reduced_profit, 0, middle)
            other_half.result()
            if not advance(columns, terms, descent, target, step):
                break
