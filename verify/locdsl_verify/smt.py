"""The method `z3`: "a better deviation exists" is unsatisfiable over the rationals."""

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import groupby

import numpy as np
import z3

from locdsl.game.model import Floats, Sites
from locdsl_verify import limits
from locdsl_verify.choices import is_affordable
from locdsl_verify.ledger import Position, opening_cost
from locdsl_verify.limits import UndecidedError
from locdsl_verify.profit import NEGLIGIBLE

_LONGEST_MILLISECONDS = 2**31


def find_deviation(position: Position, tolerance: float) -> Sites | None:
    """The best choice that may pass the tolerance. None proves that the firm's regret is within it."""
    if len(position.firm.allowed) * len(position.secured) > limits.Z3_PAIRS:
        raise UndecidedError(
            f"sites × markets is past the {limits.Z3_PAIRS:,} that `z3` takes: use `--method certificate`"
        )
    formula, share = _Formula(position), Fraction(tolerance)
    floor = position.least_profit + Fraction(NEGLIGIBLE)
    passes = f"(> (- (* {_number(1 - share)} operating) opening) {_number(floor)})"
    target, suspect = floor + share * position.least_operating, None
    try:
        while (better := formula.choice_above(target, passes)) is not None:
            suspect, target = better, formula.most_profit(better)
        # The tolerance goes by the best response, which may be a larger venture that stays within it.
        while suspect is not None and (larger := formula.choice_above(target)) is not None:
            if position.gain(larger, -1) >= formula.most_profit(suspect) - position.least_profit:
                return None
            target = formula.most_profit(larger)
    except UndecidedError:
        if suspect is None:
            raise
    return suspect


class _Formula:
    """A feasible choice, its `opening` cost, and an `operating` profit of at most its upper bound."""

    def __init__(self, position: Position) -> None:
        self._position, self._matrix = position, position.matrix()
        self._context = z3.Context()
        self._open = [z3.Bool(f"open{place}", self._context) for place in range(len(self._matrix))]
        self._solver = z3.Solver(ctx=self._context)
        self._solver.from_string("\n".join(self._statements()))

    def choice_above(self, profit: Fraction, condition: str = "true") -> Sites | None:
        firm, solver = self._position.firm, self._solver
        solver.push()
        solver.from_string(f"(assert (and {condition} (> (- operating opening) {_number(profit)})))")
        try:
            while self._is_satisfiable():
                model = solver.model()
                values = [model.eval(site, model_completion=True) for site in self._open]
                sites = tuple(firm.allowed[[z3.is_true(value) for value in values]].tolist())
                if is_affordable(firm, sites):
                    return sites
                solver.add(z3.Or([site != value for site, value in zip(self._open, values, strict=True)]))
            return None
        finally:
            solver.pop()

    def most_profit(self, sites: Sites) -> Fraction:
        firm = self._position.firm
        rows = [self._position.secured, *self._matrix[np.searchsorted(firm.allowed, sites)]]
        return sum(map(Fraction, np.max(rows, axis=0).tolist()), -opening_cost(firm, sites))

    def _is_satisfiable(self) -> bool:
        deadline = self._position.ledger.deadline
        deadline.check()
        if (left := deadline.left) is not None:
            self._solver.set(timeout=min(math.ceil(1000 * left) + 10, _LONGEST_MILLISECONDS))
        answer = self._solver.check()
        if answer != z3.unknown:
            return bool(answer == z3.sat)
        reason = self._solver.reason_unknown()
        # Z3 swallows Ctrl-C, and words it as it sometimes words a timeout.
        if deadline.left != 0 and ("interrupt" in reason or "cancel" in reason):
            raise KeyboardInterrupt
        raise UndecidedError(f"Z3 answered `unknown` ({'time ran out' if deadline.left == 0 else reason})")

    def _statements(self) -> Iterator[str]:
        firm, secured = self._position.firm, self._position.secured
        sites = [str(site) for site in self._open]
        yield from (f"(declare-const {site} Bool)" for site in sites)
        if sites:
            yield f"(assert ((_ at-most {min(firm.facilities, len(sites))}) {' '.join(sites)}))"
        if sites and not firm.at_most:
            yield f"(assert ((_ at-least {firm.facilities}) {' '.join(sites)}))"

        costs = zip(sites, firm.opening[firm.allowed].tolist(), strict=True)
        charges = " ".join(f"(ite {site} {_number(cost)} 0.0)" for site, cost in costs if cost)
        yield f"(declare-const opening Real) (assert (= opening (+ 0.0 {charges})))"
        if firm.spending_limit < math.inf:
            yield f"(assert (<= opening {_number(math.nextafter(firm.spending_limit, math.inf))}))"

        for market, floor in enumerate(secured.tolist()):
            yield from _market(market, self._matrix[:, market], floor)
        values = " ".join(f"value{market}" for market in range(len(secured)))
        yield f"(declare-const operating Real) (assert (= operating (+ 0.0 {values})))"


def _market(market: int, profits: Floats, floor: float) -> Iterator[str]:
    """For each profit in falling order: a site that earns more is open, or the value is at most this."""
    value, served = f"value{market}", "false"
    yield f"(declare-const {value} Real)"
    useful = [place for place in np.argsort(-profits).tolist() if profits[place] > floor]
    for rank, (profit, places) in enumerate(groupby(useful, key=profits.item)):
        yield f"(assert (or {served} (<= {value} {_number(profit)})))"
        sites = " ".join(f"open{place}" for place in places)
        earlier, served = served, f"served{market}_{rank}"
        yield f"(declare-const {served} Bool) (assert (= {served} (or {earlier} {sites})))"
    yield f"(assert (or {served} (<= {value} {_number(floor)})))"


def _number(value: float | Fraction) -> str:
    top, bottom = value.as_integer_ratio()
    return f"(/ {top}.0 {bottom}.0)" if top >= 0 else f"(- (/ {-top}.0 {bottom}.0))"
