"""Applies a scenario's `set` lines, after the values that the caller gave."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from locdsl.errors import Diagnostic, input_error
from locdsl.game.model import Game
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.binding import Kind
from locdsl.language.expressions.evaluation import value
from locdsl.language.expressions.params import declared_param, evaluate_params, name_or_param
from locdsl.language.expressions.scope import Params, Scope
from locdsl.language.ids import as_typed
from locdsl.language.parsing import syntax
from locdsl.wording import code


class Step(NamedTuple):
    """A change of ownership, with the params that are in force at its line."""

    change: syntax.Merge | syntax.Transfer | syntax.Close
    params: Params


def apply_settings(
    scenario: syntax.Scenario | None,
    declared: Mapping[str, syntax.Param],
    given: Mapping[str, object],
    file: str,
    errors: ErrorList,
) -> tuple[Scope, list[Step]]:
    """The scope with the final params, and the scenario's other changes."""
    scope, steps = Scope(evaluate_params(declared, given, file, errors), []), []
    overrides = dict(given)
    for line in scenario.changes if scenario else ():
        if not isinstance(line, syntax.Set):
            steps.append(Step(line, scope.params))
            continue
        with errors.caught():
            name = declared_param(declared, line.name.text, line.name.place).name.text
            before = scope.param(name)
            after = overrides[name] = _new_value(line, before, scope)
            if name in given and after != before and name not in syntax.names_in(line.value):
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
        for change, params in apply_settings(scenario, declared, given, base.name, ignored)[1]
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
