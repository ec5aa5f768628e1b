"""What the names in an expression mean at one place in a model, and in which row it has no value."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from locdsl.errors import Diagnostic, InputError, input_error, suggestion
from locdsl.game.model import Floats
from locdsl.language.error_list import already_reported
from locdsl.language.expressions import terms
from locdsl.language.expressions.rows import Rows
from locdsl.language.expressions.terms import Frame, Term, UndefinedError, Values
from locdsl.language.parsing.syntax import Node, Reference, Word
from locdsl.wording import code, counted, listed

Params = Mapping[str, float | str | None]
"""None is the value of a param whose own error has been reported."""

OWNERS = ("market", "site")
PAIR_LINES = ("transport", "tax", "appeal", "attraction", "utility")
"""The lines of a firm that have a value for each pair of a market and a site."""

_PAIR_LINES = listed(map(code, PAIR_LINES))


class TableColumn(NamedTuple):
    """A column that may yet be read as numbers or as text."""

    owner: str
    rows: Rows
    header: str


@dataclass(frozen=True)
class Scope:
    """Bare names are columns of `tables[bare]`. With two tables, as in `transport`, they cannot be."""

    params: Params
    notes: list[Diagnostic]
    tables: Mapping[str, Rows] = field(default_factory=dict)
    bare: str | None = None
    arguments: Mapping[str, Floats | None] = field(default_factory=dict)
    line: str = "transport"
    """The firm's line, where there are two tables."""

    def over(self, owner: str, rows: Rows) -> Scope:
        return replace(self, tables={owner: rows}, bare=owner)

    def between(self, markets: Rows, sites: Rows) -> Scope:
        return replace(self, tables={"market": markets, "site": sites}, bare=None)

    def in_line(self, line: str) -> Scope:
        return replace(self, line=line)

    @property
    def is_over_pairs(self) -> bool:
        return bool(self.tables) and self.bare is None

    def param(self, name: str) -> float | str:
        if (value := self.params[name]) is None:
            raise already_reported()
        return value

    def values_named_in(self, nodes: Iterable[Node]) -> tuple[float | str | None, ...]:
        """The values of the params that these nodes may read."""
        names = frozenset[str]().union(*(node.names for node in nodes))
        return tuple(value for name, value in self.params.items() if name in names)

    def resolve(self, reference: Reference) -> terms.Term | TableColumn:
        name = reference.name
        if reference.owner:
            return self._qualified(reference, reference.owner)
        if name in self.arguments:
            if (values := self.arguments[name]) is None:
                raise already_reported()
            return terms.Column("market", name, values)
        if name in self.params:
            self._refuse_clash(reference)
            return terms.Constant(self.param(name))
        if self.is_over_pairs and name == "distance":
            return terms.Distance()
        if self.bare and (header := self.tables[self.bare].table.find(name)) is not None:
            return TableColumn(self.bare, self.tables[self.bare], header)
        if name == "inf":
            return terms.Constant(math.inf)
        raise self._unknown(reference)

    def _qualified(self, reference: Reference, owner: Word) -> TableColumn:
        if owner.text not in OWNERS:
            cause = f"only `site` or `market` may come before a dot, not {code(owner.text)}"
            fix = "write `site.COLUMN` or `market.COLUMN`; put a column's name with a dot in backticks"
            raise input_error(cause, fix, owner.place)
        if (rows := self.tables.get(owner.text)) is None:
            fix = f"only {_PAIR_LINES} can use both the site and the market" if self.tables else "use a param"
            raise input_error(f"the columns of a {owner.text} cannot be used here", fix, reference.place)
        return TableColumn(owner.text, rows, rows.header(Word(reference.place, reference.name)))

    def _refuse_clash(self, reference: Reference) -> None:
        name = reference.name
        if self.is_over_pairs and name == "distance":
            raise input_error(
                "`distance` is both a param and the distance", "rename the param", reference.place
            )
        if owners := [owner for owner, rows in self.tables.items() if name in rows.table.columns]:
            spellings = listed((f"`{owner}.{name}`" for owner in owners if owner in OWNERS), "or")
            fix = "rename the param" + (spellings and f", or write {spellings} for the column")
            raise input_error(f"{code(name)} is both a param and a column", fix, reference.place)

    def _unknown(self, reference: Reference) -> InputError:
        name, place = reference.name, reference.place
        if name == "distance":
            return input_error(
                f"`distance` has a value only in a firm's {_PAIR_LINES}", "move this term there", place
            )
        if not self.tables:
            fix = suggestion(name, self.params) if self.params else f"declare it, as in `param {name} = 1`"
            return input_error(f"there is no param {code(name)}", fix, place)
        if self.bare is None:
            owners = [owner for owner, rows in self.tables.items() if rows.table.find(name)]
            if spellings := listed((f"`{owner}.{name}`" for owner in owners), "or"):
                return input_error(
                    f"in `{self.line}`, the column {code(name)} must name its table",
                    f"write {spellings}",
                    place,
                )
            columns = [f"{owner}.{one}" for owner, rows in self.tables.items() for one in rows.table.columns]
            return input_error(
                f"there is no param {code(name)}",
                suggestion(name, ["distance", *self.params, *columns]),
                place,
            )

        table = self.tables[self.bare].table
        others = [*self.arguments, *self.params]
        fix = suggestion(name, [*filter(None, table.columns), *others])
        if fix.endswith("?") and any(f"`{other}`" in fix for other in others):
            return input_error(f"there is no column or param {code(name)}", fix, place)
        return table.unknown(name, place)


NO_TABLE = Frame({}, active=np.array(True))


def evaluate(term: Term, scope: Scope, frame: Frame) -> Values:
    try:
        with np.errstate(all="ignore"):
            return term.evaluate(frame)
    except UndefinedError as error:
        where = describe_position(scope, frame, error.at, error.count) if error.varies else ""
        raise input_error(error.cause + where, error.fix, error.place) from None


def describe_position(scope: Scope, frame: Frame, at: Sequence[int], count: int = 1) -> str:
    if scope.is_over_pairs:
        market, site = frame.rows["market"].flat[at[0]], frame.rows["site"].flat[at[1]]
        origin = scope.tables["site"].describe("site", int(site))
        return f" on the way from {origin} to {scope.tables['market'].describe('market', int(market))}"
    if scope.bare is None:
        return ""
    more = f", and {counted(count - 1, 'more row')}" if count > 1 else ""
    return f" for {scope.tables[scope.bare].describe(scope.bare, at[0])}{more}"
