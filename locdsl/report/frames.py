"""Outcomes as pandas and xarray objects. docs/python.md lists their columns and variables."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from locdsl.game.result import MARKET_COLUMNS, Outcome, site_probabilities

FIRM_FIGURES = ("profit", "operating_profit", "regret", "quantity", "share")
_MARKET_TEXT = ("market", "supplier", "site", "runner_up")
_MARKET_RENAMES = {
    "site": "supplying_site",
    "quantity": "market_quantity",
    "consumer_surplus": "market_consumer_surplus",
}


def market_frame(outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """A row for each market in the first outcome; no rows if there is none."""
    markets = outcomes[0].markets if outcomes else None
    names = list(MARKET_COLUMNS)
    frame = pd.DataFrame(markets.columns if markets else None, columns=names)
    return frame.astype({name: float for name in names if name not in _MARKET_TEXT}).set_index("market")


def outcome_dataset(outcomes: Sequence[Outcome], document: Mapping[str, Any]) -> xr.Dataset:
    """The outcomes along `rank`, with the plain values of their JSON document as attributes."""
    firms = list(outcomes[0].firms) if outcomes else []
    chances = [[site_probabilities(firm) for firm in outcome.firms.values()] for outcome in outcomes]
    sites = list(dict.fromkeys(site for row in chances for firm in row for site in firm))
    probability = [[[firm.get(site, 0.0) for site in sites] for firm in row] for row in chances]

    shape = len(outcomes), len(firms)
    data = xr.Dataset(
        {
            "social_cost": ("rank", np.array([outcome.social_cost for outcome in outcomes], float)),
            "probability": (("rank", "firm", "site"), np.reshape(probability, (*shape, len(sites)))),
        },
        coords={
            "rank": np.arange(1, len(outcomes) + 1),
            "firm": np.array(firms, str),
            "site": np.array(sites, str),
        },
        attrs=attributes(document),
    )
    for name in FIRM_FIGURES:
        values = [[getattr(firm, name) for firm in outcome.firms.values()] for outcome in outcomes]
        data[name] = ("rank", "firm"), np.array(values, float).reshape(shape)
    for name, column in market_frame(outcomes).reset_index().items():
        cells = column.fillna("").to_numpy(str) if name in _MARKET_TEXT else column.to_numpy()
        data[_MARKET_RENAMES.get(name, name)] = "market", cells
    return data


def attributes(document: Mapping[str, Any]) -> dict[str, str | float]:
    """What NetCDF can hold: text and small numbers as they are, and params, truth and null as JSON."""
    return {
        name: value if _is_native(value) else json.dumps(value)
        for name, value in document.items()
        if name == "params" or not isinstance(value, list | dict)
    }


def _is_native(value: Any) -> bool:
    return isinstance(value, str | float) or (type(value) is int and abs(value) < 2**31)
