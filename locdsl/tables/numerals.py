"""Numbers as people write them, and what they show about a table's decimal mark."""

import math
import re
from collections.abc import Iterable

OTHER_MARK = {".": ",", ",": "."}

_TO_SWAPPED = str.maketrans(OTHER_MARK)
_SIGNS = str.maketrans("\u2212\u2013\u2010\u2011\u2009\u2019", "---- '")
_INFINITY = re.compile(r"[+-]?(inf|infinity|∞)", re.IGNORECASE)
_PLAIN = re.compile(r"[0-9eE+\-.]*")
_TWO_WAYS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def _numeral(mark: str) -> re.Pattern[str]:
    group = f"[{OTHER_MARK[mark]} ']"
    thousands = rf"[1-9]\d{{0,2}}(?P<gap>{group})\d{{3}}(?:(?P=gap)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    digits = rf"(?:\d+|{thousands}{lakhs})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[+-]?(?:{digits})(?:[eE][+-]?\d+)?", re.ASCII)


_NUMERALS = {mark: _numeral(mark) for mark in OTHER_MARK}
_TO_PLAIN = {mark: str.maketrans(mark, ".", other + " '") for mark, other in OTHER_MARK.items()}


def parse(text: str, mark: str) -> float:
    """The value of `text` where `mark` is the decimal mark, or NaN if it is no number."""
    if not text.isascii():
        text = text.translate(_SIGNS)
    if _NUMERALS[mark].fullmatch(text):
        return float(text.translate(_TO_PLAIN[mark]))
    if _INFINITY.fullmatch(text):
        return -math.inf if text[0] == "-" else math.inf
    return math.nan


def parse_all(texts: list[str], mark: str) -> list[float]:
    plain = texts if mark == "." else [text.translate(_TO_SWAPPED) for text in texts]
    if _PLAIN.fullmatch("".join(plain)):
        try:
            return list(map(float, plain))
        except ValueError:
            pass
    return [parse(text, mark) for text in texts]


def is_number(text: str) -> bool:
    return any(not math.isnan(parse(text, mark)) for mark in OTHER_MARK)


def reads_two_ways(text: str) -> bool:
    """Whether this is like 1.234, which is a thousand times more under one mark than under the other."""
    return bool(_TWO_WAYS.fullmatch(text if text.isascii() else text.translate(_SIGNS)))


def marks_shown(texts: Iterable[str]) -> dict[str, str]:
    """Each decimal mark that some text needs in order to be a number, with the first such text."""
    shown: dict[str, str] = {}
    for text in texts:
        if "." in text or "," in text:
            for mark, other in OTHER_MARK.items():
                if mark not in shown and not math.isnan(parse(text, mark)) and math.isnan(parse(text, other)):
                    shown[mark] = text
    return shown
