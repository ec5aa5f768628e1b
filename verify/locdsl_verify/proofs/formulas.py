"""Two ways to say in SMT-LIB that a feasible choice earns more than a target."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple

from locdsl.game.model import Firm, Floats

# Z3 keeps the sum of a pseudo-Boolean constraint's weights in 31 bits.
_WEIGHT_UNITS = 2**29


class Target(NamedTuple):
    """Asks for `kept * operating profit - opening cost > amount`."""

    amount: Fraction
    kept: Fraction = Fraction(1)


class Formulas:
    """`profits` is site × market, and never below `secured`. The variable `open3` opens the site in row 3."""

    def __init__(self, firm: Firm, profits: Floats, secured: Floats) -> None:
        self.sites = [f"open{place}" for place in range(len(profits))]
        self._opening = [Fraction(cost) for cost in firm.opening[firm.allowed].tolist()]
        # A sum that rounds to the limit fits the budget, so the true sum may be a little over.
        limit = math.nextafter(firm.spending_limit, math.inf)
        self._budget = Fraction(limit) if limit < sum(self._opening) else None
        self._shared = [f"(declare-const {site} Bool)" for site in self.sites]
        if self.sites:
            self._shared.append(_count("at-most", min(firm.facilities, len(self.sites)), self.sites))
        if self.sites and not firm.at_most:
            self._shared.append(_count("at-least", firm.facilities, self.sites))
        self._levels = [
            self._profit_levels(market, column, floor)
            for market, (column, floor) in enumerate(zip(profits.T.tolist(), secured.tolist(), strict=True))
        ]

    def exact(self, targets: Sequence[Target]) -> str:
        """Over the rationals, with a `value` for each market that is at most what the open sites earn."""
        return "\n".join([*self._shared, *self._exact(targets)])

    def rounded(self, target: Fraction) -> str:
        """In whole units, with profits rounded up and costs down. It admits all that `exact` does."""
        total = sum(profits[0] for profits, _ in self._levels) + sum(self._opening)
        unit = total / Fraction(_WEIGHT_UNITS) or 1
        costs = [cost // unit for cost in self._opening]
        terms = [(cost, f"(not {site})") for cost, site in zip(costs, self.sites, strict=True)]
        needed = target // unit + 1 + sum(costs)
        for profits, served in self._levels:
            weights = [-(-profit // unit) for profit in profits]
            terms += [(weights[rank] - weights[rank + 1], name) for rank, name in enumerate(served)]
            needed -= weights[-1]
        statements = [*self._shared, _at_least(needed, terms)]
        if self._budget is not None:
            unit = sum(self._opening) / Fraction(_WEIGHT_UNITS)
            saved = [
                (cost // unit, f"(not {site})") for cost, site in zip(self._opening, self.sites, strict=True)
            ]
            statements.append(_at_least(sum(cost for cost, _ in saved) - self._budget // unit, saved))
        return "\n".join(statements)

    def _profit_levels(
        self, market: int, column: list[float], floor: float
    ) -> tuple[list[Fraction], list[str]]:
        """The market's profits in falling order. All but the last have a variable for earning that much."""
        profits: list[Fraction] = []
        served = ["false"]
        useful = sorted(
            (place for place, profit in enumerate(column) if profit > floor), key=column.__getitem__
        )
        for profit, places in groupby(reversed(useful), key=column.__getitem__):
            name, sites = f"served{market}_{len(profits)}", " ".join(self.sites[place] for place in places)
            self._shared.append(f"(declare-const {name} Bool) (assert (= {name} (or {served[-1]} {sites})))")
            profits.append(Fraction(profit))
            served.append(name)
        return [*profits, Fraction(floor)], served[1:]

    def _exact(self, targets: Sequence[Target]) -> Iterator[str]:
        for market, (profits, served) in enumerate(self._levels):
            yield f"(declare-const value{market} Real)"
            for profit, better in zip(profits, ["false", *served], strict=True):
                yield f"(assert (or {better} (<= value{market} {_real(profit)})))"
        values = " ".join(f"value{market}" for market in range(len(self._levels)))
        costs = zip(self.sites, self._opening, strict=True)
        charges = " ".join(f"(ite {site} {_real(cost)} 0.0)" for site, cost in costs if cost)
        yield f"(define-fun operating () Real (+ 0.0 {values}))"
        yield f"(define-fun opening () Real (+ 0.0 {charges}))"
        if self._budget is not None:
            yield f"(assert (<= opening {_real(self._budget)}))"
        for amount, kept in targets:
            yield f"(assert (> (- (* {_real(kept)} operating) opening) {_real(amount)}))"


def _count(relation: str, count: int, sites: Sequence[str]) -> str:
    return f"(assert ((_ {relation} {count}) {' '.join(sites)}))"


def _at_least(needed: int, terms: Sequence[tuple[int, str]]) -> str:
    terms = [term for term in terms if term[0]]
    if not 0 < needed <= sum(weight for weight, _ in terms):
        return f"(assert {'true' if needed <= 0 else 'false'})"
    weights, literals = zip(*terms, strict=True)
    return f"(assert ((_ pbge {needed} {' '.join(map(str, weights))}) {' '.join(literals)}))"


def _real(value: Fraction) -> str:
    text = f"(/ {abs(value.numerator)}.0 {value.denominator}.0)"
    return text if value >= 0 else f"(- {text})"
