"""Internal: finds the names of firms or regions that are probably one name in several spellings.

The cleanco library also strips legal forms. It lacks some that lists of plants have, such as Ltée and OOO,
and does none of the other steps, so the short list of forms is kept here.
"""

from __future__ import annotations

import html
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from functools import lru_cache

from locdsl.wording import listed

_FORMS = """ltd limited ltee ltée limitee ltda inc incorporated corp corporation co company cie llc llp lp plc
    ulc pty pvt pte gmbh mbh ag kg kgaa ohg se eg sa sas sarl snc sl slu sau spa srl lda sab nv bv as aps is
    ps ks amba asa ab oy oyj sro sp kft zrt nyrt doo dd ooo oao pao zao jsc pjsc kk bhd sdn tbk pt
    aktiengesellschaft aktieselskab aktiebolag"""
_FORM = "|".join([*(r"[./]?".join(form) for form in _FORMS.split()), r"de c\.?v", r"z ?o\.? ?o"])
_LEGAL_FORM = re.compile(
    rf"(?<=[\w).,])([\s,(]+((&|and|und|et)\s+)?({_FORM})\b[.)]*)+$|^(the|ooo|oao|pao|zao|jsc|pt)\s+",
    re.IGNORECASE,
)
_NUMBER_WORDS = (
    "one two three four five six seven eight nine ten eleven twelve",
    "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth",
    "- ii iii iv - vi vii viii ix - xi xii",
)
_NUMBERS = {word: str(value) for line in _NUMBER_WORDS for value, word in enumerate(line.split(), 1)}
_PLAIN_LETTERS = str.maketrans("øØđĐłŁıð", "oOdDlLid") | str.maketrans(
    {"æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE"}
)
_TWO_LETTERS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ø": "oe", "å": "aa"})
_TWO_LETTERS |= {ord(chr(point).upper()): letters.title() for point, letters in _TWO_LETTERS.items()}
_LONGEST_NAME = 200


def _without_accents(name: str) -> str:
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name.translate(_PLAIN_LETTERS)))


def _with_digits(name: str) -> str:
    name = re.sub(r"[^\W\d]+", lambda word: _NUMBERS.get(word[0].lower(), word[0]), name)
    return re.sub(r"(?i)\b0*(\d+?)(?:st|nd|rd|th)?\b(?!\d)", r"\1", name)


def _without_signs(name: str) -> str:
    return "".join(sign for sign in name if unicodedata.category(sign)[0] in "LMN" or sign in "&+")


_STEPS: dict[str, Callable[[str], str]] = {
    "markup": lambda name: html.unescape(re.sub(r"</?[a-zA-Z]+ ?/?>|\x1b\[[\d;]*m", "", name)).strip(),
    "letter case": str.casefold,
    "accents": _without_accents,
    "a share": lambda name: re.sub(r"[(\[]?\d+([.,]\d+)? ?%[)\]]?", "", name).strip(" ,-:"),
    "a legal form": lambda name: _LEGAL_FORM.sub("", name),
    "the spelling of “and”": lambda name: re.sub(r"(?i)\s(and|und|et|og|och|y|\+)\s", " & ", name),
    "the spelling of a number": _with_digits,
    "spaces or punctuation": _without_signs,
}


def groups(names: Iterable[str], *, firms: bool = True) -> list[list[str]]:
    """Each set of two or more names that are alike, in alphabetical order.

    Only `firms` have legal forms. After a region's name, `CO` or `SE` tells it from another.
    """
    skipped = "" if firms else "a legal form"
    by_form: dict[str, set[str]] = {}
    for name in set(names):
        group = {name}.union(*(by_form.get(form, ()) for form in _forms(name, skipped)))
        by_form |= {form: group for member in group for form in _forms(member, skipped)}
    return sorted(map(sorted, {frozenset(group) for group in by_form.values() if len(group) > 1}))


def closest(name: str, others: Sequence[str]) -> str | None:
    """A name that is spelt almost alike, or that differs only by further words."""
    by_form = {form: other for other in others for form in sorted(_forms(other))}
    if close := get_close_matches(min(_forms(name)), by_form, 1, 0.85):
        return by_form[close[0]]
    for other in others:
        words = (re.findall(r"\w+", _without_accents(each).casefold()) for each in (name, other))
        shorter, longer = sorted(words, key=len)
        if len("".join(shorter)) > 2 and set(shorter) <= set(longer):
            return other
    return None


def differences(group: Sequence[str]) -> str:
    """How the names of a group differ, such as "accents and a legal form"."""
    first, *others = group
    needed = (
        step
        for step in _STEPS
        if any(_forms(first, step).isdisjoint(_forms(other, step)) for other in others)
    )
    return listed(needed, limit=len(_STEPS)) or "spaces or punctuation"


@lru_cache(maxsize=4096)
def _forms(name: str, skipped: str = "") -> frozenset[str]:
    """What is left of a name after each step but one. `Müller` may be `Muller` or `Mueller`."""
    if len(name) > _LONGEST_NAME:
        return frozenset([name.casefold()])
    forms = [name]
    if skipped != "accents":
        forms.append(name.translate(_TWO_LETTERS))
    for step, simplify in _STEPS.items():
        if step != skipped:
            forms = [simplify(form) or form for form in forms]
    return frozenset(forms)
