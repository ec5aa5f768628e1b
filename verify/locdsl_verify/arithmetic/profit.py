"""What one market pays, with a bound on the rounding error.

The formulas work in the margin `price - cost` and never form a price only to take the cost off again. So
the only differences of nearly equal numbers are between two inputs, which floating point gets right to the
last place. A profit that is truly 0 comes out as exactly 0.
"""

from typing import Literal, NamedTuple

import numpy as np

from locdsl.game.model import Demand, Family, Floats
from locdsl_verify.limits import UndecidedError

EPSILON = 2.0**-52
"""Twice the relative error of one operation."""
NEGLIGIBLE = 1e-300
"""Amounts below this are lost to underflow, and count as nothing."""
AGREEMENT = 1e-9
"""How near a stated figure must be to the true one, as a share of it."""
LARGEST = 1e290
"""Amounts above this could overflow when summed."""

# The quadratic family is the worst, at 18. The rest is for an `exp` or `pow` that is 4 units off.
_ROUNDINGS = 24
_STEEPEST = 1e6

Side = Literal[-1, 0, 1]
"""Asks for a lower bound, the nearest value, or an upper bound."""


class Sale(NamedTuple):
    margin: Floats
    quantity: Floats
    roundings: Floats
    """The relative error of margin × quantity is at most this many times `EPSILON`."""


class DemandCurves:
    """Each market's demand. `choke` is the price past which it buys nothing, rounded once as costs are."""

    def __init__(self, demand: Demand) -> None:
        self.alpha, self.beta = demand.alpha, demand.beta
        self.family = np.where((self.alpha == 0) | (self.beta == 0), Family.INELASTIC, demand.family)
        with np.errstate(all="ignore"):
            ratio = self.alpha / self.beta
            self.choke = np.select(
                [self.alpha == 0, self.family == Family.LINEAR, self.family == Family.QUADRATIC],
                [0.0, ratio, np.sqrt(ratio)],
                demand.max_price,
            )
        self._families = [Family(family) for family in np.unique(self.family)]

    def sale(self, cost: Floats, rival: Floats | float, markets: slice = slice(None)) -> Sale:
        """The best sale at `cost` with the price capped by `rival`. Markets run along the last axis."""
        columns = self.alpha[markets], self.beta[markets], self.choke[markets]
        with np.errstate(all="ignore"):
            lead = np.fmax(rival - cost, 0.0)
            if len(self._families) == 1:
                return _sale(self._families[0], *columns, cost, lead)
            whole = Sale(*np.zeros((3, *cost.shape)))
            for family in self._families:
                among = self.family[markets] == family
                part = _sale(family, *(array[..., among] for array in (*columns, cost, lead)))
                for target, values in zip(whole, part, strict=True):
                    target[..., among] = values
        return whole

    def profit(self, cost: Floats, rival: Floats, side: Side, markets: slice = slice(None)) -> Floats:
        sale = self.sale(cost, rival, markets)
        with np.errstate(all="ignore"):
            profit = sale.margin * sale.quantity * (1 + side * EPSILON * sale.roundings)
        profit[sale.margin == 0] = 0.0
        if not profit.max(initial=0.0) <= LARGEST:
            raise UndecidedError("a profit is unbounded, or beyond the range of floating point")
        return profit

    def spending(self, cost: Floats) -> Floats:
        """Each market's part of the social cost."""
        paid = np.where(self.family == Family.INELASTIC, np.minimum(cost, self.choke), cost)
        paid[np.isinf(paid)] = 0.0
        with np.errstate(invalid="ignore"):
            return np.where(paid > 0, self.sale(paid, 0.0).quantity * paid, 0.0)


def _sale(family: Family, alpha: Floats, beta: Floats, choke: Floats, cost: Floats, lead: Floats) -> Sale:
    room = np.fmax(choke - cost, 0.0)
    roundings = np.array(_ROUNDINGS, dtype=float)
    match family:
        case Family.INELASTIC:
            margin = np.minimum(room, lead)
            quantity = alpha * ((cost <= choke) & (cost < np.inf))
        case Family.LINEAR:
            margin = np.minimum(room / 2, lead)
            quantity = alpha * ((room - margin) / choke)
        case Family.QUADRATIC:
            part = np.minimum(cost / choke, 1.0)
            margin = np.minimum(room * (1 + part) / (np.sqrt(part * part + 3) + 2 * part), lead)
            quantity = alpha * ((room - margin) / choke) * (1 + part + margin / choke)
        case Family.EXPONENTIAL:
            margin = np.minimum(1 / beta, lead)
            exponent = np.minimum(beta * (cost + margin), _STEEPEST)
            # In two halves, so that a large alpha can lift a factor that would underflow by itself.
            half = np.exp(-exponent / 2)
            quantity, roundings = alpha * half * half, roundings + 2 * exponent
        case Family.HYPERBOLIC:
            margin = np.minimum(np.where(beta > 1, cost / (beta - 1), np.inf), lead)
            half = (cost + margin) ** (-beta / 2)
            quantity, roundings = (
                alpha * half * half,
                roundings + np.where(beta < _STEEPEST, 2 * beta, np.inf),
            )
    return Sale(margin, quantity, roundings)
