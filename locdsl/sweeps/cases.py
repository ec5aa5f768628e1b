"""The cases of a sweep, from a grid of values, a table, or both."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from locdsl.errors import Diagnostic, InputError, Place, input_error, suggestion
from locdsl.language.model import Model
from locdsl.tables.cells import cell_text
from locdsl.tables.numerals import is_number
from locdsl.tables.table import Table
from locdsl.wording import code, listed

MAX_CASES = 100_000

SCENARIO = "scenario"
"""The title of the axis of scenarios."""
BASE = "base"
"""On that axis, the model as it is written."""

Value = float | str


@dataclass(frozen=True)
class Case:
    """`cells` is what the output shows of the case. One with an `error` is never solved."""

    params: Mapping[str, Value]
    cells: tuple[Value, ...]
    error: str | None = None
    scenario: str | None = None


@dataclass(frozen=True)
class Cases:
    """`axes` are those of the `columns` that change the game. The others are only carried through."""

    columns: tuple[str, ...]
    items: Sequence[Case]
    axes: tuple[str, ...]
    notes: tuple[Diagnostic, ...] = ()


def varied(name: str, values: Sequence[Value]) -> Cases:
    """A case for each value of one param."""
    return Cases((name,), [Case({name: value}, (value,)) for value in values], (name,))


def by_scenario(model: Model, names: Sequence[Value]) -> Cases:
    """A case for each of the scenarios named."""
    title = SCENARIO if SCENARIO not in model.params else f"{SCENARIO}_name"
    items = [Case({}, (name,), scenario=_scenario(model, cell_text(name))) for name in names]
    return Cases((title,), items, (title,))


def has_scenario_axis(model: Model) -> bool:
    """Whether the name `scenario` stands for the model's scenarios, in `--vary` and in a table of cases."""
    return bool(model.scenario_names) and SCENARIO not in model.params


def tabled(table: Table, model: Model) -> Cases:
    """A case for each row. Columns that are named after params set them."""
    place = Place(table.name)
    if not len(table):
        raise input_error("the table has no cases", "add a row for each, under the header", place)
    known = [*model.params, *[SCENARIO] * has_scenario_axis(model)]
    axes = {
        match: name for name in known if (match := table.find(name)) and (match == name or match not in known)
    }
    if not axes:
        fix = suggestion(table.columns[0], known)
        raise input_error(f"no column is a param of the model, not even `{table.columns[0]}`", fix, place)

    headers = [header for header in dict.fromkeys(table.columns) if header]
    errors: dict[int, str] = {}
    columns = [
        _values(table, header, axes[header] in model.numeric_params, errors)
        if axes.get(header) in model.params
        else table.text(header, allow_blank=True)
        for header in headers
    ]
    items = []
    for index, cells in enumerate(zip(*columns, strict=True)):
        given = {axes[header]: cell for header, cell in zip(headers, cells, strict=True) if header in axes}
        name = str(given.pop(SCENARIO, "")) if has_scenario_axis(model) else ""
        scenario = _scenario(model, name, table.place(index)) if name else None
        items.append(Case(given, cells, errors.get(index), scenario))

    notes = table.notes
    if carried := [header for header in headers if header not in axes]:
        cause = "these columns are not params, and are carried through: " + ", ".join(map(code, carried))
        unset = [name for name in model.params if name not in axes.values()]
        hint = "these params have no column: " + ", ".join(map(code, unset)) if unset else None
        notes += (Diagnostic(cause, hint, place, "note"),)
    return Cases(tuple(axes.get(header, header) for header in headers), items, tuple(axes.values()), notes)


def crossed(parts: Sequence[Cases]) -> Cases:
    """Every combination of one case from each part. The last part changes fastest."""
    check_count(math.prod(len(part.items) for part in parts))
    axes = [axis for part in parts for axis in part.axes]
    if twice := [axis for axis in dict.fromkeys(axes) if axes.count(axis) > 1]:
        fix = "give its values in one place: `--vary`, `--scenario` or a column of `--cases`"
        raise input_error(f"{listed(map(code, twice))} is varied twice", fix)
    items = [
        Case(
            {name: value for case in cases for name, value in case.params.items()},
            tuple(cell for case in cases for cell in case.cells),
            next((case.error for case in cases if case.error), None),
            next((case.scenario for case in cases if case.scenario), None),
        )
        for cases in itertools.product(*(part.items for part in parts))
    ]
    columns = tuple(column for part in parts for column in part.columns)
    return Cases(columns, items, tuple(axes), tuple(note for part in parts for note in part.notes))


def check_count(cases: int) -> None:
    """Refuse a sweep of too many cases, before they are made."""
    if cases > MAX_CASES:
        cause = f"{cases:,} cases are over the limit of {MAX_CASES:,}"
        raise input_error(cause, "split the sweep, or use fewer values")


def error_cell(error: InputError) -> str:
    """An error's messages on one line."""
    return " | ".join(map(diagnostic_cell, error.diagnostics))


def diagnostic_cell(item: Diagnostic) -> str:
    """A message on one line."""
    return (f"{item.place}: " if item.place else "") + item.cause + (f"; {item.cure}" if item.cure else "")


def _scenario(model: Model, name: str, place: Place | None = None) -> str | None:
    if name in model.scenario_names:
        return name
    if name == BASE:
        return None
    fix = suggestion(name, [BASE, *model.scenario_names])
    raise input_error(f"the model has no scenario {code(name)}", fix, place)


def _values(table: Table, header: str, numeric: bool, errors: dict[int, str]) -> Sequence[Value]:
    """A param's column. A bad cell fails its own case, and is noted in `errors`."""
    texts = table.text(header, allow_blank=True)
    values: list[Value] = list(texts)
    good = []
    for index, text in enumerate(texts):
        if is_number(text) if numeric else text:
            good.append(index)
            continue
        try:
            row = table.take([index])
            values[index] = row.numbers(header).item() if numeric else row.text(header)[0]
        except InputError as error:
            errors.setdefault(index, error_cell(error))
    if numeric:
        for index, number in zip(good, table.take(good).numbers(header, allow_infinite=True), strict=True):
            values[index] = float(number)
    return values
