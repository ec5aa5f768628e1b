"""Games that have a pure equilibrium whatever their size.

A finite game with an exact potential has a pure equilibrium at the potential's maximum (Monderer and Shapley,
"Potential games", 1996). docs/mathematics.md gives the two potentials that are used here.
"""

import numpy as np

from locdsl.game.model import Competition, Family, Floats
from locdsl_verify.arithmetic.accounts import Accounts
from locdsl_verify.arithmetic.choices import can_move
from locdsl_verify.arithmetic.rounding import AGREEMENT


def is_inelastic(accounts: Accounts) -> bool:
    """Whether a firm's gain from any move equals the fall in social cost."""
    return bool((accounts.curves.family == Family.INELASTIC).all())


def reason_for_existence(accounts: Accounts) -> str | None:
    """Why the game must have a pure equilibrium, if a theorem says that it must."""
    if sum(map(can_move, accounts.game.firms)) <= 1:
        return "a pure equilibrium always exists when at most one firm can move"
    if is_inelastic(accounts):
        return "a pure equilibrium always exists when demand is inelastic"
    if is_linear_cournot_with_all_selling(accounts):
        return "a pure equilibrium always exists when demand is linear and every firm sells in every market"
    return None


def is_linear_cournot_with_all_selling(accounts: Accounts) -> bool:
    """Whether each firm sells in each market even from its worst sites, with its rivals at their best."""
    curves, buys = accounts.curves, accounts.curves.alpha > 0
    if accounts.game.competition != Competition.QUANTITY or (curves.family[buys] != Family.LINEAR).any():
        return False
    ranges = np.array([_cost_range(accounts, firm)[:, buys] for firm in range(len(accounts.game.firms))])
    least, most = ranges[:, 0], ranges[:, 1]
    if not np.isfinite(most).all():
        return False
    for firm, cost in enumerate(most):
        # The price at which the rivals' shipments alone meet demand must be above this cost.
        needed = cost + np.maximum(cost - least[accounts.others(firm)], 0.0).sum(axis=0)
        if (needed * (1 + AGREEMENT) > curves.choke[buys]).any():
            return False
    return True


def _cost_range(accounts: Accounts, index: int) -> Floats:
    """Two rows: bounds on the firm's delivered cost in each market, over all of its choices."""
    firm, ends = accounts.game.firms[index], np.tile(accounts.least_cost(index, ()), (2, 1))
    if firm.facilities and len(firm.allowed):
        for markets in accounts.game.market_blocks(len(firm.allowed)):
            accounts.deadline.check()
            cost = accounts.cost(index, firm.allowed, markets)
            ends[0, markets] = np.minimum(ends[0, markets], cost.min(axis=0))
            if not firm.at_most:
                ends[1, markets] = np.minimum(ends[1, markets], cost.max(axis=0))
    return ends
