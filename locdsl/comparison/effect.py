"""The changes from the base case to one outcome of a scenario: by market, by firm, by region and in total."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from locdsl.comparison.changes import Effect, FirmChange, MarketChanges, Totals
from locdsl.game.choices import opening_costs
from locdsl.game.model import Floats, Game, Indices
from locdsl.game.result import Outcome
from locdsl.markets.allocation import Allocation, MarketUnion
from locdsl.markets.expectation import exact_sum, weighted_mean
from locdsl.markets.model import MarketModel
from locdsl.markets.outcome import describe, finite_cells

# Prices this close, as a share of the price, differ only by rounding.
_SAME_PRICE = 1e-9
# The same for a firm's sales.
_SAME_SALES = 1e-12


@dataclass(frozen=True)
class State:
    """A game with the firms at their sites."""

    market: MarketModel
    allocation: Allocation
    regrets: Mapping[str, float | None] = field(default_factory=dict)

    @property
    def game(self) -> Game:
        return self.market.game

    @cached_property
    def outcome(self) -> Outcome:
        outcome = describe(self.allocation)
        firms = {name: replace(firm, regret=self.regrets.get(name)) for name, firm in outcome.firms.items()}
        return replace(outcome, firms=firms)


class _Side(NamedTuple):
    """One of the two states, over the markets of both. The price is NaN where nothing sells."""

    price: Floats
    quantity: Floats
    profits: Floats
    sales: Floats
    taxes: Floats
    supplier: tuple[str | None, ...]


def effect(base: State, state: State, acquirers: Mapping[str, str], by: str | None) -> Effect:
    """Compare `state` with `base`. `acquirers` gives the new owner of each firm that was taken over."""
    markets, old, new = MarketUnion(base.game, state.game), base.allocation, state.allocation
    before, after = _side(base, markets.ids, markets.before), _side(state, markets.ids, markets.after)
    cleaned = partial(without_rounding, base=base, market=state.market, markets=markets)
    surplus = cleaned(state.market.surplus_change(base.game, old.buyers, new.buyers, markets))
    # Market by market, so that a huge profit that stays the same cancels exactly.
    welfare = profit = cleaned(after.profits.sum(axis=0) - before.profits.sum(axis=0))
    if state.game.has_prices:
        welfare = cleaned(state.market.surplus_change(base.game, old.welfare, new.welfare, markets))
    sums = _Sums(before, after, surplus, profit, welfare, _merged_sales(base.game, before.sales, acquirers))
    totals = sums.over(np.arange(len(markets.ids)))
    saved = math.fsum([*_opening(base), *(-cost for cost in _opening(state))])
    totals = replace(
        totals,
        profit_change=totals.profit_change + saved,
        welfare_change=None if totals.welfare_change is None else totals.welfare_change + saved,
    )
    regions = None
    if by is not None:
        rows = _rows_by_region(markets.ids, base.game, state.game, by)
        regions = {name: sums.over(np.array(rows[name])) for name in sorted(rows)}
    firms = _firms(base, state, before, after, acquirers, cleaned)
    return Effect(state.outcome, totals, firms, sums.markets(markets.ids), regions)


def without_rounding(change: Floats, base: State, market: MarketModel, markets: MarketUnion) -> Floats:
    """A change of money in each market, with 0 where it is no more than the market models' rounding."""
    if not (rounding := max(base.market.rounding, market.rounding)):
        return change
    spending = markets.before(base.allocation.by_firm_and_market.revenue.sum(axis=0))
    return np.where(np.abs(change) <= rounding * spending, 0.0, change)


def finite_sum(values: Floats) -> float | None:
    """The exact sum, or None if a term is infinite or undefined."""
    return exact_sum(values) if np.isfinite(values).all() else None


class _Sums:
    def __init__(
        self, before: _Side, after: _Side, surplus: Floats, profit: Floats, welfare: Floats, merged: Floats
    ) -> None:
        self._before, self._after, self._surplus, self._merged = before, after, surplus, merged
        self._taxes = after.taxes - before.taxes
        self._welfare = welfare + self._taxes
        rise = after.price - before.price
        self._rise = np.where(np.abs(rise) <= _SAME_PRICE * before.price, 0.0, rise)
        self._profit = profit

    def over(self, rows: Indices) -> Totals:
        before, after = self._before, self._after
        bought, buys = before.quantity[rows] > 0, after.quantity[rows] > 0
        hhi_before, hhi_after = (_hhi(side.sales[:, rows], side.quantity[rows]) for side in (before, after))
        return Totals(
            markets=len(rows),
            consumer_surplus_change=finite_sum(self._surplus[rows]),
            consumer_loss=finite_sum(np.maximum(-self._surplus[rows], 0.0)),
            profit_change=exact_sum(self._profit[rows]),
            tax_revenue_change=exact_sum(self._taxes[rows]),
            welfare_change=finite_sum(self._welfare[rows]),
            quantity_before=exact_sum(before.quantity[rows]),
            quantity_after=exact_sum(after.quantity[rows]),
            mean_price_before=weighted_mean(before.price[rows], before.quantity[rows]),
            mean_price_after=weighted_mean(after.price[rows], after.quantity[rows]),
            hhi_before=hhi_before,
            hhi_after=hhi_after,
            hhi_change=hhi_after - hhi_before,
            hhi_delta=_hhi(self._merged[:, rows], before.quantity[rows]) - hhi_before,
            markets_with_higher_price=int((self._rise[rows] > 0).sum()),
            markets_with_lower_price=int((self._rise[rows] < 0).sum()),
            markets_that_stop_buying=int((bought & ~buys).sum()),
            markets_that_start_buying=int((buys & ~bought).sum()),
        )

    def markets(self, ids: tuple[str, ...]) -> MarketChanges:
        before, after = self._before, self._after
        with np.errstate(all="ignore"):
            relative = np.where(self._rise == 0, 0.0, self._rise / before.price)
        return MarketChanges(
            market=ids,
            price_before=finite_cells(before.price),
            price_after=finite_cells(after.price),
            price_change=finite_cells(self._rise),
            relative_price_change=finite_cells(relative),
            quantity_before=tuple(before.quantity.tolist()),
            quantity_after=tuple(after.quantity.tolist()),
            supplier_before=before.supplier,
            supplier_after=after.supplier,
            consumer_surplus_change=finite_cells(self._surplus),
        )


def _side(state: State, ids: Sequence[str], spread: Callable[..., Floats]) -> _Side:
    allocation, markets = state.allocation, state.outcome.markets
    assert markets is not None
    suppliers = dict(zip(markets.market, markets.supplier, strict=True))
    return _Side(
        price=spread(allocation.prices.paid, np.nan),
        quantity=spread(allocation.quantity),
        profits=spread(allocation.by_firm_and_market.profit),
        sales=spread(allocation.sales),
        taxes=spread(allocation.taxes),
        supplier=tuple(map(suppliers.get, ids)),
    )


def _firms(
    base: State,
    state: State,
    before: _Side,
    after: _Side,
    acquirers: Mapping[str, str],
    cleaned: Callable[[Floats], Floats],
) -> dict[str, FirmChange]:
    old, new = list(base.outcome.firms), list(state.outcome.firms)
    firms = {}
    for name in dict.fromkeys([*(name for name in old if name not in acquirers), *new]):
        was = [firm for firm, party in enumerate(old) if acquirers.get(party, party) == name]
        now = [firm for firm, party in enumerate(new) if party == name]
        earned = exact_sum(cleaned(after.profits[now].sum(axis=0) - before.profits[was].sum(axis=0)))
        sold = math.fsum(base.outcome.firms[old[firm]].quantity for firm in was)
        sells = math.fsum(state.outcome.firms[name].quantity for _ in now)
        firms[name] = FirmChange(
            acquired=tuple(old[firm] for firm in was if old[firm] != name),
            profit_before=math.fsum(base.outcome.firms[old[firm]].profit for firm in was),
            profit_after=math.fsum(state.outcome.firms[name].profit for _ in now),
            profit_change=math.fsum([earned, *_opening(base, was), *(-c for c in _opening(state, now))]),
            share_before=math.fsum(base.outcome.firms[old[firm]].share for firm in was),
            share_after=math.fsum(state.outcome.firms[name].share for _ in now),
            quantity_before=sold,
            quantity_after=sells,
            quantity_change=0.0
            if abs(sells - sold) <= max(_SAME_SALES, state.market.rounding) * sold
            else sells - sold,
        )
    return firms


def _opening(state: State, firms: Sequence[int] | None = None) -> list[float]:
    """The expected opening costs of some firms, or of all."""
    return [
        probability * cost
        for firm in (range(len(state.allocation.profile)) if firms is None else firms)
        for sites, probability in state.allocation.profile[firm]
        for cost in opening_costs(state.game.firms[firm], sites)
    ]


def _rows_by_region(markets: Sequence[str], base: Game, game: Game, by: str) -> dict[str, list[int]]:
    region: dict[str, str] = {}
    for source in (game, base):
        region.update(zip(source.market_ids, source.market_columns[by], strict=True))
    rows = defaultdict(list)
    for row, market in enumerate(markets):
        rows[region[market]].append(row)
    return rows


def _hhi(sales: Floats, quantity: Floats) -> float:
    total = exact_sum(quantity)
    return math.fsum((100 * (exact_sum(own) / total)) ** 2 for own in sales) if total else 0.0


def _merged_sales(base: Game, sales: Floats, acquirers: Mapping[str, str]) -> Floats:
    """The firms' sales, with those of each firm that is taken over added to its new owner's."""
    owners = [acquirers.get(firm.name, firm.name) for firm in base.firms]
    merged = np.zeros_like(sales)
    np.add.at(merged, [owners.index(owner) for owner in owners], sales)
    return merged
