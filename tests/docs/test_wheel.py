"""A wheel holds all that the product reads, and works with no checkout."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.report.games import RING, ROOT, model_file

SOURCES = ("locdsl", "grammar", "models", "verify")
GENERATED = ("__pycache__", "compiled")
# With -S no .pth file is read, so an editable install cannot stand in for what the wheel lacks.
NEW_USER = """
from locdsl.cli import main
assert main(["new", "study", "--example", "duopoly"]) == 0
assert main(["check", "study/duopoly.loc"]) == 0
assert main(["solve", "game.loc", "--out", "result.json", "--out", "report.html"]) == 0
assert main(["verify", "game.loc", "--result", "result.json"]) == 0
"""


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    copy, folder = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("unpacked")
    for name in SOURCES:
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns(*GENERATED))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=copy, check=True)
    with zipfile.ZipFile(next(copy.glob("dist/*.whl"))) as wheel:
        wheel.extractall(folder)
    return folder


@pytest.mark.parametrize(
    ("source", "home"),
    [
        ("locdsl", "locdsl"),
        ("grammar", "locdsl/grammar"),
        ("models", "locdsl/models"),
        ("verify/locdsl_verify", "locdsl_verify"),
    ],
)
def test_the_wheel_holds_every_file(unpacked, source, home):
    files = [path for path in (ROOT / source).rglob("*.*") if set(GENERATED).isdisjoint(path.parts)]
    assert files
    assert [path for path in files if not (unpacked / home / path.relative_to(ROOT / source)).exists()] == []


def test_the_wheel_solves_and_verifies_outside_the_checkout(unpacked, tmp_path):
    model_file(tmp_path, RING)
    libraries = [entry for entry in sys.path if entry.endswith("-packages")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(unpacked), *libraries])}
    subprocess.run([sys.executable, "-S", "-c", NEW_USER], cwd=tmp_path, env=environment, check=True)
    assert json.loads((tmp_path / "result.json").read_text("utf-8"))["status"] == "pure"
