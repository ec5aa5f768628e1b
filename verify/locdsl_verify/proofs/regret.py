"""Shows that a firm would move, at every choice of a leaf.

A firm is content if its regret is at most the tolerance times the larger of two operating profits: its
present one and its best response's. The best response is not known here, only some choice that earns at least
L. But the best response's operating profit is at most its profit plus the highest opening cost D of any
choice, and at most the operating profit U with every site open. So the firm is not content with any profit
below

    L - tolerance * min(L + D, U)
"""

import math
from fractions import Fraction

from locdsl.game.model import Profile, Sites, as_mixed
from locdsl.game.proof import Move
from locdsl_verify.arithmetic.accounts import Accounts, Position, opening_cost
from locdsl_verify.arithmetic.choices import is_feasible
from locdsl_verify.arithmetic.rounding import NEGLIGIBLE
from locdsl_verify.proofs.tree import Branch, FlawError


def least_content_profit(worst: Position, best: Position, sites: Sites, tolerance: float) -> Fraction:
    """A profit below which the firm would rather move to `sites`, against rivals between two extremes.

    The rivals' costs are at their lowest in `worst`, and at their highest in `best`.
    """
    firm = worst.firm
    if not is_feasible(firm, sites):
        raise FlawError(f"it names a choice of sites that {firm.name} cannot make")
    opening = opening_cost(firm, sites)
    by_cost = firm.allowed[firm.opening[firm.allowed].argsort()[::-1]]
    highest = opening_cost(firm, tuple(by_cost[: firm.facilities].tolist()))
    if firm.spending_limit < math.inf:
        highest = min(highest, Fraction(math.nextafter(firm.spending_limit, math.inf)))
    operating = worst.operating(sites, -1)
    scale = operating + highest - opening
    if highest > opening:
        by_market = (profits.max(axis=0).tolist() for _, profits in best.blocks())
        scale = min(scale, Fraction(math.nextafter(math.fsum(p for run in by_market for p in run), math.inf)))
    return operating - opening - Fraction(tolerance) * scale - Fraction(NEGLIGIBLE)


def check_move(
    accounts: Accounts, profile: Profile, chooser: int, branch: Branch, move: Move, tolerance: float
) -> None:
    """Raise `FlawError` unless the mover gains, whichever of the leaf's choices `chooser` makes in `profile`.

    A firm's operating profit does not fall when it opens more sites, and does not rise when a rival does.
    """
    firm = accounts.game.firms[chooser]
    fewest, most = branch.fewest(firm), branch.most(firm)
    at_fewest, at_most = (
        Position(accounts, move.firm, as_mixed(replaced(profile, chooser, sites))) for sites in (fewest, most)
    )
    if move.firm == chooser:
        staying, worst = at_most.present(1) - at_fewest.opening, at_fewest
    else:
        staying, worst = at_fewest.present(1) - at_fewest.opening, at_most
    if not staying < least_content_profit(worst, at_fewest, move.sites, tolerance):
        raise FlawError(
            f"the move at step {branch.step} does not gain {worst.firm.name} more than the tolerance"
        )


def replaced(profile: Profile, firm: int, sites: Sites) -> Profile:
    return (*profile[:firm], sites, *profile[firm + 1 :])
