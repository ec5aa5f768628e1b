"""Says in the user's words why the parser stopped, and what would mend it."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from difflib import get_close_matches

from lark import Token

from locdsl.errors import Diagnostic, Place
from locdsl.language.parsing.source import Source
from locdsl.wording import code, listed

STATEMENTS = (
    "param",
    "markets",
    "candidates",
    "distance",
    "demand",
    "competition",
    "firm",
    "firms",
    "scenario",
    "leader",
    "start",
    "expect",
)
FIRM_LINES = ("facilities", "production", "transport", "sites", "existing", "opening", "budget", "capacity")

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

_HABITS = {
    "'": 'put text in double quotes, as in "coast"',
    ";": "remove the `;`",
    "&": "write `and`",
    "&&": "write `and`",
    "|": "write `or`",
    "||": "write `or`",
    "!": "write `not`",
    "%": "write a percentage as a fraction, such as 0.05",
    "−": "write a plain minus sign, `-`",
    "–": "write a plain minus sign, `-`",
    "×": "write `*`",
    "≤": "write `<=`",
    "≥": "write `>=`",
    "≠": "write `!=`",
}
_CURLY_QUOTES = "\u201c\u201d\u201e\u2018\u2019\u00ab\u00bb"


def explain(source: Source, position: int, before: Sequence[Token], expected: set[str]) -> Diagnostic:
    """`before` holds the tokens that were accepted, and `expected` the terminals that could follow."""
    match = _FOUND.match(source.text, position)
    if match is None:
        if opener := _unclosed(before):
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
        return Diagnostic(f"the model holds the character U+{ord(found):04X} ({name})", fix, place)
    cause = f"expected {_choices(expected)}, but found {code(found.strip('`'))}"
    return Diagnostic(cause, _cure(found, place, before, expected), place)


def curly_quote(quote: str, place: Place) -> Diagnostic:
    fix = 'word processors put these in; type straight quotes, as in "coast"'
    return Diagnostic(f"`{quote}` is a curly quote", fix, place)


def _cure(found: str, place: Place, before: Sequence[Token], expected: set[str]) -> str:
    last = before[-1] if before else Token("", "")
    line, offset = place.source or "", (place.column or 1) - 1
    ahead, starts_line = line[offset:], not line[:offset].strip()
    opener = _unclosed(before)
    if found in _HABITS:
        return _HABITS[found]
    if ahead.startswith(("//", "/*")) or (found in "/*" and last == "/"):
        return "start a comment with `#`"
    if found == "*" and last == "*":
        return "write a power with `^`"
    if found == "==" and "EQUAL" in expected:
        return "write a single `=` here"
    if found == "=" and "EQUAL" not in expected:
        if last.type.lower() in FIRM_LINES:
            return f"leave out the `=`, as in `{last} 2`"
        if "COMPARE" in expected:
            return "compare with `==`"
    if found in ("<", ">", "<=", ">=") and "AND" in expected:
        return "join two comparisons with `and`, as in `1 < x and x < 5`"
    if last.type == "NUMBER" and re.match(",[0-9]", ahead):
        return "write numbers with a decimal point and no thousands separator, as in 1234.5"
    if found in STATEMENTS and opener and (starts_line or found != "distance"):
        return f"close the `{opener}` on line {opener.line} first"
    if found in FIRM_LINES and "FIRM" in expected:
        return "put this line inside the braces of a firm"
    if "PARAM" in expected and starts_line and re.match(r"\w+ *=(?!=)", ahead):
        return f"declare it with `param {found} = …`"
    if found.isidentifier() and (close := get_close_matches(found.lower(), _keywords(expected), 1, 0.7)):
        return f"did you mean `{close[0]}`?"
    if last.type == "FROM":
        return 'put the path in double quotes, as in `from "towns.csv"`'
    if last.type == "WORD":
        return 'put commas between ids, and an id with spaces in double quotes, as in "Mill Row"'
    if "LSQB" in expected:
        return "put the list in square brackets, as in `[a, b]`"
    if found[0].isdigit() and not found.isdigit() and "NUMBER" in expected:
        return "write a number such as 1234.5 or 1e6, with `*` before a name that it multiplies"
    if not starts_line and found[0].isalnum() and ("STAR" in expected or last.type == "NAME"):
        spaces = "a name with spaces in backticks"
        return f"put an operator between two values, and {spaces}" if "STAR" in expected else f"put {spaces}"
    if "FIRM" in expected:
        return f"start a statement with {listed(map(code, STATEMENTS), 'or', limit=len(STATEMENTS))}"
    if "BUDGET" in expected:
        return f"start a line of a firm with {listed(map(code, FIRM_LINES), 'or', limit=len(FIRM_LINES))}"
    return f"write {_choices(expected)} here"


def _unclosed(tokens: Sequence[Token]) -> Token | None:
    openers = []
    for token in tokens:
        if token.type in ("LPAR", "LSQB", "LBRACE"):
            openers.append(token)
        elif token.type in ("RPAR", "RSQB", "RBRACE"):
            openers.pop()
    return openers[-1] if openers else None


def _keywords(expected: set[str]) -> list[str]:
    others = {*_SIGNS, *_KINDS, *_OPERATORS, "QUOTED_NAME", "_AT_MOST", "$END"} - {"AND", "OR", "IN"}
    return sorted(name.lower() for name in expected - others)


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
    words = _keywords(expected - _OPERATORS)
    if "firm" in words:
        clauses = [word for word in words if word not in STATEMENTS]
        choices += ["a clause"] if len(clauses) > 1 else map(code, clauses)
        choices.append("a new statement")
    elif "budget" in words:
        choices.append("a line of the firm")
    else:
        choices += map(code, words)
    choices += [kind for name, kind in _KINDS.items() if name in expected]
    choices += [code(sign) for name, sign in _SIGNS.items() if name in expected]
    return listed(choices, "or", limit=len(choices))
