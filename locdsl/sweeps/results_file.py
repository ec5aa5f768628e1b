"""The sweep's CSV file, which is both its output and the record that it resumes from.

The last cell of a row is its stamp, `FORMAT-STUDY-CASE`. STUDY is a digest of the model, its data and the
options, and CASE is one of the case's params and scenario. A row that a kill cut short has no whole stamp.
A row of format 1 keeps its stamp, and is blank in the columns that format 2 added.
"""

import csv
import io
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from locdsl.errors import InputError, input_error
from locdsl.files import whole_file, write_error
from locdsl.report.csv_rows import safe_cell, write_rows
from locdsl.sweeps import columns
from locdsl.sweeps.columns import Row
from locdsl.sweeps.table import SweepTable

FORMAT = 2

_STAMP = re.compile(r"(\d{1,9})-(\w{16})-(\w{16})")


class ResultsFile:
    """Keeps a file in step with a table."""

    def __init__(self, path: Path, study: str, table: SweepTable) -> None:
        self.path, self._study, self._table = path, study, table
        self._firms: list[str] = []
        self.older: set[str] = set()
        """The keys of the rows that are still of format 1."""

    def resume(self) -> None:
        """Take the file's results into the table. Those that were errors are tried again."""
        header, *rows = self._saved_rows()
        titles = self._result_titles(header)
        for cells in rows:
            stamp = _STAMP.fullmatch(cells[-1]) if len(cells) == len(header) else None
            if stamp is None:
                raise self._refusal("has a row that no sweep wrote")
            version, study, key = int(stamp[1]), stamp[2], stamp[3]
            if version > FORMAT:
                raise self._refusal(f"is in sweep format {version}, from a later version of locdsl")
            row = dict(zip(header, cells, strict=True))
            if row.get("status") == "error":
                continue
            if study != self._study:
                raise self._refusal("has rows from a model, data or options that have since changed")
            if key not in self._table.positions:
                raise self._refusal("has rows for cases that this sweep does not have")
            if titles is None:
                raise self._refusal("has other columns than this sweep")
            self._table.results[key] = {column: row[title] for column, title in titles.items()}
            if version < FORMAT:
                self.older.add(key)

    def save(self) -> None:
        """Write every row, in the order of the cases."""
        table, self._firms = self._table, self._table.firms
        solved = [position for position, key in enumerate(table.keys) if key in table.results]
        with whole_file(self.path) as draft:
            _write(draft, "w", [[*table.header(self._firms), "stamp"], *self._rows(solved)])

    def add(self, key: str) -> None:
        """Append the rows of a result that the table has gained."""
        if not set(columns.firms_in([self._table.results[key]])) <= set(self._firms):
            self.save()
            return
        try:
            _write(self.path, "a", self._rows(self._table.positions[key]))
        except OSError as error:
            raise write_error(error, self.path) from None

    def _rows(self, positions: Sequence[int]) -> list[list[str]]:
        table, rows = self._table, []
        names = columns.result_columns(self._firms, table.verified)
        for position in positions:
            key = table.keys[position]
            stamp = f"{1 if key in self.older else FORMAT}-{self._study}-{key}"
            rows.append(
                [*table.input_cells(position), *(table.results[key].get(n, "") for n in names), stamp]
            )
        return rows

    def _result_titles(self, header: Sequence[str]) -> Row | None:
        """The title of each result column, or None if the file has columns that a sweep would lose."""
        table, inputs = self._table, len(self._table.inputs)
        firms = columns.firms_in([header[inputs:]])
        for version in range(FORMAT, 0, -1):
            titles = table.header(firms, version)[inputs:]
            if len(header) == inputs + len(titles) + 1 and set(titles) <= set(header):
                return dict(zip(columns.result_columns(firms, table.verified, version), titles, strict=True))
        return None

    def _saved_rows(self) -> list[list[str]]:
        try:
            text = self.path.read_bytes().decode("utf-8-sig", "replace")
            rows = list(filter(None, csv.reader(io.StringIO(text, newline=""))))
        except FileNotFoundError:
            rows = []
        except OSError as error:
            raise self._refusal(f"cannot be read ({error.strerror})") from None
        except csv.Error:
            rows = [[""]]
        if not rows:
            return [[]]
        if rows[0][-2:] != ["error", "stamp"]:
            raise self._refusal("exists, and is not a sweep's file")
        cut_short = not text.endswith("\n") or text.count('"') % 2
        if cut_short and rows[1:] and not _STAMP.fullmatch(rows[-1][-1]):
            rows.pop()
        return [[cell[1:] if cell == safe_cell(cell[1:]) and cell else cell for cell in row] for row in rows]

    def _refusal(self, cause: str) -> InputError:
        return input_error(
            f"`{self.path}` {cause}", "give --out another file, or delete this one to start again"
        )


def _write(path: Path, mode: Literal["w", "a"], rows: Sequence[Sequence[str]]) -> None:
    # Excel needs the byte-order mark to read UTF-8.
    encoding = "utf-8-sig" if mode == "w" else "utf-8"
    with path.open(mode, encoding=encoding, errors="backslashreplace", newline="") as stream:
        write_rows(stream, rows)
        stream.flush()
        os.fsync(stream.fileno())
