"""Ids are text. These helpers find the one that a user meant, when a spreadsheet or a typo changed it."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from decimal import Decimal
from difflib import get_close_matches
from typing import NamedTuple

from locdsl.errors import suggestion
from locdsl.wording import code

_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?|inf)")
_LEADING_ZEROS = re.compile(r"(?<![0-9.])0+(?=[0-9])")
_TRAILING_ZEROS = re.compile(r"(\.[0-9]*[1-9])0+$|\.0+$")
# R writes 100000 as 1e+05.
_SCIENTIFIC = re.compile(r"[0-9](?:\.[0-9]+)?[eE]\+[0-9]{1,2}")
_MOST_TO_SEARCH = 20_000


def as_number(text: str) -> float | None:
    return float(text) if _NUMBER.fullmatch(text) else None


def as_typed(value: float | str) -> str:
    return value if isinstance(value, str) else repr(value + 0.0).removesuffix(".0")


class Respelling(NamedTuple):
    """Two ids that are probably one."""

    own: str
    other: str

    @property
    def how(self) -> str:
        own, other = ("".join(text.split()) for text in self)
        if own == other:
            return "spacing"
        if own.casefold() == other.casefold():
            return "letter case"
        if _SCIENTIFIC.fullmatch(own) or _SCIENTIFIC.fullmatch(other):
            return "scientific notation"
        return "trailing zeros" if own.rstrip("0.") == other.rstrip("0.") else "leading zeros"


def loosely(text: str) -> str:
    """What is left of an id without its letter case, its spaces, and the zeros that programs drop or add."""
    if text.isdigit() and text[0] != "0":
        return text
    if _SCIENTIFIC.fullmatch(text):
        text = f"{Decimal(text):f}"
    return "".join(_TRAILING_ZEROS.sub(r"\1", _LEADING_ZEROS.sub("", text)).casefold().split())


def near_miss(text: str, known: Collection[str]) -> str | None:
    """The known text that `text` was probably meant to be, unless it is itself known."""
    if not text or text in known or len(distinct := dict.fromkeys(known)) > _MOST_TO_SEARCH:
        return None
    loose = {loosely(other): other for other in distinct}
    if loosely(text) in loose or as_number(text) is not None:
        return loose.get(loosely(text))
    return next((loose[close] for close in get_close_matches(loosely(text), loose, 1, 0.7)), None)


def id_suggestion(text: str, ids: Collection[str]) -> str:
    if close := near_miss(text, ids):
        return f"did you mean {code(close)}?"
    return suggestion(text, list(ids)[:_MOST_TO_SEARCH])


def respellings(ids: Iterable[str], others: Iterable[str]) -> list[Respelling]:
    """The ids that are among the `others` in another spelling."""
    loose = {loosely(other): other for other in others}
    pairs = ((own, loose.get(loosely(own), own)) for own in dict.fromkeys(ids) if loose)
    return [Respelling(own, other) for own, other in pairs if own != other]
