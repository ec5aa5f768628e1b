"""The model's figures for the `observe` lines."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from locdsl.game.calibration import FittedTarget
from locdsl.game.model import Floats, Game, Target
from locdsl.markets.allocation import Allocation, sum_by


class Errors(NamedTuple):
    """An entry for each observed figure."""

    relative: Floats
    weight: Floats


def errors(allocation: Allocation) -> Errors:
    """A figure that the model lacks counts as 0."""
    relative, weight = [], []
    for target in allocation.game.targets:
        observed = np.atleast_1d(target.observed)
        is_given, found = ~np.isnan(observed), np.atleast_1d(_figure(target, allocation))
        relative.append(np.where(np.isfinite(found), found, 0.0)[is_given] / observed[is_given] - 1)
        weight.append(np.atleast_1d(target.weight)[is_given])
    return Errors(np.concatenate(relative), np.concatenate(weight))


def fitted_targets(allocation: Allocation) -> Iterator[FittedTarget]:
    for target in allocation.game.targets:
        found = np.atleast_1d(_figure(target, allocation))
        if target.kind == "price":
            found = np.where(allocation.quantity > 0, found, np.nan)
        columns = (np.atleast_1d(each).tolist() for each in (target.observed, found, target.weight))
        for name, observed, value, weight in zip(_names(target, allocation.game), *columns, strict=True):
            if not np.isnan(observed):
                yield FittedTarget(name, target.kind, observed, value if np.isfinite(value) else None, weight)


def _names(target: Target, game: Game) -> list[str]:
    ids = {"price": game.market_ids, "output": game.site_ids}.get(target.kind)
    return [target.name] if ids is None else [f"{target.kind}({each})" for each in ids]


def _figure(target: Target, allocation: Allocation) -> float | Floats:
    """NaN where there is none. A market that buys nothing keeps a price, which leads the fit back."""
    plants, (quantity, revenue, profit) = allocation.plants, allocation.by_plant
    own = slice(None) if target.firm is None else plants.firm == target.firm
    match target.kind:
        case "price":
            return allocation.price
        case "output":
            return sum_by(plants.site, quantity, len(allocation.game.site_ids))
        case "quantity":
            return float(quantity.sum())
        case "share":
            return _ratio(quantity[own].sum(), quantity.sum())
        case "margin":
            return _ratio(profit[own].sum(), revenue[own].sum())
        case _:
            value: float | None = getattr(allocation, target.kind)
            return np.nan if value is None else value


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else np.nan
