"""Gives each market the curve of the first `demand` statement that it matches.

All that differs by family is in `markets/families.py`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from locdsl.errors import Diagnostic, InputError, input_error, suggestion
from locdsl.game.model import Demand, Family, Floats, Indices, Mask
from locdsl.language.data.selection import what_names_hold
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.evaluation import amounts, condition, numbers, refuse
from locdsl.language.expressions.rows import Rows
from locdsl.language.expressions.scope import Scope
from locdsl.language.parsing import syntax
from locdsl.language.parsing.outline import call_pattern, named_arguments, once
from locdsl.markets.families import CURVES, Curve
from locdsl.wording import code, counted, listed

FAMILIES = {family.name.lower(): family for family in CURVES}
OBSERVED = ("quantity", "price", "elasticity")
"""The arguments that give a curve by a point on it, in place of its parameters."""
SPENDING = ("size", "outside")
"""The arguments of `spending`, which is the demand under attraction."""

# Leaves room for sums over markets, and for the squares in the price formulas.
_LARGEST_REVENUE = 1e300


def takes_observed_point(family: Family) -> bool:
    return CURVES[family].through_point(*np.ones((3, 1))) is not None


def has_max_price(statement: syntax.Demand) -> bool:
    """Whether the family is one whose price is held down by a stated limit, and not by falling sales."""
    return "max_price" in CURVES[FAMILIES[statement.family.text]].optional


def check_arguments(statement: syntax.Demand) -> Family:
    """The statement's family, if the names of the arguments suit it."""
    name, place = statement.family.text, statement.family.place
    if name == "spending":
        named_arguments(statement.arguments, name, place, SPENDING[:1], SPENDING[1:])
        return Family.INELASTIC
    if name not in FAMILIES:
        fix = suggestion(name, [*FAMILIES, "spending"])
        raise input_error(f"there is no demand family {code(name)}", fix, place)
    family, errors = FAMILIES[name], ErrorList()
    curve = CURVES[family]
    given = once(((one.name.text, one) for one in statement.arguments), "the argument", errors)
    parameters, observed = curve.required + curve.optional, OBSERVED * takes_observed_point(family)
    forms = " or ".join(f"`{call_pattern(name, form)}`" for form in (parameters, observed) if form)

    is_observed = not given.keys().isdisjoint(OBSERVED)
    if is_observed and not given.keys().isdisjoint(parameters) and observed:
        cause = f"this {name} demand mixes the curve's parameters with an observed point"
        raise input_error(cause, f"write either {forms}", place)
    if given.keys() >= set(OBSERVED) and not observed:
        others = listed((other for other, one in FAMILIES.items() if takes_observed_point(one)), "or")
        cause = f"a quantity, a price and an elasticity do not determine {name} demand"
        raise input_error(cause, f"write {forms}, or use {others} demand", place)
    unknown = [one.name for one in given.values() if one.name.text not in parameters + observed]
    for word in unknown:
        fix = suggestion(word.text, parameters + observed)
        errors.add(f"{name} demand has no argument {code(word.text)}", fix, word.place)
    missing = [one for one in (OBSERVED if is_observed else curve.required) if one not in given]
    if missing and not unknown:
        errors.add(f"{name} demand needs {listed(map(code, missing))}", f"write {forms}", place)
    errors.stop_if_any()
    return family


def _fill_curves(
    statement: syntax.Demand, scope: Scope, markets: Mask, demand: Demand, observed: Floats
) -> None:
    """Writes the statement's curve into `demand`, and any observed quantity, for these markets."""
    errors = ErrorList()
    family = errors.attempt(check_arguments, statement)
    signed = ("elasticity", *(CURVES[family].signed if family is not None else Demand._fields))
    found: dict[str, Floats | None] = {}
    for argument in statement.arguments:
        earlier = replace(scope, arguments=dict(found))
        found[argument.name.text] = errors.attempt(_argument, argument, earlier, markets, signed)
    if family is None:
        raise errors.error()
    errors.stop_if_any()

    curve = CURVES[family]
    values = {name: column for name, column in found.items() if column is not None}
    written = {argument.name.text: argument.value for argument in statement.arguments}
    if "elasticity" in values:
        np.copyto(observed, values["quantity"], where=markets)
        values = _through_point(curve, values, written, scope)
    demand.family[markets] = family
    for name, column in values.items():
        np.copyto(getattr(demand, name), column, where=markets)

    buys = markets & (demand.alpha > 0)
    if curve.needs_positive_beta:
        slope = "beta" if "beta" in written else "elasticity"
        cause = f"`{slope}` is {{}}, so demand never falls as the price rises, and profit is unbounded"
        fix = f"make `{slope}` greater than 0, or use `inelastic` demand"
        refuse(buys & (demand.beta == 0), demand.beta, cause, fix, written[slope], scope)
    with np.errstate(all="ignore"):
        revenue = np.maximum(demand.alpha, 1) * curve(*demand[1:]).price_scale()
        is_too_steep = buys & curve(*demand[1:]).is_too_steep()
    cause = "with a `beta` of {}, demand falls too steeply to compute with"
    refuse(is_too_steep, demand.beta, cause, "make `beta` smaller", statement.arguments[-1].value, scope)
    cause = "revenue can reach {}, which is too large to compute with"
    fix = "measure quantities or money in larger units"
    refuse(buys & (revenue > _LARGEST_REVENUE), revenue, cause, fix, statement.arguments[-1].value, scope)


def _fill_spending(
    statement: syntax.Demand, scope: Scope, markets: Mask, size: Floats, outside: Floats
) -> None:
    check_arguments(statement)
    found: dict[str, Floats | None] = {}
    for argument in statement.arguments:
        name = argument.name.text
        values = amounts(
            argument.value, replace(scope, arguments=dict(found)), markets, f"the demand's `{name}`"
        )
        found[name] = np.where(markets, values, np.nan)
        np.copyto(size if name == "size" else outside, values, where=markets)


def _argument(argument: syntax.Argument, scope: Scope, markets: Mask, signed: Sequence[str]) -> Floats:
    """The argument's values, which are NaN in the markets of other statements."""
    name, values = argument.name.text, numbers(argument.value, scope, markets) + 0.0
    if name not in signed:
        cause = f"the demand's `{name}` is {{}}, but it cannot be negative"
        fix = "make it 0 or more, or leave the market out with `where`"
        refuse(values < 0, values, cause, fix, argument.value, scope)
    if name != "max_price":
        cause = f"the demand's `{name}` is {{}}, but it must be finite"
        refuse(np.isinf(values), values, cause, "give it a finite value", argument.value, scope)
    return np.where(markets, values, np.nan)


def _through_point(
    curve: type[Curve], point: Mapping[str, Floats], written: Mapping[str, syntax.Expression], scope: Scope
) -> dict[str, Floats]:
    quantity, price, elasticity = (np.abs(point[name]) for name in OBSERVED)
    buys = quantity > 0
    cause = "the observed `price` is {}, but an elasticity has a meaning only at a price above 0"
    refuse(buys & (price == 0), price, cause, "give the price that buyers paid", written["price"], scope)
    with np.errstate(all="ignore"):
        parameters = curve.through_point(quantity, price, elasticity) or {}
    for values in parameters.values():
        lost = buys & (~np.isfinite(values) | ((values == 0) & (elasticity > 0)))
        cause = "with an elasticity of {}, the curve's parameters are too large or too small to compute with"
        fix = "check the elasticity, which is a ratio such as 0.5 and not a percentage, and the units"
        refuse(lost, elasticity, cause, fix, written["elasticity"], scope)
    return {name: np.where(buys, values, 0.0) for name, values in parameters.items()}


class MatchedDemand(NamedTuple):
    demand: Demand
    statements: Sequence[syntax.Demand]
    matched: Indices
    """For each market, the position of its statement."""
    observed_quantity: Floats
    outside: Floats

    def by_statement(self, markets: Mask) -> Iterator[tuple[syntax.Demand, Indices]]:
        """Each statement that gives some of these markets their demand, with those markets."""
        for position, statement in enumerate(self.statements):
            if (found := np.flatnonzero(markets & (self.matched == position))).size:
                yield statement, found


def describe_markets(markets: Rows, found: Indices) -> str:
    more = f" and {found.size - 1:,} more" if found.size > 1 else ""
    return markets.describe("market", int(found[0])) + more


def build_curves(statements: Sequence[syntax.Demand], markets: Rows, scope: Scope) -> MatchedDemand:
    errors, count = ErrorList(), len(markets)
    demand = Demand(np.zeros(count, np.int8), *(np.zeros(count) for _ in Demand._fields[1:]))
    demand.max_price[:] = np.inf
    matched = np.zeros(count, dtype=np.intp)
    observed, outside = np.full(count, np.nan), np.zeros(count)
    unmatched = np.ones(count, dtype=bool)
    for position, statement in enumerate(statements):
        matches = unmatched
        if statement.where:
            found = errors.attempt(condition, statement.where.condition, scope, unmatched)
            if found is None:
                # Nobody knows which markets are left, so from here on only names are checked.
                found = unmatched = np.zeros(count, dtype=bool)
            matches = found
        unmatched = unmatched & ~matches
        matched[matches] = position
        if statement.family.text == "spending":
            errors.attempt(_fill_spending, statement, scope, matches, demand.alpha, outside)
        else:
            errors.attempt(_fill_curves, statement, scope, matches, demand, observed)
    for before, after in pairwise(statements):
        if before.where is None:
            cause = (
                f"this `demand` is never used, because the one on line {before.place.line} covers all markets"
            )
            fix = "put the `demand` statement that has no `where` last"
            scope.notes.append(Diagnostic(cause, fix, after.place, "warning"))
    if unmatched.any():
        errors.take(_unmatched(statements, markets, scope, unmatched).diagnostics)
    errors.stop_if_any()
    return MatchedDemand(demand, statements, matched, observed, outside)


def _unmatched(
    statements: Sequence[syntax.Demand], markets: Rows, scope: Scope, unmatched: Mask
) -> InputError:
    left = np.flatnonzero(unmatched)
    names = listed(code(markets.ids[market]) for market in left.tolist())
    cause = f"{counted(len(left), 'market matches', 'markets match')} no `demand` statement: {names}"
    last = statements[-1].where or statements[-1]
    held = what_names_hold(last, Rows(markets.table.take(left)), scope)
    fix = f"change a `where` to include them, or add a final `demand` statement with no `where`{held}"
    return input_error(cause, fix, last.place)
