"""A model that is parsed once, and builds a Game for each set of params."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from threading import Lock
from typing import Any

from locdsl import limits
from locdsl.errors import Diagnostic, InputError, Place, input_error
from locdsl.game.model import Game
from locdsl.language.building.builder import Builder
from locdsl.language.data.inline import point_at_cell
from locdsl.language.data.store import Store, tables_in
from locdsl.language.error_list import capped
from locdsl.language.expressions.params import check_overrides, numeric_params
from locdsl.language.parsing import syntax
from locdsl.language.parsing.outline import Outline
from locdsl.language.parsing.parser import parse
from locdsl.language.parsing.source import Source
from locdsl.tables.encoding import decode
from locdsl.tables.source import File, read_file


class Model:
    """`file` names the model in messages. Paths in it are sought in `files`, and then from `folder`."""

    def __init__(
        self, file: str, text: str, folder: str | Path, files: Mapping[str, File] | None = None
    ) -> None:
        _check_length(len(text), file)
        self._source = Source(file, text)
        self._outline = Outline(parse(self._source))
        self._store = Store(self._source, Path(folder), files or {})
        self._lock = Lock()

    @classmethod
    def read(cls, path: str | Path) -> Model:
        path = Path(path)
        file = read_file(path)
        _check_length(len(file.content), file.name)
        return cls(file.name, decode(file), path.parent)

    @property
    def params(self) -> tuple[str, ...]:
        return tuple(self._outline.params)

    @property
    def numeric_params(self) -> frozenset[str]:
        return numeric_params(self._outline.params)

    @property
    def firm_names(self) -> tuple[str, ...]:
        return tuple(self._outline.firms)

    @property
    def files(self) -> tuple[Path, ...]:
        """The model's own file and its tables' files, of those that are on this machine."""
        names = [self._source.file, *(file.name for file in self._files().values())]
        return tuple(path.resolve() for path in map(Path, names) if path.exists())

    @property
    def digest(self) -> str:
        """Of the model's text and its files' bytes. Sweep files store it, so the recipe must never change."""
        digest = hashlib.sha256(self._source.text.encode())
        for file in self._files().values():
            digest.update(hashlib.sha256(file.content).digest())
        return f"sha256:{digest.hexdigest()}"

    def check_params(self, params: Mapping[str, object]) -> None:
        """Raise `InputError` for an unknown name or a value of the wrong kind. No table is read."""
        check_overrides(self._outline.params, params, self._source.file)

    def bundle(self) -> Model:
        """A copy that carries every file that it names, and so builds on any machine."""
        return Model(self._source.file, self._source.text, self._store.folder, self._files())

    def build(
        self,
        params: Mapping[str, object] | None = None,
        tables: Mapping[str, object] | None = None,
        *,
        scenario: str | None = None,
        every_claim: bool = False,
    ) -> Game:
        """`expect` lines are written for the declared params and tables. With others, those that no longer
        fit are left out with a note, unless `every_claim` makes that an error.
        """
        if scenario is not None:
            raise input_error(f"the model has no scenario `{scenario}`", "leave out `--scenario`")
        for name, given in (("params", params), ("tables", tables)):
            if not isinstance(given, Mapping | None):
                raise input_error(f"`{name}` is a {type(given).__name__}", "pass a dict, by name")
        try:
            with self._lock:
                builder = Builder(self._source.file, self._outline, self._store, params or {}, tables or {})
                game = builder.game(every_claim or not (params or tables))
        except InputError as error:
            raise InputError(*self._polished(error.diagnostics)) from None
        except MemoryError:
            fix = "keep fewer markets or sites, or free some memory"
            raise input_error(
                "the game needs more memory than is free", fix, Place(self._source.file)
            ) from None
        return replace(game, notes=tuple(self._polished(game.notes)))

    def __reduce__(self) -> tuple[Any, ...]:
        # A `Path` made on Windows cannot be unpickled on Linux.
        return Model, (self._source.file, self._source.text, self._store.folder.as_posix(), self._store.files)

    def _files(self) -> dict[str, File]:
        return self._store.files_of(self._outline)

    def _polished(self, diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
        def line(diagnostic: Diagnostic) -> float:
            place = diagnostic.place
            return place.line or 0 if place and place.file == self._source.file else math.inf

        shown = capped(sorted(diagnostics, key=line))
        for table in tables_in(self._outline):
            if isinstance(table, syntax.Inline):
                shown = [point_at_cell(self._source, table, diagnostic) for diagnostic in shown]
        return shown


def _check_length(length: int, file: str) -> None:
    if length > limits.MODEL_BYTES:
        cause = f"the model is over the limit of {limits.MODEL_BYTES // 10**6} MB"
        raise input_error(cause, 'move its tables to files, as in `markets from "towns.csv"`', Place(file))
