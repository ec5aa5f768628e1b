"""What an editor can learn from a model, even from one that has errors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from locdsl.errors import Diagnostic
from locdsl.language.building.builder import Builder
from locdsl.language.data.store import Store
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.rows import Rows
from locdsl.language.expressions.scope import Params
from locdsl.language.parsing import syntax
from locdsl.language.parsing.outline import Outline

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
    """Where a table's clauses have errors, its columns come from the table as it is in the file."""

    def columns(
        rows: Rows | None, statement: syntax.Markets | syntax.Candidates | syntax.Distance | None
    ) -> dict[str, list[str]]:
        table = rows.table if rows else None
        if table is None and statement and statement.table:
            table = ErrorList().attempt(store.table, statement.table)
        if table is None:
            return {}
        first = Rows(table.take(list(range(min(len(table), _CELLS_SHOWN)))))
        return {header: first.texts(header) for header in table.columns if header}

    markets, sites = columns(builder.markets, outline.markets), builder.sites
    candidates = next((one for one in outline.candidates if one.table), None)
    return Names(
        builder.params,
        {
            "market": markets,
            "site": columns(sites, candidates) if sites or candidates else markets,
            "link": columns(None, outline.distance),
        },
        {name: int(owner.existing.sum()) for name, owner in builder.declared.items()},
        dict(zip(sites.ids, sites.labels, strict=True)) if sites else {},
    )
