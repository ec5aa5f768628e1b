"""What differs between the base case and one outcome of a scenario, as plain data.

An amount is None where it is infinite or undefined. Under a mixed equilibrium, amounts are expected values.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Annotated, Any, Literal

from locdsl.game.figures import Figure, Unit, values
from locdsl.game.result import Column, NameColumn, Outcome, Play, SiteIds

RankBy = Literal["net", "loss"]
"""What ranks remedies: the net change in consumer surplus, or the consumer loss."""


@dataclass(frozen=True)
class Totals:
    """Sums over a region or over all markets. Mean prices are weighted by quantity."""

    markets: Annotated[int, Figure("Markets", Unit.COUNT, shown=False)]
    consumer_surplus_change: Annotated[float | None, Figure("Consumer surplus", Unit.MONEY)]
    consumer_loss: Annotated[float | None, Figure("Consumer loss", Unit.MONEY, shown_if_zero=False)]
    """The falls in consumer surplus, summed over the markets that lose. Gains elsewhere do not offset it."""
    profit_change: Annotated[float, Figure("Total profit", Unit.MONEY)]
    """Opening costs belong to no market, so a region's profit and welfare leave them out."""
    tax_revenue_change: Annotated[float, Figure("Tax revenue", Unit.MONEY, shown_if_zero=False)]
    welfare_change: Annotated[float | None, Figure("Welfare", Unit.MONEY)]
    quantity_before: Annotated[float, Figure("Quantity before", Unit.QUANTITY, shown=False)]
    quantity_after: Annotated[float, Figure("Quantity after", Unit.QUANTITY, shown=False)]
    mean_price_before: Annotated[float | None, Figure("Mean price before", Unit.PRICE, shown=False)]
    mean_price_after: Annotated[float | None, Figure("Mean price after", Unit.PRICE, shown=False)]
    hhi_before: Annotated[float, Figure("HHI before", Unit.POINTS, shown=False)]
    hhi_after: Annotated[float, Figure("HHI after", Unit.POINTS, shown=False)]
    hhi_change: Annotated[float, Figure("HHI change", Unit.POINTS)]
    hhi_delta: Annotated[float, Figure("HHI delta", Unit.POINTS, shown_if_zero=False)]
    """The rise in the HHI from adding the parties' shares before the merger, as guidelines define it."""
    markets_with_higher_price: Annotated[int, Figure("Prices up", Unit.COUNT)]
    markets_with_lower_price: Annotated[int, Figure("Prices down", Unit.COUNT)]
    markets_that_stop_buying: Annotated[int, Figure("Sales stop", Unit.COUNT, shown=False)]
    markets_that_start_buying: Annotated[int, Figure("Sales start", Unit.COUNT, shown=False)]


@dataclass(frozen=True)
class FirmChange:
    """One firm. Its figures before the change include those of the firms that it `acquired`."""

    acquired: tuple[str, ...]
    profit_before: Annotated[float, Figure("Profit before", Unit.MONEY)]
    profit_after: Annotated[float, Figure("Profit after", Unit.MONEY)]
    profit_change: Annotated[float, Figure("Change", Unit.MONEY)]
    share_before: Annotated[float, Figure("Share before", Unit.SHARE)]
    share_after: Annotated[float, Figure("Share after", Unit.SHARE)]
    quantity_before: Annotated[float, Figure("Output before", Unit.QUANTITY, shown=False)]
    quantity_after: Annotated[float, Figure("Output after", Unit.QUANTITY, shown=False)]
    quantity_change: Annotated[float, Figure("Output change", Unit.QUANTITY)]


@dataclass(frozen=True)
class MarketChanges:
    """Columns with an entry for each market of either game. A market that buys nothing has no price."""

    market: tuple[str, ...]
    price_before: Annotated[Column, Figure("Price before", Unit.PRICE)]
    price_after: Annotated[Column, Figure("Price after", Unit.PRICE)]
    price_change: Annotated[Column, Figure("Change in price", Unit.PRICE, shown=False)]
    relative_price_change: Annotated[Column, Figure("Price change", Unit.RATIO)]
    quantity_before: Annotated[tuple[float, ...], Figure("Quantity before", Unit.QUANTITY, shown=False)]
    quantity_after: Annotated[tuple[float, ...], Figure("Quantity after", Unit.QUANTITY, shown=False)]
    supplier_before: Annotated[NameColumn, Figure("Supplier before", Unit.NAME)]
    supplier_after: Annotated[NameColumn, Figure("Supplier after", Unit.NAME)]
    consumer_surplus_change: Annotated[Column, Figure("Surplus change", Unit.MONEY)]

    @property
    def columns(self) -> dict[str, tuple[Any, ...]]:
        return {"market": self.market, **values(self)}


@dataclass(frozen=True)
class Effect:
    """An outcome of a scenario, and how it differs from the base case.

    `outcome` and `markets` are made when they are first read, because a draw needs neither.
    """

    totals: Totals
    firms: Mapping[str, FirmChange] = field(repr=False)
    regions: Mapping[str, Totals] | None = field(repr=False)
    price_rises: Mapping[str, float] = field(repr=False)
    """Internal: for each market whose price rises, by what share. Infinite where it stops buying."""
    _make_outcome: Callable[[], Outcome] = field(repr=False, compare=False)
    _make_markets: Callable[[Outcome], MarketChanges] = field(repr=False, compare=False)

    @cached_property
    def outcome(self) -> Outcome:
        return self._make_outcome()

    @cached_property
    def markets(self) -> MarketChanges:
        return self._make_markets(self.outcome)

    @property
    def acquirers(self) -> dict[str, str]:
        """The new owner of each firm that was taken over."""
        return {party: name for name, firm in self.firms.items() for party in firm.acquired}

    def to_dict(self) -> dict[str, Any]:
        totals = values(self.totals)
        del totals["markets"]
        # The levels before and after are in the two outcomes.
        names = [key for key in self.markets.columns if not key.endswith(("_before", "_after"))]
        rows = zip(*(getattr(self.markets, name) for name in names), strict=True)
        regions = {name: values(region) for name, region in (self.regions or {}).items()}
        return {
            **totals,
            "firms": {
                name: {"acquired": list(firm.acquired), **values(firm)} for name, firm in self.firms.items()
            },
            **({"regions": regions} if regions else {}),
            "outcome": self.outcome.to_dict(),
            "markets": [dict(zip(names, row, strict=True)) for row in rows],
        }


@dataclass(frozen=True)
class SiteChange:
    """A site that a firm opens or closes, with the probability that it runs the site before and after."""

    firm: str
    site: str
    before: float
    after: float


@dataclass(frozen=True)
class Remedy:
    """A sale of some of a merged firm's plants, and the change from the base case after it."""

    sites: SiteIds
    seller: str
    consumer_surplus_change: float | None
    consumer_surplus_change_with_sites_fixed: float | None = None
    """Given where firms can move."""
    decided: bool = True
    """False if no equilibrium was found after the sale."""
    buyer: str | None = None
    """None for a new firm."""
    consumer_loss: float | None = None
    largest_price_rise: float | None = None
    """As a share of the price in the base case. None if some market stops buying."""
    firms: Mapping[str, tuple[Play, ...]] | None = field(default=None, repr=False, compare=False)
    """Where firms can move: the new sites, after the sale, of each firm that may open some."""

    def to_dict(self) -> dict[str, Any]:
        firms = {name: _choice(plays) for name, plays in self.firms.items()} if self.firms else None
        return asdict(self) | {"sites": list(self.sites), "firms": firms}


@dataclass(frozen=True)
class SmallestRemedy:
    """The fewest plants found whose sale leaves no market's price up by more than the share `price_limit`."""

    price_limit: float
    remedy: Remedy | None
    proved: bool
    """Whether it is proved that no smaller sale is enough or, with no `remedy`, that no sale is."""

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"remedy": self.remedy.to_dict() if self.remedy else None}


def _choice(plays: tuple[Play, ...]) -> dict[str, Any]:
    """A firm's `sites` or `mix`, as in a result."""
    mix = [{"sites": list(play.sites), "probability": play.probability} for play in plays]
    return {"mix": mix} if len(plays) > 1 else {"sites": list(plays[0].sites)}
