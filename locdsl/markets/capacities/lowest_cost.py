"""Price and quantity competition, in which only the lowest effective costs sell.

Prices and each seller's best sales are continuous in the shadow costs, and are computed exactly. What jumps
is which plant ships: the cheapest of a *pool*, which is the whole market under price competition, and one
seller's plants under quantity competition. Smoothing gives each plant of a pool a share in proportion to
exp(-effective cost / width).

Few plants can matter in a market, so all work is done on a list of those pairs, sorted by market and seller.
An *offer* is one seller's run of pairs in one market.
"""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from locdsl.game.model import Demand, Floats, Indices, Mask
from locdsl.markets import demand
from locdsl.markets.allocation import sum_by
from locdsl.markets.capacities.industry import Industry, Response, Sales, SmoothedMarkets, Trade, served
from locdsl.markets.competition import two_least

# Tied costs can differ by this part of their size.
_ROUNDING = 2e-14
# A flow below this part both of its pool and of its plant's output is left over from the smoothing.
_TRACE = 1e-11
# Up to this many products, listing them all is faster than importing and calling SciPy.
_FEW_PRODUCTS = 100_000
# A dense product costs the square of the number of plants in each market, which pays only up to this size.
_DENSE_CELLS = 1 << 22


class _Runs:
    """The runs of equal keys in a sorted list. `of` has the run of each entry."""

    def __init__(self, keys: Indices) -> None:
        is_first = np.diff(keys, prepend=-1) != 0
        self.of, self.starts = is_first.cumsum() - 1, np.flatnonzero(is_first)
        self._rest = np.flatnonzero(~is_first)

    def least(self, values: Floats) -> Floats:
        if len(self._rest) > 3 * len(self.starts):
            return np.minimum.reduceat(values, self.starts)
        least: Floats = values[self.starts]
        np.minimum.at(least, self.of[self._rest], values[self._rest])
        return least

    def total(self, values: Floats | Mask) -> Floats:
        return sum_by(self.of, values.astype(np.float64, copy=False), len(self.starts))

    def shares(self, weights: Floats | Mask) -> Floats:
        total = self.total(weights)
        return np.asarray(weights / np.where(total > 0, total, 1.0)[self.of])


class _Offers(NamedTuple):
    markets: _Runs
    seller: Indices
    is_taker: Mask


class _Pairs:
    """The listed pairs of a plant and a market. Those whose pool has other pairs are *contested*."""

    def __init__(self, industry: Industry, cells: Indices, *, pool_markets: bool) -> None:
        self.market, self.plant = np.divmod(cells, len(industry.firm))
        self.cost, seller = industry.cost[self.plant, self.market], industry.seller[self.plant]
        self.by_offer = _Runs(self.market * len(industry.sellers) + seller)
        first = self.by_offer.starts
        self.offers = _Offers(_Runs(self.market[first]), seller[first], industry.is_taker[self.plant[first]])
        self.pools = self.by_market if pool_markets else self.by_offer
        self.contested = np.flatnonzero((np.bincount(self.pools.of) > 1)[self.pools.of])
        self.contests = _Runs(self.pools.of[self.contested])

    @cached_property
    def by_market(self) -> _Runs:
        return _Runs(self.market)

    def spread(self, contested: Floats, default: float) -> Floats:
        """From values for the contested pairs to values for all."""
        values = np.full(len(self.plant), default)
        values[self.contested] = contested
        return values


class _Columns(NamedTuple):
    """For each pair, its plant's place in a Jacobian of some size."""

    of: Indices
    size: int


class _Clearing(NamedTuple):
    """The exact rule at some effective costs."""

    lead: Floats
    """For each offer: its cost above the least."""
    least: Floats
    margin: Floats
    """For each market: the least cost, and the price less that."""
    limit: Floats
    """For each market: an offer above this has no effect."""
    sales: Floats
    """For each pool."""


class _LowestCost(SmoothedMarkets):
    """What the two rules share."""

    _pools_markets: bool
    _pairs: _Pairs

    def __init__(self, industry: Industry) -> None:
        super().__init__(industry)
        self._is_capped = bool((industry.demand.max_price < np.inf).any())
        self._anchor, self._reach, self._may_shrink = np.zeros(len(industry.firm)), -1.0, True
        # A plant this many widths above its pool's least has no share. One that is small beside its markets,
        # or whose cost rises from its first unit, may need a tiny share.
        smallness = float(
            np.clip(np.log(industry.demand.alpha.max() / industry.supply.capacity.min()), 0, 99)
        )
        self._depth = (60 if industry.supply.slope.any() else 12) + smallness

    def focus(self, base: Floats, width: float) -> None:
        self._base, self._width = base, width
        if not self._covers(base) or (self._may_shrink and self._reach > 8 * self._depth * width):
            self._select(base)
        else:
            self._rebase()

    def respond(self, move: Floats) -> Response:
        effective, clearing = self._clear_at(move)
        pairs, plants, (gap, share) = self._pairs, len(move), self._split(move)
        drift, decay = np.zeros(plants), np.zeros(len(clearing.least))
        if self._is_capped:
            excess = self._excess(move)
            part, decay = served(excess)
            clearing = clearing._replace(sales=clearing.sales * part)
        shares = pairs.spread(share, 1.0)
        flow = clearing.sales[pairs.pools.of] * shares
        if self._is_capped:
            drift += sum_by(pairs.plant, flow * (decay * excess.clip(0))[pairs.market], plants)
        plant, shared = pairs.plant[pairs.contested], flow[pairs.contested]
        drift += sum_by(plant, shared * (gap - pairs.contests.total(share * gap)[pairs.contests.of]), plants)

        is_split = (pairs.contests.total(share > 0) > 1)[pairs.contests.of]
        rivalry = _cross(pairs.contests.of, plant, shared * is_split / self._width, share, plants)
        # Rows sum to zero. Setting the diagonal from the rest keeps that true at any width.
        np.fill_diagonal(rivalry, 0.0)
        jacobian = np.diag(rivalry.sum(axis=1)) - rivalry
        cheapest, output = (
            pairs.spread(pairs.contests.shares(gap == 0), 1.0),
            sum_by(pairs.plant, flow, plants),
        )
        free = self.industry.supply.free(self._base + move, output)
        # All other plants go into one last row and column, which are dropped.
        position = np.full(plants, len(free))
        position[free] = np.arange(len(free))
        columns = _Columns(position[pairs.plant], len(free) + 1)
        by_sales = self._sales_jacobian(effective, clearing, shares, cheapest, decay, columns)
        return Response(output, free, jacobian[np.ix_(free, free)] + by_sales[:-1, :-1], drift)

    def settle(self, move: Floats, final: Floats) -> Trade:
        effective, clearing = self._clear_at(final)
        pairs, share, gap = self._pairs, self._split(move)[1], self._gap(final)
        mean = pairs.contests.total(share * gap)[pairs.contests.of]
        shares = pairs.spread(pairs.contests.shares(np.maximum(share * (1 - gap + mean), 0.0)), 1.0)
        if self._is_capped:
            part, decay = served(self._excess(move))
            shares *= np.clip(part * (1 - np.where(decay > 0, decay * self._excess(final), 0)), 0, 1)[
                pairs.market
            ]
        flow = clearing.sales[pairs.pools.of] * shares
        output = sum_by(pairs.plant, flow, len(move))
        is_trace = (flow < _TRACE * output[pairs.plant]) | (pairs.spread(gap, 0.0) > 1e-3)
        kept = np.flatnonzero((flow > 0) & ~(is_trace & (shares < _TRACE)))
        return self._account(pairs.plant[kept], pairs.market[kept], flow[kept], effective[kept], clearing)

    @abstractmethod
    def _clear(self, curves: Demand, offers: _Offers, cost: Floats) -> _Clearing:
        """The exact rule, given the cost of each offer. Inelastic markets buy in full at any cost."""

    @abstractmethod
    def _limit_of(self, curves: Demand, least: Floats) -> Floats:
        """`_Clearing.limit` or more, from the costs of all sellers, as seller × market."""

    @abstractmethod
    def _best_profit(self, clearing: _Clearing) -> Floats:
        """The most that each offer can earn at its effective cost."""

    @abstractmethod
    def _sales_jacobian(
        self,
        effective: Floats,
        clearing: _Clearing,
        share: Floats,
        cheapest: Floats,
        decay: Floats,
        columns: _Columns,
    ) -> Floats:
        """The part of the Jacobian that comes from the pools' sales, at fixed shares.

        `cheapest` has the derivative of each pool's least cost by each pair's cost.
        """

    def _covers(self, shadow_cost: Floats) -> bool:
        return bool(np.ptp(shadow_cost - self._anchor) + self._depth * self._width <= self._reach)

    def _select(self, shadow_cost: Floats) -> None:
        """List the pairs that can matter, until shadow costs have moved some way from these."""
        industry, before = self.industry, len(self._pairs.plant) if self._reach >= 0 else np.inf
        reach = (self._depth + 12) * self._width
        self._anchor, self._reach = shadow_cost, max(reach, 1e-3 * float(shadow_cost.max()))
        cells, self._limit = [], np.empty(industry.cost.shape[1])
        for block in industry.blocks:
            effective = industry.cost[:, block] + shadow_cost[:, None]
            least = industry.least_by_seller(effective)
            limit = self._limit_of(demand.select(industry.demand, block), least) + self._reach
            highest = np.minimum(least + self._reach, limit)
            highest[least == np.inf] = -np.inf
            is_near = effective <= highest[industry.seller]
            cells.append(np.flatnonzero(is_near.T) + block.start * len(shadow_cost))
            self._limit[block] = limit
        self._pairs = _Pairs(industry, np.concatenate(cells), pool_markets=self._pools_markets)
        self._may_shrink = len(self._pairs.plant) < 0.9 * before or self._reach > 0.01 * shadow_cost.max()
        self._rebase()

    def _rebase(self) -> None:
        pairs = self._pairs
        effective = pairs.cost + self._base[pairs.plant]
        self._lowest = pairs.pools.least(effective)
        self._reduced = effective - self._lowest[pairs.pools.of]

    def _clear_at(self, move: Floats) -> tuple[Floats, _Clearing]:
        """Each pair's effective cost, and the exact rule. The list is made anew if it could lack a pair."""
        shadow_cost = self._base + move
        if not self._covers(shadow_cost):
            self._select(shadow_cost)
        while True:
            pairs = self._pairs
            effective = pairs.cost + shadow_cost[pairs.plant]
            clearing = self._clear(self.industry.demand, pairs.offers, pairs.by_offer.least(effective))
            lowest_unlisted = self._limit + (shadow_cost - self._anchor).min()
            if shadow_cost is self._anchor or (clearing.limit <= lowest_unlisted).all():
                return effective, clearing
            self._select(shadow_cost)

    def _gap(self, move: Floats) -> Floats:
        """How many widths each contested pair's cost is above its pool's least."""
        pairs = self._pairs
        reduced = self._reduced[pairs.contested] + move[pairs.plant[pairs.contested]]
        gap: Floats = reduced - pairs.contests.least(reduced)[pairs.contests.of]
        return gap / self._width

    def _split(self, move: Floats) -> tuple[Floats, Floats]:
        """The gap and the share of each contested pair."""
        gap = self._gap(move)
        weight, near = np.zeros(len(gap)), np.flatnonzero(gap < self._depth)
        weight[near] = np.maximum(np.exp(-gap[near]) - np.exp(-self._depth), 0.0)
        return gap, self._pairs.contests.shares(weight)

    def _excess(self, move: Floats) -> Floats:
        """How many widths each market's least cost is above its `max_price`. Pools must be markets."""
        above = self._pairs.pools.least(self._reduced + move[self._pairs.plant])
        return (self._lowest - self.industry.demand.max_price + above) / self._width

    def _account(
        self, plant: Indices, market: Indices, quantity: Floats, effective: Floats, clearing: _Clearing
    ) -> Trade:
        """These flows at the prices of the exact rule."""
        industry, offers, least = self.industry, self._pairs.offers, clearing.least
        cap, count = industry.demand.max_price, len(industry.sellers)
        margin = np.minimum(clearing.margin, cap - least)
        # A price that is capped is exactly its cap.
        price = np.where(margin == clearing.limit - least, clearing.limit, least + margin)
        price = np.where(margin == cap - least, cap, price)
        sales = Sales(plant, market, quantity, margin[market] - (effective - least[market]))
        rounding = _ROUNDING * price
        best = (
            self._best_profit(clearing) - (rounding * sum_by(market, quantity, len(price)))[offers.markets.of]
        )
        earned = sum_by(industry.seller[plant], quantity * (sales.margin + rounding[market]), count)
        forgone = sum_by(offers.seller, best.clip(0), count) - earned
        amounts = (quantity, quantity * sales.margin, quantity * np.abs(price)[market])
        output, total_margin, revenue = (sum_by(plant, each, len(industry.firm)) for each in amounts)
        return Trade(sales, output, total_margin, revenue, price, np.empty((count, 0)), forgone)


class PriceMarkets(_LowestCost):
    """The cheapest seller charges its monopoly price or the next seller's effective cost, whichever is lower.

    A price taker charges its own.
    """

    _pools_markets = True

    def least_rents(self, shadow_cost: Floats, rent: Floats, trade: Trade) -> tuple[Floats, Trade] | None:
        """Lower the rents as far as these conditions allow, which is a problem of shortest paths.

        No plant may become cheaper than one that sells. Where a lower price would sell more, no offer may
        fall below the price, nor a sole seller's cost below its marginal revenue.
        """
        assert isinstance(trade.sales, Sales)
        industry, (plant, market, quantity, _), count = self.industry, trade.sales, len(trade.price)
        curves, seller = industry.demand, industry.seller[plant]
        price = np.minimum(trade.price, demand.choke_price(curves))
        is_short = sum_by(market, quantity, count) < curves.alpha * (1 - 1e-9)
        floor = np.where((curves.beta > 0) | is_short, price, -np.inf)
        sole = np.full(count, -1)
        sole[market] = seller
        sole[market[(sole[market] != seller) | industry.is_taker[plant]]] = -1
        sole_floor = np.where(curves.beta > 0, floor - 1 / demand.hazard(curves, price, 0 * price)[0], floor)

        fall, noise = rent.copy(), 1e-15 * float(shadow_cost.max() + trade.price.max())
        for each in np.flatnonzero(rent).tolist():
            bounds = np.where(sole == industry.seller[each], sole_floor, floor)
            fall[each] = min(rent[each], (industry.cost[each] - bounds).min() + shadow_cost[each])
        paid = industry.cost[plant, market]
        for _ in range(len(rent) + 1):
            fall[fall < 1e4 * noise] = 0.0
            free, dearest = np.flatnonzero(fall), np.full(count, -np.inf)
            np.maximum.at(dearest, market, paid + (shadow_cost - fall)[plant])
            room = (industry.cost[free] - dearest).min(axis=1) + shadow_cost[free]
            if (room >= fall[free] - noise).all():
                break
            fall[free] = np.minimum(fall[free], room)
        if not fall.any():
            return None
        lowered = np.where((shadow_cost - fall < noise) & (fall > 0), 0.0, shadow_cost - fall)
        self.focus(lowered, self._width)
        clearing = self._clear_at(np.zeros(len(rent)))[1]
        return lowered, self._account(plant, market, quantity, paid + lowered[plant], clearing)

    def _clear(self, curves: Demand, offers: _Offers, cost: Floats) -> _Clearing:
        markets = offers.markets
        least = markets.least(cost)
        lead = cost - least[markets.of]
        second = markets.least(np.where(lead == 0, np.inf, cost))
        # A price taker counts twice, as it is its own rival.
        limit = np.where(markets.total((lead == 0) * (1.0 + offers.is_taker)) > 1, least, second)
        margin = np.maximum(np.fmin(demand.monopoly_margin(curves, least), limit - least), 0.0)
        sales = np.where(curves.max_price < np.inf, curves.alpha, demand.quantity(curves, least, margin))
        return _Clearing(lead, least, margin, limit, sales)

    def _limit_of(self, curves: Demand, least: Floats) -> Floats:
        return two_least(least)[1]

    def _best_profit(self, clearing: _Clearing) -> Floats:
        best: Floats = (clearing.sales * clearing.margin)[self._pairs.offers.markets.of] * (
            clearing.lead == 0
        )
        return best

    def _sales_jacobian(
        self,
        effective: Floats,
        clearing: _Clearing,
        share: Floats,
        cheapest: Floats,
        decay: Floats,
        columns: _Columns,
    ) -> Floats:
        """Sales fall with the cost that sets the price. A monopolist passes on 1 / (1 + h' / h²) of it."""
        pairs, (_, least, margin, limit, sales) = self._pairs, clearing
        rate, slope = demand.hazard(self.industry.demand, least, margin)
        is_limited = (margin == limit - least) & (decay == 0)
        fall = np.where(is_limited | (rate == 0), rate, rate / (1 + slope / rate**2)) + decay / self._width
        fall = np.where(sales > 0, sales * fall, 0.0)[pairs.market]
        limiting = pairs.by_market.shares(effective == limit[pairs.market])
        setter = np.where(is_limited[pairs.market], limiting, cheapest)
        return _cross(pairs.market, columns.of, share * fall, setter, columns.size)


class QuantityMarkets(_LowestCost):
    """A seller of cost c ships s(p) (p - c), with s = -q'. Price takers cap the price, and ship the rest."""

    _pools_markets = False

    def _clear(self, curves: Demand, offers: _Offers, cost: Floats) -> _Clearing:
        """Counting a firm that would not sell only raises the price, so drop all such firms in turn."""
        markets, has_takers = offers.markets, offers.is_taker.any()
        least = markets.least(cost)
        lead = cost - least[markets.of]
        cap = markets.least(np.where(offers.is_taker, lead, np.inf)) if has_takers else np.inf
        sells, before = ~offers.is_taker, -1
        while (count := np.count_nonzero(sells)) != before:
            sellers, ahead = markets.total(sells).astype(np.intp), markets.total(lead * sells)
            uncapped = demand.cournot_margin(curves, least, np.maximum(sellers, 1), ahead)
            margin = np.clip(np.where(sellers > 0, uncapped, np.inf), 0.0, cap)
            own = margin[markets.of] - lead
            sells, before = sells & (own >= 0), int(count)
        own *= sells
        total, bought = markets.total(own), demand.quantity(curves, least, margin)
        # Infinite demand, at a price of 0, must not pass for no sales.
        steepness = np.where(total > 0, bought / total, 0 * bought)
        if not has_takers:
            return _Clearing(lead, least, margin, least + margin, steepness[markets.of] * own)
        is_capped = (margin == cap) & (bought > 0)
        steepness = np.where(is_capped, bought * demand.hazard(curves, least, margin)[0], steepness)
        rest = np.where(is_capped, np.maximum(bought - steepness * total, 0.0), 0.0)
        sales = np.where(offers.is_taker, rest[markets.of], steepness[markets.of] * own)
        return _Clearing(lead, least, margin, least + margin, sales)

    def _limit_of(self, curves: Demand, least: Floats) -> Floats:
        """No seller whose cost is above the cheapest one's monopoly price affects the price."""
        lowest = least.min(axis=0)
        is_priced_out = least > lowest + demand.monopoly_margin(curves, lowest).clip(0)
        market, seller = np.divmod(np.flatnonzero(((least < np.inf) & ~is_priced_out).T), len(least))
        offers = _Offers(_Runs(market), seller, self.industry.seller_takes_price[seller])
        return self._clear(curves, offers, least[seller, market]).limit

    def _best_profit(self, clearing: _Clearing) -> Floats:
        margin: Floats = clearing.margin[self._pairs.offers.markets.of] - clearing.lead
        return clearing.sales * np.maximum(margin, 0.0)

    def _sales_jacobian(
        self,
        effective: Floats,
        clearing: _Clearing,
        share: Floats,
        cheapest: Floats,
        decay: Floats,
        columns: _Columns,
    ) -> Floats:
        """With margins m, a seller's sales change by (s + s' m) dp - s dc, and all must sum to -s dp."""
        pairs, (plant, plants) = self._pairs, columns
        (markets, _, is_taker), offer = pairs.offers, pairs.by_offer.of
        bought, own = markets.total(clearing.sales), clearing.margin[markets.of] - clearing.lead
        rate, slope = demand.hazard(self.industry.demand, clearing.least, clearing.margin)
        s, ds = (np.where(bought > 0, bought * each, 0.0) for each in (rate, slope - rate**2))
        sells, takes = (own > 0) & ~is_taker, is_taker & (clearing.sales > 0)
        by_cost = s[markets.of] * sells
        by_price = by_cost + ds[markets.of] * own * sells
        net_supply = s + markets.total(by_price)
        passed_on = (
            by_cost * np.where((markets.total(takes) > 0) | (bought == 0), 0.0, 1 / net_supply)[markets.of]
        )

        by_cost = cheapest * by_cost[offer]
        at, alone = pairs.contested, by_cost.copy()
        alone[at] = 0.0
        jacobian = np.diag(sum_by(plant, alone, plants))
        jacobian += _cross(pairs.contests.of, plant[at], share[at], by_cost[at], plants)
        if takes.any():
            # The price follows the takers' cost, and their sales make up for every other change.
            by_price, passed_on = by_price - takes * net_supply[markets.of], passed_on + takes
            jacobian -= _cross(pairs.market, plant, share * takes[offer], by_cost, plants)
        jacobian -= _cross(pairs.market, plant, share * by_price[offer], cheapest * passed_on[offer], plants)
        return jacobian


def _cross(rows: Indices, plant: Indices, left: Floats, right: Floats, plants: int) -> Floats:
    """Lᵀ R, for two sparse matrices whose entries are at the same sorted `rows` and `plant` columns.

    Where a row has several entries in one column, that column of L and of R is unreliable.
    """
    count = int(rows[-1]) + 1 if len(rows) else 0
    if min(len(rows) * 10, _DENSE_CELLS) > count * plants > _FEW_PRODUCTS // 2:
        dense, cells = np.zeros((2, count * plants)), rows * plants + plant
        dense[0, cells], dense[1, cells] = left, right
        return np.asarray(dense[0].reshape(count, plants).T @ dense[1].reshape(count, plants))
    first, second = np.flatnonzero(left != 0), np.flatnonzero(right != 0)
    lengths = np.bincount(rows[second], minlength=count)
    repeats = lengths[rows[first]]
    if repeats.sum() > _FEW_PRODUCTS:
        from scipy.sparse import csr_array

        one, other = (
            csr_array((values[at], plant[at], rows[at].searchsorted(np.arange(count + 1))), (count, plants))
            for values, at in ((left, first), (right, second))
        )
        product: Floats = (one.T @ other).toarray()
        return product
    ends = repeats.cumsum()
    partner = second[np.repeat(lengths.cumsum()[rows[first]] - ends, repeats) + np.arange(repeats.sum())]
    first = np.repeat(first, repeats)
    cells = plant[first] * plants + plant[partner]
    return sum_by(cells, left[first] * right[partner], plants * plants).reshape(plants, plants)
