"""Says in the user's words why the parser stopped, and how to fix it."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from lark import Token

from locdsl.errors import Diagnostic, Place
from locdsl.language.parsing.intent import Stop, likely_fix, unclosed_bracket
from locdsl.language.parsing.keywords import STATEMENTS, keywords_among
from locdsl.language.parsing.source import Source
from locdsl.wording import code, listed

_OPERATORS = {"PLUS", "MINUS", "STAR", "SLASH", "CIRCUMFLEX", "COMPARE", "AND", "OR", "IN", "DOT"}
_SIGNS = {"LPAR": "(", "RPAR": ")", "LSQB": "[", "RSQB": "]", "LBRACE": "{", "RBRACE": "}"}
_SIGNS |= {"COMMA": ",", "EQUAL": "="}
_KINDS = {
    "NAME": "a name",
    "NUMBER": "a number",
    "WORD": "an id",
    "STRING": "text in double quotes",
    "ROWS": "a table in braces",
}
_FOUND = re.compile(r'"[^"\n]*"|`[^`\n]+`|[0-9][\w.]*|\w+|[=!<>]=|&&|\|\||\*\*|.', re.DOTALL)
_CURLY_QUOTES = "\u201c\u201d\u201e\u2018\u2019\u00ab\u00bb"


def explain(source: Source, position: int, before: Sequence[Token], expected: set[str]) -> Diagnostic:
    """`before` holds the tokens that were accepted, and `expected` the terminals that could follow."""
    match = _FOUND.match(source.text, position)
    if match is None:
        if opener := unclosed_bracket(before):
            place = source.place(opener.start_pos or 0, opener.end_pos or 0)
            closer = ")]}"["([{".index(opener)]
            return Diagnostic(f"this `{opener}` is never closed", f"add a `{closer}`", place)
        end = before[-1].end_pos or 0
        cause = f"the model ends where {_choices(expected)} should follow"
        return Diagnostic(cause, "finish the statement", source.place(end, end))

    found, place = match[0], source.place(*match.span())
    if found in _CURLY_QUOTES:
        return curly_quote(found, place)
    if found in '"`':
        return Diagnostic("this quote is never closed", f"add a closing {found} on the same line", place)
    if found == "{" and "ROWS" in expected:
        return Diagnostic("this table is never closed", "add a `}` after its last row", place)
    if len(found) == 1 and not found.isprintable():
        name = unicodedata.name(found, "a control character")
        fix = "remove it; a model is a plain text file"
        return Diagnostic(f"the model contains the character U+{ord(found):04X} ({name})", fix, place)
    cause = f"expected {_choices(expected)}, but found {code(found.strip('`'))}"
    line, offset = place.source or "", (place.column or 1) - 1
    guess = likely_fix(Stop(found, line[:offset], line[offset:], before, expected))
    return Diagnostic(cause, guess or f"write {_choices(expected)} here", place)


def curly_quote(quote: str, place: Place) -> Diagnostic:
    fix = 'word processors insert these; type straight quotes instead, as in "coast"'
    return Diagnostic(f"`{quote}` is a curly quote", fix, place)


def _choices(expected: set[str]) -> str:
    if {"NUMBER", "LPAR"} <= expected:
        return "a value"
    if "QUOTED_NAME" in expected:
        return "a column"
    choices = []
    if "STAR" in expected or "OR" in expected:
        choices.append("an operator")
        expected = expected - {"NOT", "LPAR"}
    if {"NAME", "WORD"} & expected:
        expected = expected - {"STRING"}
    words = keywords_among(expected - _OPERATORS)
    if "firm" in words:
        clauses = [word for word in words if word not in STATEMENTS]
        choices += ["a clause"] if clauses else []
        choices.append("a new statement")
    elif "budget" in words:
        choices.append("a line of the firm")
    elif "merge" in words:
        choices.append("a line of the scenario")
    else:
        choices += map(code, words)
    choices += [kind for name, kind in _KINDS.items() if name in expected]
    choices += [code(sign) for name, sign in _SIGNS.items() if name in expected]
    return listed(choices, "or", limit=len(choices))
