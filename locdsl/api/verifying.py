"""`verify`, and the solver as the verifier borrows it. The solver is imported only if it is called."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, cast, get_args

from locdsl.equilibrium.options import SolveOptions
from locdsl.errors import input_error, suggestion
from locdsl.files import check_writable
from locdsl.game.model import PURE_TOLERANCE, Game, MixedProfile, Sites
from locdsl.game.proof import Proof
from locdsl.game.result import Result
from locdsl_verify.arithmetic.accounts import Accounts
from locdsl_verify.claims.claim import Claim
from locdsl_verify.claims.models import verify_model
from locdsl_verify.claims.results import Request, verify_result
from locdsl_verify.limits import Deadline
from locdsl_verify.proofs.methods import Method
from locdsl_verify.report import Report
from locdsl_verify.solver import Solver


def verify(
    game: Game,
    result: Result | Mapping[str, Any] | str | PathLike[str] | None = None,
    *,
    method: Method = "auto",
    certificate: str | PathLike[str] | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    properties: bool = False,
) -> Report:
    """Recheck a result, given as itself, a dict or a path. The options are those of `locdsl verify`.

    With no result, solve the game, recheck the answer, and check the model's `expect` lines.
    """
    request = make_request(method, certificate, tolerance, time_limit, has_result=result is not None)
    accounts = Accounts(game, Deadline(time_limit))
    if result is None:
        report = verify_model(accounts, SOLVER, request)
    else:
        report = verify_result(accounts, Claim(result), SOLVER, request)
    if not properties:
        return report

    from locdsl_verify.properties.laws import checks

    return replace(report, checks=(*report.checks, *checks(game, SOLVER, accounts.deadline)))


def make_request(
    method: Method,
    certificate: str | PathLike[str] | None,
    tolerance: float | None,
    time_limit: float | None,
    *,
    has_result: bool,
) -> Request:
    """Raises `InputError` for a bad option."""
    SolveOptions(tolerance=tolerance, time_limit=time_limit)
    if method not in get_args(Method):
        raise input_error(f"there is no method `{method}`", suggestion(str(method), get_args(Method)))
    if certificate is None:
        return Request(method, tolerance)
    if method not in ("auto", "certificate"):
        raise input_error(
            f"the method `{method}` has no certificate", "use the method `certificate`, or name no file"
        )
    path = Path(certificate)
    if has_result and path.exists():
        return Request("certificate", tolerance, read_certificate=path)
    check_writable(path)
    return Request("certificate", tolerance, write_certificate=path)


def _solve(game: Game, **options: Any) -> Result:
    from locdsl.api.solving import solve

    return solve(game, **options)


def _prove(
    game: Game, firm: int, profile: MixedProfile, tolerance: float, time_limit: float | None
) -> Proof | Sites | None:
    from locdsl.api.solving import prove

    return prove(game, firm, profile, tolerance, time_limit)


def _best_response(
    game: Game, firm: int, profile: MixedProfile, engine: str, time_limit: float | None
) -> Sites | None:
    from locdsl.response.clock import Clock, OutOfTimeError, SolverError
    from locdsl.response.responder import EngineName, Responder

    try:
        responder = Responder(game, cast(EngineName, engine), Clock(time_limit))
        return responder.regret(firm, profile, PURE_TOLERANCE).best.sites
    except (OutOfTimeError, SolverError):
        return None


# The engines are named here so that a recheck imports none of them. A test keeps the list whole.
SOLVER = Solver(_solve, _prove, _best_response, ("auto", "lagrangian", "milp"))
