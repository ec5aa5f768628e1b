"""How sure a scenario's changes are, as plain data: what many draws of the uncertain params gave."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from locdsl.game.result import SiteIds


class Range(NamedTuple):
    """The mean of a figure over the draws, and its 5th, 50th and 95th percentiles."""

    mean: float
    p5: float
    p50: float
    p95: float

    @staticmethod
    def of(values: Sequence[float | None]) -> Range | None:
        """None if some draw has no finite value, since a range of the others would mislead."""
        known = [value for value in values if value is not None]
        if not known or len(known) < len(values):
            return None
        return Range(math.fsum(known) / len(known), *np.percentile(known, (5, 50, 95)).tolist())


@dataclass(frozen=True)
class Driver:
    """How far one uncertain param moves the change that matters most."""

    param: str
    share: float
    """Of the variance, that this param explains alone: an estimate of Sobol's first-order index."""
    values: tuple[float | str, ...]
    changes: tuple[float, ...]
    """The mean change among the draws that are near each of the `values`."""

    @staticmethod
    def of(param: str, values: Sequence[float | str], changes: Sequence[float], *, is_alone: bool) -> Driver:
        """Pearson's correlation ratio, over groups of draws with a similar value of the param.

        Unlike a correlation, it also sees an effect that rises and then falls, and it works for text. It
        misses the variance within the groups, so a param that `is_alone` is simply given all of it.
        """
        drawn, found = np.array(values), np.array(changes)
        # A Sobol sequence spreads the other params evenly within each of 2, 4, 8, … equal groups.
        count = max(2, 1 << (math.isqrt(len(found)).bit_length() - 1))
        distinct, group = np.unique(drawn, return_inverse=True)
        if not isinstance(values[0], str) and len(distinct) > max(count, len(found) // 2):
            group = group * count // len(distinct)
            distinct = np.bincount(group, drawn) / np.bincount(group)
        means = np.bincount(group, found) / np.bincount(group)
        share = float(means[group].var() / found.var())
        return Driver(
            param, 1.0 if is_alone else min(share, 1.0), tuple(distinct.tolist()), tuple(means.tolist())
        )


@dataclass(frozen=True)
class BestRemedy:
    """A sale that is the best for buyers in some draws. Sales that tie share the draw equally."""

    sites: SiteIds
    seller: str
    buyer: str | None
    share: float


@dataclass(frozen=True)
class Uncertainty:
    """One scenario over all the draws. Every figure is over the draws that did not fail."""

    draws: int
    failed: int
    missed_targets: int
    """The draws whose fit missed a target. They count in every figure."""
    seed: int
    subject: str
    """The key of the change that the drivers explain: consumer surplus, or under attraction, profit."""
    changes: Mapping[str, Range | None]
    """By the key of each of the scenario's totals."""
    firms: Mapping[str, Range | None] = field(repr=False)
    """Each firm's change in profit."""
    params: Mapping[str, Range | None] = field(repr=False)
    """The numbers that were drawn or fitted."""
    drivers: tuple[Driver, ...] = field(repr=False)
    """The strongest first."""
    price_rise: float
    chances: Mapping[str, float] = field(repr=False)
    """For each market, the share of draws in which its price rises by more than `price_rise`."""
    remedies: tuple[BestRemedy, ...] | None = field(repr=False)
    samples: Mapping[str, Sequence[float | str | None]] = field(repr=False)
    """The totals and the `error` of every draw, also of those that failed. They are not in the JSON."""
    sampled_params: Mapping[str, Sequence[float | str | None]] = field(repr=False)
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        def plain(ranges: Mapping[str, Range | None]) -> dict[str, Any]:
            return {key: each._asdict() if each else None for key, each in ranges.items()}

        document = {
            **{key: getattr(self, key) for key in ("draws", "failed", "missed_targets", "seed")},
            **plain(self.changes),
            "firms": {name: {"profit_change": each} for name, each in plain(self.firms).items()},
            "params": plain(self.params),
            "drivers": [
                asdict(each) | {"values": list(each.values), "changes": list(each.changes)}
                for each in self.drivers
            ],
            "price_rise": self.price_rise,
            "markets": [{"market": market, "chance": chance} for market, chance in self.chances.items()],
        }
        if self.remedies is not None:
            document["remedies"] = [asdict(each) | {"sites": list(each.sites)} for each in self.remedies]
        return document
