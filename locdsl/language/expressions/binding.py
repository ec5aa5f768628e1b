"""Checks an expression's names and types, and turns it into a term."""

from __future__ import annotations

from dataclasses import replace
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from locdsl import limits
from locdsl.errors import Diagnostic, InputError, Place, input_error, suggestion
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions import terms
from locdsl.language.expressions.rows import Reading
from locdsl.language.expressions.scope import OWNERS, Scope, TableColumn
from locdsl.language.ids import as_number, as_typed, near_miss
from locdsl.language.parsing import syntax
from locdsl.wording import code, counted


class Kind(Enum):
    NUMBER = "a number"
    TEXT = "text"
    TRUTH = "a condition"


# The fewest and the most arguments, and an example.
FUNCTIONS = {
    "min": (2, None, "min(a, b)"),
    "max": (2, None, "max(a, b)"),
    **{name: (1, 1, f"{name}(x)") for name in ("abs", "sqrt", "exp", "log", "floor", "ceil")},
    "round": (1, 2, "round(x)"),
    "if": (3, 3, "if(condition, a, b)"),
}
_OTHER_NAMES = {"ln": "`log`", "pow": "`x ^ y`", "power": "`x ^ y`", "log10": "`log(x) / log(10)`"}


class Binder:
    """Binds one expression. `columns` gathers the table columns that it reads."""

    def __init__(self, scope: Scope) -> None:
        self.columns: dict[str, NDArray[Any]] = {}
        self._scope = scope
        self._errors = ErrorList()

    def bind(self, expression: syntax.Expression, wanted: Kind) -> terms.Term:
        term = self._term(expression, wanted)
        self._errors.stop_if_any()
        return term

    def kind(self, expression: syntax.Expression) -> Kind | None:
        """None for a column, which is read as whatever its place calls for."""
        match expression:
            case syntax.Literal(value=value):
                return Kind.TEXT if isinstance(value, str) else Kind.NUMBER
            case syntax.Reference():
                meaning = self._errors.attempt(self._scope.resolve, expression)
                if meaning is None or isinstance(meaning, TableColumn):
                    return None
                is_text = isinstance(meaning, terms.Constant) and isinstance(meaning.value, str)
                return Kind.TEXT if is_text else Kind.NUMBER
            case syntax.Call(function=syntax.Word(text="if"), arguments=(_, then, otherwise)):
                kinds = (self.kind(then), self.kind(otherwise))
                return next((kind for kind in Kind if kind in kinds), None)
            case syntax.Call(function=function):
                return Kind.TRUTH if function.text == "not" else Kind.NUMBER
            case syntax.Chain(operators=operators):
                return Kind.TRUTH if operators[0] in ("and", "or") else Kind.NUMBER
        return Kind.TRUTH

    def _term(self, expression: syntax.Expression, wanted: Kind, blanks: bool = False) -> terms.Term:
        try:
            if isinstance(expression, syntax.Call) and expression.function.text == "if":
                _check_call(expression)
                condition, *values = expression.arguments
                test = self._term(condition, Kind.TRUTH)
                return terms.Choice(test, *[self._term(value, wanted, blanks) for value in values])
            kind = self.kind(expression)
            if kind is Kind.TRUTH and wanted is Kind.NUMBER:
                return terms.Choice(self._term(expression, kind), terms.Constant(1.0), terms.Constant(0.0))
            term = self._plain_term(expression, wanted, blanks)
            if kind is not wanted and (kind is not None or wanted is Kind.TRUTH):
                raise _mismatch(expression, kind, wanted)
        except InputError as error:
            self._errors.take(error.diagnostics)
            return terms.Constant(0.0)
        return term

    def _plain_term(self, expression: syntax.Expression, wanted: Kind, blanks: bool) -> terms.Term:
        match expression:
            case syntax.Literal(value=value):
                return terms.Constant(value)
            case syntax.Reference():
                return self._reference(expression, wanted, blanks)
            case syntax.Call():
                return self._call(expression)
            case syntax.Chain(operators=("and" | "or" as operator, *_), operands=operands):
                return terms.Junction(operator == "and", tuple([self._term(o, Kind.TRUTH) for o in operands]))
            case syntax.Chain(operators=operators, operands=operands):
                numbers = tuple([self._term(operand, Kind.NUMBER) for operand in operands])
                return terms.Apply(expression.place, operators, numbers)
            case syntax.Comparison():
                return self._comparison(expression)
            case syntax.Membership():
                return self._membership(expression)

    def _reference(self, reference: syntax.Reference, wanted: Kind, blanks: bool) -> terms.Term:
        meaning = self._scope.resolve(reference)
        if not isinstance(meaning, TableColumn):
            return meaning
        reading = (
            Reading.NUMBER if wanted is Kind.NUMBER else Reading.TEXT_OR_BLANK if blanks else Reading.TEXT
        )
        column = meaning.rows.column(meaning.owner, reference.name, meaning.header, reading)
        self.columns[f"{column.owner}.{column.name}"] = column.values
        return column

    def _call(self, call: syntax.Call) -> terms.Term:
        name = call.function.text
        operands = tuple(
            [self._term(one, Kind.TRUTH if name == "not" else Kind.NUMBER) for one in call.arguments]
        )
        if name == "+":
            return operands[0]
        if name not in ("-", "not"):
            _check_call(call)
        name = "negative" if name == "-" else name
        return terms.Apply(call.place, (name,) * max(1, len(operands) - 1), operands)

    def _comparison(self, comparison: syntax.Comparison) -> terms.Term:
        sides = (comparison.left, comparison.right)
        self._refuse_unquoted_text(*sides)
        kinds = {self.kind(side) for side in sides}
        equality = comparison.operator in ("==", "!=")
        if Kind.TEXT in kinds and kinds & {Kind.NUMBER, Kind.TRUTH}:
            fix = "put both sides in double quotes, or neither"
            raise input_error("this compares text with a number", fix, comparison.place)
        as_text = Kind.TEXT in kinds or (kinds == {None} and equality and not all(map(self._counts, sides)))
        blanks = any(isinstance(side, syntax.Literal) and side.value == "" for side in sides)
        left, right = [self._term(side, Kind.TEXT if as_text else Kind.NUMBER, blanks) for side in sides]
        if as_text and equality and isinstance(right, terms.Constant):
            self._warn_of_near_miss(comparison.left, right.value, comparison.right.place)
        return terms.Apply(comparison.place, (comparison.operator,), _ranked(left, right))

    def _membership(self, membership: syntax.Membership) -> terms.Term:
        subject, words = membership.subject, membership.items.words
        items = [self._item(word) for word in words]
        numbers = [None if quoted else as_number(text) for text, quoted in items]
        kind = self.kind(subject)
        members: list[Any] = numbers
        if kind is Kind.TEXT or (kind is None and (None in numbers or not self._counts(subject))):
            members = [text for text, _ in items]
            term = self._term(subject, Kind.TEXT, blanks="" in members)
            for word, member in zip(words[: limits.ERRORS_SHOWN], members, strict=False):
                self._warn_of_near_miss(subject, member, word.place)
        elif None in numbers:
            raise input_error(
                "this compares text with a number", "list numbers only", words[numbers.index(None)].place
            )
        else:
            term = self._term(subject, Kind.NUMBER)
        among = terms.Among(term, frozenset(members))
        return terms.Apply(membership.place, ("not",), (among,)) if membership.negated else among

    def _item(self, word: syntax.Word) -> tuple[str, bool]:
        """An item's text, and whether it can only be text."""
        if word.quoted:
            return word.text, True
        if word.text.partition(".")[0] in OWNERS and "." in word.text:
            raise input_error(
                "a list cannot hold a column", "compare with `==`, and join with `or`", word.place
            )
        if word.text in self._scope.params:
            value = self._scope.param(word.text)
            return as_typed(value), isinstance(value, str)
        return word.text, False

    def _table_column(self, expression: syntax.Expression) -> TableColumn | None:
        if not isinstance(expression, syntax.Reference):
            return None
        meaning = self._errors.attempt(self._scope.resolve, expression)
        return meaning if isinstance(meaning, TableColumn) else None

    def _counts(self, expression: syntax.Expression) -> bool:
        """Whether a column holds quantities, so that 1.0 equals 1. Ids and names are equal only as text."""
        column = self._table_column(expression)
        return column is not None and column.rows.holds_quantities(column.header)

    def _refuse_unquoted_text(self, subject: syntax.Expression, word: syntax.Expression) -> None:
        """In `region == coast`, the name that nothing bears is one of the column's values."""
        if not isinstance(word, syntax.Reference):
            return
        meaning = ErrorList().attempt(self._scope.resolve, word)
        if (
            meaning is None
            and (column := self._table_column(subject))
            and word.name in column.rows.texts(column.header)
        ):
            fix = f'if it is text, put it in double quotes: "{word.name}"'
            raise input_error(f"no column or param {code(word.name)}", fix, word.place)

    def _warn_of_near_miss(self, subject: syntax.Expression, text: float | str, place: Place) -> None:
        column = self._table_column(subject)
        if column and isinstance(text, str) and (close := near_miss(text, column.rows.texts(column.header))):
            cause = f"no row has {code(text)} in column {code(column.header)}"
            self._scope.notes.append(Diagnostic(cause, f"did you mean {code(close)}?", place, "warning"))


def _ranked(left: terms.Term, right: terms.Term) -> tuple[terms.Term, terms.Term]:
    """Text that is compared for every pair of site and market is swapped for its rank, which is quicker."""
    if not (isinstance(left, terms.Column) and isinstance(right, terms.Column)):
        return left, right
    if left.values.dtype != object or left.owner == right.owner or left.read or right.read:
        return left, right
    _, ranks = np.unique(np.concatenate([left.values, right.values]), return_inverse=True)
    return replace(left, values=ranks[: len(left.values)]), replace(right, values=ranks[len(left.values) :])


def _check_call(call: syntax.Call) -> None:
    name, count = call.function.text, len(call.arguments)
    if name not in FUNCTIONS:
        fix = f"write {_OTHER_NAMES[name]}" if name in _OTHER_NAMES else suggestion(name, FUNCTIONS)
        raise input_error(f"no function {code(name)}", fix, call.function.place)
    fewest, most, example = FUNCTIONS[name]
    if not fewest <= count <= (most or count):
        raise input_error(
            f"`{name}` cannot take {counted(count, 'argument')}", f"write `{example}`", call.place
        )


def _mismatch(expression: syntax.Expression, found: Kind | None, wanted: Kind) -> InputError:
    what = code(expression.name) if isinstance(expression, syntax.Reference) else "this"
    cures = {
        Kind.TRUTH: 'compare it with something, as in `x > 0` or `x == "yes"`',
        Kind.NUMBER: "leave the quotes off a number, and put a column with spaces in backticks",
        Kind.TEXT: "put it in double quotes",
    }
    cause = f"{what} is {found.value if found else 'a column'}, but {wanted.value} is needed here"
    return input_error(cause, cures[wanted], expression.place)
