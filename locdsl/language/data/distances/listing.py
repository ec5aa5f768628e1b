"""The two layouts of a table of distances: a row for each pair, or a row for each site."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from locdsl.errors import Place, input_error
from locdsl.game.model import Floats, Indices
from locdsl.language.data.distances.common import LengthReader
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.rows import Rows, row_word
from locdsl.tables.table import Table
from locdsl.wording import code, figure

UNLISTED = -1.0


class Listing(ABC):
    """Distances from origins to destinations, by id."""

    def __init__(
        self, table: Table, origins: list[str], destinations: list[str], reader: LengthReader
    ) -> None:
        self._table, self._reader = table, reader
        self.origins, self.destinations = origins, destinations

    @abstractmethod
    def read(self, destinations: Sequence[str], origins: Sequence[str]) -> Floats:
        """Destination × origin, with NaN for a blank and UNLISTED for a pair that the table lacks.

        The cells of other ids are not read, so they may hold anything.
        """

    @abstractmethod
    def place(self, destination: str, origin: str) -> Place | None:
        """The cell of a pair, if the table has one."""


class LongListing(Listing):
    def __init__(self, table: Table, origin: str, destination: str, value: str, reader: LengthReader) -> None:
        super().__init__(table, table.text(origin), table.text(destination), reader)
        self._value = value

    def read(self, destinations: Sequence[str], origins: Sequence[str]) -> Floats:
        rows, columns = _positions(self.destinations, destinations), _positions(self.origins, origins)
        used = np.flatnonzero((rows >= 0) & (columns >= 0))
        table, pairs = self._table.take(used), (rows[used], columns[used])
        values = self._reader.read(table, self._value)
        matrix = np.full((len(destinations), len(origins)), UNLISTED)
        matrix[pairs] = values
        given = ~np.isnan(values)
        # A pair that is listed twice, once with a blank, has the value of the other row.
        matrix[pairs[0][given], pairs[1][given]] = values[given]
        if (differing := np.flatnonzero(given & (matrix[pairs] != values))).size:
            row, column = pairs[0][differing[0]], pairs[1][differing[0]]
            same = np.flatnonzero(given & (pairs[0] == row) & (pairs[1] == column))
            first, other = same[0], same[values[same] != values[same[0]]][0]
            cause = (
                f"the distance from {code(origins[column])} to {code(destinations[row])} is given twice: "
                f"as {figure(values[other])} here, "
                f"and as {figure(values[first])} in {row_word(table)} {table.rows[first]}"
            )
            raise input_error(cause, "keep one row for each pair", table.place(other, self._value))
        return matrix

    def place(self, destination: str, origin: str) -> Place | None:
        pairs = enumerate(zip(self.destinations, self.origins, strict=True))
        return next(
            (self._table.place(i, self._value) for i, pair in pairs if pair == (destination, origin)), None
        )


class WideListing(Listing):
    def __init__(self, table: Table, markets: Rows, sites: Rows, reader: LengthReader, place: Place) -> None:
        headers = _headers_as_ids(table.columns, markets)
        id_column = _id_column(headers, table, markets, sites)
        self._columns = [column for column in range(len(headers)) if column != id_column]
        self._statement = place
        super().__init__(table, table.text(id_column), [headers[one] for one in self._columns], reader)

    def read(self, destinations: Sequence[str], origins: Sequence[str]) -> Floats:
        rows, columns = _positions(self.destinations, destinations), _positions(self.origins, origins)
        if (repeat := _first_repeat(rows)) is not None:
            cause = f"the matrix has two columns for market {code(self.destinations[repeat])}"
            raise input_error(cause, "keep only one", self._statement)
        if (repeat := _first_repeat(columns)) is not None:
            cause = f"the matrix has two rows for site {code(self.origins[repeat])}"
            raise input_error(cause, "keep only one", self._table.place(repeat))

        table, columns = self._table.take(columns >= 0), columns[columns >= 0]
        matrix = np.full((len(destinations), len(origins)), UNLISTED)
        errors = ErrorList()
        for index in np.flatnonzero(rows >= 0).tolist():
            with errors.caught():
                matrix[rows[index], columns] = self._reader.read(table, self._columns[index])
        errors.stop_if_any()
        return matrix

    def place(self, destination: str, origin: str) -> Place | None:
        if destination not in self.destinations or origin not in self.origins:
            return None
        header = self._table.columns[self._columns[self.destinations.index(destination)]]
        return self._table.place(self.origins.index(origin), header)


def _id_column(headers: list[str], table: Table, markets: Rows, sites: Rows) -> int:
    """The first, unless it lacks some sites and just one column is not named after a market."""
    ids = set(markets.ids)
    others = [column for column, header in enumerate(headers) if header not in ids]
    if not others and headers.count(headers[0]) == 1:
        fix = "add one on the left, with any header; for a DataFrame, give its index a name"
        raise input_error("the matrix has no column for the sites' ids", fix, table.place(0))
    if len(others) == 1 and not set(table.text(0, allow_blank=True)) >= set(sites.ids):
        return others[0]
    return 0


def _headers_as_ids(headers: Sequence[str], markets: Rows) -> list[str]:
    """Like any header, a market's may be in another letter case."""
    ids = set(markets.ids)
    unclaimed = {one.casefold(): one for one in sorted(ids.difference(headers))}
    return [header if header in ids else unclaimed.get(header.casefold(), header) for header in headers]


def _positions(listed: list[str], wanted: Sequence[str]) -> Indices:
    """The position of each listed id among the wanted ones, or -1."""
    known = {one: position for position, one in enumerate(wanted)}
    return np.array([known.get(one, -1) for one in listed], dtype=np.intp)


def _first_repeat(positions: Indices) -> int | None:
    repeated = positions >= 0
    repeated[np.unique(positions, return_index=True)[1]] = False
    return int(repeated.argmax()) if repeated.any() else None
