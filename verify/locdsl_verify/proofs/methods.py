"""Decides whether a firm can gain, by the method asked for."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from locdsl.game.model import Firm, MixedProfile, Sites
from locdsl.game.proof import Proof
from locdsl.wording import counted
from locdsl_verify import limits
from locdsl_verify.arithmetic.accounts import Accounts, Position
from locdsl_verify.arithmetic.choices import can_move, count_choices, is_feasible
from locdsl_verify.arithmetic.rounding import NEGLIGIBLE
from locdsl_verify.limits import UndecidedError
from locdsl_verify.proofs import checker, enumeration
from locdsl_verify.proofs.certificate import Certificate, Entry
from locdsl_verify.proofs.checker import FlawError
from locdsl_verify.report import Check, Deviation
from locdsl_verify.solver import Solver
from locdsl_verify.wording import figure, ids, move_text

ProofMethod = Literal["auto", "enumerate", "z3", "certificate"]

# Machines differ in the last bits of distances, and so in those of a bound.
_BOUND_AGREEMENT = 1e-11


class Proved(NamedTuple):
    how: str


@dataclass(frozen=True)
class Examiner:
    """Proves or refutes that a firm cannot gain, at one tolerance."""

    accounts: Accounts
    solver: Solver
    method: ProofMethod
    tolerance: float
    stored: Certificate | None = None
    """If given, its proofs are rechecked and no solver runs."""
    draft: Certificate | None = None
    """If given, it collects the proofs that are found."""
    _proved: dict[object, Check] = field(default_factory=dict)
    """Shared by the copies that `replace` makes. A survey repeats the result's own equilibria."""

    def examine(self, firm: int, profile: MixedProfile, *, needs_stored_proof: bool = True) -> Check:
        """Check the claim that this firm's regret is within the tolerance.

        Without `needs_stored_proof`, enumeration stands in for a proof that the stored certificate lacks.
        """
        claim = f"{self.accounts.game.firms[firm].name} cannot gain"
        if not can_move(self.accounts.game.firms[firm]):
            return Check(claim, "verified", "it has only one choice of sites")
        is_lacking = self.stored and not needs_stored_proof and (profile, firm) not in self.stored.entries
        methods = ["enumerate"] if is_lacking else self._methods(firm)
        key = self.accounts, firm, profile, self.tolerance, *methods, self.stored is None, self.draft is None
        check = self._proved.get(key) or self._decide(claim, firm, profile, methods)
        if check.verdict == "verified":
            self._proved[key] = check
        return check

    def _decide(self, claim: str, firm: int, profile: MixedProfile, methods: list[str]) -> Check:
        for method in methods:
            try:
                position = Position(self.accounts, firm, profile)
                finding = self._run(method, position)
                if not isinstance(finding, Proved):
                    return self._refutation(claim, method, position, finding)
                proved = f"its regret is at most {figure(self.tolerance)} of its operating profit"
                return Check(claim, "verified", f"{proved} ({method}: {finding.how})", method)
            except FlawError as flaw:
                return Check(claim, "refuted", f"the certificate fails: {flaw}", method)
            except UndecidedError as error:
                failure = Check(claim, "undecided", str(error), method)
        return failure

    def best_choice(self, position: Position) -> Sites | None:
        """A feasible choice that should be the firm's best, though that is not proved."""
        if self._is_quick(position.firm):
            return enumeration.find_deviation(position, 0.0)
        game, engine, seconds = self.accounts.game, self.solver.engines[0], self.accounts.deadline.left
        sites = self.solver.best_response(game, position.index, position.profile, engine, seconds)
        self.accounts.deadline.check()
        return sites if sites is not None and is_feasible(position.firm, sites) else None

    def _methods(self, index: int) -> list[str]:
        """In the order to try."""
        if self.method != "auto":
            return [self.method]
        firm = self.accounts.game.firms[index]
        if enumeration.obstacle(firm, len(self.accounts.game.market_ids)):
            return ["certificate"]
        return ["enumerate"] if self._is_quick(firm) else ["certificate", "enumerate"]

    def _is_quick(self, firm: Firm) -> bool:
        markets = len(self.accounts.game.market_ids)
        return (
            count_choices(firm) <= limits.QUICK_CHOICES
            and enumeration.steps(firm, markets) <= limits.QUICK_STEPS
            and not enumeration.obstacle(firm, markets)
        )

    def _run(self, method: str, position: Position) -> Proved | Sites:
        self.accounts.deadline.check()
        if method == "certificate":
            return self._recheck(position, self.stored) if self.stored else self._certify(position)
        if method == "z3":
            from locdsl_verify.proofs import smt

            suspect, how = smt.find_deviation(position, self.tolerance), "no better choice exists"
        else:
            suspect = enumeration.find_deviation(position, self.tolerance)
            how = counted(count_choices(position.firm), "choice")
            how += ", except those over budget" if position.firm.spending_limit < math.inf else ""
        return Proved(how) if suspect is None else suspect

    def _certify(self, position: Position) -> Proved | Sites:
        game, deadline = self.accounts.game, self.accounts.deadline
        answer = self.solver.prove(game, position.index, position.profile, self.tolerance, deadline.left)
        if answer is None:
            raise UndecidedError("time ran out")
        if not isinstance(answer, Proof):
            engine = self.solver.engines[0]
            best = self.solver.best_response(game, position.index, position.profile, engine, deadline.left)
            offers = [
                sites for sites in (best, answer) if sites is not None and is_feasible(position.firm, sites)
            ]
            if not offers:
                raise UndecidedError("the prover offered a choice that is not feasible")
            return max(offers, key=lambda sites: position.gain(sites, -1))
        try:
            bound = checker.check(position, answer, self.tolerance)
        except FlawError as flaw:
            raise UndecidedError(f"the prover's proof fails: {flaw}") from None
        if self.draft:
            entry = Entry(answer, math.nextafter(float(bound), math.inf))
            self.draft.entries[position.profile, position.index] = entry
        return _proved_by(answer)

    def _recheck(self, position: Position, certificate: Certificate) -> Proved:
        if (entry := certificate.entries.get((position.profile, position.index))) is None:
            raise FlawError("it holds no proof for this firm at this profile")
        try:
            bound = float(checker.check(position, entry.proof, self.tolerance))
        except FlawError as flaw:
            if certificate.tolerance <= self.tolerance:
                raise
            made_for = figure(certificate.tolerance)
            raise UndecidedError(
                f"the certificate was made for the tolerance {made_for}, and {flaw}"
            ) from None
        if (
            entry.bound
            < bound - _BOUND_AGREEMENT * (abs(bound) + float(position.least_operating)) - NEGLIGIBLE
        ):
            raise FlawError(
                f"its multipliers bound the profit by {figure(bound)}, not by {figure(entry.bound)}"
            )
        return _proved_by(entry.proof)

    def _refutation(self, claim: str, method: str, position: Position, sites: Sites) -> Check:
        game, name, gain = self.accounts.game, position.firm.name, float(position.gain(sites, 0))
        move = f"{name} gains {figure(gain, 6)} by {move_text(game, position.profile[position.index], sites)}"
        if not position.is_beaten_by(sites, self.tolerance):
            raise UndecidedError(
                f"no proof was found, and the largest gain found is too close to the tolerance: {move}"
            )
        return Check(claim, "refuted", move, method, Deviation(name, tuple(ids(game, sites)), gain))


def _proved_by(proof: Proof) -> Proved:
    return Proved(f"a tree with {counted((len(proof.tree) + 1) // 2, 'leaf', 'leaves')}")
