"""Runs a measure over many cases, in this process or on Dask, and resumes from the CSV file that it writes.

A measure is a function from a case to a row of text: a sweep's solves the model, and a draw's compares it.

The last cell of a stored row is its stamp, `FORMAT-STUDY-CASE`. STUDY is a digest of the model, its data and
the options, and CASE is one of the case's params and scenario. A row that a kill cut short has no whole
stamp. A row of an earlier format keeps its stamp, and is blank in the columns that were added since.
"""

import csv
import hashlib
import io
import json
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Literal

from threadpoolctl import ThreadpoolController

from locdsl.errors import InputError, input_error
from locdsl.files import locked, whole_file, write_error
from locdsl.report.spreadsheets import safe_cell, write_rows
from locdsl.tables.cells import cell_text
from locdsl.wording import counted

LATEST_FORMAT = 3

_MOST_WARNINGS = 10
_STAMP = re.compile(r"(\d{1,9})-(\w{16})-(\w{16})")

Value = float | str
Row = dict[str, str]
"""One case's results as text, by column. Every row has a `status`."""


@dataclass(frozen=True)
class Case:
    """`cells` is what the output shows of the case. One with an `error` is never solved."""

    params: Mapping[str, Value]
    cells: tuple[Value, ...]
    error: str | None = None
    scenario: str | None = None


Measure = Callable[[Case], Row]
"""It is pickled for the workers, and its answer must not depend on the cases that it saw before."""


class CaseTable:
    """The cases of a run, and its rows so far. Cases with the same params and scenario share one key and row.

    `columns` are the titles of the cases' cells, and `noun` is what messages call a case.
    """

    format = LATEST_FORMAT

    def __init__(self, columns: Sequence[str], items: Sequence[Case], noun: str = "case") -> None:
        self.items, self.noun = items, noun
        self.keys = [_key(case) for case in items]
        self.positions: dict[str, list[int]] = {}
        for position, key in enumerate(self.keys):
            self.positions.setdefault(key, []).append(position)
        self.is_numbered = noun not in columns
        self.inputs = [*[noun] * self.is_numbered, *columns]
        self.results: dict[str, Row] = {}
        self.older: dict[str, int] = {}
        """The format of each row that was stored in an earlier one."""

    @property
    def rows(self) -> list[Row]:
        """The results so far, in the order of the cases."""
        return [self.results[key] for key in self.keys if key in self.results]

    def warnings(self) -> list[str]:
        """The rows' warnings, the most common first. Of those that begin alike, one stands for all."""
        kinds: dict[str, dict[int, str]] = {}
        for number, row in enumerate(self.rows, start=1):
            for text in filter(None, row.get("warnings", "").split(" | ")):
                kinds.setdefault(_beginning(text), {})[number] = text
        lines = []
        for texts in sorted(kinds.values(), key=len, reverse=True):
            number, text = next(iter(texts.items()))
            example = f", such as {self.noun} {number:,}" * (len(set(texts.values())) > 1)
            lines.append(f"In {counted(len(texts), self.noun)}{example}: {text}")
        if more := lines[_MOST_WARNINGS:]:
            lines[_MOST_WARNINGS:] = [f"The column `warnings` has {len(more):,} more."]
        return lines + [
            f"Newer columns are blank in {counted(n, 'row')} of format {version}. Delete a row to redo it."
            for version, n in Counter(self.older.values()).items()
        ]

    def input_cells(self, position: int) -> list[str]:
        return [*[str(position + 1)] * self.is_numbered, *map(cell_text, self.items[position].cells)]

    def layout(self, found: Iterable[str]) -> tuple[list[str], dict[str, str]]:
        """The titles of the inputs and of each result column, for rows that have the columns `found`."""
        columns = [*dict.fromkeys(["status", *(name for name in found if name != "error")]), "error"]
        inputs = [f"input_{title}" if title in (*columns, "stamp") else title for title in self.inputs]
        return inputs, {name: name for name in columns}


@dataclass(frozen=True)
class Runner:
    """Where the cases run: in `jobs` processes, on the cluster at `scheduler`, or else on every core.

    `progress` gets the numbers of cases that are done and wanted, and `tell` gets remarks on resuming.
    """

    jobs: int | None = None
    scheduler: str | None = None
    progress: Callable[[int, int], None] = lambda done, total: None
    tell: Callable[[str], None] = lambda _: None

    def __post_init__(self) -> None:
        if self.jobs is not None and not (isinstance(self.jobs, int) and self.jobs > 0):
            raise input_error(f"the number of jobs is {self.jobs!r}", "give a whole number, 1 or more")
        if self.jobs and self.scheduler:
            cause = "--jobs starts local processes, but --scheduler has its own"
            raise input_error(cause, "give one of the two")

    def run(self, measure: Measure, table: CaseTable, path: Path | None = None, study: object = None) -> int:
        """Fill the table, and return the number of its cases that the file at `path` already had.

        `study` is all that the rows depend on besides their cases, as plain data. A file that was written for
        another study is refused.
        """
        if path is None:
            self._fill(measure, table, lambda _: None)
            return 0

        def saved() -> str:
            return f"{len(table.rows):,} of {counted(len(table.keys), table.noun)}"

        with locked(path):
            file = _ResultsFile(path, _digest(study), table)
            if resumed := len(table.rows):
                self.tell(f"note: {path} already has {saved()}")
            file.save()
            try:
                self._fill(measure, table, file.add)
            except KeyboardInterrupt:
                self.tell(f"note: {path} has {saved()}; the same command resumes")
                raise
            file.save()
        return resumed

    def _fill(self, measure: Measure, table: CaseTable, store: Callable[[str], None]) -> None:
        done = len(table.rows)

        def record(key: str, row: Row | None) -> None:
            nonlocal done
            died = f"each worker that took this {table.noun} died, perhaps for lack of memory"
            table.results[key] = row or _failed(died)
            store(key)
            done += len(table.positions[key])
            self.progress(done, len(table.keys))

        waiting = {}
        for key, positions in table.positions.items():
            case = table.items[positions[0]]
            if case.error:
                record(key, _failed(case.error))
            elif key not in table.results:
                waiting[key] = replace(case, cells=())
        if self.jobs == 1 or not waiting:
            for key, case in waiting.items():
                record(key, _attempt(measure, case))
            return

        from dask.system import CPU_COUNT

        from locdsl.sweeps.cluster import map_on_dask

        workers = self.scheduler or min(self.jobs or CPU_COUNT, len(waiting))
        map_on_dask(partial(_attempt, measure), waiting, workers, record)


def cells_as_text(cells: Mapping[str, object]) -> Row:
    """Numbers keep every digit, truth values are `true` and `false`, and None is blank."""
    return {
        column: "" if cell is None else str(cell).lower() if isinstance(cell, bool) else str(cell)
        for column, cell in cells.items()
    }


def error_cell(error: InputError) -> str:
    """An error's messages on one line."""
    return " | ".join(item.one_line for item in error.diagnostics)


def _beginning(warning: str) -> str:
    """Where a warning applies and its next four words, without the counts that differ from case to case."""
    where = re.match(r"(In .*?: )?", warning)
    end = where.end() if where else 0
    return warning[:end] + " ".join(re.sub(r"\b\d[\d,.]* ", "", warning[end:]).split()[:4])


# Finding the libraries that have threads takes longer than a quick case does.
_thread_pools = cache(ThreadpoolController)


def _attempt(measure: Measure, case: Case) -> Row:
    """A case that fails gives a row with its error, so that the run goes on."""
    try:
        # Threads add in another order, and no figure may depend on the number of jobs.
        with _thread_pools().limit(limits=1, user_api="blas"):
            return measure(case)
    except InputError as error:
        return _failed(error_cell(error))
    except MemoryError:
        return _failed("out of memory")
    except Exception as error:
        return _failed(f"internal error: {error!r}")


def _failed(error: str) -> Row:
    return {"status": "error", "error": error}


def _digest(value: object) -> str:
    """Files store these digests, so the recipe must never change."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def _key(case: Case) -> str:
    params = {name: cell_text(value) for name, value in case.params.items()}
    return _digest(params if case.scenario is None else [params, case.scenario])


class _ResultsFile:
    """Gives a table the rows that a file has, except for errors, and then keeps the file in step with it."""

    def __init__(self, path: Path, study: str, table: CaseTable) -> None:
        self._path, self._study, self._table = path, study, table
        self._columns: dict[str, str] = {}
        header, *rows = self._saved_rows()
        found = header[len(table.inputs) : -1]
        titles = table.layout(found)[1]
        for cells in rows:
            stamp = _STAMP.fullmatch(cells[-1]) if len(cells) == len(header) else None
            if stamp is None:
                raise self._refusal("has a row that locdsl did not write")
            version, key, row = int(stamp[1]), stamp[3], dict(zip(header, cells, strict=True))
            if version > LATEST_FORMAT:
                raise self._refusal(f"is in sweep format {version}, from a later version of locdsl")
            if row.get("status") == "error":
                continue
            if stamp[2] != study:
                raise self._refusal("has rows from a model, data or options that have since changed")
            if key not in table.positions:
                raise self._refusal(f"has rows for {table.noun}s that this run does not have")
            if found[:1] != ["status"] or not set(found) <= set(titles.values()):
                raise self._refusal("has other columns than this run")
            table.results[key] = {column: row.get(title, "") for column, title in titles.items()}
            if version < table.format:
                table.older[key] = version

    def save(self) -> None:
        """Write every row, in the order of the cases."""
        table = self._table
        inputs, self._columns = table.layout(dict.fromkeys(name for row in table.rows for name in row))
        solved = [position for position, key in enumerate(table.keys) if key in table.results]
        with whole_file(self._path) as draft:
            _write(draft, "w", [[*inputs, *self._columns.values(), "stamp"], *map(self._cells, solved)])

    def add(self, key: str) -> None:
        """Append the rows of a result that the table has gained."""
        if not self._table.results[key].keys() <= self._columns.keys():
            self.save()
            return
        try:
            _write(self._path, "a", [self._cells(position) for position in self._table.positions[key]])
        except OSError as error:
            raise write_error(error, self._path) from None

    def _cells(self, position: int) -> list[str]:
        table, key = self._table, self._table.keys[position]
        stamp = f"{table.older.get(key, table.format)}-{self._study}-{key}"
        return [*table.input_cells(position), *(table.results[key].get(n, "") for n in self._columns), stamp]

    def _saved_rows(self) -> list[list[str]]:
        try:
            text = self._path.read_bytes().decode("utf-8-sig", "replace")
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
            f"`{self._path}` {cause}", "write to another file, or delete this one to start again"
        )


def _write(path: Path, mode: Literal["w", "a"], rows: Sequence[Sequence[str]]) -> None:
    # Excel needs the byte-order mark to read UTF-8.
    encoding = "utf-8-sig" if mode == "w" else "utf-8"
    with path.open(mode, encoding=encoding, errors="backslashreplace", newline="") as stream:
        write_rows(stream, rows)
        stream.flush()
        os.fsync(stream.fileno())
