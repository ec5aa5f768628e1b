"""Checks a model from end to end: solves it, rechecks the answer, and checks its `expect` lines."""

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
    game = accounts.game
    claim = Claim(solver.solve(game, tolerance=request.tolerance, time_limit=accounts.deadline.left))
    report = verify_result(accounts, claim, solver, request)
    solved = feasible_profile(game, claim.equilibria[0].plays) if report.ok and claim.equilibria else None
    examiner = Examiner(accounts, solver, request.method, request.tolerance or PURE_TOLERANCE)
    return replace(report, checks=(*report.checks, *expectations.checks(examiner, solved)))
