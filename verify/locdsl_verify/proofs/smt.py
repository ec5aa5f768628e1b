"""The method `z3`: a firm cannot gain if "some feasible choice earns more" is unsatisfiable.

Z3 (de Moura and Bjørner, "Z3: an efficient SMT solver", 2008) first gets a pseudo-Boolean formula, with
profits rounded up and costs rounded down, so that "unsatisfiable" carries over to the true numbers. Each
choice that it offers is computed again in exact fractions, and is excluded if it is no better. After 16 such
near ties, the question is put in linear arithmetic over the rationals.
"""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import z3

from locdsl.game.model import Sites
from locdsl_verify import limits
from locdsl_verify.arithmetic.accounts import Position, opening_cost
from locdsl_verify.arithmetic.choices import is_affordable
from locdsl_verify.arithmetic.rounding import NEGLIGIBLE
from locdsl_verify.limits import UndecidedError
from locdsl_verify.proofs.formulas import Formulas, Target

_NEAR_TIES = 16
_LONGEST_MILLISECONDS = 2**31


def find_deviation(position: Position, tolerance: float) -> Sites | None:
    """The best choice that may pass the tolerance. None proves that the firm's regret is within it."""
    if len(position.firm.allowed) * len(position.secured) > limits.Z3_PAIRS:
        raise UndecidedError(
            f"sites × markets is above {limits.Z3_PAIRS:,}, the limit of `z3`: use `--method certificate`"
        )
    search, share = _Search(position), Fraction(tolerance)
    floor = position.least_profit + Fraction(NEGLIGIBLE)
    target, suspect = floor + share * position.least_operating, None
    try:
        while (better := search.choice_above(Target(target), Target(floor, 1 - share))) is not None:
            suspect, target = better, search.most_profit(better)
        # The tolerance goes by the best response, which may be a larger venture that stays within it.
        while suspect is not None and (larger := search.choice_above(Target(target))) is not None:
            if position.gain(larger, -1) >= search.most_profit(suspect) - position.least_profit:
                return None
            target = search.most_profit(larger)
    except UndecidedError:
        if suspect is None:
            raise
    return suspect


class _Search:
    def __init__(self, position: Position) -> None:
        self._position, self._firm, self._matrix = position, position.firm, position.matrix()
        self._formulas = Formulas(position.firm, self._matrix, position.secured)
        self._context = z3.Context()

    def choice_above(self, *targets: Target) -> Sites | None:
        """A feasible choice that meets every target. The first is on plain profit."""
        # The rounded formula is several times faster, but admits near ties, which must be struck out singly.
        for count, sites in enumerate(self._solutions("QF_FD", self._formulas.rounded(targets[0].amount))):
            if self._meets(sites, targets):
                return sites
            if count == _NEAR_TIES:
                exact = self._solutions("ALL", self._formulas.exact(targets))
                return next((sites for sites in exact if self._meets(sites, targets)), None)
        return None

    def most_profit(self, sites: Sites, kept: Fraction = Fraction(1)) -> Fraction:
        rows = [self._position.secured, *self._matrix[np.searchsorted(self._firm.allowed, sites)]]
        return kept * sum(map(Fraction, np.max(rows, axis=0).tolist())) - opening_cost(self._firm, sites)

    def _meets(self, sites: Sites, targets: tuple[Target, ...]) -> bool:
        is_better = all(self.most_profit(sites, kept) > amount for amount, kept in targets)
        return is_better and is_affordable(self._firm, sites)

    def _solutions(self, logic: str, formula: str) -> Iterator[Sites]:
        solver = z3.SolverFor(logic, ctx=self._context)
        solver.from_string(formula)
        variables = [z3.Bool(site, self._context) for site in self._formulas.sites]
        while self._is_satisfiable(solver):
            model = solver.model()
            is_open = [z3.is_true(model.eval(site, model_completion=True)) for site in variables]
            yield tuple(self._firm.allowed[np.flatnonzero(is_open)].tolist())
            changes = (z3.Not(site) if was else site for site, was in zip(variables, is_open, strict=True))
            solver.add(z3.Or(z3.BoolVal(False, self._context), *changes))

    def _is_satisfiable(self, solver: z3.Solver) -> bool:
        deadline = self._position.accounts.deadline
        deadline.check()
        if (left := deadline.left) is not None:
            solver.set(timeout=min(math.ceil(1000 * left) + 10, _LONGEST_MILLISECONDS))
        answer = solver.check()
        if answer != z3.unknown:
            return bool(answer == z3.sat)
        reason = solver.reason_unknown()
        # Z3 swallows Ctrl-C, and words it as it sometimes words a timeout.
        if deadline.left != 0 and ("interrupt" in reason or "cancel" in reason):
            raise KeyboardInterrupt
        raise UndecidedError(f"Z3 answered `unknown` ({'time ran out' if deadline.left == 0 else reason})")
