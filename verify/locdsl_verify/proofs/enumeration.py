"""The method `enumerate`: decides whether a firm can gain by trying every feasible choice of sites.

Each choice's profit is bounded from above and the present profit from below, so rounding hides no gain.
"""

import math

import numpy as np

from locdsl.game.model import Firm, Floats, Sites
from locdsl_verify import limits
from locdsl_verify.arithmetic.accounts import Position
from locdsl_verify.arithmetic.choices import batches, count_choices
from locdsl_verify.arithmetic.rounding import EPSILON, NEGLIGIBLE
from locdsl_verify.limits import UndecidedError

_RUN = 128


def steps(firm: Firm, markets: int) -> int:
    return count_choices(firm) * max(1, min(firm.facilities, len(firm.allowed))) * markets


def obstacle(firm: Firm, markets: int) -> str | None:
    """Why this firm's choices cannot be enumerated, if they cannot."""
    count = count_choices(firm)
    if count > limits.CHOICES:
        amount = f"{count:,}" if count <= 10**18 else "over 1e18"
        return f"{firm.name} has {amount} choices, and the limit of `enumerate` is {limits.CHOICES:,}"
    if steps(firm, markets) > limits.ENUMERATION_STEPS:
        return (
            f"choices × facilities × markets is above {limits.ENUMERATION_STEPS:,}, the limit of `enumerate`"
        )
    if len(firm.allowed) * markets > limits.MATRIX_CELLS:
        return f"sites × markets is above {limits.MATRIX_CELLS:,}, the limit of `enumerate`"
    return None


def find_deviation(position: Position, tolerance: float) -> Sites | None:
    """The best choice that may pass the tolerance. None proves that the firm's regret is within it."""
    firm, markets = position.firm, len(position.secured)
    if reason := obstacle(firm, markets):
        raise UndecidedError(f"{reason}: use `--method certificate`")
    matrix, present = position.matrix(), math.nextafter(float(position.least_operating), 0)
    best_by_kind: dict[bool, tuple[float, Sites]] = {}
    for batch in batches(firm, markets):
        position.accounts.deadline.check()
        operating = most_total(batch.combined(matrix, position.secured, np.maximum))
        extra, scale = batch.opening_beyond(position.opening), np.maximum(operating, present)
        gain = operating - present - extra + 4 * EPSILON * (scale + np.abs(extra))
        passes = gain > tolerance * scale + NEGLIGIBLE
        for kind in (True, False):
            row = int(np.where(passes == kind, gain, -np.inf).argmax())
            if passes[row] == kind and (kind not in best_by_kind or gain[row] > best_by_kind[kind][0]):
                best_by_kind[kind] = float(gain[row]), batch.sites(firm, row)
    if True not in best_by_kind:
        return None
    most_gain, suspect = best_by_kind[True]
    # The tolerance goes by the best response, which may be a larger venture that stays within it.
    if False in best_by_kind and position.gain(best_by_kind[False][1], -1) >= most_gain:
        return None
    return suspect


def most_total(terms: Floats) -> Floats:
    """Upper bounds on the sums of rows of terms that are at least 0. Short runs keep the error small."""
    count = terms.shape[1]
    runs = np.add.reduceat(terms, np.arange(0, count, _RUN), axis=1)
    total: Floats = runs.sum(axis=1) * (1 + EPSILON * (min(count, _RUN) + runs.shape[1]))
    return total
