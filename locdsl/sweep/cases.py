"""The cases of a sweep, from a grid of values, a table, or both."""

import csv
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from locdsl.errors import Diagnostic, InputError, Place, input_error, suggestion
from locdsl.tables.numerals import is_number
from locdsl.tables.table import Table

MAX_CASES = 100_000

Value = float | str


@dataclass(frozen=True)
class Case:
    """`cells` is what the output shows of the case. One with an `error` is never solved."""

    params: Mapping[str, Value]
    cells: tuple[Value, ...]
    error: str | None = None


@dataclass(frozen=True)
class Cases:
    columns: tuple[str, ...]
    items: Sequence[Case]
    notes: tuple[Diagnostic, ...] = ()


def varied(name: str, values: str) -> Cases:
    """A value that holds a comma goes in double quotes."""
    texts = [
        text.strip() for text in next(csv.reader([" ".join(values.splitlines())], skipinitialspace=True), [])
    ]
    if not texts or "" in texts:
        raise input_error(f"`--vary {name}={values}` has a blank value", f"write --vary {name}=V,V,…")
    return Cases((name,), [Case({name: text}, (text,)) for text in texts])


def tabled(table: Table, is_numeric: Mapping[str, bool]) -> Cases:
    """`is_numeric` tells, for each of the model's params, whether it is a number."""
    place = Place(table.name)
    if not len(table):
        raise input_error("the table has no cases", "add a row for each, under the header", place)
    params = {
        match: name
        for name in is_numeric
        if (match := table.find(name)) and (match == name or match not in is_numeric)
    }
    if not params:
        fix = suggestion(table.columns[0], is_numeric)
        raise input_error(f"no column is a param of the model, not even `{table.columns[0]}`", fix, place)

    headers = [header for header in dict.fromkeys(table.columns) if header]
    errors: dict[int, str] = {}
    columns = [
        _values(table, header, is_numeric[params[header]], errors)
        if header in params
        else table.text(header, allow_blank=True)
        for header in headers
    ]
    items = []
    for index, cells in enumerate(zip(*columns, strict=True)):
        given = {
            params[header]: cell for header, cell in zip(headers, cells, strict=True) if header in params
        }
        items.append(Case(given, cells, errors.get(index)))

    notes = table.notes
    if carried := [header for header in headers if header not in params]:
        cause = "carried through, since they are no params: " + ", ".join(f"`{name}`" for name in carried)
        unset = [name for name in is_numeric if name not in params.values()]
        hint = "params with no column: " + ", ".join(f"`{name}`" for name in unset) if unset else None
        notes += (Diagnostic(cause, hint, place, "note"),)
    return Cases(tuple(params.get(header, header) for header in headers), items, notes)


def crossed(parts: Sequence[Cases]) -> Cases:
    """Every combination of one case from each part. The last part changes fastest."""
    if (total := math.prod(len(part.items) for part in parts)) > MAX_CASES:
        raise input_error(
            f"{total:,} cases are over the limit of {MAX_CASES:,}", "split the sweep, or vary less"
        )
    items = [
        Case(
            {name: value for case in cases for name, value in case.params.items()},
            tuple(cell for case in cases for cell in case.cells),
            next((case.error for case in cases if case.error), None),
        )
        for cases in itertools.product(*(part.items for part in parts))
    ]
    columns = tuple(column for part in parts for column in part.columns)
    return Cases(columns, items, tuple(note for part in parts for note in part.notes))


def error_cell(error: InputError) -> str:
    return " | ".join(map(diagnostic_cell, error.diagnostics))


def diagnostic_cell(item: Diagnostic) -> str:
    return (f"{item.place}: " if item.place else "") + item.cause + (f"; {item.cure}" if item.cure else "")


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
