"""The sweep's CSV file, which is both its output and the record that it resumes from.

The last cell of a row is its stamp, `FORMAT-STUDY-CASE`. STUDY is a digest of the model, its data and the
options, and CASE is one of the case's params. A row that a kill cut short has no whole stamp.
"""

import csv
import hashlib
import io
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

from locdsl.errors import InputError, Place, input_error
from locdsl.files import whole_file
from locdsl.report.csv_rows import write_rows
from locdsl.sweep.answer import Answer
from locdsl.sweep.cases import Cases
from locdsl.tables.cells import cell_text

FORMAT = 1

_STAMP = re.compile(r"(\d{1,9})-(\w{16})-(\w{16})")


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


class ResultsFile:
    """Cases with the same params share one key, and so one answer."""

    def __init__(self, path: Path, study: str, cases: Cases, answer_columns: Sequence[str]) -> None:
        self.answers: dict[str, Answer] = {}
        self.row_count = 0
        self.positions: dict[str, list[int]] = {}
        self._path, self._study, self._cases, self._answer_columns = path, study, cases, answer_columns
        self._keys = [
            digest({name: cell_text(value) for name, value in case.params.items()}) for case in cases.items
        ]
        for position, key in enumerate(self._keys):
            self.positions.setdefault(key, []).append(position)

        self._numbered = "case" not in cases.columns
        header = ["case"] * self._numbered
        for column in cases.columns:
            while column in (*header, *answer_columns, "stamp"):
                column = f"input_{column}"
            header.append(column)
        self.header = [*header, *answer_columns, "stamp"]

    def answers_in_order(self) -> list[Answer]:
        return [self.answers[key] for key in self._keys]

    def resume(self) -> None:
        """Take up the answers in the file. Those that were errors are tried again."""
        for row in self._saved_rows():
            stamp = _STAMP.fullmatch(row.get("stamp", ""))
            if stamp is None:
                raise self._refusal("has a row that no sweep wrote")
            version, study, key = stamp.groups()
            if int(version) != FORMAT:
                raise self._refusal(f"is in sweep format {version}, from a later version of locdsl")
            if row.get("status") == "error":
                continue
            if study != self._study:
                raise self._refusal("has rows from a model, data or options that have since changed")
            if key not in self.positions:
                raise self._refusal("has rows for cases that this sweep does not have")
            if len(row) != len(self.header) or not row.keys() >= set(self._answer_columns):
                raise self._refusal("has other columns than this sweep")
            self.answers[key] = {column: row[column] for column in self._answer_columns}
        self.row_count = sum(key in self.answers for key in self._keys)

    def save(self) -> None:
        """Write every row, in the order of the cases."""
        rows = [self._row(position) for position, key in enumerate(self._keys) if key in self.answers]
        with whole_file(self._path) as draft:
            _write(draft, "w", [self.header, *rows])

    def add(self, key: str, answer: Answer) -> None:
        self.answers[key] = answer
        self.row_count += len(self.positions[key])
        try:
            _write(self._path, "a", [self._row(position) for position in self.positions[key]])
        except OSError as error:
            fix = "free some space: the same command then resumes"
            raise input_error(f"cannot save a row: {error.strerror}", fix, Place(str(self._path))) from None

    def _row(self, position: int) -> list[str]:
        key = self._keys[position]
        return [
            *[str(position + 1)] * self._numbered,
            *map(cell_text, self._cases.items[position].cells),
            *(self.answers[key].get(column, "") for column in self._answer_columns),
            f"{FORMAT}-{self._study}-{key}",
        ]

    def _saved_rows(self) -> list[Mapping[str, str]]:
        try:
            text = self._path.read_bytes().decode("utf-8-sig", "replace")
            header, *rows = list(filter(None, csv.reader(io.StringIO(text, newline="")))) or [self.header]
        except FileNotFoundError:
            return []
        except OSError as error:
            raise self._refusal(f"cannot be read ({error.strerror})") from None
        except csv.Error:
            header = [""]
        if header[-2:] != ["error", "stamp"]:
            raise self._refusal("exists, and is not a sweep's file")
        cut_short = not text.endswith("\n") or text.count('"') % 2
        if cut_short and rows and not _STAMP.fullmatch(rows[-1][-1]):
            rows.pop()
        return [dict(zip(header, row, strict=False)) for row in rows]

    def _refusal(self, cause: str) -> InputError:
        return input_error(
            f"`{self._path}` {cause}", "give --out another file, or delete this one to start afresh"
        )


def _write(path: Path, mode: Literal["w", "a"], rows: Sequence[Sequence[str]]) -> None:
    with path.open(mode, encoding="utf-8", errors="backslashreplace", newline="") as stream:
        write_rows(stream, rows)
        stream.flush()
        os.fsync(stream.fileno())
