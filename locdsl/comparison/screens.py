"""The screens of a merger: concentration around each of the parties' plants, diversion and GUPPI.

All of them describe the equilibrium before the merger. docs/screens.md defines them.
"""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np

from locdsl.comparison.effect import State
from locdsl.display import as_document, as_frame, as_html, as_text
from locdsl.game import distances
from locdsl.game.calibration import Calibration
from locdsl.game.figures import Figure, Unit
from locdsl.game.model import Floats, Game, Indices, Mask
from locdsl.game.result import Outcome, Status
from locdsl.game.row_order import id_key
from locdsl.markets.allocation import Allocation, Diversion

if TYPE_CHECKING:
    import pandas as pd

# A figure that equals a threshold, or another figure, on paper must not pass it by rounding.
_DIGITS = 9


class Thresholds(NamedTuple):
    """The first three defaults are those of Guideline 1 in the US Merger Guidelines of 2023."""

    hhi: float = 1800.0
    delta: float = 100.0
    share: float = 0.3
    guppi: float = 0.05

    def flags(self, share: float, hhi: float, delta: float) -> bool:
        share, hhi, delta = (round(value, _DIGITS) for value in (share, hhi, delta))
        return delta > self.delta and (hhi > self.hhi or share > self.share)


@dataclass(frozen=True)
class Catchment:
    """The markets around one of the parties' plants. Shares and HHIs are None if they buy nothing."""

    site: str
    firm: str
    radius: Annotated[float, Figure("Radius", Unit.DISTANCE)]
    markets: Annotated[int, Figure("Markets", Unit.COUNT, shown=False)]
    sales_share: Annotated[float | None, Figure("Share", Unit.SHARE)]
    hhi_after: Annotated[float | None, Figure("HHI", Unit.POINTS)]
    hhi_delta: Annotated[float | None, Figure("Delta", Unit.POINTS)]
    firms: Annotated[int, Figure("Firms", Unit.COUNT)]
    capacity_share: Annotated[float | None, Figure("Capacity", Unit.SHARE)]
    """None if a plant that counts has no limit."""
    rivals_spare_capacity: Annotated[float | None, Figure("Spare", Unit.QUANTITY)]
    flagged: bool
    members: Indices = field(repr=False, compare=False)
    """The positions of its markets."""


@dataclass(frozen=True)
class PlantScreen:
    """Where a plant's sales go if it closes. All is None if it sells nothing, or no equilibrium is left."""

    site: str
    firm: str
    quantity: Annotated[float, Figure("Sales", Unit.QUANTITY)]
    diversion: Annotated[float | None, Figure("Diversion", Unit.SHARE)]
    """To the other parties together."""
    guppi: Annotated[float | None, Figure("GUPPI", Unit.SHARE)]
    recaptured: Annotated[float | None, Figure("Recaptured", Unit.SHARE)]
    """By the firm's own other plants."""
    diversion_by_firm: Mapping[str, float] | None
    flagged: bool


@dataclass(frozen=True, eq=False, repr=False)
class Screens:
    """The screens of a merger, as `locdsl.screen` returns them. Printing them gives the summary.

    Attributes
    ----------
    game, status, base
        The case before the merger, how the search for its equilibrium ended, and its outcome, if any.
    scenario, parties
        The scenario that has the merger, and the firms of each of its mergers.
    radii, catchment
        The radii of the catchments, or else the share of a plant's sales that its catchment holds.
    catchments, plants
        Those of most concern first.
    warnings
        Everything that qualifies the figures.
    """

    game: Game
    status: Status
    base: Outcome | None
    scenario: str
    parties: tuple[tuple[str, ...], ...]
    radii: tuple[float, ...]
    catchment: float | None
    thresholds: Thresholds
    catchments: tuple[Catchment, ...] = ()
    plants: tuple[PlantScreen, ...] = ()
    decided: bool = True
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def calibration(self) -> Calibration | None:
        return self.game.calibration

    def to_dict(self) -> dict[str, Any]:
        """The document that `locdsl screen --json` prints."""
        return as_document(self)

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, ensure_ascii=False, allow_nan=False)

    def to_frame(self, table: str = "catchments") -> pd.DataFrame:
        """The table of `catchments`, `plants` or `diversion`."""
        return as_frame(self, table)

    def __repr__(self) -> str:
        return f"<Screens of {self.game.name}, scenario {self.scenario}>"

    def __str__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)


def merging_firms(base: Game, acquirers: Mapping[str, str]) -> tuple[tuple[str, ...], ...]:
    """The groups of two or more firms of the base case that come under one owner."""
    groups = defaultdict(list)
    for firm in base.firms:
        groups[acquirers.get(firm.name, firm.name)].append(firm.name)
    return tuple(
        (*[owner] * (owner in group), *sorted(set(group) - {owner}))
        for owner, group in sorted(groups.items())
        if len(group) > 1
    )


class Screening:
    """Measures one equilibrium. Where a scenario has several mergers, each plant is screened for its own."""

    def __init__(self, state: State, parties: Sequence[Sequence[str]], thresholds: Thresholds) -> None:
        self._market, self._allocation, self._thresholds = state.market, state.allocation, thresholds
        self._game, self._plants = state.game, state.allocation.plants
        self._names = [firm.name for firm in state.game.firms]
        self._parties: dict[int, Mask] = {
            self._names.index(firm): np.isin(self._names, group) for group in parties for firm in group
        }
        self._screened = np.flatnonzero(np.isin(self._plants.firm, list(self._parties)))
        self._output = state.allocation.by_plant.quantity

    def catchments(self, radii: Sequence[float], share: float | None) -> tuple[Catchment, ...]:
        """For each radius, or for the radii that hold this share of each plant's sales."""
        reaches = [np.full(len(self._output), radius) for radius in radii]
        if share is not None:
            reaches.append(sales_radii(self._allocation, share))
        found = [catchment for reach in reaches for catchment in self._within(reach)]
        return tuple(sorted(found, key=lambda c: (*_concern(c, c.hhi_delta, c.sales_share), c.radius)))

    def plants(self) -> tuple[tuple[PlantScreen, ...], bool]:
        """Each plant's diversion, and whether the markets were cleared after every closure."""
        selling = self._screened[self._output[self._screened] > 0]
        diversion = self._market.expected_diversion(self._allocation, selling)
        revenue = self._allocation.by_plant.revenue
        rows = {plant: row for row, plant in enumerate(selling.tolist())}
        found = [
            self._plant(plant, diversion, rows.get(plant), float(revenue[plant]))
            for plant in self._screened.tolist()
        ]
        return tuple(sorted(found, key=lambda p: _concern(p, p.guppi, p.diversion))), diversion.converged

    def _plant(self, plant: int, diversion: Diversion, row: int | None, revenue: float) -> PlantScreen:
        firm, sold = int(self._plants.firm[plant]), float(self._output[plant])
        if row is None or np.isnan(diversion.quantity[row]).any():
            return PlantScreen(*self._identity(plant), sold, None, None, None, None, flagged=False)
        partners = self._parties[firm] & (np.arange(len(self._names)) != firm)
        shares, guppi = diversion.quantity[row] / sold, None
        if diversion.profit is not None and revenue > 0:
            guppi = float(diversion.profit[row, partners].sum()) / revenue
        by_firm = dict(zip(self._names, shares.tolist(), strict=True))
        return PlantScreen(
            *self._identity(plant),
            quantity=sold,
            diversion=float(shares[partners].sum()),
            guppi=guppi,
            recaptured=by_firm.pop(self._names[firm]),
            diversion_by_firm=by_firm,
            flagged=guppi is not None and round(guppi, _DIGITS) > self._thresholds.guppi,
        )

    def _within(self, reach: Floats) -> Iterator[Catchment]:
        allocation, capacity = self._allocation, self._capacities()
        inside = np.empty((len(allocation.quantity), len(self._screened)), dtype=np.bool_)
        overlap, bought = np.zeros((len(self._screened), len(reach))), np.zeros(len(reach))
        for markets in self._game.market_blocks(len(reach)):
            is_near = distances.block(self._game.distances, markets, self._plants.site) <= reach
            inside[markets], purchases = (
                is_near[:, self._screened],
                is_near * allocation.quantity[markets, None],
            )
            if capacity is not None:
                overlap += inside[markets].T @ purchases
                bought += purchases.sum(axis=0)
        weights = np.divide(overlap, bought, out=overlap, where=bought > 0)
        for row, plant in enumerate(self._screened.tolist()):
            members, parties = np.flatnonzero(inside[:, row]), self._parties[self._plants.firm[plant]]
            sales = allocation.sales[:, members].sum(axis=1)
            concentration = _concentration(sales, parties) if sales.any() else None
            share, hhi, delta = concentration or (None, None, None)
            of_capacity, spare = self._capacity_figures(capacity, weights[row], parties[self._plants.firm])
            yield Catchment(
                *self._identity(plant),
                radius=float(reach[plant]),
                markets=len(members),
                sales_share=share,
                hhi_after=hhi,
                hhi_delta=delta,
                firms=int(np.count_nonzero(sales)),
                capacity_share=of_capacity,
                rivals_spare_capacity=spare,
                flagged=concentration is not None and self._thresholds.flags(*concentration),
                members=members,
            )

    def _capacities(self) -> Floats | None:
        """Under a mix, a plant counts with the chance that it is built."""
        if "capacity" not in self._game.arrays:
            return None
        chance = self._game.arrays["existing"][self._plants].astype(np.float64)
        for firm, mix in enumerate(self._allocation.profile):
            for sites, probability in mix:
                chance[self._plants.positions(firm, np.array(sites, dtype=np.intp))] += probability
        capacity: Floats = chance * self._game.arrays["capacity"][self._plants]
        return capacity

    def _capacity_figures(
        self, capacity: Floats | None, weight: Floats, is_party: Mask
    ) -> tuple[float | None, float | None]:
        """The parties' share of capacity, and the rivals' spare capacity."""
        if capacity is None or not (counts := weight > 0).any():
            return None, None
        own, rivals = counts & is_party, counts & ~is_party
        total = float(weight[counts] @ capacity[counts])
        spare = capacity[rivals] - self._output[rivals]
        # A plant that is full to within the tolerance has nothing to spare.
        spare[spare <= self._market.tolerance * self._output[rivals]] = 0.0
        return (
            float(weight[own] @ capacity[own]) / total if 0 < total < np.inf else None,
            float(weight[rivals] @ spare) if np.isfinite(spare).all() else None,
        )

    def _identity(self, plant: int) -> tuple[str, str]:
        return self._game.site_ids[self._plants.site[plant]], self._names[self._plants.firm[plant]]


def sales_radii(allocation: Allocation, share: float) -> Floats:
    """For each plant, the least radius that holds this share of its sales.

    A plant that sells nothing gets the median of the others, since it may still be what limits their prices.
    """
    flows, count = allocation.flows, len(allocation.plants.site)
    travelled = distances.pairs(allocation.game.distances, flows.market, allocation.plants.site[flows.plant])
    order, radii = np.lexsort((travelled, flows.plant)), np.full(count, np.nan)
    for plant, entries in enumerate(np.split(order, np.bincount(flows.plant, minlength=count).cumsum()[:-1])):
        if (held := flows.quantity[entries].cumsum()).any():
            radii[plant] = travelled[entries[held.searchsorted(share * held[-1] * (1 - 1e-12))]]
    is_idle = np.isnan(radii)
    radii[is_idle] = 0.0 if is_idle.all() else np.median(radii[~is_idle])
    return radii


def _concentration(sales: Floats, parties: Mask) -> tuple[float, float, float]:
    """The parties' share, the HHI with their shares added, and its rise."""
    shares = sales / sales.sum()
    own = np.sort(shares[parties])
    delta = 20_000 * float(own[1:] @ own.cumsum()[:-1])
    return min(float(own.sum()), 1.0), 10_000 * float(shares @ shares) + delta, delta


def _concern(screened: Catchment | PlantScreen, *figures: float | None) -> tuple[Any, ...]:
    """Sorts the flagged first, and then by each figure, from the highest down."""
    ranks = (np.inf if value is None else -round(value, _DIGITS) for value in figures)
    return not screened.flagged, *ranks, id_key(screened.site), screened.firm
