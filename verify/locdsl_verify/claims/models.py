"""Checks a model from end to end: its answer and its `expect` lines, and then those of each scenario."""

from dataclasses import replace

from locdsl.game.model import PURE_TOLERANCE
from locdsl_verify.arithmetic.accounts import Accounts
from locdsl_verify.claims import expectations
from locdsl_verify.claims.claim import Claim
from locdsl_verify.claims.feasibility import feasible_profile
from locdsl_verify.claims.results import Request, verify_result
from locdsl_verify.proofs.methods import Examiner
from locdsl_verify.report import Report
from locdsl_verify.solver import Solver


def verify_model(accounts: Accounts, solver: Solver, request: Request) -> Report:
    """Raises `InputError` if a scenario is not valid, before anything is solved."""
    scenarios = {name: scenario.build() for name, scenario in accounts.game.scenarios.items()}
    report = _verify_game(accounts, solver, request)
    checks, notes = list(report.checks), list(report.notes)
    for name in list(scenarios):
        changed = Accounts(scenarios.pop(name), accounts.deadline)
        found = _verify_game(changed, solver, replace(request, write_certificate=None))
        checks += [replace(check, claim=f"scenario {name}: {check.claim}") for check in found.checks]
    if accounts.game.scenarios and request.write_certificate:
        notes.append("a certificate covers one game; to write that of a scenario, add `--scenario NAME`")
    return replace(report, checks=tuple(checks), notes=tuple(notes))


def _verify_game(accounts: Accounts, solver: Solver, request: Request) -> Report:
    game = accounts.game
    claim = Claim(solver.solve(game, tolerance=request.tolerance, time_limit=accounts.deadline.left))
    report = verify_result(accounts, claim, solver, request)
    solved = feasible_profile(game, claim.equilibria[0].plays) if report.ok and claim.equilibria else None
    examiner = Examiner(accounts, solver, request.method, request.tolerance or PURE_TOLERANCE)
    return replace(report, checks=(*report.checks, *expectations.checks(examiner, solved)))
