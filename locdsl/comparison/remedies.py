"""Divestitures: the sales of a merged firm's plants that are possible, what each does, and their order."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, count
from typing import NamedTuple, Protocol, get_args

import numpy as np

from locdsl.comparison.changes import RankBy, Remedy
from locdsl.comparison.effect import State, finite_sum, without_rounding
from locdsl.comparison.sites import can_move
from locdsl.errors import InputError, input_error, suggestion
from locdsl.game.model import Floats, Game, Scenario
from locdsl.game.result import Play, SiteIds
from locdsl.game.row_order import id_key
from locdsl.markets.allocation import MarketUnion, Prices
from locdsl.markets.model import DivestiturePrices, MarketModel
from locdsl.wording import code

MOST_SALES = 100_000


@dataclass(frozen=True)
class RemedyOptions:
    """The keywords of `locdsl.compare` that concern remedies, which documents them."""

    most: int = 0
    buyers: tuple[str, ...] = ("new",)
    rank_by: RankBy = "net"
    price_limit: float | None = None

    def __post_init__(self) -> None:
        if self.rank_by not in get_args(RankBy):
            cause = f"cannot rank remedies by {code(str(self.rank_by))}"
            raise input_error(cause, "write `net` for the change in consumer surplus, or `loss`")
        if not self and (self.buyers, self.rank_by) != (("new",), "net"):
            cause = "`--buyers` and `--rank-by` are for remedies, and none were asked for"
            raise input_error(cause, "add `--remedies 1`")

    def __bool__(self) -> bool:
        return bool(self.most) or self.price_limit is not None


NO_REMEDIES = RemedyOptions()


class Solver(Protocol):
    """Solves a game as a scenario, from the base case."""

    @property
    def base(self) -> State: ...

    @property
    def is_out_of_time(self) -> bool: ...

    def market(self, game: Game) -> MarketModel: ...

    def equilibrium(self, market: MarketModel) -> tuple[State | None, bool]:
        """The equilibrium, if there is one, and whether the search was decided."""

    def with_sites_fixed(self, market: MarketModel) -> State | None: ...


class Counterparties(NamedTuple):
    """A merged firm, a buyer, and the plants that the one could sell to the other, in the order of ids."""

    seller: str
    buyer: str | None
    """None for a new firm."""
    plants: SiteIds


def possible_counterparties(
    game: Game, sellers: Iterable[str], options: RemedyOptions
) -> list[Counterparties]:
    """Or `InputError`, if the options do not suit the game. A price taker is not among the `rivals`."""
    firms = {firm.name: {game.site_ids[site] for site in firm.existing} for firm in game.firms}
    takers = game.arrays.get("price_taker", np.zeros(len(firms), dtype=np.bool_))
    wanted: list[str | None] = []
    for word in options.buyers:
        if word == "new":
            wanted.append(None)
        elif word == "rivals":
            wanted += [name for name, is_taker in zip(firms, takers, strict=True) if not is_taker]
        elif word in firms:
            wanted.append(word)
        else:
            cause = f"the scenario {code(str(game.scenario))} has no firm {code(word)} to buy plants"
            raise input_error(cause, suggestion(word, ["new", "rivals", *firms]))
    pairs = [
        Counterparties(
            seller, buyer, tuple(sorted(firms[seller] - (firms[buyer] if buyer else set()), key=id_key))
        )
        for seller in filter(set(sellers).__contains__, firms)
        for buyer in dict.fromkeys(wanted)
        if buyer != seller
    ]
    if options.price_limit is not None and len({pair.seller for pair in pairs}) > 1:
        cause = f"the smallest remedy is for one merged firm, and {code(str(game.scenario))} has several"
        raise input_error(cause, "write each merger as a scenario of its own")
    _check_number_of_sales(game, pairs, options.most)
    return pairs


def _check_number_of_sales(game: Game, pairs: Sequence[Counterparties], most: int) -> None:
    sales = 0
    for size in _sizes(pairs, most):
        sales += sum(math.comb(len(pair.plants), size) for pair in pairs)
        if sales > MOST_SALES:
            cause = f"the scenario `{game.scenario}` has over {MOST_SALES:,} sales of up to {most} plants"
            raise input_error(cause, f"ask for remedies of at most {size - 1} plants, or for fewer buyers")


class Divestiture:
    """Values the sales from one seller to one buyer, each as the scenario with one more `transfer` line."""

    def __init__(self, solver: Solver, scenario: Scenario, merged: MarketModel, pair: Counterparties) -> None:
        self.solver, self.merged, self.pair, self._scenario = solver, merged, pair, scenario
        self._markets = MarketUnion(solver.base.game, merged.game)
        taken = {firm.name for game in (solver.base.game, merged.game) for firm in game.firms}
        self._buyer = pair.buyer or next(name for n in count(1) if (name := f"New firm {n}") not in taken)

    def market(self, sold: SiteIds) -> MarketModel:
        return self.solver.market(self._scenario.build(sold, self._buyer, self.pair.seller))

    @cached_property
    def shortcut(self) -> DivestiturePrices | None:
        """Prices with no new game, if no firm can move and the market model has such a shortcut."""
        game = self.merged.game
        try:
            divested = self._scenario.build(self.pair.plants, self._buyer, self.pair.seller)
        except InputError:
            return None
        # A firm that owns every site that it may use can build again once it has sold one.
        if can_move(game) or can_move(divested) or not self.pair.plants:
            return None
        plants = np.array([game.site_positions[site] for site in self.pair.plants], dtype=np.intp)
        return self.merged.divestiture_prices(self.pair.seller, plants, divested, self._buyer)

    def remedy(self, sold: SiteIds) -> Remedy:
        """It is undecided if time has run out, or if the game after the sale has no answer."""
        undecided = Remedy(sold, self.pair.seller, None, buyer=self.pair.buyer, decided=False)
        if self.solver.is_out_of_time:
            return undecided
        if self.shortcut:
            is_sold = np.array([plant in sold for plant in self.pair.plants])
            return self._valued(undecided, self.merged, self.shortcut(~is_sold, is_sold))
        try:
            market = self.market(sold)
        except InputError:
            # As when the only rival buys the last plant of a market whose buyers would pay any price.
            return undecided
        state, is_decided = self.solver.equilibrium(market)
        remedy = self._valued(undecided, market, state.allocation.prices) if state else undecided
        fixed = self.solver.with_sites_fixed(market) if can_move(market.game) else None
        change = finite_sum(self._surplus_change(market, fixed.allocation.prices)) if fixed else None
        firms = _new_sites(state) if state and can_move(market.game) else None
        return replace(
            remedy, consumer_surplus_change_with_sites_fixed=change, decided=is_decided, firms=firms
        )

    def price_rises(self, prices: Prices) -> Floats:
        """In each market that buys in the base case, as a share of its price. Infinite if it stops buying."""
        before = self._markets.before(self.solver.base.allocation.prices.paid, np.nan)
        after = self._markets.after(prices.paid, np.nan)
        with np.errstate(all="ignore"):
            rises = np.where(np.isnan(after), np.inf, np.where(after == before, 0.0, after / before - 1))
        return rises[~np.isnan(before)]

    def _surplus_change(self, market: MarketModel, prices: Prices) -> Floats:
        base = self.solver.base
        change = market.surplus_change(base.game, base.allocation.buyers, prices.buyers, self._markets)
        return without_rounding(change, base, market, self._markets)

    def _valued(self, remedy: Remedy, market: MarketModel, prices: Prices) -> Remedy:
        change, rise = self._surplus_change(market, prices), self.price_rises(prices).max(initial=0.0)
        return replace(
            remedy,
            consumer_surplus_change=finite_sum(change),
            consumer_loss=finite_sum(np.maximum(-change, 0.0)),
            largest_price_rise=float(rise) if rise < np.inf else None,
            decided=True,
        )


def _new_sites(state: State) -> dict[str, tuple[Play, ...]]:
    game = state.game
    return {
        firm.name: tuple(Play(tuple(game.site_ids[site] for site in sites), chance) for sites, chance in mix)
        for firm, mix in zip(game.firms, state.allocation.profile, strict=True)
        if firm.facilities
    }


def every_sale(
    divestitures: Sequence[Divestiture], most: int, progress: Callable[[str], None]
) -> Iterator[Remedy]:
    """Every sale of up to `most` plants, smallest first."""
    sizes = _sizes([each.pair for each in divestitures], most)
    sales = [
        (each, sold) for n in sizes for each in divestitures for sold in combinations(each.pair.plants, n)
    ]
    for number, (divestiture, sold) in enumerate(sales, start=1):
        progress(f"remedy {number:,} of {len(sales):,}")
        yield divestiture.remedy(sold)


def harm(remedy: Remedy, rank_by: RankBy) -> float:
    """What a ranking minimises. It is infinite where there is no figure."""
    if remedy.consumer_surplus_change is None or remedy.consumer_loss is None:
        return math.inf
    return remedy.consumer_loss if rank_by == "loss" else -remedy.consumer_surplus_change


def ranked(remedies: Iterable[Remedy], rank_by: RankBy) -> tuple[Remedy, ...]:
    """Best first, and those with no figure last. Among equals, the smaller sale comes first."""
    return tuple(sorted(remedies, key=lambda remedy: (harm(remedy, rank_by), len(remedy.sites))))


def _sizes(pairs: Sequence[Counterparties], most: int) -> range:
    return range(1, min(most, max((len(pair.plants) for pair in pairs), default=0)) + 1)
