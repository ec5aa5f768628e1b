"""Parses a model's text into statements, and goes on after a syntax error to find the next."""

from __future__ import annotations

import os
import re
import zlib
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from lark import Lark, Token, Tree
from lark.exceptions import UnexpectedInput, UnexpectedToken
from lark.lexer import PatternRE, PatternStr, TerminalDef
from lark.utils import TextSlice

from locdsl import limits
from locdsl.errors import Diagnostic, InputError, input_error
from locdsl.language.parsing.source import Source
from locdsl.language.parsing.syntax import Statement
from locdsl.language.parsing.syntax_errors import STATEMENTS, explain
from locdsl.language.parsing.transform import ToSyntax
from locdsl.version import VERSION

_STATEMENT_START = re.compile(rf"^(?:{'|'.join(STATEMENTS)}) +(?![ ,*/+=<>^)-])", re.MULTILINE)

# The most rules that stand above an outermost expression and below an innermost one.
_FRAME_DEPTH = 6


def parse(source: Source) -> tuple[Statement, ...]:
    errors: list[Diagnostic] = []
    start: int | None = 0
    while start is not None and len(errors) < limits.ERRORS_SHOWN:
        tokens: list[Token] = []
        try:
            tree = _parse_from(source, start, tokens)
        except UnexpectedInput as error:
            at_end = isinstance(error, UnexpectedToken) and error.token.type == "$END"
            position = len(source.text) if at_end else error.pos_in_stream or 0
            errors.append(explain(source, position, tokens, _expected_after(tokens)))
            following = _STATEMENT_START.search(source.text, max(position, start + 1))
            start = following.start() if following else None
        else:
            if not errors:
                return _statements(source, tree)
            break
    raise InputError(*errors)


@cache
def grammar() -> Lark:
    text = files("locdsl.grammar").joinpath("loc.lark").read_text(encoding="utf-8")
    return Lark(
        text,
        parser="lalr",
        propagate_positions=True,
        edit_terminals=_match_whole_words,
        cache=_cache_file(text),
    )


def _parse_from(source: Source, start: int, tokens: list[Token]) -> Tree[Token]:
    """Adds each token that the grammar accepts to `tokens`."""
    parser: Any = grammar().parse_interactive(TextSlice(source.text, start, len(source.text)))
    brackets = 0
    for token in parser.lexer_thread.lex(parser.parser_state):
        brackets += (token.type == "LPAR") - (token.type == "RPAR")
        if brackets > limits.EXPRESSION_DEPTH + _FRAME_DEPTH:
            raise _too_deep(source, token.start_pos)
        if len(tokens) == limits.MODEL_TOKENS:
            cause = f"the model has more than {limits.MODEL_TOKENS:,} words and signs outside its tables"
            raise input_error(
                cause, "move the data into a table", source.place(token.start_pos, token.end_pos)
            )
        parser.feed_token(token)
        tokens.append(token)
    tree: Tree[Token] = parser.feed_eof()
    return tree


def _expected_after(tokens: list[Token]) -> set[str]:
    """From a fresh parser: the one that failed has closed rules that another token would have continued."""
    parser: Any = grammar().parse_interactive("")
    for token in tokens:
        parser.feed_token(token)
    return set(parser.accepts())


def _statements(source: Source, tree: Tree[Token]) -> tuple[Statement, ...]:
    # Everything from here on walks expressions by recursion.
    level = [tree]
    for _ in range(limits.EXPRESSION_DEPTH + _FRAME_DEPTH):
        level = [child for parent in level for child in parent.children if isinstance(child, Tree)]
    if level:
        raise _too_deep(source, level[0].meta.start_pos)
    return tuple(ToSyntax(source).convert(tree))


def _too_deep(source: Source, position: int) -> InputError:
    cause = f"this expression is nested more than {limits.EXPRESSION_DEPTH} levels deep"
    fix = "give parts of it names with `param`, or put its values in a column"
    return input_error(cause, fix, source.place(position, position))


def _match_whole_words(terminal: TerminalDef) -> None:
    if isinstance(terminal.pattern, PatternStr) and terminal.pattern.value.isidentifier():
        terminal.pattern = PatternRE(rf"{terminal.pattern.value}\b")
        terminal.priority = 1


def _cache_file(text: str) -> str | bool:
    """Where Lark may keep its tables, which take longer to build than a small game takes to solve.

    Lark's own default is the shared temporary folder, where another user could plant a pickle.
    """
    try:
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        folder = Path(home, "locdsl")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return False
    return str(folder / f"grammar-{VERSION}-{zlib.crc32(text.encode()):08x}.pickle")
