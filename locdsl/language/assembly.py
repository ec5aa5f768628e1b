"""Puts the parts of a game into one labelled dataset."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from locdsl.game.model import Demand
from locdsl.language.distances.common import Distances
from locdsl.language.firms import FirmPlan
from locdsl.language.rows import Rows

if TYPE_CHECKING:
    import xarray as xr


def dataset(
    markets: Rows, sites: Rows, metric: str, distances: Distances, demand: Demand, plans: Sequence[FirmPlan]
) -> xr.Dataset:
    # Imported late, so that a broken model is reported without the wait.
    import pandas as pd
    import xarray as xr

    def by_firm(name: str) -> Any:
        return np.array([getattr(plan, name) for plan in plans])

    variables: dict[str, Any] = {"distance": (("market", "site"), distances.matrix)}
    variables |= {name: ("market", values) for name, values in demand._asdict().items()}
    variables |= {name: ("firm", by_firm(name)) for name in ("facilities", "at_most", "budget")}
    for name in ("production", "opening", "allowed", "existing"):
        variables[name] = (("firm", "site"), by_firm(name))
    variables["site_label"] = ("site", np.array(sites.labels, dtype=object))
    variables["market_label"] = ("market", np.array(markets.labels, dtype=object))
    labels = {"firm": [plan.name for plan in plans], "site": sites.ids, "market": markets.ids}
    if points := distances.points:
        variables["site_point"] = (("site", "axis"), points.sites)
        variables["market_point"] = (("market", "axis"), points.markets)
        labels["axis"] = points.axes
    # Given a plain array, xarray imports Dask and SciPy to see if it is theirs, which doubles the start-up.
    return xr.Dataset(
        {name: xr.Variable(dims, values, fastpath=True) for name, (dims, values) in variables.items()},
        {name: pd.Index(ids, dtype=object) for name, ids in labels.items()},
        {"metric": metric},
    )
