"""Checks a proof that no tied response of the follower is worse for the leader than the stated one.

Let G be the leader's stated operating profit less the tolerance, and T a profit below which the follower is
not content. Take any amounts u[k], and call max(u[k] - the leader's profit, 0) the harm in market k. It falls
as the follower's cost there rises, so `bounds.py` can bound

    follower's profit + weight * harm

A tied response that left the leader less than G would have a value above T + weight * (sum(u) - G). So every
leaf of a tree over the follower's choices must be one of these:

- it holds no feasible choice;
- its bound is below that value;
- the leader keeps at least G even if all the leaf's sites open;
- the follower gains by a move from every choice of the leaf.
"""

import math
from fractions import Fraction

import numpy as np

from locdsl.game.model import Floats, Profile, Sites, as_mixed
from locdsl.game.proof import LeafKind, Move, TieProof
from locdsl_verify.arithmetic.accounts import Position
from locdsl_verify.arithmetic.rounding import EPSILON, LARGEST, NEGLIGIBLE, Side
from locdsl_verify.proofs.bounds import ONE, Bounds
from locdsl_verify.proofs.regret import check_move, least_content_profit, replaced
from locdsl_verify.proofs.tree import FlawError, branches


class _WithHarm(Position):
    """The follower, with the weighted harm added to its profits. They serve as upper bounds only."""

    def __init__(self, leader: Position, follower: int, weight: float) -> None:
        super().__init__(leader.accounts, follower, leader.profile)
        self._leader, self._weight = leader, weight
        absent = np.full(len(leader.accounts.game.market_ids), np.inf)
        self.unharmed = np.minimum(leader.profits_against(follower, absent, 0), float(leader.present(0)))

    def profits(self, cost: Floats, side: Side, markets: slice = slice(None)) -> Floats:
        left = self._leader.profits_against(self.index, cost, -1, markets)
        harm = np.maximum(self.unharmed[markets] - left, 0.0)
        total: Floats = (super().profits(cost, 1, markets) + self._weight * harm) * (1 + 2 * EPSILON)
        return total


def least_kept(leader: Position, tolerance: float) -> Fraction:
    """An operating profit that is within the tolerance of the leader's present one."""
    return leader.present(1) * (1 - Fraction(tolerance)) - Fraction(NEGLIGIBLE)


def check(leader: Position, follower: int, ties: TieProof, tolerance: float) -> None:
    """Raise `FlawError` unless every tied response leaves the leader its present profit, to the tolerance."""
    accounts, profile = leader.accounts, tuple(mix[0][0] for mix in leader.profile)
    if not 0 <= ties.weight * max(1.0, float(leader.present(1))) <= LARGEST:
        raise FlawError("the weight on harm is negative or too large")
    plain, with_harm = Position(accounts, follower, leader.profile), _WithHarm(leader, follower, ties.weight)
    guarantee = least_kept(leader, tolerance)
    unharmed = Fraction(math.fsum(with_harm.unharmed.tolist())) * Fraction(1 - EPSILON)
    content = least_content_profit(plain, plain, ties.best, tolerance)
    least = math.floor((content + Fraction(ties.weight) * (unharmed - guarantee)) * ONE)
    bounds = Bounds(with_harm if ties.weight else plain, ties.proof)
    for branch in branches(plain.firm, ties.proof.tree):
        accounts.deadline.check()
        if isinstance(branch.ending, Move) and branch.ending.firm == follower:
            check_move(accounts, profile, follower, branch, branch.ending, tolerance)
        elif branch.ending is LeafKind.HARMLESS:
            if against(leader, profile, follower, branch.most(plain.firm)).present(-1) < guarantee:
                raise FlawError(f"the sites at step {branch.step} can leave the leader less")
        elif not bounds.at(branch) < least:
            raise FlawError(f"the bound at step {branch.step} leaves room for a worse response")


def against(leader: Position, profile: Profile, follower: int, response: Sites) -> Position:
    """The leader's position in `profile`, if the follower opens `response` instead."""
    return Position(leader.accounts, leader.index, as_mixed(replaced(profile, follower, response)))
