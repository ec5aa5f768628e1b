"""Parses a model's text into statements, and goes on after a syntax error to find the next."""

from __future__ import annotations

import os
import re
import zlib
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from lark import Lark, Token, Tree
from lark.exceptions import UnexpectedInput, UnexpectedToken
from lark.lexer import PatternRE, PatternStr, TerminalDef
from lark.utils import TextSlice

from locdsl import limits
from locdsl.errors import Diagnostic, InputError, input_error
from locdsl.language.parsing.keywords import STATEMENTS
from locdsl.language.parsing.source import Source
from locdsl.language.parsing.syntax import Statement
from locdsl.language.parsing.syntax_errors import explain
from locdsl.language.parsing.transform import ToSyntax
from locdsl.version import VERSION

_STATEMENT_START = re.compile(rf"^(?:{'|'.join(STATEMENTS)}) +(?![ ,*/+=<>^)-])", re.MULTILINE)

# The most rules that stand above an outermost expression and below an innermost one.
_FRAME_DEPTH = 6


class Stretch(NamedTuple):
    """The tokens that the grammar accepts from `start`, up to an error or to the end of the text."""

    start: int
    tokens: list[Token]
    tree: Tree[Token] | None
    """None if there is an error."""
    stop: int


def parse(source: Source) -> tuple[Statement, ...]:
    """The model's statements, or an `InputError` with each syntax error."""
    errors: list[Diagnostic] = []
    for stretch in scan(source):
        if stretch.tree is None:
            errors.append(explain(source, stretch.stop, stretch.tokens, expected_after(stretch.tokens)))
        elif not errors:
            return _statements(source, stretch.tree)
    raise InputError(*errors)


def scan(source: Source) -> Iterator[Stretch]:
    """After an error, the next stretch begins at the next line that starts with a statement's keyword."""
    start = 0
    for _ in range(limits.ERRORS_SHOWN):
        tokens: list[Token] = []
        try:
            tree = _parse_from(source, start, tokens)
        except UnexpectedInput as error:
            at_end = isinstance(error, UnexpectedToken) and error.token.type == "$END"
            stop = len(source.text) if at_end else error.pos_in_stream or 0
        else:
            yield Stretch(start, tokens, tree, len(source.text))
            return
        yield Stretch(start, tokens, None, stop)
        # Where a value is missing at the end of a line, the next statement's keyword was taken for it.
        taken = tokens[-1].start_pos or 0 if tokens and tokens[-1].type == "NAME" else stop
        if (following := _STATEMENT_START.search(source.text, max(taken, start + 1))) is None:
            return
        start = following.start()


def expected_after(tokens: Sequence[Token]) -> set[str]:
    """From a fresh parser: the one that failed has closed rules that another token would have continued."""
    parser: Any = grammar().parse_interactive("")
    for token in tokens:
        parser.feed_token(token)
    return set(parser.accepts())


def complete_prefix(tokens: Sequence[Token]) -> Sequence[Token]:
    """The longest run of the first tokens that a model could end with."""
    parser: Any = grammar().parse_interactive("")
    count = depth = 0
    for position, token in enumerate(tokens, 1):
        parser.feed_token(token)
        depth += (token.type in ("LPAR", "LSQB", "LBRACE")) - (token.type in ("RPAR", "RSQB", "RBRACE"))
        # `choices` is quick, but offers some terminals that `accepts` then finds to be wrong.
        if not depth and "$END" in parser.choices() and "$END" in parser.accepts():
            count = position
    return tokens[:count]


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
            cause = f"the model has more than {limits.MODEL_TOKENS:,} words and symbols outside its tables"
            raise input_error(
                cause, "move the data into a table", source.place(token.start_pos, token.end_pos)
            )
        parser.feed_token(token)
        tokens.append(token)
    tree: Tree[Token] = parser.feed_eof()
    return tree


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
