"""Checks a proof that one firm cannot gain. It runs no solver and trusts nothing in the proof.

With P[j, k] the profit from market k at site j, and any level[k] no lower than what the existing sites earn
there, the operating profit of a choice S is at most

    sum(level) + sum over j in S of gain[j],    gain[j] = sum over k of max(P[j, k] - level[k], 0)

and within the budget, any multiple of `limit - opening(S)` may be added. This is a sum over sites, so its
largest value among the choices at a leaf is found by sorting. The leaves must cover every choice, and each
must hold no feasible choice, or have a bound that shows one of two things for all of its choices S:

    profit(S) - present profit <= tolerance * present operating profit
    profit(S) - present profit <= tolerance * operating(S)

P comes as upper bounds and the present profit as a lower bound. Sums over markets are in floating point, of
terms that are never negative, and are raised by their worst error. All else is in Python's integers.
"""

import math
from bisect import bisect
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from locdsl.game.model import Firm, Floats, Indices, Mask
from locdsl.game.proof import Leaf, Multipliers, Proof, Split
from locdsl_verify.arithmetic.accounts import Position
from locdsl_verify.arithmetic.profit import EPSILON, LARGEST, NEGLIGIBLE

# Every float is a whole number of 1 / ONE.
ONE = 1 << 1074


class FlawError(Exception):
    """The proof does not hold. The message says where."""


class Node(NamedTuple):
    """A leaf and its choices: all of `opened`, and some of `free`. Both go by place in `firm.allowed`."""

    step: int
    vector: int | None
    opened: list[int]
    free: Mask


def check(position: Position, proof: Proof, tolerance: float) -> Fraction:
    """Return the highest bound on profit at any leaf, or raise `FlawError`."""
    firm, share = position.firm, Fraction(tolerance)
    bounds = Bounds(position, proof)
    present = math.floor((position.least_profit + Fraction(NEGLIGIBLE)) * ONE)
    allowance = math.floor(share * position.least_operating * ONE)
    # Where all but `fraction` of every profit is whole, that much of the tolerance buys rounding down.
    rounds_down = bounds.fraction <= tolerance
    whole_allowance = math.floor((share - Fraction(bounds.fraction)) * position.least_operating * ONE)
    kept = math.nextafter(1 - tolerance, 1)

    highest = present
    for node in leaves(firm, proof.tree):
        position.accounts.deadline.check()
        if (count := vacancies(firm, node)) is None:
            continue
        if node.vector is None:
            raise FlawError(f"the leaf at step {node.step} has no multipliers, but holds a feasible choice")
        bound = bounds.at(node, count, 1.0)
        if not (
            bound <= present + allowance
            or (rounds_down and bound // ONE * ONE <= present + whole_allowance)
            or bounds.at(node, count, kept) <= present
        ):
            gain = Fraction(min(bound - present, exact(LARGEST)), ONE)
            raise FlawError(f"the bound at step {node.step} leaves room for a gain of {float(gain):.6g}")
        highest = max(highest, bound)
    return Fraction(highest, ONE)


def leaves(firm: Firm, tree: Sequence[Split | Leaf]) -> Iterator[Node]:
    """Walk a tree given in preorder, and see that each split has both of its branches."""
    places = {site: place for place, site in enumerate(firm.allowed.tolist())}
    free = np.ones(len(places), dtype=np.bool_)
    path: list[int] = []
    opened: list[int] = []
    for step, item in enumerate(tree):
        if isinstance(item, Split):
            place = places.get(item.site)
            if place is None or not free[place]:
                raise FlawError(f"step {step} splits on a site that is not allowed, or is fixed already")
            free[place] = False
            path.append(place)
            opened.append(place)
            continue
        yield Node(step, item.multipliers, opened, free)
        if not opened:
            if step + 1 < len(tree):
                raise FlawError(f"the tree is complete at step {step}, but goes on")
            return
        # Go back to the last site that was opened, and take the branch in which it is closed.
        last = opened.pop()
        while path[-1] != last:
            free[path.pop()] = True
    raise FlawError("a branch of the tree is missing")


def vacancies(firm: Firm, node: Node) -> int | None:
    """The most free sites that a feasible choice here can have. None if no choice is feasible."""
    wanted = firm.facilities - len(node.opened)
    count = min(wanted, int(np.count_nonzero(node.free)))
    if count >= 0 and firm.spending_limit < math.inf:
        opening = firm.opening[firm.allowed]
        spent, cheapest = opening[node.opened].tolist(), np.sort(opening[node.free])[:count].tolist()
        count = (
            bisect(range(count + 1), firm.spending_limit, key=lambda n: math.fsum(spent + cheapest[:n])) - 1
        )
    return None if count < 0 or (count < wanted and not firm.at_most) else count


class Bounds:
    """Each vector's gains, worked out in one pass over the markets, for the sites that its leaves can use."""

    def __init__(self, position: Position, proof: Proof) -> None:
        self._firm, self._vectors = position.firm, proof.multipliers
        self._secured, self._opening = position.secured, position.firm.opening[position.firm.allowed]
        self._places = places_in_use(position, proof)
        self._gains = {vector: np.zeros(len(places)) for vector, places in self._places.items()}
        self._worths = lru_cache(maxsize=128)(self._work_out)
        self.fraction = 1.0 if (self._opening % 1).any() else fractional_part(self._secured)

        longest, blocks = 0, 0
        for markets, profits in position.blocks():
            longest, blocks = max(longest, profits.shape[1]), blocks + 1
            if self.fraction < 1:
                self.fraction = max(self.fraction, fractional_part(profits))
            for vector, places in self._places.items():
                position.accounts.deadline.check()
                excess = profits[places]
                excess -= self._levels(vector, markets)
                self._gains[vector] += np.maximum(excess, 0.0, out=excess).sum(axis=1)
        # A term meets one subtraction, the additions within its block, and one more for each block.
        for gains in self._gains.values():
            gains *= 1 + EPSILON * (longest + blocks + 2)

    def at(self, node: Node, count: int, kept: float) -> int:
        """An upper bound on `kept * operating(S) - opening(S)`, for S with up to `count` free sites."""
        base, worth, ranking = self._worths(node.vector, kept)
        best = ranking[node.free[ranking]][:count].tolist()
        return base + sum(map(worth.__getitem__, node.opened + best))

    def _work_out(self, vector: int, kept: float) -> tuple[int, dict[int, int], Indices]:
        """The part of the bound that all choices share, each site's worth, and the sites by falling worth."""
        places, rate = self._places[vector], self._vectors[vector].budget
        levels = math.nextafter(math.fsum(self._levels(vector, slice(None)).tolist()), math.inf)
        base = exact(math.nextafter(kept * levels, math.inf))
        if rate:
            # A sum that rounds to the limit fits the budget, so the true sum may be a little over.
            base += exact(rate) * exact(math.nextafter(self._firm.spending_limit, math.inf)) // ONE + 1
        gains = np.nextafter(kept * self._gains[vector], np.inf)
        factor = ONE + exact(rate)
        worth = {
            place: exact(gain) - (factor * exact(opening) // ONE if opening else 0)
            for place, gain, opening in zip(
                places.tolist(), gains.tolist(), self._opening[places].tolist(), strict=True
            )
        }
        useful = [place for place in worth if worth[place] > 0 or not self._firm.at_most]
        return base, worth, np.array(sorted(useful, key=worth.__getitem__, reverse=True), dtype=np.intp)

    def _levels(self, vector: int, markets: slice) -> Floats:
        return np.maximum(self._vectors[vector].markets[markets], self._secured[markets])


def places_in_use(position: Position, proof: Proof) -> dict[int, Indices]:
    """For each vector that a leaf names, the sites that are open or free at any such leaf."""
    for number, vector in enumerate(proof.multipliers):
        if flaw := flaw_in(vector, position):
            raise FlawError(f"vector {number} {flaw}")
    in_use: dict[int, Mask] = {}
    for node in leaves(position.firm, proof.tree):
        if node.vector is None:
            continue
        if node.vector not in range(len(proof.multipliers)):
            raise FlawError(f"the leaf at step {node.step} names vector {node.vector}, and there is none")
        mask = in_use.setdefault(node.vector, node.free.copy())
        mask |= node.free
        mask[node.opened] = True
    return {vector: np.flatnonzero(mask) for vector, mask in in_use.items()}


def flaw_in(vector: Multipliers, position: Position) -> str | None:
    values = np.append(vector.markets, vector.budget)
    if vector.markets.shape != position.secured.shape:
        return "does not have one multiplier for each market"
    if (values < 0).any():
        return "has a negative multiplier"
    if not (values <= LARGEST).all():
        return "has a multiplier that is too large, or not a number"
    if vector.budget and position.firm.spending_limit == math.inf:
        return "has a multiplier on the budget, and the firm has none"
    return None


def fractional_part(profits: Floats) -> float:
    """An upper bound on the share of any of these profits that lies after the decimal point."""
    shares = (profits - np.floor(profits)) / np.where(profits > 0, profits, 1.0)
    largest = float(shares.max(initial=0.0)) * (1 + EPSILON)
    # Beyond this the rule would be of no use, and 1 lets the caller stop looking.
    return largest if largest < 1e-9 else 1.0


def exact(value: float) -> int:
    top, bottom = float(value).as_integer_ratio()
    return top << (ONE.bit_length() - bottom.bit_length())
