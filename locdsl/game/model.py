"""The game as data: who may open what, what delivery costs, and what markets buy."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum, StrEnum
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from locdsl.display import as_html
from locdsl.errors import Diagnostic, Place
from locdsl.game import distances
from locdsl.game.calibration import Calibration
from locdsl.game.distances import DistanceMatrix
from locdsl.game.figures import Units
from locdsl.game.fingerprint import fingerprint
from locdsl.game.variables import OPTIONAL, Arrays, to_dataset

if TYPE_CHECKING:
    import xarray as xr

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

Sites = tuple[int, ...]
"""One firm's new sites, as rising positions along the `site` dimension."""
Profile = tuple[Sites, ...]
Mix = tuple[tuple[Sites, float], ...]
"""One firm's choices, each with its probability."""
MixedProfile = tuple[Mix, ...]

PURE_TOLERANCE = 1e-9
MIXED_TOLERANCE = 1e-6

# So that opening costs of 0.1 and 0.2 fit a budget of 0.3, as they do on paper.
BUDGET_SLACK = 1e-12

_BLOCK_CELLS = 1 << 16


class Family(IntEnum):
    INELASTIC = 0
    LINEAR = 1
    QUADRATIC = 2
    EXPONENTIAL = 3
    HYPERBOLIC = 4
    LOGIT = 5


class Competition(StrEnum):
    """What firms compete on: delivered price (Bertrand), quantity (Cournot) or attraction (Huff)."""

    PRICE = "price"
    QUANTITY = "quantity"
    ATTRACTION = "attraction"


class Choice(StrEnum):
    """How customers divide their spending under attraction (Hakimi's three rules)."""

    PROPORTIONAL = "proportional"
    PARTIALLY_BINARY = "partially_binary"
    BINARY = "binary"


class Demand(NamedTuple):
    """Each market's demand curve. An unused `max_price` is infinite, and other unused parameters are 0.

    Under attraction it is inelastic, and `alpha` is what the market spends.
    """

    family: NDArray[np.int8]
    alpha: Floats
    beta: Floats
    max_price: Floats
    midpoint: Floats


class Formula(Protocol):
    """A value for each market and site, such as a transport cost, where a matrix would not fit. Picklable."""

    @property
    def formula(self) -> str:
        """The rule in one canonical spelling, with params replaced by their values."""

    @property
    def columns(self) -> Mapping[str, NDArray[np.generic]]:
        """The table columns that it reads, under names that start with `site.` or `market.`."""

    @property
    def rises(self) -> bool:
        """Whether the value plainly depends on distance alone, is never negative, and never falls with it."""

    def __call__(self, distance: Floats, markets: Indices, sites: Indices) -> Floats:
        """The values for a market × site block of distances. Entries at infinite distance are ignored."""


@dataclass(frozen=True, eq=False)
class Firm:
    """One firm's slice of the game, as plain arrays."""

    name: str
    facilities: int
    at_most: bool
    allowed: Indices
    existing: Indices
    opening: Floats
    spending_limit: float
    """The most that the new sites' `spending` may sum to: the budget with its slack, or infinity."""
    spending: Floats
    """What each site counts against the budget: its opening cost, unless the budget has `counting`."""
    group: Indices | None
    """With `one per`, each site's group, numbered from 0. A choice has at most one site of each group."""

    @cached_property
    def has_side_constraints(self) -> bool:
        """Whether more limits its choices than their size and a budget on the opening costs."""
        return self.group is not None or not np.array_equal(self.spending, self.opening)


class Edge(NamedTuple):
    tail: str
    head: str
    length: float


class TableSummary(NamedTuple):
    """What was read from one of a model's tables, for `check` to show."""

    role: str
    """One of markets, candidates, distance and join."""
    name: str
    key: tuple[str, ...]
    rows_read: int
    rows_used: int


@dataclass(frozen=True)
class ExpectEquilibria:
    place: Place
    count: int


@dataclass(frozen=True)
class ExpectEquilibrium:
    place: Place
    profile: Profile
    holds: bool


@dataclass(frozen=True)
class ExpectValue:
    """A firm's profit at a profile. With no firm, the `measure`; with no profile, the least social cost."""

    place: Place
    value: float
    within: float | None
    firm: int | None
    profile: Profile | None
    measure: str = "social_cost"
    """One of profit, social_cost, consumer_surplus and welfare."""


Expectation = ExpectEquilibria | ExpectEquilibrium | ExpectValue


class Unknown(NamedTuple):
    """A param to fit. The fit starts from its value in `Game.params`. A missing limit is infinite."""

    name: str
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Target:
    """An `observe` line. Observed values are positive and finite, so that a relative error exists."""

    name: str
    """As it is written, such as `share(A)`."""
    kind: str
    """One of mean_price, margin, quantity, mean_distance, share, price and output."""
    firm: int | None
    observed: float | Floats
    """For `price`, a value for each market, and for `output`, one for each site, with NaN where skipped."""
    weight: float | Floats
    """It has the shape of `observed`."""
    place: Place


class Uncertain(NamedTuple):
    """A param's distribution: uniform(a, b), triangular(low, mode, high), normal(mean, sd) or one_of(…)."""

    name: str
    distribution: str
    arguments: tuple[float | str, ...]
    """Only `one_of` takes text, for a param that is text."""

    def quantile(self, share: float) -> float | str:
        """The value below which this share of the draws falls. The share lies strictly between 0 and 1."""
        if self.distribution == "one_of":
            return self.arguments[int(share * len(self.arguments))]
        first, *middle, last = map(float, self.arguments)
        if self.distribution == "normal":
            return NormalDist(first, last).inv_cdf(share)
        if self.distribution == "uniform":
            return first + share * (last - first)
        width, (mode,) = last - first, middle
        if share * width <= mode - first:
            return first + math.sqrt(share * width * (mode - first))
        return last - math.sqrt((1 - share) * width * (last - mode))


class Origin(Protocol):
    """The model, params, tables and scenario that a game was built from. Picklable."""

    @property
    def digest(self) -> str:
        """A hash of the model's text and of the files that it names."""

    def rebuild(
        self,
        params: Mapping[str, object],
        site_shifts: Mapping[str, float] | None,
        calibration: Calibration | None,
    ) -> Game: ...

    def base_case(self) -> Game: ...


class Scenario(Protocol):
    """A named change to a model. Picklable."""

    @property
    def mergers(self) -> tuple[tuple[str, ...], ...]:
        """The firms of each `merge` line, with the acquirer first."""

    def build(self, sell: Sequence[str] = (), to: str = "Buyer", seller: str | None = None) -> Game:
        """The changed game, or `InputError` if the change is not valid.

        `sell` lists the ids of existing sites that then pass to the firm `to`, as in a last `transfer` line.
        The `seller` must be named where several firms run one of them.
        """


@dataclass(frozen=True, eq=False, repr=False)
class Game:
    """A location game. `data` is labelled by the ids of its `firm`, `site` and `market` dimensions."""

    arrays: Arrays
    metric: str
    """One of haversine, euclidean, manhattan, network, directed network and matrix."""
    transport: tuple[Formula, ...]
    name: str = "model"
    params: Mapping[str, float | str] = field(default_factory=dict)
    start: Mapping[int, Sites] = field(default_factory=dict)
    edges: tuple[Edge, ...] = ()
    expectations: tuple[Expectation, ...] = ()
    notes: tuple[Diagnostic, ...] = ()
    competition: Competition = Competition.PRICE
    leader: int | None = None
    """The position of the firm that commits first, if the model names one."""
    scenario: str | None = None
    """The scenario that this game was built from, or None for the model as it is written."""
    scenarios: Mapping[str, Scenario] = field(default_factory=dict)
    """The model's scenarios, by name. A game that was built from one has none."""
    market_columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The markets' table as text, for sums by region. It is no part of the fingerprint."""
    tables: tuple[TableSummary, ...] = ()
    observed_quantity: Floats | float = np.nan
    """Where demand was given through an observed point, its quantity. Elsewhere NaN."""
    capacities_enforced: bool = False
    """If it is true, `arrays` has `capacity`."""
    choice: Choice = Choice.PROPORTIONAL
    """It counts only under attraction. Logit choice among plants holds where `arrays` has `dispersion`."""
    formulas: Mapping[str, Mapping[int, Formula]] = field(default_factory=dict)
    """Under `appeal`, `tax`, `attraction` and `utility`, if some firm has that line: each such firm's."""
    units: Units = field(default_factory=Units)
    unknowns: tuple[Unknown, ...] = ()
    """The params to fit, without those that the user has set."""
    calibrates_by_site: Literal["appeal", "attraction"] | None = None
    targets: tuple[Target, ...] = ()
    """They describe the `base_case`, so a game that was built from a scenario has none."""
    is_observed: bool = False
    """Whether the `base_case` has targets."""
    calibration: Calibration | None = None
    """The fit that gave this game its values. None if it has not been fitted."""
    uncertain: tuple[Uncertain, ...] = ()
    """The params to draw, without those that the user has set."""
    origin: Origin | None = None
    shortcuts: bool = True
    """False hides the market model's properties, so that tests can check the fast paths."""

    @cached_property
    def data(self) -> xr.Dataset:
        return to_dataset(self.arrays, self.metric)

    @property
    def distances(self) -> DistanceMatrix:
        """Market × site. A large game on coordinates computes each block on request."""
        return self.arrays["distance"]

    @cached_property
    def site_ids(self) -> tuple[str, ...]:
        return tuple(self.arrays["site"].tolist())

    @cached_property
    def market_ids(self) -> tuple[str, ...]:
        return tuple(self.arrays["market"].tolist())

    @cached_property
    def site_positions(self) -> Mapping[str, int]:
        return {site: position for position, site in enumerate(self.site_ids)}

    @cached_property
    def demand(self) -> Demand:
        return Demand(*(self.arrays[name] for name in Demand._fields))

    @cached_property
    def firms(self) -> tuple[Firm, ...]:
        arrays = self.arrays
        spending, group = arrays.get("spending", arrays["opening"]), arrays.get("group")
        return tuple(
            Firm(
                name=str(name),
                facilities=int(arrays["facilities"][firm]),
                at_most=bool(arrays["at_most"][firm]),
                allowed=np.flatnonzero(arrays["allowed"][firm]),
                existing=np.flatnonzero(arrays["existing"][firm]),
                opening=arrays["opening"][firm],
                spending_limit=float(arrays["budget"][firm]) * (1 + BUDGET_SLACK),
                spending=spending[firm],
                group=None if group is None or group[firm, 0] < 0 else group[firm],
            )
            for firm, name in enumerate(arrays["firm"])
        )

    @property
    def has_prices(self) -> bool:
        """False under attraction, where there are no prices, costs or consumer surplus to speak of."""
        return self.competition != Competition.ATTRACTION

    @property
    def has_tax(self) -> bool:
        return "tax" in self.formulas

    @cached_property
    def fingerprint(self) -> str:
        """A digest of all that payoffs depend on. The order of rows, labels and comments play no part."""
        transport = [(rule.formula, rule.columns) for rule in self.transport]
        extras: dict[str, Any] = {}
        if (self.demand.family == Family.LOGIT).any():
            extras["midpoint"] = self.demand.midpoint
        if self.competition != Competition.PRICE:
            extras["competition"] = self.competition.value
        if self.leader is not None:
            extras["leader"] = self.firms[self.leader].name
        if self.choice != Choice.PROPORTIONAL:
            extras["choice"] = self.choice.value
        if self.capacities_enforced:
            extras["capacity"] = self.arrays["capacity"]
        extras |= {name: self.arrays[name] for name in OPTIONAL if name in self.arrays}
        for line, formulas in sorted(self.formulas.items()):
            extras |= {f"{line} {firm}": (one.formula, one.columns) for firm, one in sorted(formulas.items())}
        return fingerprint(self.arrays, self.metric, transport, extras)

    def delivered_cost(
        self,
        firm: int,
        sites: Sequence[int] | Indices,
        markets: Indices | slice = slice(None),
        order: Literal["C", "F"] = "C",
    ) -> Floats:
        """Production plus transport plus tax, as a fresh market × site block. Infinite if unreachable."""
        terms = [self.transport[firm], self.arrays["production"][firm], self._formula("tax", firm)]
        return self._block(terms, sites, markets, np.inf, order)

    def least_cost(self, firm: int, sites: Sites) -> Floats:
        """In each market, over the firm's existing sites and these new ones. Infinite if none reaches it.

        Under attraction, a site's cost is minus the logarithm of its attraction.
        """
        running, least = [*self.firms[firm].existing.tolist(), *sites], np.empty(len(self.market_ids))
        for markets in self.market_blocks(len(running)):
            # NumPy is slow along a short last axis, and a firm has few sites.
            if self.has_prices:
                cost = self.delivered_cost(firm, running, markets, order="F")
            else:
                cost = np.subtract(0.0, self.log_attraction(firm, running, markets), order="F")
            cost.min(axis=1, initial=np.inf, out=least[markets])
        return least

    def tax(
        self, firm: int, sites: Sequence[int] | Indices, markets: Indices | slice = slice(None)
    ) -> Floats:
        """The tax on each unit, as a fresh market × site block. 0 if the pair is unreachable."""
        return self._block([self._formula("tax", firm)], sites, markets, 0.0)

    def appeal(
        self, firm: int, sites: Sequence[int] | Indices, markets: Indices | slice = slice(None)
    ) -> Floats:
        """The appeal with the site's shift, as a fresh market × site block. 0 if the pair is unreachable."""
        return self._block(
            [self._formula("appeal", firm), self.arrays.get("site_shift")], sites, markets, 0.0
        )

    def log_attraction(
        self, firm: int, sites: Sequence[int] | Indices, markets: Indices | slice = slice(None)
    ) -> Floats:
        """The utility, or the log of the attraction, with the site's shift, as a fresh market × site block.

        It is minus infinity where the attraction is 0 or the pair is unreachable.
        """

        def logarithm(distance: Floats, rows: Indices, columns: Indices) -> Floats:
            return np.log(self.formulas["attraction"][firm](distance, rows, columns))

        utility = self._formula("utility", firm) or logarithm
        return self._block([utility, self.arrays.get("site_shift")], sites, markets, -np.inf)

    def rebuild(
        self,
        params: Mapping[str, object],
        site_shifts: Mapping[str, float] | None = None,
        calibration: Calibration | None = None,
    ) -> Game:
        """The same model and scenario with other values of some params. No file is read again.

        The values take the place of the declared ones, so the params that use them and all scenarios follow.
        Unlike those of `--set`, they stay in `unknowns` and `uncertain`. Values from earlier calls are kept.

        `site_shifts` maps sites' ids to an addition to the appeal or to the log of the attraction. It
        replaces the game's shifts, and None keeps them. The new game counts as fitted only if it is given the
        `calibration` that these values come from.
        """
        return self._like_this(self._origin().rebuild(params, site_shifts, calibration))

    def base_case(self) -> Game:
        """The model as it is written, without this game's scenario, at the same params and shifts."""
        return self if self.scenario is None else self._like_this(self._origin().base_case())

    def market_blocks(self, width: int) -> Iterator[slice]:
        """Runs of markets, short enough for a block of `width` sites to stay in the processor's cache."""
        count, step = len(self.market_ids), max(1, _BLOCK_CELLS // max(1, width))
        return (slice(first, min(first + step, count)) for first in range(0, count, step))

    def __repr__(self) -> str:
        firms = ", ".join(firm.name for firm in self.firms)
        return (
            f"<Game {self.name}: {len(self.market_ids)} markets, {len(self.site_ids)} sites, firms {firms}>"
        )

    def _repr_html_(self) -> str:
        return as_html(self)

    def _origin(self) -> Origin:
        if self.origin is None:
            raise ValueError("only a game that was loaded from a model can be built again")
        return self.origin

    def _like_this(self, other: Game) -> Game:
        return other if self.shortcuts else replace(other, shortcuts=False)

    def _formula(self, line: str, firm: int) -> Formula | None:
        return self.formulas.get(line, {}).get(firm)

    def _block(
        self,
        terms: Sequence[Callable[[Floats, Indices, Indices], Floats] | Floats | None],
        sites: Sequence[int] | Indices,
        markets: Indices | slice,
        unreachable: float,
        order: Literal["C", "F"] = "C",
    ) -> Floats:
        """The sum of some formulas and values by site, from left to right."""
        sites = np.asarray(sites, dtype=np.intp)
        rows = np.arange(len(self.market_ids))[markets]
        distance = distances.block(self.distances, markets, sites)
        with np.errstate(all="ignore"):
            parts = [
                one(distance, rows, sites) if callable(one) else one[sites]
                for one in terms
                if one is not None
            ]
            first, second, *others = parts + [0.0] * (2 - len(parts))
            total: Floats = np.add(first, second, out=np.empty(distance.shape, order=order))
            for part in others:
                total += part
        if self._has_unreachable_pairs:
            total[np.isinf(distance)] = unreachable
        return total

    @cached_property
    def _has_unreachable_pairs(self) -> bool:
        return distances.upper_bound(self.distances) == np.inf


def as_mixed(profile: Profile) -> MixedProfile:
    return tuple(((sites, 1.0),) for sites in profile)


def is_pure(profile: MixedProfile) -> bool:
    return all(len(mix) == 1 for mix in profile)
