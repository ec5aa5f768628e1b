"""Plants and markets as plain arrays, and what the search for shadow costs asks of a competition rule."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from locdsl.game.model import Competition, Demand, Floats, Indices, Mask
from locdsl.markets import demand

_BLOCK_CELLS = 1 << 19


class Supply(NamedTuple):
    """Each plant's limits. Its marginal cost rises by `slope * max(0, output - above) ** power`.

    Callers silence NumPy's warnings.
    """

    capacity: Floats
    slope: Floats
    above: Floats
    power: Floats

    @property
    def is_limited(self) -> Mask:
        """The plants that can have a shadow cost."""
        return (self.capacity < np.inf) | (self.slope > 0)

    def free(self, shadow_cost: Floats, output: Floats) -> Indices:
        """The plants that have a shadow cost, or need one at this output."""
        return np.flatnonzero((shadow_cost > 0) | (output > self.output(np.zeros(1))))

    def select(self, plants: Indices | Mask) -> Supply:
        return Supply._make(column[plants] for column in self)

    def rise(self, output: Floats) -> Floats:
        """What the last unit of this output costs beyond the first."""
        return np.where(self.slope > 0, self.slope * np.maximum(output - self.above, 0.0) ** self.power, 0.0)

    def extra_cost(self, output: Floats) -> Floats:
        """The integral of `rise`."""
        return self.rise(output) * np.maximum(output - self.above, 0.0) / (self.power + 1)

    def output(self, shadow_cost: Floats) -> Floats:
        """The most that each plant would make if a unit earned this much beyond the cost of the first."""
        rising = self.above + (shadow_cost / self.slope) ** (1 / self.power)
        return np.minimum(self.capacity, np.where(self.slope > 0, rising, np.inf))


@dataclass(frozen=True, eq=False)
class Industry:
    """The second stage of a game, at given sites."""

    cost: Floats
    """Plant × market: the delivered cost of a first unit, which is infinite where there is no way."""
    firm: Indices
    firms: int
    """How many there are, including those with no plant."""
    supply: Supply
    is_taker: Mask
    """For each plant, whether its firm is a price taker."""
    demand: Demand
    competition: Competition
    dispersion: Floats
    """For each market. At 0, buyers take the lowest price."""
    appeal: Floats | None = None
    """Plant × market. It counts only where the dispersion is positive."""

    def select(self, plants: Indices, markets: Indices) -> Industry:
        """Some of the plants and markets, in the given order."""
        cells = np.s_[:, :] if is_whole(plants, markets, self.cost.shape) else np.ix_(plants, markets)
        return Industry(
            self.cost[cells],
            self.firm[plants],
            self.firms,
            self.supply.select(plants),
            self.is_taker[plants],
            demand.select(self.demand, markets),
            self.competition,
            self.dispersion[markets],
            None if self.appeal is None else self.appeal[cells],
        )

    @cached_property
    def sellers(self) -> list[slice]:
        """The plants of each seller, if they are next to each other. All price takers are one seller."""
        owner = np.where(self.is_taker, -1, self.firm)
        starts = np.flatnonzero(np.diff(owner, prepend=-2)).tolist()
        return [slice(*ends) for ends in zip(starts, [*starts[1:], len(owner)], strict=False)]

    @cached_property
    def seller(self) -> Indices:
        """Each plant's position in `sellers`."""
        return np.repeat(np.arange(len(self.sellers)), [each.stop - each.start for each in self.sellers])

    @cached_property
    def seller_takes_price(self) -> Mask:
        return self.is_taker[[each.start for each in self.sellers]]

    @cached_property
    def blocks(self) -> list[slice]:
        """Runs of markets, short enough that a few arrays of plant × market take little memory."""
        plants, markets = self.cost.shape
        step = max(1, _BLOCK_CELLS // max(1, plants))
        return [slice(first, first + step) for first in range(0, markets, step)]

    def total_by_seller(self, values: Floats) -> Floats:
        """From plant × market to seller × market."""
        return np.array([values[plants].sum(axis=0) for plants in self.sellers])

    def least_by_firm(self, values: Floats, counts: Mask | None = None) -> Floats:
        """From plant × market to firm × market, over the plants that count. With none, it is infinite."""
        least = np.full((self.firms, values.shape[1]), np.inf)
        for plant in range(len(values)) if counts is None else np.flatnonzero(counts).tolist():
            np.minimum(row := least[self.firm[plant]], values[plant], out=row)
        return least

    def least_by_seller(self, values: Floats) -> Floats:
        """From plant × market to seller × market."""
        least = np.empty((len(self.sellers), values.shape[1]))
        for plants, row in zip(self.sellers, least, strict=True):
            values[plants].min(axis=0, out=row)
        return least


def is_whole(rows: Indices, columns: Indices, shape: tuple[int, ...]) -> bool:
    """Whether these are all the rows and columns of a matrix, in order, so that no copy is needed."""
    return all(map(np.array_equal, (rows, columns), map(np.arange, shape)))


class Sales(NamedTuple):
    """One entry for each plant and market with any sales."""

    plant: Indices
    market: Indices
    quantity: Floats
    margin: Floats
    """The price less the plant's effective cost."""


class Trade(NamedTuple):
    """What is sold at some shadow costs."""

    sales: Sales | Floats
    """Under logit choice, where every plant sells everywhere, only the quantities, as plant × market."""
    output: Floats
    total_margin: Floats
    revenue: Floats
    """For each plant: its sales, their value at their margins, and their value at the absolute `price`."""
    price: Floats
    """In each market; under logit choice, the price index."""
    markup: Floats
    """Under logit choice, seller × market: the margin over effective cost. Otherwise empty."""
    forgone: Floats
    """For each seller, its best profit at its effective costs less its profit at them, beyond rounding."""


class Response(NamedTuple):
    """The plants' outputs in the smoothed markets, and their derivatives."""

    output: Floats
    free: Indices
    """As `Supply.free` gives them."""
    jacobian: Floats
    """Among the free plants: how fast the row's output falls as the column's shadow cost rises."""
    drift: Floats
    """The derivative of the outputs by the logarithm of the width."""


class SmoothedMarkets(ABC):
    """A competition rule, with each jump in sales spread over a range of costs of some width.

    Shadow costs come as a base and a move. Differences of costs are taken at the base, so that a move far
    below the last digit of a price still counts. Each market must buy, and be reached by some plant.
    """

    def __init__(self, industry: Industry) -> None:
        self.industry = industry

    @abstractmethod
    def focus(self, base: Floats, width: float) -> None:
        """Set the base and the width for the calls that follow."""

    @abstractmethod
    def respond(self, move: Floats) -> Response:
        """The smoothed outputs. They are not finite where demand is not."""

    @abstractmethod
    def settle(self, move: Floats, final: Floats) -> Trade:
        """Trade under the exact rule at the move `final`, with ties split by a Newton step from `move`."""

    def least_rents(self, shadow_cost: Floats, rent: Floats, trade: Trade) -> tuple[Floats, Trade] | None:
        """The least shadow costs that support the same sales, or None if these are the least."""
        return None


def served(excess: Floats) -> tuple[Floats, Floats]:
    """The smoothed step of inelastic demand, for a cost that is `excess` widths above `max_price`.

    Returns the part of the market that buys, sech(excess), and how fast its logarithm falls.
    """
    excess = np.clip(excess, 0.0, 700.0)
    return np.where(excess < 150, 1 / np.cosh(excess), 0.0), np.tanh(excess)
