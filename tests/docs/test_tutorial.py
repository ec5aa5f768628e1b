"""Does what the tutorial says, and compares all that it prints."""

import re
import shlex

import openpyxl

from tests.cli.runner import run
from tests.docs.pages import fenced, read

TUTORIAL = "docs/tutorial.md"


def save_spreadsheet(path):
    book = openpyxl.Workbook()
    for line in re.findall(r"^\| (.*) \|$", read(TUTORIAL), re.MULTILINE):
        book.active.append([float(cell) if cell[-1].isdigit() else cell for cell in line.split(" | ")])
    book.save(path)


def without_timings(text):
    return re.sub(r"[\d.]+ s\b", "… s", text).strip()


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_spreadsheet("towns.xlsx")
    (model,) = fenced(TUTORIAL, "loc")
    (tmp_path / "cement.loc").write_text(model, encoding="utf-8")
    for session in fenced(TUTORIAL, "console"):
        command, _, expected = session.partition("\n")
        outcome = run(*shlex.split(command.removeprefix("$ locdsl ")))
        assert (outcome.code, without_timings(outcome.stdout + outcome.stderr)) == (
            0,
            without_timings(expected),
        )
    assert {path.suffix for path in tmp_path.iterdir()} >= {".html", ".png", ".json"}
