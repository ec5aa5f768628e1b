"""Rechecks `regret`, `best_response`, `regret_bound` and `relative_regret`.

A stated regret may be off by the tolerance times the firm's present operating profit. No site that is not
a best response plays any part in that allowance.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from locdsl.game.model import Sites
from locdsl_verify.arithmetic.accounts import Position
from locdsl_verify.arithmetic.choices import can_move
from locdsl_verify.arithmetic.rounding import NEGLIGIBLE
from locdsl_verify.arithmetic.trade import DIFFERENCE_ERROR, Trade
from locdsl_verify.claims.agreement import agrees, wrong
from locdsl_verify.claims.claim import FirmClaim, OutcomeClaim
from locdsl_verify.claims.feasibility import feasible_sites
from locdsl_verify.limits import UndecidedError
from locdsl_verify.proofs.methods import Examiner
from locdsl_verify.report import RefutedError, require
from locdsl_verify.wording import figure

_LOOSEST_TOLERANCE = 0.5


class _Move(NamedTuple):
    """A choice's gain, the error that a stated gain may have, and the operating profit that scales it."""

    gain: float
    allowance: float
    scale: float


def check(examiner: Examiner, trade: Trade, claim: OutcomeClaim, at_rest: Collection[int]) -> None:
    """Raises `RefutedError` or `UndecidedError`. Other checks prove that the firms `at_rest` cannot gain."""
    shares = []
    for position in trade.positions:
        stated = claim.firms.get(position.firm.name) or FirmClaim((), {}, None, None)
        named, regret = _named_response(position, stated), stated.figures.get("regret")
        if named is not None or regret is not None or claim.relative_regret is not None:
            best = _best_move(examiner, position, named, position.index in at_rest)
            if regret is not None:
                best = _check_regret(examiner, position, regret, best)
            shares.append(max(best.gain, 0.0) / best.scale if best.scale else float(best.gain > 0))
        if (bound := stated.figures.get("regret_bound")) is not None:
            _check_bound(examiner, position, bound)
    if claim.relative_regret is not None and not agrees(
        claim.relative_regret, max(shares), examiner.tolerance
    ):
        raise RefutedError(wrong("the relative regret", claim.relative_regret, max(shares)))


def _named_response(position: Position, stated: FirmClaim) -> Sites | None:
    if stated.best_response is None:
        return None
    try:
        return feasible_sites(position.accounts.game, position.firm, stated.best_response)
    except RefutedError as error:
        raise RefutedError(f"in its best response, {error}") from None


def _move(position: Position, sites: Sites | None, tolerance: float) -> _Move:
    """None stays at the present sites or mix."""
    present = float(position.present(0))
    if sites is None:
        return _Move(0.0, (tolerance + DIFFERENCE_ERROR) * present + NEGLIGIBLE, present)
    scale = max(present, float(position.operating(sites, 0)))
    rounding = float(position.gain(sites, 1) - position.gain(sites, -1)) + DIFFERENCE_ERROR * scale
    return _Move(float(position.gain(sites, 0)), tolerance * present + rounding + NEGLIGIBLE, scale)


def _best_move(examiner: Examiner, position: Position, named: Sites | None, is_at_rest: bool) -> _Move:
    """The move to a choice that no other beats by more than the tolerance."""
    move, name = _move(position, named, examiner.tolerance), position.firm.name
    if move.gain < -move.allowance:
        raise RefutedError(f"the best response of {name} earns {figure(-move.gain)} less than it earns now")
    sites = named
    while not is_at_rest and (better := _better_choice(examiner, position, sites)):
        require(named is None, f"from its stated best response, {better[1]}")
        sites = better[0]
    return _move(position, sites, examiner.tolerance)


def _better_choice(examiner: Examiner, position: Position, sites: Sites | None) -> tuple[Sites, str] | None:
    profile = position.profile if sites is None else position.profile_with(sites)
    check = examiner.examine(position.index, profile, needs_stored_proof=False)
    if check.verdict == "undecided":
        raise UndecidedError(check.detail)
    if check.deviation:
        return feasible_sites(position.accounts.game, position.firm, check.deviation.sites), check.detail
    require(check.verdict == "verified", check.detail)
    return None


def _check_regret(examiner: Examiner, position: Position, regret: float, best: _Move) -> _Move:
    name = position.firm.name
    if regret < -DIFFERENCE_ERROR * best.scale - NEGLIGIBLE:
        raise RefutedError(
            f"the regret of {name} is stated as {figure(regret)}, but a regret is never negative"
        )
    if regret > best.gain + best.allowance and can_move(position.firm):
        # A much larger venture may gain this much, and still be within the tolerance of its own profit.
        best = max(best, _move(position, examiner.best_choice(position), examiner.tolerance))
    require(
        agrees(regret, best.gain, best.allowance), wrong(f"the regret of {name}", regret, max(best.gain, 0.0))
    )
    return best


def _check_bound(examiner: Examiner, position: Position, bound: float) -> None:
    name = position.firm.name
    require(bound >= 0, f"the regret bound of {name} is {figure(bound)}, but a regret is never negative")
    # At this tolerance, `most_regret` equals the bound. That is easier to prove than the exact regret.
    share = bound / (bound + position.most_regret(0.5)) + examiner.tolerance
    loose = replace(examiner, tolerance=min(share, _LOOSEST_TOLERANCE), stored=None, draft=None)
    if (better := _better_choice(loose, position, None)) is None:
        return
    move = _move(position, better[0], examiner.tolerance)
    if move.gain <= bound + move.allowance:
        move = _best_move(examiner, position, None, is_at_rest=False)
    if move.gain > bound + move.allowance:
        raise RefutedError(
            f"{name} can gain {figure(move.gain)}, which is above its regret bound {figure(bound)}"
        )
