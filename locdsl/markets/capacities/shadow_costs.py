"""Finds the shadow costs at which each plant sells what it wants to make.

Sales jump where effective costs tie, so the markets are smoothed over a range of costs of some *width*. The
smoothed problem is solved by Newton's method in a trust region, and its solution is followed as the width
shrinks. Once the same ties persist, that path is nearly straight, and its tangent leads to the exact solution
at a width of 0. No answer is accepted because a step was small, only because the duality bound proves it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from locdsl.game.model import Competition, Floats
from locdsl.markets import demand
from locdsl.markets.allocation import sum_by
from locdsl.markets.capacities.industry import Industry, Response, SmoothedMarkets, Trade
from locdsl.markets.capacities.logit import LogitMarkets
from locdsl.markets.capacities.lowest_cost import PriceMarkets, QuantityMarkets

TOLERANCE = 1e-9
"""For outputs and regrets, as parts of each plant's output and each firm's profit."""
_LOOSEST_TOLERANCE = 1e-7
"""Accepted where rounding allows no better, as where a plant has a millionth of what a market wants."""

# Widths, as parts of a typical price.
_COLD, _WARM, _FINISHING, _NARROW, _NARROWEST = 1e-2, 1e-3, 1e-5, 1e-7, 1e-15


class Solution(NamedTuple):
    shadow_cost: Floats
    trade: Trade
    converged: bool
    steps: int
    """How many times the smoothed markets were cleared."""


def find_shadow_costs(industry: Industry, start: Floats | None = None) -> Solution:
    """The equilibrium of an industry whose plants can all produce, and whose markets can all be reached.

    The plants of each seller must be next to each other.
    """
    with np.errstate(all="ignore"):
        return _Search(industry).run(start)


class _Point(NamedTuple):
    """The smoothed problem at the shadow costs `base + move`, and its linear model."""

    base: Floats
    move: Floats
    width: float
    response: Response
    excess: Floats
    """Each plant's sales beyond what it wants to make."""
    supply_slope: Floats
    size: Floats
    """The unit of each plant's excess."""
    error: float

    @property
    def is_exact(self) -> bool:
        """Whether the smoothing has no effect here."""
        return not self.response.drift.any()


class _Search:
    def __init__(self, industry: Industry) -> None:
        self._industry, self._supply, self._steps = industry, industry.supply, 0
        self._markets, self._scale = _smoothed(industry), _typical_price(industry)
        self._dispersion = float(industry.dispersion.min())
        self._free_output = industry.supply.output(np.zeros(1))

    def run(self, start: Floats | None) -> Solution:
        zero = np.zeros(len(self._industry.firm))
        has_cap = (self._industry.demand.max_price < np.inf).any()
        if self._dispersion and not (self._supply.is_limited.any() or has_cap):
            # No plant can have a shadow cost and no market can be rationed, so no search is needed.
            self._markets.focus(zero, _NARROW * self._scale)
            if self._is_proved(zero, trade := self._markets.settle(zero, zero), TOLERANCE):
                return Solution(zero, trade, True, 0)
        start = zero if start is None else np.where(self._supply.is_limited, start, 0.0)
        # The first attempt keeps a start that is already an equilibrium. Each has a width and a patience.
        attempts = [(start, 1e-9, 0)] if self._dispersion < _WARM * self._scale else []
        # Under quantity competition only a firm's own plants tie, so a wide start loses little.
        warm = _COLD if self._industry.competition == Competition.QUANTITY else _WARM
        attempts += [(start, warm, 60)] if start.any() else []
        attempts += [(zero, _COLD, 60), (zero, 0.5, 100), (zero, 1e-3, 400)]
        for first, width, patience in attempts:
            near = None
            for point in self._follow(first, width * self._scale, patience):
                final = self._predict(point, 0.0)
                found = point.base + final, self._markets.settle(point.move, final)
                # While a narrower width is sure to help, aim higher.
                is_early = point.width > _NARROW * self._scale and not point.is_exact
                if self._is_proved(*found, TOLERANCE / 100 if is_early else TOLERANCE):
                    return self._with_least_rents(*found)
                near = found if self._is_proved(*found, _LOOSEST_TOLERANCE) else near
            if near:
                return self._with_least_rents(*near)
        self._markets.focus(zero, self._scale)
        return Solution(zero, self._markets.settle(zero, zero), False, self._steps)

    def _follow(self, base: Floats, width: float, patience: int) -> Iterator[_Point]:
        """Solutions at ever smaller widths, from which the exact one may be within reach."""
        width = max(width, self._dispersion)
        point, is_solved = self._correct(base, width, patience)
        for _ in range(5 if patience else 0):
            if not is_solved:
                base = point.base + point.move
                point, is_solved = self._correct(base, max(4 * point.width, base.max() / 100), patience)
        factor, steps, failures = 0.25, 3, 0
        while is_solved:
            is_straight = point.width < (_FINISHING if steps <= 2 else _NARROW / 10) * self._scale
            if point.is_exact or (is_straight and not 0 < self._dispersion < point.width):
                yield point
            is_solved = False
            while not is_solved and failures < 8 and point.width > _NARROWEST * self._scale:
                width = max(factor * point.width, self._dispersion * (self._dispersion < point.width))
                before, base = self._steps, point.base + self._predict(point, width / point.width)
                narrower, is_solved = self._correct(base, width, max(patience, 20))
                steps, failures = self._steps - before, failures + (not is_solved)
                factor = _next_factor(factor, steps) if is_solved else max(factor, 0.04) ** 0.5
                point = narrower if is_solved else point

    def _correct(self, base: Floats, width: float, patience: int) -> tuple[_Point, bool]:
        """Newton's method at one width, and whether it came near enough. With no patience, it never damps."""
        self._markets.focus(base, width)
        point = self._evaluate(base, np.zeros(len(base)), width)
        for doubling in range(30 if patience else 0):
            # Hyperbolic demand is infinite until shadow costs lift the price above 0.
            if not np.isfinite(point.error):
                point = self._evaluate(base, self._supply.is_limited * width * 2.0**doubling, width)
        radius, stalls = (4 if patience else 100) * width, 0
        for _ in range(patience or 20):
            if not np.isfinite(point.error):
                break
            step, is_newton = self._step(point, point.excess, radius)
            length = float(np.abs(step).max())
            if self._is_near(point, length if is_newton else np.inf) or (stalls >= 3 and point.error < 1e-7):
                return point, True
            if not is_newton and not patience:
                break
            trial = self._evaluate(base, point.move + step, width)
            stalls = stalls + 1 if trial.error > 0.7 * point.error else 0
            # Between ties, sales are flat. So a step that changes nothing is a good one.
            is_better = trial.error <= 1.001 * point.error
            is_short = length <= width / 2 and trial.error < 2 * point.error
            overshoots = (
                (trial.response.output == 0) & (point.response.output > self._supply.capacity)
            ).any()
            if overshoots or not (is_better or is_short):
                radius = length / 3
            else:
                point, radius = (
                    trial,
                    max(radius, 2.5 * length if is_better else min(2 * length, 0.49 * width)),
                )
        return point, False

    def _is_near(self, point: _Point, length: float) -> bool:
        """Whether one more Newton step, of this length, will be close enough for what comes next."""
        if point.is_exact or point.width <= _NARROW * self._scale:
            is_near = (length < 1e-5 * point.width and point.error < 1e-5) or point.error < 1e-13
            return is_near or (length < 0.3 * point.width and point.error < 1e-10)
        return (length < 0.3 * point.width and point.error < 0.3) or point.error < 1e-13

    def _evaluate(self, base: Floats, move: Floats, width: float) -> _Point:
        self._steps += 1
        supply, response = self._supply, self._markets.respond(move)
        shadow_cost, output, free = base + move, response.output, response.free
        wanted, possible = supply.output(shadow_cost), np.minimum(output, supply.capacity)
        # Far above capacity, sales fall exponentially, so Newton's method does best on their logarithm.
        surplus = np.where(output > possible, output * np.log(output / possible), 0.0)
        # The chord to the supply curve's point at this output passes its corners, as no tangent does.
        distance, unwanted = np.abs(supply.rise(possible) - shadow_cost), possible - wanted
        is_rising = (wanted > self._free_output) & (wanted < supply.capacity)
        tangent = np.where(is_rising, (wanted - supply.above) / (supply.power * shadow_cost), 0.0)
        is_chord = (distance > 1e-6 * shadow_cost) & (np.abs(unwanted) > 1e-12 * wanted)
        slope = np.minimum(np.where(is_chord, np.abs(unwanted) / distance, tangent), 1e200)
        will_be_full = surplus > sum_by(free, np.abs(response.jacobian.diagonal()), len(move)) * distance
        excess, slope = surplus + np.where(will_be_full, 0.0, unwanted), np.where(will_be_full, 0.0, slope)
        size = np.maximum(np.maximum(output, wanted) + slope * width, 1e-300)
        is_finite = np.isfinite(output).all() and np.isfinite(response.jacobian).all()
        error = np.linalg.norm(excess[free] / size[free]) if is_finite else np.inf
        return _Point(base, move, width, response, excess, slope, size, float(error))

    def _step(self, point: _Point, excess: Floats, radius: float) -> tuple[Floats, bool]:
        """The step that removes `excess` in the linear model, and whether it needed no damping.

        No shadow cost falls below 0. Only plants that would leave the radius are damped, each by its excess
        over the radius, so that one which is far from any tie does not hold the others back.
        """
        free, width, shadow_cost = point.response.free, point.width, point.base + point.move
        size = point.size[free]
        matrix, target = point.response.jacobian / size[:, None], excess[free] / size
        damping = point.supply_slope[free] / size
        damping += 1e-14 * (np.abs(matrix.diagonal()) + 1 / max(width, 1e-6 * self._scale))
        is_newton, is_held = True, np.zeros(len(free), dtype=np.bool_)
        for attempt in range(8):
            system = matrix + np.diag(damping)
            system[is_held] = np.eye(len(free))[is_held] / width
            try:
                found = np.linalg.solve(system, np.where(is_held, -shadow_cost[free] / width, target))
            except np.linalg.LinAlgError:
                found = np.sign(target) * 2 * radius
            is_far = ~(np.abs(found) <= 1.01 * radius)
            is_negative = (found < -shadow_cost[free] - 1e-6 * width) & ~is_held
            if is_far.any():
                is_newton, damping = False, damping + is_far * np.abs(target) / radius * 2**attempt
                if attempt >= 3:
                    found = np.nan_to_num(found * (radius / np.abs(found).max()))
                    break
            elif is_negative.any():
                is_held |= is_negative
            else:
                break
        step, output = sum_by(free, found.astype(np.float64), len(shadow_cost)), point.response.output
        has_room = (output < self._free_output * (1 - TOLERANCE)) | (output == 0)
        return np.where(
            shadow_cost + step < has_room * min(width, radius) / 1000, -shadow_cost, step
        ), is_newton

    def _predict(self, point: _Point, factor: float) -> Floats:
        """The move along the tangent to where the width is this many times as large."""
        excess = point.excess - (1 - factor) * point.response.drift
        move = point.move + self._step(point, excess, 200 * point.width)[0]
        noise = 1e-15 * np.abs(point.move) + 1e-9 * point.width * (factor == 0 and not point.is_exact)
        return np.where(point.base + move <= noise + 1e-15 * point.base, -point.base, move)

    def _is_proved(self, shadow_cost: Floats, trade: Trade, tolerance: float) -> bool:
        """Whether outputs agree with shadow costs, and the duality bound leaves no seller a regret.

        Beyond what it forgoes in the markets, a plant can gain at most the area between its shadow cost and
        its supply curve. That lies in the rectangle between its output and the output that it wants.
        """
        supply, output = self._supply, trade.output
        low, high = output * (1 - tolerance), output * (1 + tolerance)
        slack = tolerance / 10 * self._scale * (supply.slope > 0)
        agrees = (shadow_cost >= supply.rise(low) - slack) & (low <= supply.capacity)
        agrees &= (shadow_cost <= supply.rise(high) + slack) | (high >= supply.capacity)
        apart = np.abs(shadow_cost - supply.rise(output))
        gain = (
            np.where(apart > 0, apart * np.abs(supply.output(shadow_cost) - output), 0.0)
            - 1e-13 * trade.revenue
        )
        earned = trade.total_margin + shadow_cost * output - supply.extra_cost(output)
        regret, profit = (sum_by(self._industry.seller, each, len(trade.forgone)) for each in (gain, earned))
        return bool(agrees.all() and (regret + trade.forgone <= tolerance * np.abs(profit)).all())

    def _with_least_rents(self, shadow_cost: Floats, trade: Trade) -> Solution:
        is_full = trade.output >= self._supply.capacity * (1 - _LOOSEST_TOLERANCE)
        rent = np.where(is_full, shadow_cost - self._supply.rise(trade.output), 0.0).clip(0)
        least = self._markets.least_rents(shadow_cost, rent, trade) if rent.any() else None
        if least and self._is_proved(*least, _LOOSEST_TOLERANCE):
            shadow_cost, trade = least
        return Solution(shadow_cost, trade, True, self._steps)


def _next_factor(factor: float, steps: int) -> float:
    """How much to shrink the width next: the fewer steps the last time took, the more."""
    if steps <= 2:
        return max(factor**2 if steps == 1 else 0.6 * factor, 1e-3)
    return factor if steps <= 4 else min(float(max(factor, 0.04) ** 0.7), 0.3)


def _smoothed(industry: Industry) -> SmoothedMarkets:
    if industry.dispersion.any():
        return LogitMarkets(industry)
    if industry.competition == Competition.QUANTITY and not industry.is_taker.all():
        return QuantityMarkets(industry)
    return PriceMarkets(industry)


def _typical_price(industry: Industry) -> float:
    """The least cost and a modest margin, in the median market. Only the speed depends on it."""
    least, highest = industry.cost.min(axis=0), industry.cost.max(axis=0)
    if (highest == np.inf).any():
        highest = industry.cost.max(axis=0, where=industry.cost < np.inf, initial=0.0)
    margin = np.nan_to_num(demand.monopoly_margin(industry.demand, least), posinf=0.0)
    modest = np.minimum(margin / 4, np.where(highest > 0, highest, np.inf))
    prices = np.where(margin > 0, least + modest, highest)
    return float(np.median(prices[prices > 0])) if (prices > 0).any() else 1.0
