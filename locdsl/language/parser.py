"""Parses a model's text into statements, and goes on after a syntax error to find the next."""

from __future__ import annotations

import os
import re
from functools import cache
from importlib.resources import files
from pathlib import Path

from lark import Lark, Token, Tree
from lark.exceptions import UnexpectedInput
from lark.lexer import PatternRE, PatternStr, TerminalDef
from lark.utils import TextSlice

from locdsl import limits
from locdsl.errors import Diagnostic, InputError, Place, fault
from locdsl.language.source import Source
from locdsl.language.syntax import Statement
from locdsl.language.syntax_errors import STATEMENTS, explain
from locdsl.language.transform import ToSyntax
from locdsl.version import VERSION

_STATEMENT_START = re.compile(rf"^(?:{'|'.join(STATEMENTS)}) +(?![ ,*/+=<>^)-])", re.MULTILINE)

# Rules that stand between the root and an outermost expression, or between an innermost one and its token.
_FRAME_DEPTH = 5


def parse(source: Source) -> tuple[Statement, ...]:
    faults: list[Diagnostic] = []
    start: int | None = 0
    while start is not None and len(faults) < limits.FAULTS_SHOWN:
        tokens: list[Token] = []
        try:
            tree = _parse_from(source, start, tokens)
        except _StuckError as stuck:
            faults.append(explain(source, stuck.position, tokens, stuck.expected))
            following = _STATEMENT_START.search(source.text, max(stuck.position, start + 1))
            start = following.start() if following else None
        else:
            if not faults:
                return _statements(source, tree)
            break
    raise InputError(*faults)


@cache
def grammar() -> Lark:
    return Lark(
        files("locdsl.grammar").joinpath("loc.lark").read_text(encoding="utf-8"),
        parser="lalr",
        propagate_positions=True,
        edit_terminals=_match_whole_words,
        cache=_cache_file(),
    )


class _StuckError(Exception):
    def __init__(self, position: int, expected: set[str]) -> None:
        self.position, self.expected = position, expected


def _parse_from(source: Source, start: int, tokens: list[Token]) -> Tree[Token]:
    """Adds each token that the grammar accepts to `tokens`."""
    parser = grammar().parse_interactive(TextSlice(source.text, start, len(source.text)))
    position = start
    try:
        for token in parser.lexer_thread.lex(parser.parser_state):  # type: ignore[no-untyped-call]
            position = token.start_pos
            if len(tokens) == limits.MODEL_TOKENS:
                cause = f"the model has more than {limits.MODEL_TOKENS:,} words and signs outside its tables"
                raise fault(cause, "move the data into a table", source.place(position, token.end_pos))
            parser.feed_token(token)
            tokens.append(token)
        position = len(source.text)
        tree: Tree[Token] = parser.feed_eof()  # type: ignore[no-untyped-call]
    except UnexpectedInput as error:
        if position < len(source.text):
            position = error.pos_in_stream or 0
        raise _StuckError(position, parser.accepts()) from None  # type: ignore[no-untyped-call]
    return tree


def _statements(source: Source, tree: Tree[Token]) -> tuple[Statement, ...]:
    if place := _too_deep(source, tree):
        cause = f"this expression is nested more than {limits.EXPRESSION_DEPTH} levels deep"
        raise fault(cause, "give parts of it names with `param`, or put its values in a column", place)
    return tuple(ToSyntax(source).convert(tree))


def _too_deep(source: Source, tree: Tree[Token]) -> Place | None:
    level = [tree]
    for _ in range(limits.EXPRESSION_DEPTH + _FRAME_DEPTH):
        level = [child for parent in level for child in parent.children if isinstance(child, Tree)]
    return source.place(level[0].meta.start_pos, level[0].meta.start_pos + 1) if level else None


def _match_whole_words(terminal: TerminalDef) -> None:
    if isinstance(terminal.pattern, PatternStr) and terminal.pattern.value.isidentifier():
        terminal.pattern = PatternRE(rf"{terminal.pattern.value}\b")
        terminal.priority = 1


def _cache_file() -> str | bool:
    """Where Lark may keep its tables, which take longer to build than a small game takes to solve.

    Lark's own default is the shared temporary folder, where another user could plant a pickle.
    """
    try:
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        folder = Path(home, "locdsl")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return False
    return str(folder / f"grammar-{VERSION}.pickle")
