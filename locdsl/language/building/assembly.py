"""Puts the parts of a game into the arrays of its dataset."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from locdsl.game.model import Demand
from locdsl.game.variables import Arrays
from locdsl.language.building.firms import FirmPlan
from locdsl.language.data.distances.common import Distances
from locdsl.language.expressions.rows import Rows
from locdsl.tables.table import Table


class MarketColumns(Mapping[str, Sequence[str]]):
    """The markets' cells as text. A column is read only when it is asked for."""

    def __init__(self, table: Table) -> None:
        self._table = table

    def __getitem__(self, column: str) -> Sequence[str]:
        if not column or self._table.find(column) is None:
            raise KeyError(column)
        return self._table.text(column, allow_blank=True)

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(filter(None, self._table.columns)))

    def __len__(self) -> int:
        return sum(1 for _ in self)


def assemble(
    markets: Rows, sites: Rows, distances: Distances, demand: Demand, plans: Sequence[FirmPlan]
) -> Arrays:
    arrays = {"distance": distances.matrix, **demand._asdict()}
    for name in ("facilities", "at_most", "budget", "production", "opening", "allowed", "existing"):
        arrays[name] = np.array([getattr(plan, name) for plan in plans])
    if any(plan.capacity is not None for plan in plans):
        unlimited = np.full(len(sites), np.inf)
        arrays["capacity"] = np.array(
            [unlimited if plan.capacity is None else plan.capacity for plan in plans]
        )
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
