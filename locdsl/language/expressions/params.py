"""The values of a model's params, after the user's overrides."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from decimal import Decimal
from graphlib import CycleError, TopologicalSorter
from numbers import Real

import numpy as np

from locdsl.errors import Place, input_error, suggestion
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.binding import Binder, Kind
from locdsl.language.expressions.evaluation import value
from locdsl.language.expressions.scope import Params, Scope
from locdsl.language.ids import as_number, as_typed
from locdsl.language.parsing.syntax import Param, Word
from locdsl.tables.cells import tidy
from locdsl.wording import code


def evaluate_params(
    declared: Mapping[str, Param], overrides: Mapping[str, object], file: str, errors: ErrorList
) -> Params:
    for name in overrides:
        errors.attempt(declared_param, declared, str(name), Place(file))
    values: dict[str, float | str | None] = dict.fromkeys(declared)
    scope = Scope(values, [])
    for name in _in_order_of_need(declared, errors):
        with errors.caught():
            param = declared[name]
            kind = _kind(param, scope)
            if name in overrides:
                Binder(scope).bind(param.value, kind)
                values[name] = _override(param, kind, overrides[name])
            else:
                values[name] = value(param.value, scope, kind)
    return values


def check_overrides(declared: Mapping[str, Param], overrides: Mapping[str, object], file: str) -> None:
    errors, numeric = ErrorList(), numeric_params(declared)
    for name, given in overrides.items():
        with errors.caught():
            param = declared_param(declared, str(name), Place(file))
            _override(param, Kind.NUMBER if name in numeric else Kind.TEXT, given)
    errors.stop_if_any()


def declared_param(declared: Mapping[str, Param], name: str, place: Place) -> Param:
    if name not in declared:
        fix = suggestion(name, declared) if declared else f"declare it, as in `param {name} = 1`"
        raise input_error(f"cannot set {code(name)}: the model has no such param", fix, place)
    return declared[name]


def name_or_param(word: Word, known: Collection[str], params: Params) -> str:
    """A bare word that is not a known name may be a param that holds one."""
    if word.text in known or word.quoted or word.text not in params:
        return word.text
    return as_typed(Scope(params, []).param(word.text))


def numeric_params(declared: Mapping[str, Param]) -> frozenset[str]:
    """The params that are numbers. A declaration settles that, whatever the values are."""
    samples: dict[str, float | str | None] = dict.fromkeys(declared)
    for name in _in_order_of_need(declared, ErrorList()):
        samples[name] = "" if _kind(declared[name], Scope(samples, [])) is Kind.TEXT else 0.0
    return frozenset(name for name, sample in samples.items() if sample != "")


def recorded(params: Params) -> dict[str, float | str]:
    """The params as a result stores them: 3 rather than 3.0, and infinity as text, which JSON can hold."""
    return {name: _recorded(one) for name, one in params.items() if one is not None}


def _recorded(one: float | str) -> float | str:
    if isinstance(one, str) or math.isinf(one):
        return as_typed(one)
    return int(one) if one.is_integer() and abs(one) < 2**53 else one


def _in_order_of_need(declared: Mapping[str, Param], errors: ErrorList) -> list[str]:
    """Params that depend on each other are reported and left out."""
    needs = {name: sorted(param.value.names & declared.keys()) for name, param in declared.items()}
    while True:
        try:
            return [name for name in TopologicalSorter(needs).static_order() if name in needs]
        except CycleError as error:
            cycle = error.args[1][::-1]
            path = " -> ".join(map(code, cycle if len(cycle) < 10 else [*cycle[:8], "…"]))
            fix = "give one of them a value that does not use the others"
            errors.add(f"these params depend on each other: {path}", fix, declared[cycle[0]].place)
            for name in cycle[1:]:
                del needs[name]


def _kind(param: Param, scope: Scope) -> Kind:
    return Kind.TEXT if Binder(scope).kind(param.value) is Kind.TEXT else Kind.NUMBER


def _override(param: Param, kind: Kind, given: object) -> float | str:
    number = None
    if isinstance(given, str):
        if kind is Kind.TEXT:
            return tidy(given)
        number = as_number(tidy(given).replace("−", "-").lower())
    elif isinstance(given, Real | Decimal | np.bool_):
        with suppress(OverflowError, ValueError):
            number = float(given)
    if number is None or math.isnan(number):
        wanted = "text" if kind is Kind.TEXT else "a number"
        fix = (
            "give it a text value"
            if kind is Kind.TEXT
            else "give a number with a decimal point, such as 0.25"
        )
        cause = f"param {code(param.name.text)} is {wanted}, and cannot be set to {code(str(given))}"
        raise input_error(cause, fix, param.place)
    return as_typed(number) if kind is Kind.TEXT else number
