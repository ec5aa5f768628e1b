"""The firm of each site under `firms from candidates`, and the checks of the owners' names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from locdsl import spellings
from locdsl.errors import Diagnostic, Place, input_error
from locdsl.game.model import Mask
from locdsl.language.data.clauses import allowed_checks, written
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.evaluation import condition, texts
from locdsl.language.expressions.scope import Scope
from locdsl.language.ids import id_suggestion
from locdsl.language.parsing import syntax
from locdsl.tables.cells import NO_VALUE
from locdsl.tables.combined import StackedTable
from locdsl.tables.source import Check
from locdsl.wording import code, counted, listed

_NO_OWNER = re.compile(
    r"\W*(unknown( owner)?|not (known|available|applicable|specified|reported|disclosed)|no (owner|parent)"
    r"|no data|unspecified|undisclosed|confidential|missing|vacant|tb[acd]|n\W+[ad]|k\W+a|others?|various"
    r"|misc|independents?|private|unbekannt|keine angabe|sonstige|inconnue?|autres?|desconocido|otros"
    r"|sconosciuto|onbekend|ukendt|uoplyst|ukjent|okänd|)\W*",
    re.IGNORECASE,
)
_WHERE = "before the braces of `firms`"


class OwnerColumn:
    """`firms` has the name of each site's firm, after `same` and `separate`, or "" for none."""

    def __init__(self, group: syntax.FirmGroup, scope: Scope) -> None:
        self.group, self.scope = group, scope
        self._sites, self._allowed = scope.tables["site"], allowed_checks(group)
        owner, self._header = group.owner, None
        if isinstance(owner, syntax.Reference) and owner.owner is None:
            # A param of the same name does not hide the column.
            self._header = self._sites.header(syntax.Word(owner.place, owner.name))
            self._cells = np.array(self._sites.table.text(self._header, allow_blank=True), dtype=object)
        elif isinstance(owner, syntax.Literal):
            fix = f"put the column in backticks: {code(written(owner))}"
            raise input_error("`by` needs a column, and this is one name for every site", fix, owner.place)
        else:
            self._cells = texts(owner, scope, np.ones(len(self._sites), dtype=bool))
        self.title = "the expression after `by`" if self._header is None else f"column {code(self._header)}"
        self._separate: set[str] = set()
        self.firms = self._regrouped()

    def _regrouped(self) -> NDArray[Any]:
        firms, errors, owners = self._cells.copy(), ErrorList(), set(self._cells)
        named: set[str] = set()
        separate: list[tuple[int, Place]] = []
        for clause in (one for one in self.group.clauses if isinstance(one, syntax.Option)):
            names = list(map(written, clause.values))
            for position, (name, word) in enumerate(zip(names, clause.values, strict=True)):
                if name in named:
                    errors.add(
                        f"the owner {code(name)} is named twice", "name it in one list only", word.place
                    )
                named.add(name)
                # The first name after `same` may be a new one.
                if (
                    name not in owners
                    and (position or clause.name == "separate")
                    and self._checks(Check.SIMILAR_NAMES)
                ):
                    self._warn(
                        f"no site has the owner {code(name)}",
                        id_suggestion(name, sorted(owners - {""})),
                        word.place,
                    )
            rows = np.isin(self._cells, np.array(names, dtype=object))
            if clause.name == "separate":
                separate += [(row, clause.place) for row in np.flatnonzero(rows).tolist()]
            elif names:
                firms[rows] = names[0]
        errors.stop_if_any()
        taken = set(firms)
        for row, place in separate:
            firms[row] = f"{firms[row] or 'Owner'} ({self._sites.ids[row]})"
            self._separate.add(firms[row])
            if firms[row] in taken:
                cause = f"this site would be the firm {code(firms[row])}, but that is another site's owner"
                raise input_error(cause, "rename that owner with `same`", place)
        return firms

    def warn_of_spellings(self, members: Collection[str], blocks: Mapping[str, Place]) -> None:
        """Two spellings of one owner would compete with each other, and hide its market power."""
        if not self._checks(Check.SIMILAR_NAMES):
            return
        sizes = Counter(self.firms)
        for names in spellings.groups({*members, *blocks} - self._separate):
            # Two `firm` blocks are meant to be two firms.
            if set(names).isdisjoint(members):
                continue
            names.sort(key=lambda name: (name not in members, -sizes[name], name.isupper(), len(name)))
            cause = f"{listed(map(code, names))} count as {'two' if len(names) == 2 else len(names)} firms, "
            cause += f"but their names differ only in {spellings.differences(names)}"
            if names[-1] in members:
                fix, place = f"add `same {_list(names)}` {_WHERE}", self._place(self.firms == names[-1])
            else:
                fix, place = "spell them alike", blocks[names[-1]]
            self._warn(
                cause, f"if they are one firm, {fix}; if not, add `allow {Check.SIMILAR_NAMES}`", place
            )

    def warn_of_unknown(self, firms: NDArray[Any]) -> None:
        """The plants whose owner is a word for no owner would set their prices together."""
        line = self._existing()
        # Whoever picks the sites by their owner has seen these values.
        by_owner = line and {*map(str.casefold, line.names)} & {*map(str.casefold, self.group.owner.names)}
        if (
            by_owner
            or (line and isinstance(line.sites, syntax.Items))
            or not self._checks(Check.UNKNOWN_OWNERS)
        ):
            return
        for name, size in sorted(Counter(firms).items()):
            if name and (name.lower() in NO_VALUE or (size > 1 and _NO_OWNER.fullmatch(name))):
                cause = f"{code(name)} counts as a firm with {counted(size, 'site')}, "
                cause += "but it looks like a missing value"
                fix = f"to make each site a firm of its own, add `separate {_list([name])}` {_WHERE}; "
                fix += f"if it is one firm, add `allow {Check.UNKNOWN_OWNERS}`"
                self._warn(cause, fix, self._place(firms == name))

    def note_unowned(self, owned: Mask, to_build_on: Sequence[syntax.Expression]) -> None:
        """A blank may mark a place to build on, or a plant that has dropped out of the market unnoticed.

        A site that some `sites where` condition picks is the first of these.
        """
        unowned, table, line = (self.firms == "") & ~owned, self._sites.table, self._existing()
        if isinstance(table, StackedTable):
            unowned &= np.isin(table.sources, table.sources[self.firms != ""])
        if line and not isinstance(line.sites, syntax.Items):
            running = ErrorList().attempt(condition, line.sites, replace(self.scope, notes=[]), unowned)
            unowned = unowned if running is None else running
        for picks in dict.fromkeys(to_build_on) if unowned.any() else ():
            picked = ErrorList().attempt(condition, picks, replace(self.scope, notes=[]), unowned)
            unowned = unowned if picked is None else unowned & ~picked
        if unowned.any() and self._checks(Check.UNKNOWN_OWNERS):
            names = listed(code(self._sites.labels[row]) for row in np.flatnonzero(unowned))
            cause = f"{counted(int(unowned.sum()), 'site belongs', 'sites belong')} to no firm, "
            cause += f"because {self.title} is blank: {names}"
            fix = f'if these are running plants, give them an owner, or add `separate [""]` {_WHERE}; '
            fix += f"if not, add `allow {Check.UNKNOWN_OWNERS}`"
            self.scope.notes.append(Diagnostic(cause, fix, self._place(unowned), "note"))

    def _existing(self) -> syntax.Existing | None:
        return next((line for line in self.group.settings if isinstance(line, syntax.Existing)), None)

    def _checks(self, check: Check) -> bool:
        return check not in self._allowed

    def _place(self, rows: Mask) -> Place:
        return self._sites.table.place(int(rows.argmax()), self._header)

    def _warn(self, cause: str, fix: str, place: Place) -> None:
        self.scope.notes.append(Diagnostic(cause, fix, place, "warning"))


def _list(names: Iterable[str]) -> str:
    return "[" + ", ".join('"' + name.replace('"', '""') + '"' for name in names) + "]"
