"""Checks everything that a result states."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from pathlib import Path

from locdsl.game.model import MIXED_TOLERANCE, PURE_TOLERANCE, Game, MixedProfile
from locdsl_verify.arithmetic.accounts import Accounts, Position
from locdsl_verify.arithmetic.profit import AGREEMENT
from locdsl_verify.claims import figures, listing
from locdsl_verify.claims.claim import Claim, OutcomeClaim
from locdsl_verify.claims.feasibility import feasible_profile
from locdsl_verify.limits import UndecidedError
from locdsl_verify.proofs import certificate
from locdsl_verify.proofs.certificate import Certificate
from locdsl_verify.proofs.methods import Examiner, Method
from locdsl_verify.report import Check, RefutedError, Report, checked, require
from locdsl_verify.solver import Solver
from locdsl_verify.wording import figure

FINEST_TOLERANCE = 1e-12

_MISTAKES_SHOWN = 3


@dataclass(frozen=True)
class Request:
    method: Method = "auto"
    tolerance: float | None = None
    read_certificate: Path | None = None
    write_certificate: Path | None = None


def verify_result(accounts: Accounts, claim: Claim, solver: Solver, request: Request) -> Report:
    game = accounts.game
    usual = MIXED_TOLERANCE if claim.status == "mixed" else PURE_TOLERANCE
    stated = usual if claim.tolerance is None else max(claim.tolerance, FINEST_TOLERANCE)
    tolerance = request.tolerance or stated
    checks, notes, stored = [], [], None
    if claim.fingerprint is not None or claim.params:
        checks.append(checked("the result is of this game", lambda: _same_game(game, claim)))
    if request.read_certificate and all(check.verdict == "verified" for check in checks):
        try:
            stored = certificate.read(request.read_certificate, game)
        except RefutedError as error:
            checks.append(Check("the certificate is of this game", "refuted", str(error)))
    if any(check.verdict == "refuted" for check in checks):
        return Report(game.name, tolerance, tuple(checks))

    draft = Certificate(tolerance) if request.write_certificate else None
    examiner = Examiner(accounts, solver, request.method, tolerance, stored, draft)
    # Which pure equilibria exist is claimed at the result's own tolerance. A mix's usual one is for it alone.
    own = tolerance if claim.tolerance is None else stated
    checks += _content(examiner, claim, PURE_TOLERANCE if own == usual else own)
    report = Report(game.name, tolerance, tuple(checks), is_loose=tolerance > usual)

    if report.is_loose and request.tolerance is None:
        notes.append(
            f"the result's own tolerance, {figure(tolerance)}, is looser than usual; "
            f"for the usual one, add `--tolerance {figure(usual)}`"
        )
    if draft and request.write_certificate:
        if report.ok and claim.equilibria:
            certificate.write(draft, game, request.write_certificate)
            notes.append(f"wrote the certificate {request.write_certificate}")
        else:
            notes.append("no certificate was written, since no equilibrium was verified")
    return replace(report, notes=tuple(notes))


def _same_game(game: Game, claim: Claim) -> str:
    if unknown := [name for name in claim.params if name not in game.params]:
        raise RefutedError(f"it sets the param `{unknown[0]}`, which the model does not have")
    if settings := [
        shlex.quote(f"{name}={value if isinstance(value, str) else repr(value).removesuffix('.0')}")
        for name, value in claim.params.items()
        if not _is_same(value, game.params[name])
    ]:
        raise RefutedError(f"it was solved with other params: use `--set {' --set '.join(settings)}`")
    if claim.fingerprint is None:
        return "the params match"
    if claim.fingerprint != game.fingerprint:
        raise RefutedError("the fingerprints differ: it is of another game, or the model or its data changed")
    return "the fingerprints match"


def _is_same(stated: float | str, true: float | str) -> bool:
    if isinstance(stated, str) or isinstance(true, str):
        return stated == true
    return figures.agrees(stated, true)


def _content(examiner: Examiner, claim: Claim, pure_tolerance: float) -> Iterator[Check]:
    accounts, profiles, by_equilibrium = examiner.accounts, [], []
    for outcome in claim.equilibria:
        try:
            profile = feasible_profile(accounts.game, outcome.plays)
            if claim.status == "pure" and any(len(mix) > 1 for mix in profile):
                raise RefutedError("the status is `pure`, and a firm plays a mix")
        except RefutedError as error:
            by_equilibrium.append([Check("feasible sites", "refuted", str(error))])
            continue
        profiles.append(profile)
        by_equilibrium.append(list(_equilibrium(examiner, profile, outcome)))
    yield from _merged(by_equilibrium)
    if len(profiles) == len(claim.equilibria):
        yield from listing.checks(accounts, claim, profiles, pure_tolerance)

    if claim.cycle:
        yield checked("the cycle", lambda: _cycle(accounts, claim), is_essential=False)
    if nearest := claim.least_regret:
        yield checked("the profile of least regret", lambda: _regrets(examiner, nearest), is_essential=False)
    if claim.status == "undecided":
        yield Check("an answer", "undecided", "the result has none: its status is `undecided`")
    for name in claim.unknown:
        yield Check(f"the field `{name}`", "unchecked", "no result has such a field")


def _equilibrium(examiner: Examiner, profile: MixedProfile, outcome: OutcomeClaim) -> Iterator[Check]:
    yield Check("feasible sites", "verified", "each firm keeps to its sites, their number and its budget")
    has_figures = any(firm.figures or firm.best_response is not None for firm in outcome.firms.values())
    if has_figures or outcome.markets or outcome.social_cost is not None:
        yield checked(
            "stated figures", lambda: _figures(examiner.accounts, profile, outcome, examiner.tolerance)
        )
    for firm in range(len(profile)):
        yield examiner.examine(firm, profile)


def _figures(
    accounts: Accounts, profile: MixedProfile, outcome: OutcomeClaim, tolerance: float | None
) -> str:
    accounts.deadline.check()
    if wrong := list(islice(figures.mistakes(accounts, profile, outcome, tolerance), _MISTAKES_SHOWN + 1)):
        raise RefutedError("; ".join(wrong[:_MISTAKES_SHOWN]) + "; and more" * (len(wrong) > _MISTAKES_SHOWN))
    regrets = ", and regrets to the tolerance" if tolerance and tolerance > AGREEMENT else ""
    return f"each is right to {figure(AGREEMENT)} of itself{regrets}"


def _regrets(examiner: Examiner, outcome: OutcomeClaim) -> str:
    """For a profile that is no equilibrium: each stated regret is the gain from a true best response."""
    game, examiner = examiner.accounts.game, replace(examiner, stored=None, draft=None)
    profile = feasible_profile(game, outcome.plays)
    _figures(examiner.accounts, profile, outcome, None)
    for index, firm in enumerate(game.firms):
        if (stated := outcome.firms.get(firm.name)) is None or "regret" not in stated.figures:
            continue
        response = {} if stated.best_response is None else {firm.name: ((stated.best_response, 1.0),)}
        check = examiner.examine(index, feasible_profile(game, outcome.plays | response))
        if check.verdict == "undecided":
            raise UndecidedError(check.detail)
        if check.verdict == "refuted" and response:
            raise RefutedError(f"from its stated best response, {check.detail}")
        if not response:
            most = Position(examiner.accounts, index, profile).most_regret(examiner.tolerance)
            true = check.deviation.gain if check.deviation else 0.0
            regret = stated.figures["regret"]
            require(figures.agrees(regret, true, most), f"the regret of {firm.name} is {figure(true)}")
    return "its figures and regrets are right; that no profile has less regret is not claimed"


def _merged(by_equilibrium: list[list[Check]]) -> Iterator[Check]:
    """For a list of equilibria: one check for each claim and reason, but each refutation by itself."""
    total = len(by_equilibrium)
    groups: dict[object, list[tuple[int, Check]]] = {}
    for number, checks in enumerate(by_equilibrium, 1):
        for check in checks:
            reason = {"verified": check.method, "refuted": number}.get(check.verdict, check.detail)
            groups.setdefault((check.claim, check.verdict, reason), []).append((number, check))
    for (number, check), *rest in groups.values():
        if total == 1:
            yield check
            continue
        where = f"{len(rest) + 1:,} of {total:,} equilibria" if rest else f"equilibrium {number:,}"
        # Proofs by one method differ only in their last words, the size of the tree.
        is_uniform = all(other.detail == check.detail for _, other in rest)
        detail = check.detail if is_uniform else f"{check.detail.rpartition(':')[0]})"
        yield replace(check, claim=f"{check.claim} in {where}", detail=detail)


def _cycle(accounts: Accounts, claim: Claim) -> str:
    profiles = [feasible_profile(accounts.game, plays) for plays in claim.cycle]
    for step, (before, after) in enumerate(pairwise([*profiles, profiles[0]]), 1):
        accounts.deadline.check()
        movers = [firm for firm in range(len(before)) if before[firm] != after[firm]]
        if len(movers) != 1:
            raise RefutedError(f"step {step} is not one firm's move")
        position, sites = Position(accounts, movers[0], before), after[movers[0]][0][0]
        if position.gain(sites, 1) <= 0:
            raise RefutedError(f"{position.firm.name} gains nothing at step {step}")
        if position.gain(sites, -1) <= 0:
            raise UndecidedError(f"the gain at step {step} is lost in rounding")
    return f"at each of its {len(profiles)} steps, the firm that moves gains"
