"""Branch and cut: the search of `branching.py`, with each bound from the linear relaxation and its cuts."""

import math

import numpy as np

from locdsl.game.model import Floats
from locdsl.response.branching import Goal, Trail, Tree
from locdsl.response.clock import Clock
from locdsl.response.linear.cuts import ZERO
from locdsl.response.linear.relaxation import Relaxation
from locdsl.response.node import Bound, Node

_PROGRESS = 0.97
_STALLS_AT_THE_ROOT = 6
_STALLS_BELOW = 2
_ROUNDINGS = 3
_NEARLY_INTEGRAL, _MOST_SPREAD = 1.6, 3.5
# Rounding errors could keep a row violated for ever.
_MOST_ITERATIONS = 500


class CutTree(Tree):
    def __init__(self, root: Node, goal: Goal, clock: Clock, trail: Trail) -> None:
        super().__init__(root, goal, clock, trail)
        self._relaxation = Relaxation(root, root.start.multipliers)
        self._random = np.random.default_rng(0)
        self._stalls_allowed = _STALLS_AT_THE_ROOT
        self._stalls = self._iterations = 0
        self._least_excess = math.inf
        self._uncut: float | None = None
        self._spread = 0.0
        """How many sites the root's solution opens at all, for each that it could open wholly."""
        self.is_promising = True
        """Whether the root's solution is nearly integral, or less so but cuts closed most of its gap."""

    def _narrow(self, node: Node) -> None:
        """One call of HiGHS. A node that needs more goes back on the stack, so that the search can pause."""
        is_solved, work = self._relaxation.iterate(node, self._clock)
        self._clock.check(round(1e3 * work))
        self._iterations += 1
        target = self._goal.target
        bound = self._relaxation.bound(node, target)._replace(work=work + 20e-9 * node.size)
        if bound.excess > 0 and (is_solved or self._iterations.bit_count() == 1):
            self._round(node, bound.fractions, _ROUNDINGS if is_solved else 1)
        bound = self._noted(bound, target)
        if self._stalls_allowed == _STALLS_AT_THE_ROOT:
            self._spread = float(np.count_nonzero(bound.fractions > ZERO) / max(1.0, bound.fractions.sum()))
            self.is_promising = self._spread < _MOST_SPREAD
        if bound.excess <= 0:
            self.trail.leaf(node, bound.reason)()
        elif self._iterations < _MOST_ITERATIONS and (not is_solved or self._cuts_again(bound.excess)):
            return self._push(lambda: node)
        else:
            self._end_cutting()
            _, certain, hopeless = node.favourites(bound)
            if np.minimum(bound.fractions, 1 - bound.fractions).max() < ZERO and len(certain):
                self._fix(node, certain, hopeless, bound)
            else:
                self._branch(node, bound, hopeless)
        self._stalls, self._iterations, self._least_excess = 0, 0, math.inf
        return None

    def _priority(self, node: Node, bound: Bound) -> Floats:
        is_fractional = np.minimum(bound.fractions, 1 - bound.fractions) > ZERO
        return super()._priority(node, bound) * np.where(is_fractional, 1.0, ZERO)

    def _round(self, node: Node, fraction: Floats, times: int) -> None:
        """Local search from the sites that are most open, and from others drawn by how open they are."""
        count, key = min(node.count, round(fraction.sum())), fraction
        for _ in range(times):
            self._goal.offer(node.improved((-key).argsort(kind="stable")[:count])[0])
            key = fraction / (1e-9 + (1 - fraction) * self._random.random(len(fraction)))

    def _cuts_again(self, excess: float) -> bool:
        if self._uncut is None:
            self._uncut = self._ceiling
        self._stalls = 0 if excess < _PROGRESS * self._least_excess else self._stalls + 1
        self._least_excess = min(self._least_excess, excess) if not self._stalls else self._least_excess
        return self._stalls < self._stalls_allowed and self._relaxation.cut()

    def _end_cutting(self) -> None:
        if self._stalls_allowed == _STALLS_AT_THE_ROOT:
            closed = (self._uncut or self._ceiling) - self._ceiling
            self.is_promising = closed > self.excess or self._spread < _NEARLY_INTEGRAL
        self._stalls_allowed = _STALLS_BELOW
