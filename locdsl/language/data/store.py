"""A model's tables, and the results that are worth keeping from one build to the next."""

from __future__ import annotations

import json
import os
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from locdsl.errors import Place, input_error
from locdsl.language.data.inline import read_inline
from locdsl.language.error_list import ErrorList
from locdsl.language.parsing import syntax
from locdsl.language.parsing.outline import Outline, once
from locdsl.language.parsing.source import Source
from locdsl.tables.read import read_table
from locdsl.tables.source import File, Frame, ReadOptions, read_file
from locdsl.tables.table import Table

T = TypeVar("T")

_KEPT_BYTES = 200_000_000
_KEPT_RESULTS = 64


class Store:
    """`files` holds what has been read, by the path as written. Others are sought in `folder`."""

    def __init__(self, source: Source, folder: Path, files: Mapping[str, File]) -> None:
        self.folder, self.files = folder, dict(files)
        self._source = source
        self._tables: dict[Hashable, Table] = {}
        self._results: dict[str, dict[Hashable, tuple[Any, int]]] = defaultdict(dict)

    def file(self, node: syntax.File) -> File:
        if node.path not in self.files:
            path = self.folder / node.path
            # A path that was typed on Windows works everywhere.
            if "\\" in node.path and not os.path.exists(path):  # noqa: PTH110 - this one never raises
                path = self.folder / node.path.replace("\\", "/")
            self.files[node.path] = read_file(path, node.place)
        return self.files[node.path]

    def files_of(self, outline: Outline) -> dict[str, File]:
        """Every file that the model reads, in an order that the digest of a model depends on."""
        errors, files = ErrorList(), {}
        for table in tables_in(outline):
            if isinstance(table, syntax.File):
                with errors.caught():
                    files[table.path] = self.file(table)
        errors.stop_if_any()
        return files

    def table(self, node: syntax.File | syntax.Inline) -> Table:
        key = node.offset if isinstance(node, syntax.Inline) else (node.path, _options(node))
        if key not in self._tables:
            if isinstance(node, syntax.Inline):
                self._tables[key] = read_inline(self._source, node)
            else:
                self._tables[key] = read_table(self.file(node), _options(node))
        return self._tables[key]

    def kept(self, kind: str, key: Hashable, compute: Callable[[], T], size: Callable[[T], int]) -> T:
        """The result under `key`. Of each kind the newest stays, and the longest unused make room for it."""
        results = self._results[kind]
        if key not in results:
            while len(results) >= _KEPT_RESULTS or sum(held for _, held in results.values()) > _KEPT_BYTES:
                del results[next(iter(results))]
            result = compute()
            results[key] = result, size(result)
        results[key] = results.pop(key)
        kept: T = results[key][0]
        return kept


def tables_in(outline: Outline) -> Iterator[syntax.File | syntax.Inline]:
    """The tables that a model names: each statement's own, and then those that it joins."""
    for statement in filter(None, (outline.markets, *outline.candidates, outline.distance)):
        joined = (clause.table for clause in statement.clauses if isinstance(clause, syntax.Join))
        yield from filter(None, (statement.table, *joined))


def given_table(role: str, given: object) -> Table:
    """A table that is passed from Python: a data frame, GeoJSON, or the path of a file."""
    name = f'tables["{role}"]'
    if isinstance(given, Table):
        return given
    if isinstance(given, str | os.PathLike):
        return read_table(read_file(Path(given)))
    if isinstance(given, Mapping) and given.get("type") == "FeatureCollection":
        return read_table(File(name, json.dumps(given, default=str).encode()))
    return read_table(Frame(name, given))


def _options(node: syntax.File) -> ReadOptions:
    errors = ErrorList()
    readings = once(((reading.option, reading) for reading in node.readings), "the clause", errors)
    errors.stop_if_any()
    values: dict[str, Any] = {
        option: getattr(reading.values[0], "value", None) for option, reading in readings.items()
    }
    if "header" in values:
        values["header"] = _row_number(values["header"], readings["header"].values[0].place)
    return ReadOptions(**values)


def _row_number(value: float, place: Place) -> int:
    if not value.is_integer() or not 1 <= value <= 10_000:
        raise input_error(
            "`header` takes the number of a row, from 1 to 10,000", "write it as in `header 3`", place
        )
    return int(value)
