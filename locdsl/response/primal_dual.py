"""Lowers the Lagrangian bound by the primal-dual hybrid gradient method.

The least bound is the value of a saddle point, between the multipliers and the fractions y by which the sites
are open. Each iteration moves a market's multiplier up if the fractions serve it more than once, and down if
less. It then moves the fractions towards the sites of high reduced profit. Subgradient steps, which see only
whole sites, stall far above the least bound where many sites are nearly alike. This method does not.

The iteration is that of Chambolle and Pock, Journal of Mathematical Imaging and Vision 40 (2011). The rules
for the size of the steps and for their balance follow Applegate and others, "Practical large-scale linear
programming using primal-dual hybrid gradient", NeurIPS (2021).
"""

import math
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from locdsl.game.model import Floats
from locdsl.response.kernels import Lists, Terms
from locdsl.response.kernels import primal_dual as kernels
from locdsl.response.kernels.primal_dual import LEAST_BOUND, STEP, Work

_ITERATIONS = 40
_SHARED = 0.3
_THREADED_ENTRIES = 150_000
_FIRST_STEP, _FIRST_BALANCE = 0.3, 0.3
_DUAL_SHARE = 0.5
_LEAST_BALANCE, _MOST_BALANCE = 1e-6, 1e4


class Iterate(NamedTuple):
    """A point from which the method can go on."""

    multipliers: Floats
    """One for each market, and then the budget's."""
    fractions: Floats
    reduced_profit: Floats
    scale: Floats
    """Markets' gains span many orders of magnitude, so each measures its steps in a unit of its own."""
    step: float = _FIRST_STEP
    balance: float = _FIRST_BALANCE
    """The dual step is `step` times this, and the primal step is `step` divided by it."""


class Descent(NamedTuple):
    """The least bound that some iterations met, and where they ended."""

    bound: float
    multipliers: Floats
    reduced_profit: Floats
    end: Iterate
    work: float
    """As `Tree` counts it."""


def market_scale(lists: Lists, sites_per_facility: int, charges: float) -> Floats:
    """About how far each market's multiplier will lie below its top gain.

    That is how far its gain falls over the sites that one facility would have to itself. Ties can make this
    0, so each market also gets a part of all those falls, and of the `charges` that open sites must earn.
    """
    first, end = lists.start[:-1].astype(np.intp), lists.start[1:]
    rank, top = first + max(3, sites_per_facility), lists.gain[first]
    if not len(top):
        return top
    fall = top - np.where(rank < end, lists.gain.take(rank, mode="clip"), 0.0)
    shared = min(_SHARED * (fall.sum() + charges), top.sum()) or top.sum()
    scale: Floats = fall + top / top.sum() * shared + sys.float_info.min
    return scale


def descend(lists: Lists, terms: Terms, start: Iterate, target: float) -> Descent:
    """Iterate from `start` until the bound reaches `target`, or the iterations are used up."""
    sites, work = len(terms.charge), _work_from(start, terms.openings)
    entries = kernels.prepare(lists, terms, work)
    run = kernels.iterate if entries < _THREADED_ENTRIES else _iterate_in_halves
    made = run(lists, terms, work, target, _ITERATIONS)
    end = Iterate(
        work.multipliers, work.fractions, work.reduced_profit, start.scale, work.state[STEP], start.balance
    )
    if made and work.state[LEAST_BOUND] > target:
        end = end._replace(balance=_rebalanced(start, work))
    spent = 3e-4 + (1 + made) * (2e-9 * entries + 12e-9 * (len(start.scale) + sites))
    return Descent(
        float(work.state[LEAST_BOUND]), work.best_multipliers, work.best_reduced_profit, end, spent
    )


def _work_from(start: Iterate, openings: int) -> Work:
    sites = len(start.fractions)
    return Work(
        state=np.array([np.inf, start.step, start.balance, 0.0]),
        multipliers=start.multipliers.copy(),
        best_multipliers=start.multipliers.copy(),
        scale=np.concatenate([start.scale, [start.scale.sum() or 1.0]]),
        fractions=start.fractions.copy(),
        weight=np.zeros(sites),
        surplus=np.zeros(sites),
        reduced_profit=np.zeros(sites),
        best_reduced_profit=np.zeros(sites),
        aim=np.zeros(sites),
        chosen=np.arange(openings),
        is_chosen=np.arange(sites) < openings,
    )


def _rebalanced(start: Iterate, work: Work) -> float:
    """Each side's steps should be in proportion to the distance that it has just moved."""
    moved = work.multipliers[:-1] - start.multipliers[:-1]
    dual = float((moved / start.scale * moved).sum())
    primal = float((work.weight * np.square(work.fractions - start.fractions)).sum())
    if not (0 < dual < math.inf and 0 < primal < math.inf):
        return start.balance
    balance = math.sqrt(start.balance * _DUAL_SHARE * math.sqrt(dual / primal))
    return min(max(balance, _LEAST_BALANCE), _MOST_BALANCE)


def _iterate_in_halves(lists: Lists, terms: Terms, work: Work, target: float, iterations: int) -> int:
    markets, middle = len(lists.start) - 1, int(lists.start.searchsorted(len(lists.gain) // 2))
    with ThreadPoolExecutor(1) as helper:
        for made in range(iterations):
            if work.state[LEAST_BOUND] <= target:
                return made
            surplus = np.zeros(len(work.surplus))
            other_half = helper.submit(kernels.move_multipliers, lists, work, surplus, middle, markets)
            length = kernels.move_multipliers(lists, work, work.surplus, 0, middle) + other_half.result()
            work.surplus[:] += surplus
            kernels.move_fractions(terms, work, length)
    return iterations
