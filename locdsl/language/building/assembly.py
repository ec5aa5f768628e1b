"""Puts the parts of a game into the arrays of its dataset."""

from collections.abc import Sequence

import numpy as np

from locdsl.game.model import Demand
from locdsl.game.variables import Arrays
from locdsl.language.building.firms import FirmPlan
from locdsl.language.data.distances.common import Distances
from locdsl.language.expressions.rows import Rows


def assemble(
    markets: Rows, sites: Rows, distances: Distances, demand: Demand, plans: Sequence[FirmPlan]
) -> Arrays:
    arrays = {"distance": distances.matrix, **demand._asdict()}
    for name in ("facilities", "at_most", "budget", "production", "opening", "allowed", "existing"):
        arrays[name] = np.array([getattr(plan, name) for plan in plans])
    texts: dict[str, Sequence[str]] = {
        "firm": [plan.name for plan in plans],
        "site": sites.ids,
        "market": markets.ids,
    }
    texts |= {"site_label": sites.labels, "market_label": markets.labels}
    if points := distances.points:
        arrays |= {"site_point": points.sites, "market_point": points.markets}
        texts["axis"] = points.axes
    return arrays | {name: np.array(values, dtype=object) for name, values in texts.items()}
