"""A model's tables, and the results that are worth keeping from one build to the next."""

from __future__ import annotations

import json
import os
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from locdsl.errors import Diagnostic
from locdsl.language.data.clauses import read_options
from locdsl.language.data.inline import read_inline
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.scope import Scope
from locdsl.language.parsing import syntax
from locdsl.language.parsing.outline import Outline
from locdsl.language.parsing.source import Source
from locdsl.tables.read import read_table
from locdsl.tables.sheet import SheetTable
from locdsl.tables.source import Allowed, File, Frame, ReadOptions, read_file
from locdsl.tables.table import Table

T = TypeVar("T")

_KEPT_BYTES = 200_000_000
_KEPT_RESULTS = 64
_BYTES_A_ROW = 64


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
                    file = files[table.path] = self.file(table)
                    files |= {f"{table.path}\0{index}": side for index, side in enumerate(file.side_files)}
        errors.stop_if_any()
        return files

    def table(self, node: syntax.File | syntax.Inline, allowed: Allowed = frozenset()) -> Table:
        key = (
            (node.offset, allowed)
            if isinstance(node, syntax.Inline)
            else (node.path, read_options(node, allowed))
        )
        if key not in self._tables:
            if isinstance(node, syntax.Inline):
                self._tables[key] = read_inline(self._source, node, allowed)
            else:
                self._tables[key] = read_table(self.file(node), read_options(node, allowed))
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

    def evaluated(
        self,
        kind: str,
        nodes: Sequence[syntax.Node],
        scope: Scope,
        compute: Callable[[Scope], T],
        key: Hashable = None,
    ) -> T:
        """A result and its notes are kept for as long as the params in `nodes` keep their values.

        It may depend only on these parts of the model, on the scope's tables and on `key`.
        """

        def with_notes() -> tuple[T, list[Diagnostic], object]:
            own = replace(scope, notes=[])
            # While the nodes are held, no others can get their ids.
            return compute(own), own.notes, nodes

        tables = tuple(scope.tables.values())
        key = key, tables, tuple(map(id, nodes)), scope.values_named_in(nodes)
        result, notes, _ = self.kept(kind, key, with_notes, lambda _: _BYTES_A_ROW * sum(map(len, tables)))
        scope.notes.extend(notes)
        return result


def tables_in(outline: Outline) -> Iterator[syntax.File | syntax.Inline]:
    """The tables that a model names: each statement's own, and then those that it joins."""
    for statement in filter(None, (outline.markets, *outline.candidates, outline.distance)):
        joined = (clause.table for clause in statement.clauses if isinstance(clause, syntax.Join))
        yield from filter(None, (statement.table, *joined))


@dataclass(frozen=True)
class GivenTable:
    """A table that is passed from Python, read with every check. A file is kept, to be read with fewer."""

    table: Table
    file: File | None

    def allowing(self, allowed: Allowed) -> Table:
        if allowed and self.file:
            return read_table(self.file, ReadOptions(allowed=allowed))
        if allowed and isinstance(self.table, SheetTable):
            return SheetTable.of(replace(self.table.sheet, allowed=allowed))
        return self.table


def given_table(role: str, given: object) -> GivenTable:
    """Read a data frame, GeoJSON, or the file at a path."""
    name = f'tables["{role}"]'
    if isinstance(given, GivenTable):
        return given
    if isinstance(given, str | os.PathLike):
        file = read_file(Path(given))
    elif isinstance(given, Mapping) and given.get("type") == "FeatureCollection":
        file = File(name, json.dumps(given, default=str).encode())
    else:
        return GivenTable(read_table(Frame(name, given)), None)
    return GivenTable(read_table(file), file)
