"""What differs between the base case and one outcome of a scenario, as plain data.

An amount is None where it is infinite or undefined. Under a mixed equilibrium, amounts are expected values.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from locdsl.game.result import Outcome, SiteIds


@dataclass(frozen=True)
class Totals:
    """Sums over a region or over all markets. Mean prices are weighted by quantity."""

    markets: int
    consumer_surplus_change: float | None
    profit_change: float
    """Opening costs belong to no market, so a region's profit and welfare leave them out."""
    welfare_change: float | None
    quantity_before: float
    quantity_after: float
    mean_price_before: float | None
    mean_price_after: float | None
    hhi_before: float
    hhi_after: float
    hhi_change: float
    markets_with_higher_price: int
    markets_with_lower_price: int
    markets_that_stop_buying: int
    markets_that_start_buying: int


@dataclass(frozen=True)
class FirmChange:
    """One firm. Its figures before the change include those of the firms that it `acquired`."""

    acquired: tuple[str, ...]
    profit_before: float
    profit_after: float
    profit_change: float
    share_before: float
    share_after: float


@dataclass(frozen=True)
class MarketChanges:
    """Columns with an entry for each market of either game. A market that buys nothing has no price."""

    market: tuple[str, ...]
    price_before: tuple[float | None, ...]
    price_after: tuple[float | None, ...]
    price_change: tuple[float | None, ...]
    relative_price_change: tuple[float | None, ...]
    quantity_before: tuple[float, ...]
    quantity_after: tuple[float, ...]
    supplier_before: tuple[str | None, ...]
    supplier_after: tuple[str | None, ...]
    consumer_surplus_change: tuple[float | None, ...]

    @property
    def columns(self) -> dict[str, tuple[Any, ...]]:
        return {column.name: getattr(self, column.name) for column in fields(self)}


@dataclass(frozen=True)
class Effect:
    """An outcome of a scenario, and how it differs from the base case."""

    outcome: Outcome = field(repr=False)
    totals: Totals
    firms: Mapping[str, FirmChange] = field(repr=False)
    markets: MarketChanges = field(repr=False)
    regions: Mapping[str, Totals] | None = field(repr=False)

    @property
    def acquirers(self) -> dict[str, str]:
        """The new owner of each firm that was taken over."""
        return {party: name for name, firm in self.firms.items() for party in firm.acquired}

    def to_dict(self) -> dict[str, Any]:
        totals = asdict(self.totals)
        del totals["markets"]
        names = "market", "price_change", "relative_price_change", "consumer_surplus_change"
        rows = zip(*(getattr(self.markets, name) for name in names), strict=True)
        regions = {name: asdict(region) for name, region in (self.regions or {}).items()}
        return {
            **totals,
            "firms": {
                name: asdict(firm) | {"acquired": list(firm.acquired)} for name, firm in self.firms.items()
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
    """A sale of some of a merged firm's plants to a new firm, and the change from the base case after it."""

    sites: SiteIds
    seller: str
    consumer_surplus_change: float | None
    consumer_surplus_change_with_sites_fixed: float | None = None
    """Given where firms can move."""
    decided: bool = True
    """False if no equilibrium was found after the sale."""

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"sites": list(self.sites)}
