"""The values of `--vary`: lists and ranges, checked before any case is solved."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from itertools import islice

from locdsl.errors import Diagnostic, InputError, input_error, suggestion
from locdsl.language.model import Model
from locdsl.sweeps.cases import SCENARIO, Cases, Value, by_scenario, check_count, has_scenario_axis, varied
from locdsl.tables.cells import cell_text
from locdsl.wording import code

# A text value is tried in this many cases, and no more than this many values are tried.
_TRIES = 3
_MOST_TRIED = 50


def axis(model: Model, name: str, given: object) -> Cases:
    """The cases of one `--vary`, whose values are the option's text or any collection."""
    is_scenario = name == SCENARIO and has_scenario_axis(model)
    if name not in model.params and not is_scenario:
        known = [*model.params, *[SCENARIO] * has_scenario_axis(model)]
        raise input_error(f"the model has no param {code(str(name))}", suggestion(str(name), known))
    texts = _split(given) if isinstance(given, str) else _as_texts(given)
    if not texts or "" in texts:
        raise input_error(f"`--vary {name}={given}` has a blank value", f"write --vary {name}=V,V,…")
    if is_scenario:
        return by_scenario(model, texts)
    if name in model.numeric_params:
        texts = [value for text in texts for value in (_range(name, text) if ":" in text else [text])]
        for text in texts:
            _check_number(model, name, text)
    return varied(name, texts)


def check_texts(model: Model, cases: Cases, names: Iterable[str], settings: Mapping[str, Value]) -> None:
    """Refuse a text value with which no game can be built, since it is most likely misspelt."""
    names = [name for name in names if name in model.params and name not in model.numeric_params]
    values = dict.fromkeys((name, case.params[name]) for name in names for case in cases.items)
    for name, value in islice(values, _MOST_TRIED):
        having = [case for case in cases.items if case.params[name] == value and not case.error]
        failure = None
        for case in having[:: max(1, (len(having) - 1) // (_TRIES - 1))]:
            try:
                model.build({**settings, **case.params}, scenario=case.scenario)
            except InputError as error:
                failure = failure or error
            else:
                break
        else:
            if failure:
                cause = f"the model cannot be built with `--vary {name}={value}`"
                lead = Diagnostic(cause, "check the spelling of the value; the reason follows")
                raise InputError(lead, *failure.diagnostics)


def _split(text: str) -> list[str]:
    """A value that holds a comma goes in double quotes."""
    values = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])
    return [value.strip() for value in values]


def _as_texts(given: object) -> list[str]:
    return [cell_text(value) for value in (given if isinstance(given, Iterable) else [given])]


def _range(name: str, text: str) -> Sequence[str]:
    """FROM:TO:STEP in decimal arithmetic, so that 0.1:0.3:0.1 ends at 0.3 exactly. TO is always included."""
    form = f"write FROM:TO:STEP, as in --vary {name}=0.1:0.5:0.1"
    try:
        first, last, step = (Decimal(part) for part in text.split(":"))
    except (InvalidOperation, ValueError):
        raise input_error(f"cannot read the range `{name}={text}`", form) from None
    if not all(end.is_finite() and abs(end.adjusted()) < 300 for end in (first, last, step)):
        raise input_error(f"the range `{name}={text}` has a number that is too large or too small", form)
    if step == 0 or (last - first) / step < 0:
        fix = "use a positive step to go up, and a negative step to go down"
        raise input_error(f"in the range `{name}={text}`, steps of {step} never reach {last}", fix)
    steps = int((last - first) / step)
    check_count(steps + 1)
    values = dict.fromkeys([*(first + count * step for count in range(steps + 1)), last])
    return [format(value.normalize() + 0, "f") for value in values]


def _check_number(model: Model, name: str, text: str) -> None:
    try:
        model.check_params({name: text})
    except InputError:
        cause = f"`--vary {name}` has the value {code(text)}, but the param is a number"
        fix = f"write a list such as --vary {name}=0.1,0.2 or a range such as --vary {name}=0.1:0.5:0.1"
        raise input_error(cause, fix) from None
