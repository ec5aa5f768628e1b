"""What each market of a game pays: the game's competition rule, applied to each market's demand family."""

from collections.abc import Callable
from functools import partial

import numpy as np

from locdsl.game.model import Competition, Demand, Family, Floats, Indices
from locdsl_verify.arithmetic.competition import NEARLY, RULES
from locdsl_verify.arithmetic.families import FAMILIES, Curve
from locdsl_verify.arithmetic.rounding import LARGEST, Side
from locdsl_verify.limits import UndecidedError

Selection = slice | Indices
"""The market of each entry along the last axis of an array."""

EVERY_MARKET = slice(None)


class DemandCurves:
    """The demand of every market, and the rule under which firms compete for it.

    In each method, `cost` is one firm's delivered cost, and `rivals` holds the other firms' costs in rising
    order along its first axis.

    Raises
    ------
    NotImplementedError
        If the verifier has no definition of the rule, or of one of the families.
    """

    def __init__(self, demand: Demand, competition: Competition = Competition.PRICE) -> None:
        if competition not in RULES:
            raise NotImplementedError(f"the verifier does not define the competition rule {competition!r}")
        if unknown := set(np.unique(demand.family).tolist()) - set(FAMILIES):
            raise NotImplementedError(f"the verifier does not define demand family number {min(unknown)}")
        self.rule, self._demand, self.alpha = RULES[competition], demand, demand.alpha
        self.family = np.where((demand.alpha == 0) | (demand.beta == 0), Family.INELASTIC, demand.family)
        self._families = [Family(family) for family in np.unique(self.family)]
        self.choke = np.zeros(len(self.alpha))
        """The price above which each market buys nothing."""
        with np.errstate(all="ignore"):
            for family in self._families:
                among = (self.family == family) & (self.alpha > 0)
                self.choke[among] = FAMILIES[family].choke_price(demand)[among]
        self._has_empty_markets = not self.alpha.all()

    def profit(self, cost: Floats, rivals: Floats, side: Side, markets: Selection = EVERY_MARKET) -> Floats:
        """The firm's profit. Raises `UndecidedError` where it is not finite."""
        profit = self.profit_or_infinity(cost, rivals, side, markets)
        if not profit.max(initial=0.0) <= LARGEST:
            raise UndecidedError("a profit is unbounded, or too large for floating-point numbers")
        return profit

    def profit_or_infinity(self, cost: Floats, rivals: Floats, side: Side, markets: Selection) -> Floats:
        profit = self._by_family(partial(self.rule.profit, side=side), markets, cost, rivals)
        profit[np.isnan(profit)] = np.inf
        return profit

    def sale(self, cost: Floats, rivals: Floats, markets: Selection = EVERY_MARKET) -> Floats:
        """Three rows: the firm's quantity, its revenue, and 1 where it sells or very nearly does."""

        def rows(curve: Curve, cost: Floats, rivals: Floats) -> Floats:
            price, _, quantity = self.rule.sale(curve, cost, rivals)
            return np.array([quantity, _paid(quantity, price), self.rule.may_sell(curve, cost, rivals)])

        return self._by_family(rows, markets, cost, rivals, rows=3)

    def clearing(self, costs: Floats, markets: Selection = EVERY_MARKET) -> Floats:
        """The market as a whole, from all the firms' costs in rising order.

        The six rows are quantity, revenue, surplus, relative surplus, price, and 1 where the market buys or
        very nearly does.
        """

        def rows(curve: Curve, cost: Floats, rivals: Floats) -> Floats:
            price, demand, _ = self.rule.sale(curve, cost, rivals)
            surpluses = np.where(price < np.inf, [curve.surplus(price), curve.relative_surplus(price)], 0.0)
            may_buy = (cost < np.inf) & (cost <= curve.choke * (1 + NEARLY))
            return np.array([demand, _paid(demand, price), *surpluses, price, may_buy])

        return self._by_family(rows, markets, costs[0], costs[1:], rows=6)

    def spending(self, cost: Floats, markets: Selection = EVERY_MARKET) -> Floats:
        """Each market's part of the social cost, where `cost` is the least of any firm."""

        def spent(curve: Curve, cost: Floats) -> Floats:
            paid = np.minimum(cost, curve.choke)
            return np.where((paid > 0) & (paid < np.inf), curve.quantity(paid, 0.0, paid).value, 0.0)

        return self._by_family(spent, markets, cost)

    def _by_family(
        self, function: Callable[..., Floats], markets: Selection, *arrays: Floats, rows: int | None = None
    ) -> Floats:
        """Calls `function(curve, *arrays)` for the markets of each family. Those that buy nothing get 0."""
        alpha = self.alpha[markets]
        parameters = alpha, self._demand.beta[markets], self._demand.midpoint[markets], self.choke[markets]
        with np.errstate(all="ignore"):
            if len(self._families) == 1 and not self._has_empty_markets:
                return function(FAMILIES[self._families[0]](*parameters), *arrays)
            shape = np.broadcast_shapes(arrays[0].shape, *(array.shape[1:] for array in arrays[1:]))
            whole = np.zeros(shape if rows is None else (rows, *shape))
            for family in self._families:
                if (among := (self.family[markets] == family) & (alpha > 0)).any():
                    curve = FAMILIES[family](*parameters).at(among)
                    whole[..., among] = function(curve, *(array[..., among] for array in arrays))
        return whole


def _paid(quantity: Floats, price: Floats) -> Floats:
    return np.where(quantity > 0, quantity * price, 0.0)
