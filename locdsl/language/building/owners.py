"""Which firms a model declares, and which existing sites each one runs."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from locdsl import limits
from locdsl.errors import Diagnostic, Place, input_error
from locdsl.game.model import Mask
from locdsl.language.building.profile import SiteIndex
from locdsl.language.data.owner_column import OwnerColumn
from locdsl.language.data.selection import what_names_hold
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.evaluation import condition
from locdsl.language.expressions.scope import Scope
from locdsl.language.ids import near_miss
from locdsl.language.parsing import syntax
from locdsl.language.parsing.outline import Outline, once
from locdsl.wording import code

Lines = Mapping[str, syntax.Setting]
"""The lines of a firm, other than `existing`, by their keywords."""


class Holding(NamedTuple):
    """Existing sites, with the lines of their first owner, which say what and how they produce."""

    sites: Mask
    lines: Lines
    savings: tuple[syntax.Expression, ...] = ()
    """What mergers have taken off their production cost."""


@dataclass(frozen=True)
class Owner:
    """A firm whose costs are not yet evaluated, so that a scenario can still move its sites."""

    name: str
    place: Place
    lines: Lines
    holdings: tuple[Holding, ...]
    is_valid: bool = True
    merged_at: Place | None = None
    """The last `merge` line by which the firm took over another."""

    @property
    def existing(self) -> Mask:
        sites: Mask = np.logical_or.reduce([holding.sites for holding in self.holdings])
        return sites


def lines_of_ownership(outline: Outline) -> list[syntax.Node]:
    """All the expressions that `declared_owners` evaluates."""
    group = [outline.firm_group] if outline.firm_group else []
    blocks: list[syntax.Firm | syntax.FirmGroup] = [*group, *outline.firms.values()]
    lines = (line for block in blocks for line in block.settings if line.name in ("existing", "sites"))
    return [*(each.owner for each in group), *lines]


def declared_owners(outline: Outline, index: SiteIndex, at_site: Scope) -> tuple[dict[str, Owner], ErrorList]:
    """The firms in the order declared. A firm with an error is kept, so that its other lines are checked."""
    errors, sites, group = ErrorList(), at_site.tables["site"], outline.firm_group
    table = OwnerColumn(group, at_site) if group else None
    members = _members(table, index) if table else {}
    blocks = {}
    for name, block in outline.firms.items():
        own = ErrorList()
        if name not in members:
            own.attempt(check_block, block, members)
        base = members.get(name) or Owner(name, block.name.place, {}, ())
        lines = {**base.lines, **(own_lines := _lines(block, own))}
        for one, other in (("attraction", "utility"), ("utility", "attraction")):
            if one in own_lines and other not in own_lines:
                lines.pop(other, None)
        existing = own.attempt(_existing, block, np.ones(len(sites), dtype=bool), index, at_site)
        if existing is None:
            existing = base.existing if base.holdings else np.zeros(len(sites), dtype=bool)
        is_valid = errors.passes(own.stop_if_any)
        blocks[name] = Owner(name, block.name.place, lines, (Holding(existing, lines),), is_valid)

    if table:
        table.warn_of_spellings(members, {name: block.name.place for name, block in outline.firms.items()})
        firms = [*members.values(), *blocks.values()]
        to_build_on = [line.value for firm in firms if (line := firm.lines.get("sites"))]
        table.note_unowned(np.logical_or.reduce([firm.existing for firm in firms]), to_build_on)
    before = [name for name, block in outline.firms.items() if group and _starts_before(block, group)]
    order = [*(name for name in before if name not in members), *members, *blocks]
    return {name: blocks.get(name) or members[name] for name in order}, errors


def check_block(block: syntax.Firm, members: Collection[str] = ()) -> None:
    """Checks what needs no table, for a firm that does not come from `firms from candidates`."""
    errors, name = ErrorList(), block.name
    if not name.text:
        errors.add("a firm's name cannot be blank", "give it a name", name.place)
    if "facilities" not in _lines(block, errors):
        fix = "add a line such as `facilities 2`; a firm that only runs `existing` sites has `facilities 0`"
        if close := near_miss(name.text, members):
            fix = f"did you mean {code(close)}, which is a firm in the table? If not, add `facilities 0`"
        errors.add(f"firm {code(name.text)} does not say how many `facilities` it opens", fix, name.place)
    errors.stop_if_any()


def _members(table: OwnerColumn, index: SiteIndex) -> dict[str, Owner]:
    """In alphabetical order, so that the order of the rows changes neither the turns nor the fingerprint."""
    errors, group = ErrorList(), table.group
    lines, place = _lines(group, errors), group.owner.place
    running = errors.attempt(_existing, group, table.firms != "", index, table.scope)
    errors.stop_if_any()
    cells = table.firms if running is None else np.where(running, table.firms, "")
    names = sorted(set(cells) - {""}, key=lambda name: (name.casefold(), name))
    if not names:
        cause = f"{table.title} names no firm, because it is blank for every site that counts"
        raise input_error(cause, "choose the column that holds each site's owner", place)
    if len(names) > limits.FIRMS:
        cause = f"{table.title} names {len(names):,} firms, over the limit of {limits.FIRMS:,}"
        raise input_error(cause, "choose the column that holds each site's owner, or keep fewer sites", place)
    table.warn_of_unknown(cells)
    return {name: Owner(name, place, lines, (Holding(cells == name, lines),)) for name in names}


def _lines(block: syntax.Firm | syntax.FirmGroup, errors: ErrorList) -> Lines:
    lines = once(((line.name, line) for line in block.settings), "the line", errors)
    if "attraction" in lines and "utility" in lines:
        fix = "keep only one; the attraction is `exp(utility)`"
        errors.add("a firm cannot have both `attraction` and `utility`", fix, lines["utility"].place)
    return {name: line for name, line in lines.items() if isinstance(line, syntax.Setting)}


def _existing(
    block: syntax.Firm | syntax.FirmGroup, among: Mask, index: SiteIndex, scope: Scope
) -> Mask | None:
    """The sites that the block's `existing` line picks, or None if it has no such line."""
    line = next((line for line in block.settings if isinstance(line, syntax.Existing)), None)
    if line is None:
        return None
    if isinstance(line.sites, syntax.Items):
        listed = np.zeros_like(among)
        listed[list(index.positions(line.sites.words))] = True
        return listed & among
    picked = condition(line.sites, scope, among)
    if not picked.any():
        hint = what_names_hold(line, scope.tables["site"], scope)
        cause = "no candidate site meets this condition, so it gives no existing site"
        scope.notes.append(Diagnostic(cause, f"check the condition{hint}", line.place, "warning"))
    return picked


def _starts_before(first: syntax.Node, second: syntax.Node) -> bool:
    return (first.place.line or 0, first.place.column or 0) < (
        second.place.line or 0,
        second.place.column or 0,
    )
