"""Applies a scenario: its `set` lines to the params, and `merge`, `transfer` and `close` to the firms."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from locdsl import spellings
from locdsl.errors import Diagnostic, InputError, Place, input_error, suggestion
from locdsl.game.model import Game, Mask
from locdsl.language.building.formulas import Formula
from locdsl.language.building.owners import Holding, Owner
from locdsl.language.building.profile import SiteIndex
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.binding import Kind
from locdsl.language.expressions.evaluation import value, whole_number
from locdsl.language.expressions.params import declared_param, evaluate_params, name_or_param
from locdsl.language.expressions.scope import PAIR_LINES, Params, Scope
from locdsl.language.ids import as_typed
from locdsl.language.parsing import syntax
from locdsl.wording import code, listed

# The lines that follow the new owner, with what a missing one means, in the spelling of `Formula.formula`.
_LINES_OF_SELLING = {
    "transport": "distance",
    "tax": "0",
    "price taker": "0",
    "appeal": "0",
    "attraction": "",
    "utility": "",
    "margin": "1",
}
_LINES_OF_OPENING = {"sites": "", "opening": "0", "budget": "inf", "one per": ""}
_LINES_OF_A_NEW_FIRM = ("production", "capacity", "rising cost", "sites", *_LINES_OF_SELLING)


class Ownership:
    """The firms, as a scenario changes them. `scope` is that of `transport`, and takes the notes."""

    def __init__(self, owners: Mapping[str, Owner], index: SiteIndex, scope: Scope) -> None:
        self.owners = dict(owners)
        self._declared, self._index, self._scope = tuple(owners), index, scope
        self._acquirers: dict[str, str] = {}

    def apply(self, change: syntax.Merge | syntax.Transfer | syntax.Close, params: Params) -> None:
        """`params` are those in force at the line, and may hold the names of firms and sites."""
        if isinstance(change, syntax.Merge):
            self._merge(change, params)
        elif isinstance(change, syntax.Transfer):
            self._transfer(change, params)
        else:
            for name, sites in self._held(change.sites, params, self.owners).items():
                self._take(name, sites)

    def sell(self, ids: Iterable[str], seller: str | None, buyer: str, place: Place) -> None:
        """A divestiture: one more `transfer` line."""
        sites = syntax.Items(place, tuple(syntax.Word(place, one, quoted=True) for one in ids))
        if sites.words:
            by = None if seller is None else syntax.Word(place, seller, quoted=True)
            self._transfer(syntax.Transfer(place, sites, by, syntax.Word(place, buyer, quoted=True)), {})

    def successor(self, name: str) -> str:
        """The firm itself, or the one that has taken it over."""
        while name in self._acquirers:
            name = self._acquirers[name]
        return name

    def _merge(self, merge: syntax.Merge, params: Params) -> None:
        errors = ErrorList()
        found = [errors.attempt(self._firm, word, params) for word in merge.firms]
        for position, (word, firm) in enumerate(zip(merge.firms, found, strict=True)):
            if firm and any(firm is other for other in found[:position]):
                errors.add(f"firm {code(firm.name)} is listed twice", "list it once", word.place)
        if len(found) < 2:
            errors.add("a merger needs two or more firms", "list them, as in `merge A, B`", merge.place)
        errors.stop_if_any()

        acquirer, *targets = filter(None, found)
        for target in targets:
            if lost := list(self._differences(acquirer, target)):
                cause = f"{code(target.name)} differs from {code(acquirer.name)} in {listed(map(code, lost))}"
                self._note(
                    f"{cause}; the merged firm follows the lines of {code(acquirer.name)}", merge.place
                )
            self._give(acquirer.name, self.owners.pop(target.name).holdings)
            self._acquirers[target.name] = acquirer.name
        holdings = self.owners[acquirer.name].holdings
        if merge.saving:
            holdings = tuple(one._replace(savings=(*one.savings, merge.saving)) for one in holdings)
        self.owners[acquirer.name] = replace(acquirer, holdings=holdings, merged_at=merge.place)

    def _transfer(self, transfer: syntax.Transfer, params: Params) -> None:
        among = [self._firm(transfer.seller, params).name] if transfer.seller else list(self.owners)
        sellers = self._held(transfer.sites, params, among)
        self._refuse_shared(sellers, transfer.sites.place)
        name = name_or_param(transfer.buyer, [*self.owners, *self._acquirers], params)
        if name in self._acquirers:
            raise self._has_left(name, transfer.buyer.place)
        if name in sellers:
            site = code(self._index.ids[int(sellers[name].argmax())])
            cause = f"firm {code(name)} already runs {site}"
            raise input_error(cause, "remove that site from the list, or name another buyer", transfer.place)
        for seller, sites in sellers.items():
            if name not in self.owners:
                self.owners[name] = self._new_firm(name, transfer.buyer.place, self.owners[seller])
            if lost := self._unlike(self.owners[name], self.owners[seller], _LINES_OF_SELLING):
                cause = f"{code(seller)} differs from {code(name)} in {listed(map(code, lost))}"
                lines = "lines" if lost[1:] else "line"
                self._note(
                    f"{cause}; the sites that it sells follow the {lines} of {code(name)}", transfer.place
                )
            self._give(name, self._take(seller, sites))

    def _new_firm(self, name: str, place: Place, seller: Owner) -> Owner:
        if not name:
            raise input_error("a firm's name cannot be blank", "give it a name", place)
        if close := spellings.closest(name, [other for other in self._declared if other in self.owners]):
            fix = f"did you mean {code(close)}?"
            self._scope.notes.append(Diagnostic(f"{code(name)} is a new firm", fix, place, "warning"))
        lines = {word: line for word, line in seller.lines.items() if word in _LINES_OF_A_NEW_FIRM}
        return Owner(name, place, lines, (Holding(np.zeros_like(seller.existing), lines),))

    def _held(self, items: syntax.Items, params: Params, among: Iterable[str]) -> dict[str, Mask]:
        """The listed sites, by the firm that runs them."""
        errors, index = ErrorList(), self._index.with_params(params)
        existing = {name: self.owners[name].existing for name in among}
        index.positions(items.words)
        held: dict[str, Mask] = {}
        for word in items.words:
            (site,) = index.positions([word])
            holders = [name for name, sites in existing.items() if sites[site]]
            for name in holders:
                held.setdefault(name, np.zeros_like(existing[name]))[site] = True
            if not holders:
                nobody = "no firm runs" if len(existing) == len(self.owners) else "the seller does not run"
                fix = "list only `existing` sites that are still open at this line"
                errors.add(f"{nobody} the site {code(index.ids[site])}", fix, word.place)
        errors.stop_if_any()
        return held

    def _refuse_shared(self, sellers: Mapping[str, Mask], place: Place) -> None:
        if (shared := np.flatnonzero(np.sum(list(sellers.values()), axis=0) > 1)).size:
            names = [name for name, sites in sellers.items() if sites[shared[0]]]
            cause = f"the site {code(self._index.ids[shared[0]])} is run by {listed(map(code, names))}"
            raise input_error(cause, "say which firm sells it, as in `transfer [id] from A to B`", place)

    def _take(self, name: str, sites: Mask) -> list[Holding]:
        """The sites leave their owner, and lose what its mergers saved."""
        owner = self.owners[name]
        kept = tuple(one._replace(sites=one.sites & ~sites) for one in owner.holdings)
        self.owners[name] = replace(owner, holdings=kept)
        return [Holding(one.sites & sites, one.lines) for one in owner.holdings]

    def _give(self, name: str, holdings: Iterable[Holding]) -> None:
        owner = self.owners[name]
        gained = (holding for holding in holdings if holding.sites.any())
        self.owners[name] = replace(owner, holdings=(*owner.holdings, *gained))

    def _firm(self, word: syntax.Word, params: Params) -> Owner:
        name = name_or_param(word, [*self.owners, *self._acquirers], params)
        if name in self._acquirers:
            raise self._has_left(name, word.place)
        if name not in self.owners:
            raise input_error(f"there is no firm {code(name)}", suggestion(name, self.owners), word.place)
        return self.owners[name]

    def _has_left(self, name: str, place: Place) -> InputError:
        successor = code(self.successor(name))
        cause = f"firm {code(name)} no longer exists, because an earlier line merged it into {successor}"
        return input_error(cause, f"write {successor}", place)

    def _differences(self, acquirer: Owner, target: Owner) -> Iterator[str]:
        """The lines of the target that matter to the game and that a merger does not keep."""
        count = self._facilities(target)
        if count != self._facilities(acquirer):
            yield "facilities"
        yield from self._unlike(acquirer, target, _LINES_OF_SELLING | (_LINES_OF_OPENING if count[0] else {}))

    def _unlike(self, first: Owner, second: Owner, defaults: Mapping[str, str]) -> list[str]:
        return [
            word
            for word, default in defaults.items()
            if first.lines.get(word) is not second.lines.get(word)
            and (self._spelling(first, word) or default) != (self._spelling(second, word) or default)
        ]

    def _facilities(self, owner: Owner) -> tuple[int, bool]:
        line = owner.lines.get("facilities")
        count = whole_number(line.value, Scope(self._scope.params, []), "`facilities`") if line else 0
        return count, bool(line and count and line.at_most)

    def _spelling(self, owner: Owner, word: str) -> str | None:
        if (line := owner.lines.get(word)) is None:
            return None
        if word == "one per" and isinstance(line.value, syntax.Reference):
            return line.value.name.casefold()
        table = "market" if word == "margin" else "site"
        scope = (
            self._scope.in_line(word)
            if word in PAIR_LINES
            else self._scope.over(table, self._scope.tables[table])
        )
        kind = Kind.TRUTH if word == "sites" else Kind.NUMBER
        return " counting ".join(
            Formula.of(part, scope, kind).formula for part in (line.value, line.counting) if part
        )

    def _note(self, cause: str, place: Place) -> None:
        self._scope.notes.append(Diagnostic(cause, place=place, severity="note"))


class Step(NamedTuple):
    """A change of ownership, with the params that are in force at its line."""

    change: syntax.Merge | syntax.Transfer | syntax.Close
    params: Params


def apply_settings(
    scenario: syntax.Scenario | None,
    declared: Mapping[str, syntax.Param],
    given: Mapping[str, object],
    trial: Mapping[str, object],
    file: str,
    errors: ErrorList,
) -> tuple[Scope, list[Step]]:
    """The scope with the final params, and the scenario's other changes.

    The `set` lines apply after the values that the user has `given`, and after those of a fit or a draw.
    """
    overrides = {**given, **trial}
    scope, steps = Scope(evaluate_params(declared, overrides, file, errors), []), []
    for line in scenario.changes if scenario else ():
        if not isinstance(line, syntax.Set):
            steps.append(Step(line, scope.params))
            continue
        with errors.caught():
            name = declared_param(declared, line.name.text, line.name.place).name.text
            before = scope.param(name)
            after = overrides[name] = _new_value(line, before, scope)
            if name in given and after != before and name not in line.value.names:
                scope.notes.append(_replaces_given(line, after))
            scope = Scope(evaluate_params(declared, overrides, file, errors), scope.notes)
    return scope, steps


def mergers(
    scenario: syntax.Scenario, declared: Mapping[str, syntax.Param], given: Mapping[str, object], base: Game
) -> tuple[tuple[str, ...], ...]:
    """The firms of each `merge` line. Errors are left for the scenario's own build to report."""
    firms, ignored = [firm.name for firm in base.firms], ErrorList()
    return tuple(
        tuple(ignored.attempt(name_or_param, word, firms, params) or word.text for word in change.firms)
        for change, params in apply_settings(scenario, declared, given, {}, base.name, ignored)[1]
        if isinstance(change, syntax.Merge)
    )


def _replaces_given(line: syntax.Set, new: float | str) -> Diagnostic:
    name = line.name.text
    cause = f"the scenario sets {code(name)} to {code(as_typed(new))}, which replaces the value that you gave"
    fix = f"to build on the value that you give, write a line such as `set {name} = 1.2 * {name}`"
    return Diagnostic(cause, None if isinstance(new, str) else fix, line.place, "warning")


def _new_value(line: syntax.Set, before: float | str, scope: Scope) -> float | str:
    if not isinstance(before, str):
        return value(line.value, scope, Kind.NUMBER)
    if isinstance(word := line.value, syntax.Reference) and word.name not in scope.params:
        fix = f'if it is text, put it in double quotes: "{word.name}"'
        raise input_error(f"there is no param {code(word.name)}", fix, word.place)
    return value(line.value, scope, Kind.TEXT)
