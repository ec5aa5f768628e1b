"""The ways in which the firms' independent mixes can fall, for taking expectations market by market.

There are as many ways as the product of the mixes' sizes. Where only a market's few cheapest firms matter,
it is enough to go through who those are. The chance that given plays come first, in a given order, is the
product of their own chances and each other firm's chance of coming after them. This is the usual formula for
the order statistics of independent variables, and it takes time polynomial in the number of plays.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from locdsl.game.model import Floats, Indices, Mix, Sites


class MixedCost(NamedTuple):
    """One firm's least cost under each of its plays (play × market), and the chance of each play."""

    cost: Floats
    probability: Sequence[float]

    @staticmethod
    def of(mix: Mix, least_cost: Callable[[Sites], Floats]) -> "MixedCost":
        return MixedCost(np.array([least_cost(sites) for sites, _ in mix]), [p for _, p in mix])


class Draw(NamedTuple):
    """The plays of the firms that matter, by position. Every other firm has None, and an infinite cost."""

    plays: tuple[int | None, ...]
    costs: Floats
    probability: Floats
    """For each market, since the firms that matter differ between markets."""


def draws(mixes: Sequence[MixedCost], markets: int, cheapest: int | None) -> Iterator[Draw]:
    """Draws whose probabilities sum to 1 in each market.

    They give the right expectation of anything that depends on a market's `cheapest` firms alone, or with
    None, on all firms.
    """
    sizes = [len(mix.probability) for mix in mixes]
    if cheapest is not None and cheapest < len(mixes) and sum(sizes) ** cheapest < math.prod(sizes):
        yield from _by_cheapest(mixes, markets, cheapest)
        return
    for plays in product(*map(range, sizes)):
        probability = math.prod(mix.probability[play] for mix, play in zip(mixes, plays, strict=True))
        yield _draw(mixes, plays, np.full(markets, float(probability)))


def _by_cheapest(mixes: Sequence[MixedCost], markets: int, cheapest: int) -> Iterator[Draw]:
    every_play = [(firm, play) for firm, mix in enumerate(mixes) for play in range(len(mix.probability))]
    # Ranks in place of costs, so that plays that tie still come in one order.
    rank = np.concatenate([mix.cost for mix in mixes]).argsort(axis=0, kind="stable").argsort(axis=0)
    weights = np.zeros((len(mixes), len(every_play)))
    for row, (firm, play) in enumerate(every_play):
        weights[firm, row] = mixes[firm].probability[play]
    for last in range(len(every_play)):
        comes_after = weights @ (rank > rank[last])
        for earlier in permutations(range(len(every_play)), cheapest - 1):
            rows = [*earlier, last]
            plays = dict(every_play[row] for row in rows)
            if len(plays) < cheapest:
                continue
            probability = np.delete(comes_after, list(plays), axis=0).prod(axis=0)
            probability *= weights[list(plays), rows].prod() * (np.diff(rank[rows], axis=0) > 0).all(axis=0)
            if probability.any():
                yield _draw(mixes, tuple(plays.get(firm) for firm in range(len(mixes))), probability)


def _draw(mixes: Sequence[MixedCost], plays: tuple[int | None, ...], probability: Floats) -> Draw:
    costs = np.full((len(mixes), len(probability)), np.inf)
    for firm, play in enumerate(plays):
        if play is not None:
            costs[firm] = mixes[firm].cost[play]
    return Draw(plays, costs, probability)


def weighted(probability: Floats, values: Floats) -> Floats:
    """The product, in which a draw that cannot happen adds nothing even where its value is infinite."""
    with np.errstate(invalid="ignore"):
        return (
            probability * values
            if probability.all()
            else np.where(probability > 0, probability * values, 0.0)
        )


def shares_of_least_cost(mixes: Sequence[MixedCost]) -> Iterator[tuple[Floats, Floats]]:
    """For each firm, play × market: its expected share by having the least cost alone, and by a tie for it.

    If no rival is cheaper and N of them tie, the share is 1 / (1 + N), which is the integral of x^N over
    [0, 1]. Its expectation is the integral of a polynomial, which Gauss-Legendre quadrature gives exactly.
    """
    nodes, weights = np.polynomial.legendre.leggauss(len(mixes) // 2 + 1)
    x = (nodes[:, None, None] + 1) / 2
    for firm, own in enumerate(mixes):
        alone, with_ties = np.ones(own.cost.shape), np.zeros((len(nodes), *own.cost.shape))
        for rival in (*mixes[:firm], *mixes[firm + 1 :]):
            plays = list(zip(rival.cost, rival.probability, strict=True))
            dearer = sum(probability * (cost > own.cost) for cost, probability in plays)
            equal = sum(probability * (cost == own.cost) for cost, probability in plays)
            with_ties = with_ties * dearer + (with_ties + alone) * x * equal
            alone = alone * dearer
        chance = np.array(own.probability)[:, None]
        yield chance * alone, chance * np.tensordot(weights / 2, with_ties, axes=1)


_LONG_SUM, _CHUNK = 1_000, 1 << 15


def exact_sum(values: Floats) -> float:
    """Correctly rounded, so that no sum depends on the order of the rows."""
    counts = values != 0
    if np.count_nonzero(counts) <= _LONG_SUM or not _is_moderate(values):
        return math.fsum(values[counts].tolist())
    chunks = (values[first : first + _CHUNK] for first in range(0, len(values), _CHUNK))
    return math.fsum(part for chunk in chunks for part in _sums_by_exponent(chunk)[0].tolist())


def exact_sums(groups: Indices, values: Floats, count: int) -> list[float]:
    """The `exact_sum` of the values in each of `count` groups."""
    if not len(values) or not _is_moderate(values):
        return [exact_sum(values[groups == group]) for group in range(count)]
    step = max(_CHUNK, 1024 * count)
    runs = (slice(first, first + step) for first in range(0, len(values), step))
    return list(
        map(exact_sum, np.hstack([_sums_by_exponent(values[run], groups[run], count) for run in runs]))
    )


def exact_row_sums(values: Floats) -> list[float]:
    """Quick where most cells are 0, as in the firms' sales by market."""
    cells = np.flatnonzero(values != 0)
    return exact_sums(cells // values.shape[1], values.take(cells), len(values))


def _is_moderate(values: Floats) -> bool:
    return bool(-1e290 < values.min() <= values.max() < 1e290)


def _sums_by_exponent(values: Floats, groups: Indices | int = 0, count: int = 1) -> Floats:
    """For each group, a few numbers with the same sum. Up to 2^24 halves of mantissas add exactly."""
    mantissa, exponent = np.frexp(values)
    high, least = mantissa.astype(np.float32).astype(np.float64), int(exponent.min())
    exponents = np.arange(least, exponent.max() + 1, dtype=np.intc)
    bins = np.add(exponent, groups * len(exponents) - least, dtype=np.intp)
    sums = [
        np.bincount(bins, half, count * len(exponents)).reshape(count, -1) for half in (high, mantissa - high)
    ]
    return np.concatenate([np.ldexp(each, exponents) for each in sums], axis=1)


def weighted_mean(values: Floats, weights: Floats) -> float | None:
    """None if no weight is positive. A value with no weight may be anything, and NaN does not count."""
    counts = (weights > 0) & ~np.isnan(values)
    return exact_sum(values[counts] * (weights[counts] / exact_sum(weights))) if counts.any() else None
