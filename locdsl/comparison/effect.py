"""The changes from the base case to one outcome of a scenario: by market, by firm, by region and in total."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from locdsl.comparison.changes import Effect, FirmChange, MarketChanges, Totals
from locdsl.game.model import Floats, Game, Indices
from locdsl.game.result import Outcome
from locdsl.markets.allocation import Allocation, MarketUnion
from locdsl.markets.expectation import exact_row_sums, exact_sum, weighted_mean
from locdsl.markets.model import MarketModel
from locdsl.markets.outcome import describe, finite_cells, firm_outcomes, opening_paid

# Prices this close, as a share of the price, differ only by rounding.
_SAME_PRICE = 1e-9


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
        return describe(self.allocation, regrets=self.regrets)


class _Side(NamedTuple):
    """One of the two states, over the markets of both. The price is NaN where nothing sells."""

    price: Floats
    quantity: Floats
    profits: Floats
    sales: Floats
    taxes: Floats

    @staticmethod
    def of(allocation: Allocation, spread: Callable[..., Floats]) -> "_Side":
        amounts = (
            allocation.quantity,
            allocation.by_firm_and_market.profit,
            allocation.sales,
            allocation.taxes,
        )
        return _Side(spread(allocation.prices.paid, np.nan), *map(spread, amounts))


def effect(base: State, state: State, acquirers: Mapping[str, str], by: str | None) -> Effect:
    """Compare `state` with `base`. `acquirers` gives the new owner of each firm that was taken over."""
    markets, old, new = MarketUnion(base.game, state.game), base.allocation, state.allocation
    before, after = _Side.of(old, markets.before), _Side.of(new, markets.after)
    cleaned = partial(without_rounding, base=base, market=state.market, markets=markets)
    surplus = cleaned(state.market.surplus_change(base.game, old.buyers, new.buyers, markets))
    # Market by market, so that a huge profit that stays the same cancels exactly.
    welfare = profit = cleaned(after.profits.sum(axis=0) - before.profits.sum(axis=0))
    if state.game.has_prices:
        welfare = cleaned(state.market.surplus_change(base.game, old.welfare, new.welfare, markets))
    owners = [acquirers.get(firm.name, firm.name) for firm in base.game.firms]
    sums = _Sums(before, after, surplus, profit, welfare, owners)
    totals = sums.over(slice(None))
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
    firms = _firms(base, state, before, after, owners, cleaned)
    # A copy of the allocation, without the large totals by firm and market that it has cached.
    outcome = partial(describe, replace(new), regrets=state.regrets)
    by_market = partial(_markets, markets.ids, sums.columns, base.outcome)
    return Effect(totals, firms, regions, sums.rises(markets.ids), outcome, by_market)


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
        self,
        before: _Side,
        after: _Side,
        surplus: Floats,
        profit: Floats,
        welfare: Floats,
        owners: Sequence[str],
    ) -> None:
        self._before, self._after, self._surplus, self._owners = before, after, surplus, owners
        self._taxes = after.taxes - before.taxes
        self._welfare = welfare + self._taxes
        rise = after.price - before.price
        self._rise = np.where(np.abs(rise) <= _SAME_PRICE * before.price, 0.0, rise)
        with np.errstate(all="ignore"):
            self._relative_rise = np.where(self._rise == 0, 0.0, self._rise / before.price)
        self._profit = profit

    def over(self, rows: Indices | slice) -> Totals:
        before, after = self._before, self._after
        bought, buys = before.quantity[rows] > 0, after.quantity[rows] > 0
        sold_before, sold_after = (exact_row_sums(side.sales[:, rows]) for side in (before, after))
        quantity_before, quantity_after = exact_sum(before.quantity[rows]), exact_sum(after.quantity[rows])
        hhi_before, hhi_after = _hhi(sold_before, quantity_before), _hhi(sold_after, quantity_after)
        merged = defaultdict(list)
        for owner, sold in zip(self._owners, sold_before, strict=True):
            merged[owner].append(sold)
        return Totals(
            markets=len(bought),
            consumer_surplus_change=finite_sum(self._surplus[rows]),
            consumer_loss=finite_sum(np.maximum(-self._surplus[rows], 0.0)),
            profit_change=exact_sum(self._profit[rows]),
            tax_revenue_change=exact_sum(self._taxes[rows]),
            welfare_change=finite_sum(self._welfare[rows]),
            quantity_before=quantity_before,
            quantity_after=quantity_after,
            mean_price_before=weighted_mean(before.price[rows], before.quantity[rows]),
            mean_price_after=weighted_mean(after.price[rows], after.quantity[rows]),
            hhi_before=hhi_before,
            hhi_after=hhi_after,
            hhi_change=hhi_after - hhi_before,
            hhi_delta=_hhi(map(math.fsum, merged.values()), quantity_before) - hhi_before,
            markets_with_higher_price=int((self._rise[rows] > 0).sum()),
            markets_with_lower_price=int((self._rise[rows] < 0).sum()),
            markets_that_stop_buying=int((bought & ~buys).sum()),
            markets_that_start_buying=int((buys & ~bought).sum()),
        )

    def rises(self, ids: Sequence[str]) -> dict[str, float]:
        stops = (self._before.quantity > 0) & ~(self._after.quantity > 0)
        rises = np.where(stops, np.inf, self._relative_rise)
        rows = (rises > 0).nonzero()[0]
        return dict(zip(map(ids.__getitem__, rows.tolist()), rises[rows].tolist(), strict=True))

    @property
    def columns(self) -> dict[str, Floats]:
        """The numbers of `MarketChanges`."""
        return {
            "price_before": self._before.price,
            "price_after": self._after.price,
            "price_change": self._rise,
            "relative_price_change": self._relative_rise,
            "quantity_before": self._before.quantity,
            "quantity_after": self._after.quantity,
            "consumer_surplus_change": self._surplus,
        }


def _markets(
    ids: tuple[str, ...], numbers: Mapping[str, Floats], before: Outcome, after: Outcome
) -> MarketChanges:
    columns: dict[str, Any] = {name: finite_cells(values) for name, values in numbers.items()}
    for name, markets in (("supplier_before", before.markets), ("supplier_after", after.markets)):
        assert markets is not None
        columns[name] = tuple(map(dict(zip(markets.market, markets.supplier, strict=True)).get, ids))
    return MarketChanges(ids, **columns)


def _firms(
    base: State,
    state: State,
    before: _Side,
    after: _Side,
    owners: Sequence[str],
    cleaned: Callable[[Floats], Floats],
) -> dict[str, FirmChange]:
    """`owners` has the new owner of each firm of the base case."""
    earlier, later = list(base.outcome.firms.values()), firm_outcomes(state.allocation)
    old, new = list(base.outcome.firms), list(later)
    stay = (name for name, owner in zip(old, owners, strict=True) if name == owner)
    rows = {name: row for row, name in enumerate(dict.fromkeys([*stay, *new]))}
    change = np.zeros((len(rows), len(before.price)))
    for owner, profit in zip(owners, before.profits, strict=True):
        change[rows[owner]] -= profit
    for name, profit in zip(new, after.profits, strict=True):
        change[rows[name]] += profit
    firms = {}
    for name, earned in zip(rows, exact_row_sums(cleaned(change)), strict=True):
        was = [firm for firm, owner in enumerate(owners) if owner == name]
        now = [firm for firm, party in enumerate(new) if party == name]
        sold = math.fsum(earlier[firm].quantity for firm in was)
        sells = math.fsum(later[name].quantity for _ in now)
        firms[name] = FirmChange(
            acquired=tuple(old[firm] for firm in was if old[firm] != name),
            profit_before=math.fsum(earlier[firm].profit for firm in was),
            profit_after=math.fsum(later[name].profit for _ in now),
            profit_change=math.fsum([earned, *_opening(base, was), *(-c for c in _opening(state, now))]),
            share_before=math.fsum(earlier[firm].share for firm in was),
            share_after=math.fsum(later[name].share for _ in now),
            quantity_before=sold,
            quantity_after=sells,
            quantity_change=0.0 if abs(sells - sold) <= state.market.sales_rounding * sold else sells - sold,
        )
    return firms


def _opening(state: State, firms: Sequence[int] | None = None) -> list[float]:
    """The expected opening costs of some firms, or of all."""
    every = range(len(state.game.firms))
    return [
        cost for firm in (every if firms is None else firms) for cost in opening_paid(state.allocation, firm)
    ]


def _rows_by_region(markets: Sequence[str], base: Game, game: Game, by: str) -> dict[str, list[int]]:
    region: dict[str, str] = {}
    for source in (game, base):
        region.update(zip(source.market_ids, source.market_columns[by], strict=True))
    rows = defaultdict(list)
    for row, market in enumerate(markets):
        rows[region[market]].append(row)
    return rows


def _hhi(sales: Iterable[float], total: float) -> float:
    return math.fsum((100 * (own / total)) ** 2 for own in sales) if total else 0.0
