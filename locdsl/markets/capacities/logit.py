"""Price competition where buyers choose among plants by a logit model.

A seller acts as one plant whose cost C is the soft minimum of its plants' effective costs less their appeal.
Measure money in dispersions s. With the price index P, let x = (P - C) / s and θ = s h(P). Then a seller's
share w and margin u satisfy

    log w + u = x,      1 / u = 1 - w + w θ     (u = 0 for a price taker)

and the shares sum to 1. So each market is one equation in P. See Nocke and Schutz, "Multiproduct-firm
oligopoly: an aggregative games approach", Econometrica 86 (2018).

The cheapest seller's share can be within rounding of 1, so it is never solved for: it is 1 less the others',
which are at most a half each, and its own condition is the equation for P.

Smoothing widens each dispersion that is less than the width.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from locdsl.game.model import Demand, Floats, Indices, Mask
from locdsl.markets import demand
from locdsl.markets.capacities.industry import Industry, Response, SmoothedMarkets, Trade, served

# Stands for an infinite cost, so that differences are numbers.
_FAR = 1e150
# Weights below exp(-depth) are 0. Products of smaller ones are denormal, which some processors are slow at.
_DEPTH, _FULL_DEPTH = 150.0, 700.0
_UNGUARDED_STEPS, _MOST_STEPS = 8, 200
# Terms of the Jacobian below this part of those that come from the slope of demand may be left out.
_SLIGHT = 1e-6


class _Shares(NamedTuple):
    """The equilibrium of some markets, in the terms of the module's docstring."""

    x: Floats
    """For the cheapest seller."""
    theta: Floats
    """NaN where no root was found."""
    share: Floats
    margin: Floats
    """Seller × market."""


class _Block(NamedTuple):
    """The equilibrium of a run of markets."""

    markets: slice
    dispersion: Floats
    within: Floats
    """Plant × market: its part of its seller's sales."""
    behind: Floats
    """Seller × market: the soft minimum above the cheapest seller's, in dispersions."""
    shares: _Shares
    price: Floats
    """The index."""
    quantity: Floats
    is_capped: Mask
    """Whether the index is held at `max_price`."""
    excess: Floats
    """In widths, how far the index at margins of 0 is above `max_price`."""


class LogitMarkets(SmoothedMarkets):
    """Every plant sells in every market that it reaches, so the arrays are dense."""

    def __init__(self, industry: Industry) -> None:
        super().__init__(industry)
        net = industry.cost if industry.appeal is None else industry.cost - industry.appeal
        self._net = net if net.max() < _FAR else np.fmin(net, _FAR)
        self._choke = demand.choke_price(industry.demand)
        self._is_singular = demand.markets_where(
            industry.demand, lambda curve: curve.is_infinite_at_price_zero
        )
        self._earlier: dict[int, tuple[Floats, Floats]] = {}
        self._output = np.zeros(len(net))

    def focus(self, base: Floats, width: float) -> None:
        self._base, self._width, self._earlier = base, width, {}
        self._lowest = np.concatenate(
            [(self._net[:, run] + base[:, None]).min(axis=0) for run in self.industry.blocks]
        )

    def respond(self, move: Floats) -> Response:
        """Differentiating the conditions gives dw = g dP - b dC for each seller, so dP = Σ b dC / Σ g."""
        industry, plants = self.industry, len(move)
        output, drift, jacobian = np.zeros(plants), np.zeros(plants), np.zeros((plants, plants))
        for block in self._blocks(move, self._width, _DEPTH):
            (x, theta, share, margin), s, within = block.shares, block.dispersion, block.within
            curves, is_open = demand.select(industry.demand, block.markets), block.quantity > 0
            rate, slope = (
                np.where(is_open & np.isfinite(each), each, 0.0)
                for each in demand.hazard(curves, block.price, 0 * s)
            )
            part, decay = served(block.excess)
            quantity, rate = block.quantity * part, rate + decay / self._width
            squared = share * margin**2
            b = share / (1 + (1 - theta) * squared) / s
            g = b * (
                np.where(block.is_capped, 0.0, 1.0) + squared * np.where(block.is_capped, 1, s * s * slope)
            )
            total = g.sum(axis=0)
            by_index, passed_on = quantity * (g - share * rate), np.where(total > 0, b / total, 0.0)
            sales, own = quantity * share, quantity * b
            output += self._by_plant(within, sales)
            near = self._plants_near(block, sales)
            ends = industry.seller[near].searchsorted(np.arange(len(industry.sellers) + 1)).tolist()
            for seller, (first, last) in enumerate(pairwise(ends)):
                rows = near[first:last]
                parts = within[rows]
                terms = (parts * own[seller]) @ parts.T
                if len(rows) > 1:
                    rivalry = (parts * (sales[seller] / s)) @ parts.T
                    np.fill_diagonal(rivalry, 0.0)
                    terms += np.diag(rivalry.sum(axis=1)) - rivalry
                jacobian[rows[:, None], rows] += terms
            # Which plants are free is known only after the last block.
            is_last = block.markets == industry.blocks[-1]
            free = industry.supply.free(self._base + move, output if is_last else np.full(plants, np.inf))
            rows = np.intersect1d(free, near, assume_unique=True)
            left, right, parts = (
                by_index[industry.seller[rows]],
                passed_on[industry.seller[rows]],
                within[rows],
            )
            jacobian[np.ix_(rows, rows)] -= (
                np.multiply(left, parts, out=left) @ np.multiply(right, parts, out=right).T
            )
            if decay.any():
                drift += self._by_plant(within, sales * decay * block.excess.clip(0))
            is_widened = s > industry.dispersion[block.markets]
            if is_widened.any():
                # A wider dispersion acts on each seller like this change in its cost.
                logs = -within * np.log(np.maximum(within, 1e-300))
                entropy = industry.total_by_seller(logs)
                lift = np.log(plants) * self._is_singular[block.markets]
                change = s * (np.maximum(x - block.behind, -_DEPTH) - entropy + lift)
                change -= s * squared * np.where(block.is_capped, 0.0, theta)
                moved = by_index * (passed_on * change).sum(axis=0) - own * change
                drift += self._by_plant(within, is_widened * (moved - sales * entropy))
                drift += self._by_plant(logs, is_widened * sales)
        self._output = output
        return Response(output, free, jacobian[np.ix_(free, free)], drift)

    def settle(self, move: Floats, final: Floats) -> Trade:
        industry, forgone = self.industry, np.zeros(len(self.industry.sellers))
        flows, (output, total_margin, revenue) = np.empty(industry.cost.shape), np.zeros((3, len(move)))
        index, markup = np.empty(len(self._lowest)), np.empty((len(industry.sellers), len(self._lowest)))
        excess, stepped = np.zeros((2, len(index)))
        if (industry.demand.max_price < np.inf).any():
            for block in self._blocks(move, self._width, _DEPTH):
                shift = (final - move) @ (block.shares.share[industry.seller] * block.within)
                excess[block.markets], stepped[block.markets] = (
                    block.excess,
                    block.excess + shift / self._width,
                )
        for block in self._blocks(final, 0.0, _FULL_DEPTH):
            part, decay = served(excess[block.markets])
            # A new index is rounded to a part of the dispersion, which can be large beside the width.
            after = np.where(block.dispersion < self._width, block.excess, stepped[block.markets])
            part = np.clip(part * (1 - decay * np.where(decay > 0, after, 0.0)), 0.0, 1.0)
            # Only a market whose cost is within rounding of `max_price` can buy in part.
            beyond = block.excess * self._width / np.abs(block.price)
            part = np.where(beyond > 1e-10, 0.0, np.where((beyond < -1e-10) & (part > 0), 1.0, part))
            index[block.markets] = np.where(np.abs(beyond) <= 1e-10, self._choke[block.markets], block.price)
            if np.isnan(block.shares.theta).any():
                forgone[:] = np.inf
            markup[:, block.markets] = block.shares.margin * block.dispersion
            sales = block.shares.share * (block.quantity * part)
            flow = np.multiply(sales[industry.seller], block.within, out=flows[:, block.markets])
            # A denormal quantity has too few digits to give a mean price.
            flow[~(flow > 1e-300)] = 0.0
            output += flow.sum(axis=1)
            total_margin += self._by_plant(flow, np.where(sales > 0, markup[:, block.markets], 0.0))
            revenue += flow @ np.where(block.quantity > 0, np.abs(index[block.markets]), 0.0)
        return Trade(flows, output, total_margin, revenue, index, markup, forgone)

    def least_rents(self, shadow_cost: Floats, rent: Floats, trade: Trade) -> tuple[Floats, Trade] | None:
        """Plants that share only inelastic markets can all lower their rents alike, with the same sales."""
        industry, is_elastic = self.industry, self.industry.demand.beta > 0
        if is_elastic.all():
            return None
        # A plant whose sales in a market have underflowed could win it at a lower rent.
        reaches = industry.cost < np.inf
        is_elastic |= trade.price >= industry.demand.max_price
        fall = np.where((reaches & is_elastic).any(axis=1), 0.0, rent)
        while True:
            by_market = np.where(reaches, fall[:, None], np.inf).min(axis=0)
            spread = np.minimum(fall, np.where(reaches, by_market, np.inf).min(axis=1))
            if (spread == fall).all():
                break
            fall = spread
        if not fall.any():
            return None
        return shadow_cost - fall, trade._replace(
            price=trade.price - np.where(by_market < np.inf, by_market, 0)
        )

    def _plants_near(self, block: _Block, sales: Floats) -> Indices:
        """The plants that matter to these markets, or to whose latest output these markets matter.

        Only the Jacobian leaves out the others, so this affects the speed and not the answer.
        """
        if len(self.industry.blocks) == 1:
            return np.arange(len(self._output))
        weight = (1 + np.abs(block.price) / block.dispersion) / _SLIGHT
        shares, sold = (self._by_plant(block.within, each * weight) for each in (block.shares.share, sales))
        return np.flatnonzero(~((shares < 1) & (sold < self._output)))

    def _blocks(self, move: Floats, width: float, depth: float) -> Iterator[_Block]:
        industry = self.industry
        for run in industry.blocks:
            s = np.maximum(industry.dispersion[run], width)
            least, within = self._weights(run, move, s, depth)
            total = industry.total_by_seller(within)
            for rows, row in zip(industry.sellers, 1 / total, strict=True):
                within[rows] *= row
            soft = least - s * np.log(total)
            first = soft.min(axis=0)
            # A wider dispersion lowers the index by at most this, and hyperbolic demand needs it positive.
            lift = (s - industry.dispersion[run]) * np.log(len(move)) * self._is_singular[run]
            cost, behind = self._lowest[run] + first + lift, (soft - first) / s
            room = (self._choke[run] - self._lowest[run] - first) / s
            curves = demand.select(industry.demand, run)
            shares, at_cost = _clear(
                curves,
                cost,
                behind,
                room,
                s,
                industry.seller_takes_price,
                depth,
                self._earlier.get(run.start),
            )
            self._earlier[run.start] = shares.x - at_cost, shares.margin
            index, has_cap = cost + s * shares.x, curves.max_price < np.inf
            is_capped = has_cap & (shares.x >= room) & (at_cost < room)
            index = np.where(is_capped, curves.max_price, index)
            quantity = np.where(has_cap, curves.alpha, demand.quantity_at_index(curves, index))
            quantity[self._is_singular[run] & (cost + s * at_cost <= 0)] = np.nan
            excess = np.where(has_cap, (at_cost - room) * s / self._width, -np.inf)
            yield _Block(run, s, within, behind, shares, index, quantity, is_capped, excess)

    def _weights(self, run: slice, move: Floats, s: Floats, depth: float) -> tuple[Floats, Floats]:
        """A cost for each seller, less the market's `_lowest`, and exp(-(cost above it) / s) by plant."""
        shadow_cost, dispersion = self._base + move, self.industry.dispersion
        if (s == dispersion[0]).all() and shadow_cost.max() < 50 * s[0] and self._at_no_shadow_cost:
            # The shadow costs factor out, which saves an exponential for each pair.
            least, weights = self._at_no_shadow_cost
            return least - self._lowest, weights * np.exp(-shadow_cost / s[0])[:, None]
        cost = self._net[:, run] + self._base[:, None]
        cost -= self._lowest[run]
        cost += move[:, None]
        return self._relative_weights(cost, s, depth)

    @cached_property
    def _at_no_shadow_cost(self) -> tuple[Floats, Floats] | None:
        """None if it would take much memory, or if the dispersion is too small beside the costs."""
        s = self.industry.dispersion
        if len(self.industry.blocks) > 1 or np.abs(self._lowest).max() > 1e3 * s[0]:
            return None
        return self._relative_weights(self._net.copy(), s[:1], _FULL_DEPTH)

    def _relative_weights(self, cost: Floats, s: Floats, depth: float) -> tuple[Floats, Floats]:
        least = self.industry.least_by_seller(cost)
        for rows, row in zip(self.industry.sellers, least, strict=True):
            np.subtract(row, cost[rows], out=cost[rows])
        return least, _weight(np.maximum(np.divide(cost, s, out=cost), -depth, out=cost), depth)

    def _by_plant(self, parts: Floats, amounts: Floats) -> Floats:
        """Amounts by seller and market, divided among the plants and summed over the markets."""
        return np.concatenate(
            [parts[rows] @ row for rows, row in zip(self.industry.sellers, amounts, strict=True)]
        )


def _weight(exponent: Floats, depth: float) -> Floats:
    """Overwrites exponents of at least -depth by their exponentials, which are exactly 0 at that limit."""
    np.exp(exponent, out=exponent)
    exponent -= np.exp(np.full(1, -depth))
    return exponent


def _clear(
    curves: Demand,
    cost: Floats,
    behind: Floats,
    room: Floats,
    s: Floats,
    is_taker: Mask,
    depth: float,
    earlier: tuple[Floats, Floats] | None,
) -> tuple[_Shares, Floats]:
    """The equilibrium of each market, and its x if all margins were 0.

    `cost` is the least soft minimum, and `room` is the x of the choke price. `earlier` has a guess: the rise
    of x that margins cause, and the margins.
    """
    weight = _weight(np.maximum(-behind, -depth), depth)
    total = weight.sum(axis=0)
    at_cost, leader = -np.log(total), behind.argmin(axis=0)
    result = _Shares(at_cost.copy(), np.zeros(len(s)), weight / total, np.zeros(behind.shape))
    others = behind.copy()
    others[leader, np.arange(len(s))] = np.inf
    second = others.min(axis=0)
    monopoly = np.nan_to_num(demand.monopoly_margin(curves, cost) / s, nan=np.inf, posinf=np.inf)
    has_cap = curves.max_price < np.inf
    # A share of at most a half has a margin of at most 2. The leader's is at most max(1, 1 / θ).
    high = np.minimum(np.minimum(second + 2, room), np.where(is_taker[leader], 0.0, np.maximum(monopoly, 1)))
    high = np.minimum(high, others[is_taker].min(axis=0, initial=np.inf))
    is_singular = demand.markets_where(curves, lambda curve: curve.is_infinite_at_price_zero)
    is_open = (at_cost < room) & ~(is_singular & (cost + s * at_cost <= 0))

    def solve(markets: Indices, point: _Point, guess: Floats, low: Floats, high: Floats) -> None:
        if len(markets):
            rivals, start = (
                each if len(markets) == len(s) else each[:, markets] for each in (others, margin)
            )
            _solve(
                result,
                markets,
                rivals,
                start.copy(),
                leader[markets],
                is_taker,
                point,
                guess,
                low,
                high,
                depth,
            )

    def at_index(markets: Indices, x: Floats) -> tuple[Floats, Floats, Floats | float, Floats]:
        rate, slope = demand.hazard(demand.select(curves, markets), cost[markets], s[markets] * x)
        is_choked = ~((rate >= 0) & (rate < np.inf))
        return (
            x,
            np.where(is_choked, 1e30, s[markets] * rate),
            1.0,
            np.where(is_choked, 0.0, s[markets] ** 2 * slope),
        )

    def at_cap(markets: Indices, log_theta: Floats) -> tuple[Floats, Floats, Floats | float, Floats]:
        return room[markets], np.exp(log_theta), 0.0, np.exp(log_theta)

    markets = np.flatnonzero(is_open)
    guess = np.minimum(at_cost + np.maximum(second + 1 - np.log1p(second), 1 - at_cost / 8), monopoly)
    margin = np.broadcast_to(np.where(is_taker, 0.0, 1.0)[:, None], behind.shape)
    if earlier is not None:
        is_near = (earlier[0] > 0) & (earlier[0] < 10)
        guess = np.where(is_near, at_cost + earlier[0], guess)
        margin = np.where(others < np.inf, np.minimum(earlier[1], 2.0), margin)
    guess = np.where((guess > at_cost) & (guess < high), guess, (at_cost + high) / 2)
    guess = np.where((has_cap | is_taker[leader]) & (high < second + 2), high, guess)
    solve(markets, at_index, guess[markets], at_cost[markets], high[markets])
    markets = np.flatnonzero(is_open & has_cap & (result.x >= room))
    guess, bound = -np.log(room - at_cost)[markets], np.full(len(markets), 80.0)
    solve(markets, at_cap, guess, -bound, bound)
    return result, at_cost


_Point = Callable[[Indices, Floats], tuple[Floats, Floats, Floats | float, Floats]]
"""Gives x and θ, and their derivatives, for some markets as functions of one unknown in each."""


def _solve(
    result: _Shares,
    markets: Indices,
    behind: Floats,
    margin: Floats,
    leader: Indices,
    is_taker: Mask,
    point: _Point,
    unknown: Floats,
    low: Floats,
    high: Floats,
    depth: float,
) -> None:
    """Solve the leader's condition in each market, into `result`. With no root, the unknown ends at `high`.

    The first steps are Newton's on the unknown and the other sellers' margins together. In a market that is
    still open after those, the margins are solved in full at each step, so that a bracket can guard it.
    """
    prices = (~is_taker).astype(np.float64)[:, None]
    offset = 1 + np.log(len(behind))
    tolerance = 1e-8 * np.minimum(high - low, 1.0)
    for step in range(_MOST_STEPS):
        x, theta, dx, dtheta = point(markets, unknown)
        is_guarded, lead, slack = step >= _UNGUARDED_STEPS, np.maximum(x - behind, -2 * depth), 1 - theta
        for _ in range(8 if is_guarded else 1):
            share = _weight(np.clip(lead - margin, -depth, 1.0), depth)
            # No root has a larger share, and the margin has a pole at 1.
            held = np.minimum(share, 0.6)
            wanted = prices / (1 - slack * held)
            squared = held * wanted**2
            damping = 1 / (1 + slack * squared)
            correction = (wanted - margin) * damping
            margin += correction
        share *= 1 - np.clip(correction, -0.5, 0.5)
        growth = damping * (dx + squared * dtheta)
        rest, rest_slope = share.sum(axis=0), (share * growth).sum(axis=0)
        own, leads = 1 - rest, prices[leader, 0]
        implied, best = x - np.log1p(-rest), leads / np.maximum(rest + own * theta, 1e-100)
        error = np.where(own > 0, np.log((implied + offset) / (best + offset)), np.inf)
        slope = (dx + rest_slope / own) / (implied + offset)
        slope += best**2 * (rest_slope * slack + own * dtheta) / (best + offset)
        change = -error / slope
        if is_guarded:
            low, high = np.where(error < 0, unknown, low), np.where(error < 0, high, unknown)
        target = unknown + change
        resolution = 4e-16 * np.abs(unknown)
        is_done = (np.abs(change) <= tolerance + resolution) & (np.abs(error) <= 1e-8 + resolution * slope)
        is_done |= (np.abs(error) < 4e-16) | (high - low <= resolution) | ((unknown >= high) & (error < 0))
        is_done &= np.abs(correction).max(axis=0) <= 1e-8
        is_stuck = ~is_done & (step == _MOST_STEPS - 1)
        is_done |= is_stuck
        change = np.where(np.isfinite(change), np.clip(target, low, high) - unknown, 0.0)
        if not is_guarded:
            target = np.where(target > high, np.where(theta == 0, high, (unknown + high) / 2), target)
            target = np.where(target >= low, target, (unknown + low) / 2)
        else:
            is_inside = (target > low) & (target < high) & (step % 4 != 3)
            target = np.where(
                is_inside, target, np.where((target >= high) & (step == 8), high, (low + high) / 2)
            )
        if is_done.any() and (is_done.mean() > 0.3 or is_guarded or step == _UNGUARDED_STEPS - 1):
            done = slice(None) if is_done.all() else np.flatnonzero(is_done)
            moved = growth[:, done] * change[done]
            shares = share[:, done] * (1 + moved)
            margins = margin[:, done] + (dx * change)[done] * prices - moved * prices
            x, theta = point(markets[done], (unknown + change)[done])[:2]
            theta = np.where(is_stuck[done], np.nan, theta)
            rest, top = shares.sum(axis=0), (leader[done], np.arange(len(x)))
            shares[top], margins[top] = 1 - rest, leads[done] * np.maximum(x - np.log1p(-rest), 0.0)
            for column, values in zip(result, (x, theta, shares, margins), strict=True):
                column[..., markets[done] if len(x) < len(result.x) else slice(None)] = values
            if is_done.all():
                return
            left = np.flatnonzero(~is_done)
            markets, leader, tolerance = markets[left], leader[left], tolerance[left]
            low, high, unknown, target = low[left], high[left], unknown[left], target[left]
            behind, margin, growth = behind[:, left], margin[:, left], growth[:, left]
        # Carry the margins along, so that the two Newton steps are one.
        margin += (dx - growth) * prices * np.clip(target - unknown, -1.0, 1.0)
        np.clip(margin, 0.0, 2.5, out=margin)
        unknown = target
