"""`verify`, and the solver as the verifier borrows it. The solver is imported only if it is called."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast, get_args

import numpy as np

from locdsl.api.loading import require_game
from locdsl.equilibrium.options import SolveOptions
from locdsl.errors import InputError, input_error, suggestion
from locdsl.files import check_writable
from locdsl.game.model import PURE_TOLERANCE, Game, MixedProfile, Profile, Sites
from locdsl.game.proof import Proof, ScanProving, TieProving
from locdsl.game.result import Result
from locdsl_verify.claims import calibration
from locdsl_verify.claims.comparisons import verify_comparison
from locdsl_verify.claims.results import Request, verify_model, verify_result
from locdsl_verify.comparison import ComparisonClaim, is_comparison
from locdsl_verify.limits import Deadline
from locdsl_verify.markets import market_model
from locdsl_verify.proofs.methods import ProofMethod
from locdsl_verify.report import Check, Report
from locdsl_verify.result import Claim, read_root
from locdsl_verify.solver import Solver, Trade, TradeFinder

if TYPE_CHECKING:
    from locdsl.comparison.result import Comparison


def verify(
    game: Game,
    result: Result | Comparison | Mapping[str, Any] | str | PathLike[str] | None = None,
    *,
    method: ProofMethod = "auto",
    certificate: str | PathLike[str] | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    properties: bool = False,
    strict: bool = False,
) -> Report:
    """Check an answer independently of the solver.

    Every figure is computed again, and it is proved that no firm can gain by changing its own sites.

    Parameters
    ----------
    game
        The game, from `load` or `loads`.
    result
        What `solve` or `compare` returned, its JSON form as a dict, or the path of a JSON file. Without it,
        the game and each of its scenarios are solved, and their answers and `expect` lines are checked. A
        result with fitted values is checked at those values, with no new fit.
    method
        How to prove that no firm can gain: "enumerate", "z3" or "certificate". "auto" chooses by size.
    certificate
        A file to write the proof to. If `result` is given and the file exists, its proof is checked instead.
    tolerance
        The regret allowed, as a share of operating profit. It applies to every claim. By default it is the
        result's own, or else 1e-9, or 1e-6 where firms mix or prices have no closed form.
    time_limit
        The most seconds to spend. Claims that are still open by then are not verified.
    properties
        Also test general laws on small random parts of the game.
    strict
        Make the verdict "undecided" if a claim was left unchecked, or if the result's own tolerance makes a
        claim weaker than the default tolerance would.

    Returns
    -------
    Report
        Its `verdict` is "verified", "refuted" or "undecided", and `checks` has an entry for each claim. The
        report is true in an `if` only when the verdict is "verified".

    Raises
    ------
    InputError
        If an option or a scenario is not valid, or the result or the certificate is damaged. A false claim
        raises nothing: it is refuted in the report.

    Examples
    --------
    >>> import locdsl
    >>> game = locdsl.loads('''
    ...     markets {
    ...       town, km
    ...       West, 0
    ...       Middle, 4
    ...       East, 7
    ...     }
    ...     distance euclidean(km)
    ...     demand inelastic(alpha = 1, max_price = 10)
    ...     firm A { facilities 1 }
    ... ''')
    >>> locdsl.verify(game, locdsl.solve(game), strict=True).verdict
    'verified'
    >>> typed = {"format": 1, "status": "pure", "equilibria": [{"firms": {"A": {"sites": ["West"]}}}]}
    >>> locdsl.verify(game, typed).checks[-1].detail
    'A gains 4 by moving from West to Middle'
    """
    require_game(game)
    request = make_request(method, certificate, tolerance, time_limit, has_result=result is not None)
    request = replace(request, strict=strict)
    claim, only = None if result is None else _read(result), game.scenario
    if isinstance(claim, ComparisonClaim):
        if certificate is not None:
            cause = "a certificate covers one game, and a comparison has several"
            raise input_error(cause, "leave out the file; the method `certificate` works without one")
        game = game.base_case()
    stated = calibration.read(claim.calibration) if claim else None
    deadline = Deadline(time_limit)
    game = (claim and calibration.at_recorded_values(game, claim.params, stated)) or _fit(game, time_limit)
    if game.calibration and game.calibration.is_out_of_time:
        stopped = Check("the fit", "undecided", "time ran out, and every other claim rests on its values")
        return Report(game.name, tolerance or PURE_TOLERANCE, (stopped,))
    if isinstance(claim, ComparisonClaim):
        report = verify_comparison(game, claim, SOLVER, request, deadline, only)
    elif claim:
        report = verify_result(market_model(game, deadline, SOLVER), claim, SOLVER, request)
    else:
        report = verify_model(market_model(game, deadline, SOLVER), SOLVER, request)
    report = calibration.with_checks(report, game, stated or game.calibration, deadline, SOLVER)
    if not properties:
        return report

    from locdsl_verify.properties.laws import checks

    return replace(report, checks=(*report.checks, *checks(game, SOLVER, deadline)))


def make_request(
    method: ProofMethod,
    certificate: str | PathLike[str] | None,
    tolerance: float | None,
    time_limit: float | None,
    *,
    has_result: bool,
) -> Request:
    """Raises `InputError` for a bad option."""
    SolveOptions(tolerance=tolerance, time_limit=time_limit)
    if method not in get_args(ProofMethod):
        raise input_error(f"there is no method `{method}`", suggestion(str(method), get_args(ProofMethod)))
    if certificate is None:
        return Request(method, tolerance)
    if method not in ("auto", "certificate"):
        raise input_error(
            f"the method `{method}` has no certificate", "use the method `certificate`, or leave out the file"
        )
    path = Path(certificate)
    if has_result and path.exists():
        return Request("certificate", tolerance, read_certificate=path)
    check_writable(path)
    return Request("certificate", tolerance, write_certificate=path)


def _read(result: Result | Comparison | Mapping[str, Any] | str | PathLike[str]) -> Claim | ComparisonClaim:
    if not isinstance(result, Result | Mapping | str | PathLike):
        from locdsl.comparison.result import Comparison

        result = result.to_dict() if isinstance(result, Comparison) else result
    root = read_root(result)
    return ComparisonClaim(root) if is_comparison(root) else Claim(root)


def _fit(game: Game, time_limit: float | None) -> Game:
    if not game.is_observed:
        return game

    from locdsl.calibration.fit import fit
    from locdsl.response.clock import Clock

    return fit(game, clock=Clock(time_limit))


def _solve(game: Game, **options: Any) -> Result:
    from locdsl.api.solving import solve

    return solve(game, **options)


def _prove(
    game: Game, firm: int, profile: MixedProfile, tolerance: float, time_limit: float | None
) -> Proof | Sites | None:
    from locdsl.markets.payoff import payoffs_of
    from locdsl.response.prover import prove

    if not payoffs_of(game).is_by_site:
        return None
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


def _scan_prover(game: Game, tolerance: float, time_limit: float | None) -> ScanProving:
    from locdsl.equilibrium.complete.prover import ScanProver

    return ScanProver(game, tolerance, time_limit)


def _tie_prover(game: Game, tolerance: float, time_limit: float | None) -> TieProving:
    from locdsl.equilibrium.leader.prover import TieProver

    return TieProver(game, tolerance, time_limit)


def _trade_finder(game: Game) -> TradeFinder:
    from locdsl.markets.model import market_model as solver_model

    model, latest = solver_model(game), None

    def find(profile: Profile) -> Trade | None:
        nonlocal latest
        try:
            found = model.allocate(profile, latest)
        except InputError:
            return None
        if not found.converged or found.shadow_cost is None:
            return None
        latest, sales = found, found.sales
        if found.markups is None:
            sales = np.zeros((len(found.shadow_cost), len(found.price)))
            sales[found.flows.plant, found.flows.market] = found.flows.quantity
        return Trade(found.shadow_cost, found.buyers.price, sales, found.markups)

    return find


# The engines are named here so that a recheck imports none of them. A test keeps the list whole.
SOLVER = Solver(
    _solve, _prove, _best_response, ("auto", "lagrangian", "milp"), _scan_prover, _tie_prover, _trade_finder
)
