"""What an editor can learn from a model, even from one that has errors."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from locdsl.errors import Diagnostic, InputError
from locdsl.language.building.builder import Builder
from locdsl.language.data.clauses import TableStatement, allowed_checks
from locdsl.language.data.store import Store
from locdsl.language.expressions.rows import Rows
from locdsl.language.expressions.scope import Params
from locdsl.language.parsing import syntax
from locdsl.language.parsing.outline import Outline
from locdsl.tables.table import Table

_CELLS_SHOWN = 3


@dataclass(frozen=True)
class Names:
    params: Params = field(default_factory=dict)
    columns: Mapping[str, Mapping[str, list[str]]] = field(default_factory=dict)
    """Under `market`, `site` and `link`: each column of that table, with its first few cells."""
    firms: Mapping[str, int] = field(default_factory=dict)
    """Each firm, with the number of its existing sites."""
    sites: Mapping[str, str] = field(default_factory=dict)
    """Each site's id, with its label."""


class Inspection(NamedTuple):
    diagnostics: tuple[Diagnostic, ...]
    names: Names


def names_found(builder: Builder, outline: Outline, store: Store) -> Names:
    """Where a statement has errors, its columns come from its tables as they are in the files."""
    markets, sites = builder.markets, builder.sites
    market_columns = _columns([markets.table] if markets else _tables_read([outline.markets], store))
    site_columns = _columns([sites.table] if sites else _tables_read(outline.candidates, store))
    if not sites and not (outline.candidates and all(one.table for one in outline.candidates)):
        site_columns = market_columns | site_columns
    link_columns = _columns(_tables_read([outline.distance], store))
    return Names(
        builder.params,
        {"market": market_columns, "site": site_columns, "link": link_columns},
        {name: int(owner.existing.sum()) for name, owner in builder.declared.items()},
        dict(zip(sites.ids, sites.labels, strict=True)) if sites else {},
    )


def _tables_read(statements: Iterable[TableStatement | None], store: Store) -> Iterator[Table]:
    for statement in filter(None, statements):
        joined = (clause.table for clause in statement.clauses if isinstance(clause, syntax.Join))
        for written in filter(None, (statement.table, *joined)):
            with suppress(InputError):
                yield store.table(written, allowed_checks(statement))


def _columns(tables: Iterable[Table]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for table in tables:
        first = Rows(table.take(list(range(min(len(table), _CELLS_SHOWN)))))
        found = {header: first.texts(header) for header in table.columns if header} | found
    return found
