"""The variables of a game's labelled dataset.

xarray and pandas take longer to import than most games take to solve. So a Game holds the dataset's arrays,
and wraps them, with no copy, when `Game.data` is first used.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import xarray as xr

Arrays = Mapping[str, NDArray[Any]]
"""By name: each dimension's ids, and each variable's values. `distance` may be a `PointDistances`."""

OPTIONAL = {
    # Marginal cost is production + slope * max(0, output - above) ^ power. With no line: 0, 0 and 1.
    **dict.fromkeys(("rising_slope", "rising_above", "rising_power"), ("firm", "site")),
    "price_taker": ("firm",),
    # Under logit choice among plants. It is positive in every market.
    "dispersion": ("market",),
    # Under attraction.
    **dict.fromkeys(("size", "outside"), ("market",)),
    "margin": ("firm", "market"),
    # A fitted addition to the appeal, or to the log of the attraction.
    "site_shift": ("site",),
    # The groups of `one per`, or -1 throughout for a firm without that line.
    "group": ("firm", "site"),
    # What counts against the budget, if some budget has `counting`.
    "spending": ("firm", "site"),
}
"""The variables that only some games have, and that payoffs depend on. Fingerprints depend on their order."""

DIMENSIONS = {
    # Infinite where the site cannot reach the market.
    "distance": ("market", "site"),
    **dict.fromkeys(("family", "alpha", "beta", "max_price", "midpoint", "market_label"), ("market",)),
    # The budget is infinite if there is none.
    **dict.fromkeys(("facilities", "at_most", "budget"), ("firm",)),
    # Costs are 0 at sites that the firm cannot use. No site is both allowed and existing.
    **dict.fromkeys(("production", "opening", "allowed", "existing"), ("firm", "site")),
    # Present if some firm has a `capacity` line, and infinite where none is given.
    "capacity": ("firm", "site"),
    **OPTIONAL,
    "site_label": ("site",),
    # Present if known. Axes named `lat` and `lon` lie on the globe.
    "site_point": ("site", "axis"),
    "market_point": ("market", "axis"),
}


def to_dataset(arrays: Arrays, metric: str) -> xr.Dataset:
    import pandas as pd
    import xarray as xr

    # Without `fastpath`, xarray imports Dask and SciPy to see whether each array is theirs.
    variables = {
        name: xr.Variable(dimensions, np.asarray(arrays[name]), fastpath=True)
        for name, dimensions in DIMENSIONS.items()
        if name in arrays
    }
    ids = {name: pd.Index(values, dtype=object) for name, values in arrays.items() if name not in DIMENSIONS}
    return xr.Dataset(variables, ids, {"metric": metric})
