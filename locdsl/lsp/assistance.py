"""Completion, hover help and highlighting, in terms of offsets in a document."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from locdsl.language.inspection import Names
from locdsl.language.parsing.keywords import keyword_of
from locdsl.language.parsing.transform import unquoted
from locdsl.lsp.document import Document
from locdsl.lsp.vocabulary import Entry, entries, keyword_entry

HIGHLIGHTS = ("keyword", "function", "variable", "type", "string", "number", "comment")

_CLOSED = re.compile(r'(?:"[^"]*"|`[^`]*`|[^"`#])*')
_BARE_ID = re.compile(r"[\w./:-]+")
_IN_TABLE = re.compile(r'"[^"\n]*"|#.*')
_LITERALS = {"NUMBER": "number", "STRING": "string", "WORD": "string"}


class Completion(NamedTuple):
    entry: Entry
    text: str
    """As it must be written here, with any quotes."""


def completions(document: Document, offset: int, names: Names) -> tuple[int, int, list[Completion]]:
    """The offsets of the text to replace, and what may replace it."""
    line = document.text[:offset].rpartition("\n")[2]
    # What is left after the closed quotes is a comment, an open quote, or nothing.
    typed = _CLOSED.sub("", line, count=1)
    if typed.startswith("#"):
        return offset, offset, []
    quote = typed[:1]
    if not quote:
        in_list = document.text.rfind("[", 0, offset) > document.text.rfind("]", 0, offset)
        typed = re.split(r"[^\w./:-]" if in_list else r"\W", line)[-1]
    start = offset - len(typed)
    # Editors close a quote as it is opened.
    end = offset + bool(quote and document.text.startswith(quote, offset))
    if (before := document.tokens_before(start)) is None:
        return start, end, []
    found = [Completion(one, _spelling(one, quote)) for one in entries(before, document.tokens, names)]
    return start, end, list({one.text: one for one in found if one.text.startswith(quote)}.values())


def hover(document: Document, offset: int, names: Names) -> tuple[int, int, str] | None:
    """The offsets of the word at this offset, and its help."""
    tokens = document.tokens
    for position, token in enumerate(tokens):
        start, end = token.start_pos or 0, token.end_pos or 0
        if not start <= offset < end:
            continue
        if word := keyword_of(token.type):
            return start, end, keyword_entry(word).help
        is_call = position + 1 < len(tokens) and tokens[position + 1].type == "LPAR"
        for entry in entries(document.tokens_before(start) or [], tokens, names):
            is_text = token.type == "STRING" and entry.kind not in ("firm", "site", "choice")
            if (
                _is_named(entry, unquoted(str(token)))
                and (entry.kind == "function") == is_call
                and not is_text
            ):
                return start, end, entry.help
    return None


def highlights(document: Document) -> Iterator[tuple[int, int, str]]:
    """The offsets and kinds of the tokens, from the parser: a column named `demand` is not a keyword."""
    tokens, text, reached = document.tokens, document.text, 0
    for position, token in enumerate(tokens):
        start, end = token.start_pos or 0, token.end_pos or 0
        yield from _comments(text, reached, end if token.type == "ROWS" else start)
        reached, previous = end, tokens[position - 1].type if position else ""
        if keyword_of(token.type):
            words = re.compile(r"#.*|\w+").finditer(text, start, end)
            yield from ((*word.span(), "comment" if word[0][0] == "#" else "keyword") for word in words)
        elif token.type in _LITERALS:
            yield start, end, _LITERALS[token.type]
        elif token.type in ("NAME", "QUOTED_NAME"):
            is_call = position + 1 < len(tokens) and tokens[position + 1].type == "LPAR"
            is_title = previous in ("FIRM", "SCENARIO", "LEADER", "COMPETITION")
            yield start, end, "type" if is_title else "function" if is_call else "variable"
    yield from _comments(text, reached, len(text))


def _comments(text: str, start: int, end: int) -> Iterator[tuple[int, int, str]]:
    return (
        (*match.span(), "comment") for match in _IN_TABLE.finditer(text, start, end) if match[0][0] == "#"
    )


def _is_named(entry: Entry, word: str) -> bool:
    if entry.kind == "column":
        return not entry.owner and entry.name.casefold() == word.casefold()
    return entry.name == word


def _spelling(entry: Entry, quote: str) -> str:
    name = entry.name
    if entry.kind == "column":
        bare = name.isidentifier() and name != "not" and quote != "`"
        return (entry.owner and f"{entry.owner}.") + (name if bare else f"`{name}`")
    if entry.kind in ("firm", "site"):
        bare = name.isidentifier() or (entry.kind == "site" and _BARE_ID.fullmatch(name) is not None)
        return name if bare and quote != '"' else '"' + name.replace('"', '""') + '"'
    return name
