"""What `solve` answers, and its JSON form. docs/result.md describes each field."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal

from locdsl.version import VERSION

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

FORMAT = 1

Status = Literal["pure", "mixed", "none", "undecided"]
SiteIds = tuple[str, ...]


@dataclass(frozen=True)
class Play:
    sites: SiteIds
    probability: float


@dataclass(frozen=True)
class FirmOutcome:
    """A firm has `sites` or a `mix`, never both. With a mix, the figures are expectations."""

    profit: float
    operating_profit: float
    quantity: float
    share: float
    sites: SiteIds | None = None
    mix: tuple[Play, ...] | None = None
    regret: float | None = None
    """None if time ran out before the best response was known."""
    best_response: SiteIds | None = None
    """Given where it passes the tolerance, and always by `evaluate`."""

    @property
    def plays(self) -> tuple[Play, ...]:
        return self.mix or (Play(self.sites or (), 1.0),)

    def to_dict(self) -> dict[str, Any]:
        document: dict[str, Any]
        if self.mix:
            document = {"mix": [{"sites": list(p.sites), "probability": p.probability} for p in self.mix]}
        else:
            document = {"sites": list(self.sites or ())}
        for name in ("profit", "regret", "operating_profit", "quantity", "share"):
            document[name] = getattr(self, name)
        if self.best_response is not None:
            document["best_response"] = list(self.best_response)
        return document


@dataclass(frozen=True)
class Markets:
    """Columns with an entry for each market, None where there is no finite value.

    `cost` and `rival_cost` are the least and the second least of the firms' delivered costs. Where they tie,
    the market buys at cost and has no `supplier`. Where nothing sells it has no `price` either.

    Under a mix, `quantity` and the costs are expectations and `price` is expected revenue over expected
    quantity. `supplier` sells most in expectation, and `site` is that firm's busiest site for the market.
    """

    market: tuple[str, ...]
    supplier: tuple[str | None, ...]
    site: tuple[str | None, ...]
    price: tuple[float | None, ...]
    quantity: tuple[float, ...]
    cost: tuple[float | None, ...]
    rival_cost: tuple[float | None, ...]

    @property
    def columns(self) -> dict[str, tuple[Any, ...]]:
        return {column.name: getattr(self, column.name) for column in fields(self)}

    def to_records(self) -> list[dict[str, Any]]:
        columns = self.columns
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


@dataclass(frozen=True)
class Outcome:
    """A profile and what comes of it. In a list of equilibria only the first has `markets`."""

    social_cost: float
    firms: Mapping[str, FirmOutcome]
    markets: Markets | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        firms = {name: firm.to_dict() for name, firm in self.firms.items()}
        markets = {"markets": self.markets.to_records()} if self.markets else {}
        return {"social_cost": self.social_cost, "firms": firms, **markets}

    def to_frame(self) -> pd.DataFrame:
        """A row for each market."""
        from locdsl.report.frames import market_frame

        return market_frame([self])

    def _repr_html_(self) -> str:
        from locdsl.report.notebook import outcome_html

        return outcome_html(self)


@dataclass(frozen=True)
class Result:
    status: Status
    pure_exists: bool | None
    complete: bool
    seconds: float
    equilibria: tuple[Outcome, ...]
    model: str
    params: Mapping[str, float | str]
    fingerprint: str
    method: str
    engine: str
    seed: int
    tolerance: float
    steps: tuple[str, ...] = ()
    """What was tried and what came of it, a sentence each, in order."""
    rounds: int = 0
    profit_by_round: tuple[Mapping[str, float], ...] = ()
    """Each firm's profit at the start, and after each round of the best-response procedure."""
    cycle: tuple[Mapping[str, SiteIds], ...] = ()
    least_regret: Outcome | None = None
    reached: Mapping[str, SiteIds] | None = None
    """Where the firms stood, if the procedure was stopped before it settled or cycled."""
    preferred: Mapping[str, int] | None = None
    """With `--all`: for each firm, the position in `equilibria` of the one that pays it most."""
    price_of_anarchy: float | None = None
    price_of_stability: float | None = None
    version: str = VERSION

    def to_dict(self) -> dict[str, Any]:
        document = {"format": FORMAT} | {item.name: getattr(self, item.name) for item in fields(self)}
        del document["equilibria"]
        return document | {
            "params": dict(self.params),
            "steps": list(self.steps),
            "profit_by_round": [dict(profits) for profits in self.profit_by_round],
            "cycle": [_listed(profile) for profile in self.cycle],
            "reached": _listed(self.reached) if self.reached else None,
            "least_regret": self.least_regret.to_dict() if self.least_regret else None,
            "preferred": dict(self.preferred) if self.preferred else None,
            "equilibria": [outcome.to_dict() for outcome in self.equilibria],
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, ensure_ascii=False, allow_nan=False)

    def to_frame(self) -> pd.DataFrame:
        """A row for each market in the first equilibrium; no rows if there is none."""
        from locdsl.report.frames import market_frame

        return market_frame(self.equilibria)

    def to_dataset(self) -> xr.Dataset:
        """Every equilibrium, along the dimensions `rank`, `firm`, `site` and `market`."""
        from locdsl.report.frames import outcome_dataset

        return outcome_dataset(self.equilibria, self.to_dict())

    def _repr_html_(self) -> str:
        from locdsl.report.notebook import result_html

        return result_html(self)


def site_probabilities(firm: FirmOutcome) -> dict[str, float]:
    """The chance that each new site is open, likeliest first. Exactly 1 for a site in every play."""
    chances = defaultdict(list)
    for play in firm.plays:
        for site in play.sites:
            chances[site].append(play.probability)
    total = {site: 1.0 if len(each) == len(firm.plays) else sum(each) for site, each in chances.items()}
    return dict(sorted(total.items(), key=lambda item: -item[1]))


def _listed(profile: Mapping[str, SiteIds]) -> dict[str, list[str]]:
    return {firm: list(sites) for firm, sites in profile.items()}
