"""The manual agrees with the product."""

import re

import pytest

import locdsl
from tests.cli.runner import run
from tests.docs.pages import FENCE, PAGES, fenced, read
from tests.report.games import RING, ROOT


def prose(page):
    return FENCE.sub("", read(page))


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", read("README.md"), re.MULTILINE)
    assert sorted(listed) == sorted(page.name for page in ROOT.glob("docs/*.md"))


def test_the_readmes_model_is_the_spanish_duopoly(monkeypatch):
    model = ROOT / "models" / "mainland-spain" / "two-firms.loc"
    monkeypatch.chdir(model.parent)
    short, full = (
        locdsl.solve(game, starts=0)
        for game in (locdsl.loads(*fenced("README.md", "loc")), locdsl.load(model))
    )
    assert short.equilibria == full.equilibria


@pytest.mark.parametrize(
    "command", ["solve", "evaluate", "check", "export", "new", "compare", "sweep", "verify"]
)
def test_every_option_is_documented(command):
    manual = "".join(
        read(f"docs/{page}.md") for page in ("commands", "outputs", "compare", "sweeps", "verify")
    )
    assert [
        option for option in re.findall(r"--[a-z-]+", run(command, "--help").stdout) if option not in manual
    ] == []


def test_every_key_of_the_result_is_documented():
    result = locdsl.solve(locdsl.loads(RING)).to_dict()
    (outcome,) = result["equilibria"]
    keys = {*result, *outcome, *outcome["firms"]["A"], *outcome["markets"][0]}
    keys |= {*outcome["firms"]["A"]["plants"][0], *result["survey"]}
    assert keys <= set(re.findall(r"`(\w+)`", read("docs/result.md")))


def test_every_public_name_is_documented():
    assert [name for name in locdsl.__all__ if name not in read("docs/python.md")] == []


def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(*fenced("docs/python.md", "python"), {})
    assert (tmp_path / "towns.html").exists()
