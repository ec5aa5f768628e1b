"""The editors' grammar, the syntax errors and the manual each list keywords. All must follow the parser."""

import json
import re
from pathlib import Path

import pytest

import locdsl
from locdsl.language.building.curve import FAMILIES
from locdsl.language.expressions.functions import FUNCTIONS
from locdsl.language.parsing.parser import grammar
from locdsl.language.parsing.syntax_errors import FIRM_LINES, STATEMENTS

ROOT = Path(__file__).parents[2]
TEXTMATE = (ROOT / "grammar/loc.tmLanguage.json").read_text(encoding="utf-8")
RULES = json.loads(TEXTMATE)["repository"]
MANUAL = (ROOT / "docs/language.md").read_text(encoding="utf-8")
KEYWORDS = {"at most"} | {
    word[1] for one in grammar().terminals if (word := re.fullmatch(r"(\w+)\\b", one.pattern.value))
}


def highlighted(*rules):
    lists = (re.match(r"\\b\((.*?)\)", RULES[rule]["match"])[1] for rule in rules)
    return {word.replace(r"\s+", " ") for words in lists for word in words.split("|")}


def accepted_after(text):
    parser = grammar().parse_interactive(text)
    parser.exhaust_lexer()
    return {name.lower() for name in parser.accepts()} & KEYWORDS


def test_editors_highlight_each_keyword_and_no_other_word():
    assert highlighted("statement", "clause", "setting", "metric", "logic") == KEYWORDS
    assert highlighted("function") == set(FUNCTIONS)
    assert highlighted("family") == set(FAMILIES)


def test_each_rule_for_editors_is_used_and_compiles():
    assert set(re.findall(r'"include": "#(\w+)"', TEXTMATE)) == set(RULES)
    for pattern in re.findall(r'"(?:match|begin|end)": ("(?:[^"\\]|\\.)*")', TEXTMATE):
        assert not re.fullmatch(json.loads(pattern), "")


def test_the_words_that_start_a_statement_or_a_line_of_a_firm():
    assert accepted_after("") == set(STATEMENTS) == highlighted("statement")
    assert accepted_after("firm A {") == set(FIRM_LINES)


def test_the_manual_shows_each_word():
    shown = " ".join(re.findall(r"```.*?```|`[^`]+`", MANUAL, re.DOTALL))
    assert [word for word in [*KEYWORDS, *FUNCTIONS, *FAMILIES] if not re.search(rf"\b{word}\b", shown)] == []


@pytest.mark.parametrize("model", re.findall(r"```loc\n(.*?)```", MANUAL, re.DOTALL))
def test_the_models_in_the_manual_load_and_their_claims_hold(model):
    game = locdsl.loads(model)
    assert locdsl.verify(game, locdsl.solve(game)).ok
