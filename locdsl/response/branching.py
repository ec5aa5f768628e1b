"""Branch and bound on the Lagrangian bound."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from locdsl.game.model import Floats, Indices
from locdsl.game.payoff import Earnings
from locdsl.response.clock import Clock
from locdsl.response.node import NO_SITES, Bound, Node
from locdsl.response.task import Response

# These steer the speed alone. They were tuned on the published cases, the p-median graphs and random planes.
_FIRST_STEP_SIZE = 1.5
_SMALL_STEP_SIZE = 0.1
_MOST_STALLS = 4
_STALLED = 0.85
_ENOUGH_FIXED = 0.1
_CALL_OVERHEAD = 4_000


class Goal:
    """What a search is after. A node is dropped once its bound is no more than `target`."""

    target: Earnings

    def consider(self, node: Node, places: Indices) -> None:
        """The bound favours these free sites: a chance to raise the target."""

    def rules_out(self, node: Node) -> bool:
        return False


class Trail:
    """Hears of each step, in preorder. This one forgets them."""

    def fix(self, node: Node, closing: Indices, multipliers: Floats | None) -> None:
        """Each of these sites is a split whose open side is a leaf."""

    def split(self, site: int) -> None:
        pass

    def leaf(self, node: Node, multipliers: Floats | None) -> Callable[[], None]:
        """What to call on reaching a leaf that `multipliers` close, or with None an infeasible one."""
        return lambda: None


class Tree:
    def __init__(self, root: Node, goal: Goal, clock: Clock, trail: Trail | None = None) -> None:
        self._goal, self._clock, self._trail = goal, clock, trail or Trail()
        self._pending: list[Callable[[], Node | None]] = [lambda: root]
        self._work = 0
        self.core: tuple[Node, Bound] | None = None
        """The node of the first branch. It holds every choice that passes the target."""

    @property
    def is_finished(self) -> bool:
        return not self._pending

    def leaves(self, patience: Callable[[Node], float] = lambda core: math.inf) -> Iterator[Response]:
        """The choices that no bound could drop. It stops early once its work passes `patience(core)`."""
        while self._pending and not (self.core and self._work > patience(self.core[0])):
            self._clock.check()
            node = self._pending.pop()()
            if node is None:
                continue
            if not node.is_feasible():
                self._trail.leaf(node, None)()
            elif not len(node.free):
                yield node.settled
                self._trail.leaf(node, np.zeros(1))()
            elif len(too_costly := node.unaffordable()):
                self._fix(node, NO_SITES, too_costly, None)
            elif not self._goal.rules_out(node):
                self._narrow(node)

    def _narrow(self, node: Node) -> None:
        """Lower the bound until it closes the node, fixes enough sites to shrink it, or stalls."""
        multipliers, step_size, excess, stalls = node.multipliers, _FIRST_STEP_SIZE, math.inf, 0
        while (bound := self._tighten(node, multipliers, step_size)).excess > 0:
            _, certain, hopeless = node.favourites(bound)
            if len(certain) or len(hopeless) > _ENOUGH_FIXED * len(node.free):
                return self._fix(node, certain, hopeless, bound.multipliers)
            if bound.excess > _STALLED * excess or not len(node.markets):
                stalls += 1
                if bound.step_size < _SMALL_STEP_SIZE or stalls == _MOST_STALLS or not len(node.markets):
                    return self._branch(node, bound, hopeless)
            multipliers, step_size, excess = bound.multipliers, bound.step_size, bound.excess
        return self._trail.leaf(node, bound.multipliers)()

    def _tighten(self, node: Node, multipliers: Floats, step_size: float) -> Bound:
        self._clock.check()
        self._work += node.size + _CALL_OVERHEAD
        target = self._goal.target
        bound = node.bound(target, multipliers, step_size)
        if bound.excess > 0:
            self._goal.consider(node, node.favourites(bound)[0])
        if self._goal.target is target:
            return bound
        return bound._replace(excess=bound.excess - self._goal.target.gain_over(target))

    def _fix(self, node: Node, opening: Indices, closing: Indices, multipliers: Floats | None) -> None:
        self._trail.fix(node, closing, multipliers)
        for site in node.free[opening].tolist():
            self._trail.split(site)
            self._pending.append(self._trail.leaf(node, multipliers))
        self._pending.append(partial(node.child, opening, closing, multipliers))

    def _branch(self, node: Node, bound: Bound, hopeless: Indices) -> None:
        self.core = self.core or (node, bound)
        fractionality = np.minimum(bound.usage, 1 - bound.usage)
        fractionality[hopeless] = -np.inf
        place = int(fractionality.argmax())
        self._trail.fix(node, hopeless, bound.multipliers)
        self._trail.split(int(node.free[place]))
        self._pending.append(partial(node.child, NO_SITES, np.append(hopeless, place), bound.multipliers))
        self._pending.append(partial(node.child, [place], hopeless, bound.multipliers))
