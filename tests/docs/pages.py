"""The manual's pages and their fenced blocks."""

import re

from tests.report.games import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("models/**/*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def read(name):
    return (ROOT / name).read_text("utf-8")


def fenced(name, language):
    return [body for kind, body in FENCE.findall(read(name)) if kind == language]
