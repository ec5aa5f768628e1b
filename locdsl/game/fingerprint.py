"""A digest that ties a stored result to its game. Stored files hold it, so its recipe must never change."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import xarray as xr

_MARKET_VARIABLES = ("family", "alpha", "beta", "max_price")
_FIRM_VARIABLES = ("facilities", "at_most", "budget")
_SITE_VARIABLES = ("production", "opening", "allowed", "existing")

# Machines differ in the last bits of log and exp, so numbers count to 30 bits only.
_DROPPED_BITS = 22


def fingerprint(data: xr.Dataset, transport: Sequence[tuple[str, Mapping[str, NDArray[Any]]]]) -> str:
    digest = hashlib.sha256()

    def add(values: Any) -> None:
        array = np.asarray(values)
        if array.dtype.kind in "OUT":
            digest.update(json.dumps(array.tolist()).encode())
        else:
            bits = (array.astype(np.float64) + 0.0).view(np.int64)
            digest.update(((bits + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS).astype("<i8").tobytes())

    by_id = {name: np.argsort(data[name].values.astype(str)) for name in ("market", "site")}
    for name, order in by_id.items():
        add(data[name].values[order])
    for name in _MARKET_VARIABLES:
        add(data[name].values[by_id["market"]])
    for name in ("firm", *_FIRM_VARIABLES):
        add(data[name].values)
    for name in _SITE_VARIABLES:
        add(data[name].values[:, by_id["site"]])
    for formula, columns in transport:
        add([formula])
        for name in sorted(columns):
            add(columns[name][by_id[name.partition(".")[0]]])

    if data.attrs["metric"] in ("haversine", "euclidean", "manhattan"):
        add([data.attrs["metric"]])
        for name, order in by_id.items():
            add(data[f"{name}_point"].values[order])
    else:
        distance = data["distance"].values
        for markets in np.array_split(by_id["market"], 1 + distance.size // 1_000_000):
            add(distance[markets].take(by_id["site"], axis=1))
    return f"sha256:{digest.hexdigest()}"
