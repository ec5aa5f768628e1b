"""What `solve` answers, and its JSON form. docs/result.md describes each field."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Protocol

from locdsl.display import as_dataset, as_frame, as_html, as_text
from locdsl.game.calibration import Calibration
from locdsl.game.figures import Figure, Unit, Units, values
from locdsl.game.model import Floats, Game, Indices, MixedProfile
from locdsl.version import VERSION

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

FORMAT = 1

Status = Literal["pure", "mixed", "leader", "none", "undecided"]
Rows = Literal["markets", "firms", "plants", "flows", "new_stores", "free_sites"]
SiteIds = tuple[str, ...]
Column = tuple[float | None, ...]
NameColumn = tuple[str | None, ...]

_NESTED = ("least_regret", "survey", "nearest_pure", "best_found", "calibration")
_CAPACITY_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Play:
    sites: SiteIds
    probability: float


@dataclass(frozen=True)
class Plant:
    """What one site sells. Sites that tie for a market share its sales equally.

    Under a mix, the amounts are expectations, and `markets` counts those that the site ever serves.
    """

    site: str
    existing: bool
    quantity: Annotated[float, Figure("Quantity", Unit.QUANTITY)]
    revenue: Annotated[float, Figure("Revenue", Unit.MONEY)]
    operating_profit: Annotated[float, Figure("Operating profit", Unit.MONEY)]
    markets: Annotated[int, Figure("Markets", Unit.COUNT)]
    capacity: Annotated[float | None, Figure("Capacity", Unit.QUANTITY, optional=True, shown=False)] = None
    utilisation: Annotated[float | None, Figure("Utilisation", Unit.RATIO, optional=True)] = None
    """Quantity over capacity. It can pass 1 unless capacities are enforced. None for a capacity of 0."""
    shadow_cost: Annotated[float | None, Figure("Shadow cost", Unit.PRICE, optional=True)] = None
    """What the last unit costs beyond `production`: the rising part, and a rent if the plant is full.

    At a capacity of 0 it is what a first unit would earn, or None if that has no limit.
    """

    @property
    def is_full(self) -> bool:
        """Whether it sells its capacity, to the tolerance of the market model, or more."""
        return (self.utilisation or 0.0) >= 1 - _CAPACITY_TOLERANCE

    def to_dict(self) -> dict[str, Any]:
        document = {"site": self.site, "existing": self.existing, **values(self)}
        return document if self.capacity is None else document | {"utilisation": self.utilisation}


class Flow(NamedTuple):
    """What one plant sells in one market."""

    firm: str
    site: str
    market: str
    quantity: float


class Sales(NamedTuple):
    """Every flow, as arrays. Plants count from 0 through each firm's `plants` in turn."""

    plant: Indices
    market: Indices
    quantity: Floats
    revenue: Floats


@dataclass(frozen=True)
class Opening:
    """Under attraction, what one store adds to an outcome without it. Its sales are those of its sources."""

    firm: str
    site: str
    sales: Annotated[float, Figure("Sales", Unit.MONEY)]
    from_own: Annotated[float, Figure("From own stores", Unit.MONEY)]
    from_rivals: Mapping[str, float]
    from_outside: Annotated[float, Figure("From outside", Unit.MONEY)]
    profit: Annotated[float, Figure("Added profit", Unit.MONEY)]
    """The change in the firm's profit, after the loss at its other stores and after the opening cost."""


class Openings(Protocol):
    """The openings in one outcome, which are computed on request. Under a mix they are expectations."""

    def of(self, stores: Iterable[tuple[str, str]]) -> tuple[Opening, ...]:
        """For stores that the outcome has, given by firm and site."""

    @property
    def free_sites(self) -> tuple[Opening, ...]:
        """For one more store at each site that a firm may use and no firm does. By firm, best first."""

    @property
    def work(self) -> int:
        """The number of pairs of a market and a site that `free_sites` goes through."""


@dataclass(frozen=True)
class FirmOutcome:
    """A firm has `sites` or a `mix`, never both. With a mix, the figures are expectations."""

    profit: Annotated[float, Figure("Profit", Unit.MONEY)]
    operating_profit: Annotated[float, Figure("Operating profit", Unit.MONEY, shown=False)]
    quantity: Annotated[float, Figure("Quantity", Unit.QUANTITY)]
    share: Annotated[float, Figure("Share", Unit.SHARE)]
    sites: SiteIds | None = None
    mix: tuple[Play, ...] | None = None
    regret: Annotated[float | None, Figure("Regret", Unit.MONEY, shown=False)] = None
    """None if the best response is not known: time ran out, or the firm has too many choices."""
    best_response: SiteIds | None = None
    """Given where it passes the tolerance, and always by `evaluate`. With no `regret`, just better sites."""
    regret_bound: Annotated[
        float | None, Figure("Regret at most", Unit.MONEY, optional=True, shown=False)
    ] = None
    """Where time ran out: a proved upper bound on the regret, if one is known."""
    plants: tuple[Plant, ...] | None = field(default=None, repr=False)
    """Given in the outcomes that have `markets`."""

    @property
    def plays(self) -> tuple[Play, ...]:
        return self.mix or (Play(self.sites or (), 1.0),)

    def to_dict(self) -> dict[str, Any]:
        document: dict[str, Any]
        if self.mix:
            document = {"mix": [{"sites": list(p.sites), "probability": p.probability} for p in self.mix]}
        else:
            document = {"sites": list(self.sites or ())}
        document |= values(self)
        if self.best_response is not None:
            document["best_response"] = list(self.best_response)
        if self.plants is not None:
            document["plants"] = [plant.to_dict() for plant in self.plants]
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
    supplier: Annotated[NameColumn, Figure("Supplier", Unit.NAME)]
    site: Annotated[NameColumn, Figure("From", Unit.NAME)]
    price: Annotated[Column, Figure("Price", Unit.PRICE)]
    quantity: Annotated[tuple[float, ...], Figure("Quantity", Unit.QUANTITY)]
    cost: Annotated[Column, Figure("Cost", Unit.PRICE)]
    rival_cost: Annotated[Column, Figure("Rival's cost", Unit.PRICE)]
    consumer_surplus: Annotated[Column, Figure("Consumer surplus", Unit.MONEY, shown=False)]
    runner_up: Annotated[NameColumn, Figure("Runner-up", Unit.NAME)]
    """Where there is a supplier, the firm of second least cost; under a mix, the rival likeliest to be so."""
    quantities: Mapping[str, tuple[float, ...]] | None = None
    """Where sellers share markets, each firm's sales. The `supplier` is then the first largest seller."""
    price_index: Annotated[Column | None, Figure("Price index", Unit.PRICE, optional=True)] = None
    """Under logit choice, it decides how much the market buys, and `price` is the mean price paid."""
    markups: Mapping[str, Column] | None = None
    """Under logit choice, each firm's price less its effective cost. A mix has no markups or index."""

    @property
    def columns(self) -> dict[str, tuple[Any, ...]]:
        """The columns that have one plain value for each market."""
        return {"market": self.market, **values(self)}

    def to_records(self) -> list[dict[str, Any]]:
        columns = self.columns
        for key, by_firm in (("quantities", self.quantities), ("markups", self.markups)):
            if by_firm is not None:
                rows = zip(*by_firm.values(), strict=True)
                columns[key] = tuple(dict(zip(by_firm, row, strict=True)) for row in rows)
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


@dataclass(frozen=True)
class Labels:
    """What a summary needs to know of the game, so that a result can describe itself. Not in the JSON."""

    site: Mapping[str, str]
    market: Mapping[str, str]
    """Each label by id. It is empty where there is none."""
    existing: Mapping[str, SiteIds]
    movers: tuple[str, ...]
    """The firms that have a choice of sites."""
    units: Units = field(default_factory=Units)
    capacities_enforced: bool = False
    has_prices: bool = True
    has_logit_choice: bool = False
    has_offers: bool = False
    """Whether firms with enforced capacities compete for buyers who take the lowest offer."""


@dataclass(frozen=True)
class Outcome:
    """A profile and what comes of it. In a list of equilibria only the first has `markets`."""

    social_cost: Annotated[
        float | None,
        Figure("Social cost", Unit.MONEY, "cost of meeting demand if prices equalled the least cost"),
    ]
    """None under attraction, as are prices, costs and consumer surplus. `welfare` is then total profit."""
    firms: Mapping[str, FirmOutcome]
    markets: Markets | None = field(default=None, repr=False)
    consumer_surplus: Annotated[
        float | None, Figure("Consumer surplus", Unit.MONEY, "what buyers would pay, less what they do pay")
    ] = None
    """None where it is infinite, and then so is `welfare`."""
    welfare: Annotated[float | None, Figure("Welfare", Unit.MONEY, "consumer surplus plus profits")] = None
    hhi: Annotated[float | None, Figure("HHI", Unit.POINTS, "concentration of total sales, up to 10,000")] = (
        None
    )
    """The sum of the squares of the firms' `share`, in per cent."""
    mean_price: Annotated[float | None, Figure("Mean price", Unit.PRICE)] = None
    """Weighted by quantity. It and the next two are None if nothing sells."""
    margin: Annotated[float | None, Figure("Margin", Unit.SHARE, "operating profit over revenue")] = None
    mean_distance: Annotated[
        float | None, Figure("Mean distance", Unit.DISTANCE, "from site to market, weighted by quantity")
    ] = None
    tax_revenue: Annotated[
        float, Figure("Tax revenue", Unit.MONEY, "less any subsidies", shown_if_zero=False)
    ] = 0.0
    relative_regret: Annotated[
        float | None, Figure("Relative regret", Unit.RATIO, optional=True, shown=False)
    ] = None
    """In `nearest_pure` only: the largest regret, as a share of that firm's operating profit."""
    flows: tuple[Flow, ...] | None = field(default=None, repr=False)
    """Given beside `markets` where plants have shadow costs, except under logit choice."""
    sales: Callable[[], Sales] | None = field(default=None, repr=False, compare=False)
    """Internal: given beside `markets`, for `to_frame`. Not in the JSON."""
    openings: Openings | None = field(default=None, repr=False, compare=False)
    """Given beside `markets` under attraction. Not in the JSON."""
    pivotal: tuple[str, ...] | None = None
    """Under price competition with capacities: the firms that rivals could not replace."""
    labels: Labels | None = field(default=None, repr=False, compare=False)
    """Given in the outcomes that have `markets`."""
    calibration: Calibration | None = field(default=None, repr=False, compare=False)
    """Given by `evaluate`, whose outcome stands alone."""

    @property
    def has_prices(self) -> bool:
        return self.social_cost is not None

    def to_dict(self) -> dict[str, Any]:
        document = values(self)
        document["firms"] = {name: firm.to_dict() for name, firm in self.firms.items()}
        if self.markets:
            document["markets"] = self.markets.to_records()
        if self.flows is not None:
            document["flows"] = [flow._asdict() for flow in self.flows]
        if self.pivotal is not None:
            document["pivotal"] = list(self.pivotal)
        return document

    def to_frame(self, rows: Rows = "markets") -> pd.DataFrame:
        """A table with a row for each market, firm or plant, or for each plant and market with sales."""
        return as_frame(self, rows)

    def __str__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)


@dataclass(frozen=True)
class Survey:
    """The pure equilibria that further starts found, the reported one among them, and how they differ."""

    starts: int
    equilibria: tuple[Outcome, ...] = field(repr=False)
    complete: bool = False
    """True only if it is proved that every pure equilibrium has the prices and profits of one of these."""

    @property
    def found(self) -> int:
        return len(self.equilibria)

    @property
    def profit_range(self) -> dict[str, tuple[float, float]]:
        """Each firm's least and greatest profit."""
        names = self.equilibria[0].firms if self.equilibria else ()
        profits = {name: [outcome.firms[name].profit for outcome in self.equilibria] for name in names}
        return {name: (min(each), max(each)) for name, each in profits.items()}

    @property
    def welfare_range(self) -> tuple[float, float] | None:
        """The least and the greatest welfare, or None where it is infinite."""
        levels = [outcome.welfare for outcome in self.equilibria if outcome.welfare is not None]
        return (min(levels), max(levels)) if levels and len(levels) == self.found else None

    def to_dict(self) -> dict[str, Any]:
        return {
            "starts": self.starts,
            "found": self.found,
            "complete": self.complete,
            "profit_range": {name: list(ends) for name, ends in self.profit_range.items()},
            "welfare_range": list(self.welfare_range) if self.welfare_range else None,
            "equilibria": [outcome.to_dict() for outcome in self.equilibria],
        }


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
    competition: str = "price"
    scenario: str | None = None
    select: str | None = None
    """What the reported equilibrium was chosen by: `welfare` or `profit:FIRM`."""
    survey: Survey | None = None
    """With a leader, these are the equilibria of the same game with simultaneous moves."""
    nearest_pure: Outcome | None = None
    """Beside a mixed equilibrium: the pure outcome found that has the least `relative_regret`."""
    best_found: Outcome | None = None
    """If nothing is proved: the best sites found, with each firm's `regret_bound`. It is no equilibrium."""
    leader: str | None = None
    leader_optimal: bool | None = None
    """True only if the leader's choice is proved best."""
    warnings: tuple[str, ...] = ()
    """Whatever qualifies the answer, the model's own warnings among it."""
    calibration: Calibration | None = None

    def to_dict(self) -> dict[str, Any]:
        document = {"format": FORMAT} | {item.name: getattr(self, item.name) for item in fields(self)}
        del document["equilibria"]
        return document | {
            "params": dict(self.params),
            "steps": list(self.steps),
            "warnings": list(self.warnings),
            "profit_by_round": [dict(profits) for profits in self.profit_by_round],
            "cycle": [_listed(profile) for profile in self.cycle],
            "reached": _listed(self.reached) if self.reached else None,
            **{name: part.to_dict() if (part := getattr(self, name)) else None for name in _NESTED},
            "preferred": dict(self.preferred) if self.preferred else None,
            "equilibria": [outcome.to_dict() for outcome in self.equilibria],
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, ensure_ascii=False, allow_nan=False)

    def to_frame(self, rows: Rows | Literal["equilibria"] = "markets") -> pd.DataFrame:
        """A table of the first equilibrium's markets, firms, plants or flows, or of all the equilibria found.

        It has no rows if there is no equilibrium.
        """
        return as_frame(self, rows)

    def to_dataset(self) -> xr.Dataset:
        """Every equilibrium, along the dimensions `rank`, `firm`, `site` and `market`."""
        return as_dataset(self)

    def __str__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)


def profile_of(game: Game, outcome: Outcome) -> MixedProfile:
    """An outcome's sites, by position."""
    return tuple(
        tuple(
            (tuple(game.site_positions[site] for site in play.sites), play.probability) for play in firm.plays
        )
        for firm in outcome.firms.values()
    )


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
