"""Ids are text. These helpers find the one that a user meant, when a spreadsheet or a typo changed it."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from difflib import get_close_matches

from locdsl.errors import InputError, Place, input_error, suggestion
from locdsl.wording import code, listed

_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?|inf)")
_LEADING_ZEROS = re.compile(r"(?<![^/])0+(?=[0-9])")
_TRAILING_ZEROS = re.compile(r"(\.[0-9]*[1-9])0+$|\.0+$")
_MOST_TO_SEARCH = 20_000


def as_number(text: str) -> float | None:
    return float(text) if _NUMBER.fullmatch(text) else None


def as_typed(value: float | str) -> str:
    return value if isinstance(value, str) else repr(value + 0.0).removesuffix(".0")


def loosely(text: str) -> str:
    """What is left of an id without its letter case, and the zeros that a spreadsheet drops or adds."""
    return _TRAILING_ZEROS.sub(r"\1", _LEADING_ZEROS.sub("", text)).casefold()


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


def respelt_ids(
    noun: str, missing: Iterable[str], strangers: Iterable[str], table: str, place: Place
) -> InputError | None:
    """The error if ids that `table` lacks are there after all, in another spelling."""
    loose = {loosely(other): other for other in strangers}
    pairs = [(own, loose[loosely(own)]) for own in missing if loosely(own) in loose]
    if not pairs:
        return None
    own, other = pairs[0]
    if own.casefold() == other.casefold():
        how, fix = "letter case", "spell the ids alike in both tables"
    else:
        how = "trailing zeros" if own.rstrip("0.") == other.rstrip("0.") else "leading zeros"
        fix = "ids are text, so write them alike in both; in a spreadsheet, format the column as text"
    examples = listed((f"{code(other)} for {code(own)}" for own, other in pairs), limit=3)
    return input_error(
        f"the ids of the {table} differ from those of the {noun}s by {how}: {examples}", fix, place
    )
