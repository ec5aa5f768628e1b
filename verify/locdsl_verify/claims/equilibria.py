"""Checks that a stated outcome is an equilibrium with the stated figures, and summarises a list of them."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from locdsl.game.model import MixedProfile
from locdsl.wording import listed
from locdsl_verify.arithmetic.choices import can_move
from locdsl_verify.arithmetic.rounding import AGREEMENT
from locdsl_verify.arithmetic.trade import Trade
from locdsl_verify.claims import figures, regrets
from locdsl_verify.claims.claim import OutcomeClaim
from locdsl_verify.proofs.methods import Examiner
from locdsl_verify.report import Check, checked
from locdsl_verify.wording import figure

FEASIBLE = Check(
    "feasible sites", "verified", "each firm has allowed sites, in the right number and within budget"
)


def checks(
    examiner: Examiner, profile: MixedProfile, outcome: OutcomeClaim, *, needs_stored_proof: bool = True
) -> Iterator[Check]:
    firms = examiner.accounts.game.firms
    yield FEASIBLE
    if outcome.has_figures:
        yield checked("stated figures", lambda: stated_figures(examiner, profile, outcome, range(len(firms))))
    fixed = [firm.name for firm in firms if not can_move(firm)]
    if len(fixed) > 1:
        yield Check(f"{listed(fixed, limit=3)} cannot gain", "verified", "each has only one choice of sites")
    for index, firm in enumerate(firms):
        if can_move(firm) or len(fixed) == 1:
            yield examiner.examine(index, profile, needs_stored_proof=needs_stored_proof)


def stated_figures(
    examiner: Examiner, profile: MixedProfile, outcome: OutcomeClaim, at_rest: Collection[int]
) -> str:
    """Raises `RefutedError` or `UndecidedError`. Other checks prove that the firms `at_rest` cannot gain."""
    trade = Trade(examiner.accounts, profile)
    figures.check(trade, outcome)
    regrets.check(examiner, trade, outcome, at_rest)
    others = ", and each regret is within the tolerance of the true one" * (examiner.tolerance > AGREEMENT)
    return f"each has a relative error of at most {figure(AGREEMENT)}{others}"


def merged(by_equilibrium: Sequence[Sequence[Check]]) -> Iterator[Check]:
    """For a list of equilibria: one check for each claim and reason, but each refutation by itself."""
    total = len(by_equilibrium)
    groups: dict[object, list[tuple[int, Check]]] = {}
    for number, each in enumerate(by_equilibrium, 1):
        for check in each:
            reason = {"verified": check.method, "refuted": number}.get(check.verdict, check.detail)
            groups.setdefault((check.claim, check.verdict, reason), []).append((number, check))
    for (number, check), *rest in groups.values():
        if total == 1:
            yield check
            continue
        where = f"{len(rest) + 1:,} of {total:,} equilibria" if rest else f"equilibrium {number:,}"
        # Proofs by one method differ only in their last words, the size of the tree.
        is_uniform = all(other.detail == check.detail for _, other in rest)
        detail = check.detail if is_uniform or not check.method else f"{check.detail.rpartition(':')[0]})"
        yield replace(check, claim=f"{check.claim} in {where}", detail=detail)
