"""The value of a param at which a scenario stops harming buyers: in total, and in every market.

The search steps away from the param's own value, in both directions and by ever longer steps, until buyers
pass between losing and not losing. Brent's method then finds the place. It can step over a narrow stretch, so
finding no value is no proof that there is none.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, NamedTuple

from locdsl.comparison.changes import Effect

# A loss below this share of what buyers spend is rounding.
_ROUNDING = 1e-9
_FLAT = 1e-3
_PRECISION = 1e-8
_LAST_DOUBLING = 128
_STEPS = [*(2.0**power for power in range(8)), *(2.0**power for power in range(9, 34, 3))]
_STEPS_TO_AN_EDGE = 10


class Crossing(NamedTuple):
    """What one search found."""

    value: float | None
    is_safe_above: bool
    """Whether buyers lose nothing just above the value. With no value, whether they never lost."""
    jumps: bool = False
    """Whether the change leaps past zero there, as it can when a firm moves."""
    tried: tuple[float, float] = (math.nan, math.nan)
    """With no value, the least and greatest at which the scenario could be compared."""
    is_constant: bool = False
    """With no value, whether the change was the same at all of them."""


@dataclass(frozen=True)
class BreakEven:
    param: str
    in_total: Crossing
    in_every_market: Crossing
    warnings: tuple[str, ...] = ()

    @property
    def total(self) -> float | None:
        return self.in_total.value

    @property
    def every_market(self) -> float | None:
        return self.in_every_market.value

    def to_dict(self) -> dict[str, Any]:
        return {"param": self.param, "total": self.total, "every_market": self.every_market}


class _NoAnswerError(Exception):
    pass


def break_even(param: str, start: float, effect_at: Callable[[float], Effect | None]) -> BreakEven:
    """`effect_at` compares the scenario at one value of the param, and gives None where it cannot."""
    gains: dict[float, tuple[float, float] | None] = {}

    def gain(which: int) -> Callable[[float], float | None]:
        def at(value: float) -> float | None:
            if value not in gains:
                gains[value] = _gains(effect_at(value))
            return pair[which] if (pair := gains[value]) else None

        return at

    crossings, warnings = [], []
    for which, whom in enumerate(("in total", "for every market")):
        try:
            crossings.append(_crossing(gain(which), start))
        except _NoAnswerError as error:
            crossings.append(Crossing(None, False))
            why = f"has no finite change in consumer surplus at {param} = {error.args[0]:.6g}"
            if gains[error.args[0]]:
                why = f"cannot be compared at other values of {param} near {start:.6g}"
            warnings.append(f"The break-even value {whom} is undecided, because the scenario {why}.")
    return BreakEven(param, crossings[0], crossings[1], tuple(warnings))


def _gains(effect: Effect | None) -> tuple[float, float] | None:
    """What buyers gain in total, and in the market that fares worst, each with an allowance for rounding."""
    if effect is None or (total := effect.totals.consumer_surplus_change) is None:
        return None
    markets = effect.markets
    spent = [(p or 0.0) * q for p, q in zip(markets.price_before, markets.quantity_before, strict=True)]
    changes = zip(markets.consumer_surplus_change, spent, strict=True)
    # A market that does not change cannot be the one that loses, and would hide the slope of the others.
    worst = min((change + _ROUNDING * paid for change, paid in changes if change), default=0.0)
    return total + _ROUNDING * math.fsum(spent), worst


def _crossing(gain: Callable[[float], float | None], start: float) -> Crossing:
    from scipy.optimize import brentq

    seen: dict[float, float] = {}

    def signed(value: float) -> float:
        if (found := gain(value)) is None:
            raise _NoAnswerError(value)
        # Never 0, so that the search goes on to the end of a stretch in which nothing changes.
        seen[value] = found or math.ulp(0.0)
        # Such a stretch has no slope to follow, so the line through the two nearest losses stands in for it.
        losses = sorted((each for each in seen if seen[each] < 0), key=lambda each: abs(each - value))
        if found >= 0 and len(losses) > 1:
            near, far = losses[:2]
            line = seen[near] + (value - near) * (seen[near] - seen[far]) / (near - far)
            if found < _FLAT * line:
                return line
        return seen[value]

    is_safe, step = signed(start) > 0, abs(start) / 8 or 1.0
    for pair in zip_longest(_strides(gain, start, step), _strides(gain, start, -step)):
        for near, far in filter(None, pair):
            if (signed(far) > 0) == is_safe:
                continue
            precision = _PRECISION * max(abs(near), abs(far))
            root = float(brentq(signed, near, far, xtol=precision, maxiter=200))
            last_loss = min((value for value in seen if seen[value] < 0), key=lambda v: abs(v - root))
            jumps = seen[last_loss] < 1e-4 * min(seen[near], seen[far])
            return Crossing(root if abs(root) > 10 * precision else 0.0, (far > near) != is_safe, jumps)
    if len(seen) == 1:
        raise _NoAnswerError(start)
    return Crossing(None, is_safe, tried=(min(seen), max(seen)), is_constant=len(set(seen.values())) == 1)


def _strides(
    gain: Callable[[float], float | None], start: float, step: float
) -> Iterator[tuple[float, float]]:
    """Neighbouring values, ever further from the start, up to the edge of those that have an answer."""
    near = start
    for multiple in _STEPS:
        far = start + multiple * step
        if gain(far) is None:
            break
        yield near, far
        # Past some point, such as a cost at which a firm sells nothing, the param stops mattering.
        if multiple > _LAST_DOUBLING and gain(far) == gain(near) != gain(start):
            return
        near = far
    else:
        return
    for _ in range(_STEPS_TO_AN_EDGE):
        middle = (near + far) / 2
        if gain(middle) is None:
            far = middle
        else:
            yield near, middle
            near = middle
