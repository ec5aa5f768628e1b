"""A figure is defined once. These tests add some to a copy of the package, and look for them everywhere."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import locdsl
from locdsl.game.figures import Unit
from locdsl.report.text import Notation
from tests.report.games import FIXED

# Before this line of this file, a field with this key, label, unit and value.
ADDED = [
    ("game/result.py", "    labels: Labels | None =", "toll", "Toll", "MONEY", 1234.5),
    ("game/result.py", "    plants: tuple[Plant, ...] | None =", "markup", "Markup", "SHARE", 0.125),
    ("game/result.py", "    utilisation: Annotated", "rent", "Rent", "PRICE", 77.25),
    ("game/result.py", "    quantities: Mapping", "haul", "Haul", "DISTANCE", (88.5,)),
    ("comparison/changes.py", "\n\n@dataclass(frozen=True)\nclass FirmChange", "harm", "Harm", "MONEY", 9.75),
]
SCRIPT = """
import json, locdsl, openpyxl, xarray
game = locdsl.load("game.loc")
result, comparison = locdsl.solve(game), locdsl.compare(game)
for suffix in ("csv", "html", "geojson"):
    locdsl.save(game, result, f"result.{suffix}")
for suffix in ("xlsx", "nc"):
    locdsl.save(game, result, f"result.{suffix}")
book = openpyxl.load_workbook("result.xlsx")
locdsl.sweep("game.loc", {"rule": ["price"]}, out="sweep.csv")
resumed = locdsl.sweep("game.loc", {"rule": ["price", "quantity"]}, out="sweep.csv")
print(json.dumps({
    "json": result.to_json(),
    "frames": " ".join(result.to_frame(t).to_csv() for t in ("markets", "firms", "plants", "equilibria")),
    "workbook": str([list(sheet.values) for sheet in book]),
    "netcdf": str(xarray.load_dataset("result.nc").to_dict()),
    **{suffix: open(f"result.{suffix}", encoding="utf-8").read() for suffix in ("csv", "geojson")},
    "page": open("result.html", encoding="utf-8").read().partition("</main>")[0],
    "terminal": str(result),
    "sweep": resumed[:1].to_csv(),
    "comparison json": json.dumps(comparison.to_dict()["scenarios"]),
    "comparison frame": comparison.to_frame("summary").to_csv(),
    "comparison text": str(comparison),
}))
"""
OF_A_RESULT = ("toll", "markup", "rent", "haul")
KEYS = dict.fromkeys(("json", "frames", "workbook", "netcdf"), OF_A_RESULT) | {
    "csv": ("haul",),
    "geojson": ("toll", "rent", "haul"),
    "sweep": ("toll", "markup"),
    "comparison json": (*OF_A_RESULT, "harm"),
    "comparison frame": ("harm",),
}
IN_A_SUMMARY = ("Toll", "1,234.5", "Markup", "12.5%", "Rent", "77.25", "Haul", "88.5")
TEXTS = {"terminal": IN_A_SUMMARY, "page": IN_A_SUMMARY, "comparison text": ("Toll", "Harm", "+9.75")}


def outputs(folder, has_values):
    shutil.copytree(Path(locdsl.__file__).parent, folder / "locdsl")
    (folder / "grammar").symlink_to(Path(locdsl.__file__).parents[1] / "grammar")
    for file, before, key, label, unit, value in ADDED:
        text = (path := folder / "locdsl" / file).read_text("utf-8")
        assert text.count(before) == 1
        figure = f'Figure("{label}", Unit.{unit}, optional=True)'
        line = f"    {key}: Annotated[Any, {figure}] = {value if has_values else None}\n"
        path.write_text(text.replace(before, line + before), "utf-8")
    (folder / "game.loc").write_text(FIXED)
    environment = os.environ | {"PYTHONWARNINGS": "ignore"}
    ran = subprocess.run([sys.executable, "-c", SCRIPT], cwd=folder, env=environment, capture_output=True)
    assert ran.returncode == 0, ran.stderr.decode()
    return json.loads(ran.stdout)


def test_one_line_adds_a_figure_to_every_output(tmp_path):
    found = outputs(tmp_path, has_values=True)
    values = {key: str(value).strip("(,)") for _, _, key, _, _, value in ADDED}
    wanted = {name: [*keys, *map(values.get, keys)] for name, keys in KEYS.items()} | TEXTS
    assert [(name, text) for name in wanted for text in wanted[name] if text not in found[name]] == []


def test_a_figure_that_the_game_does_not_have_is_left_out_everywhere(tmp_path):
    found = outputs(tmp_path, has_values=False)
    words = {name: set(re.findall("[A-Za-z]+", text)) for name, text in found.items()}
    names = {name for _, _, key, label, _, _ in ADDED for name in (key, label)}
    assert {name: each & names for name, each in words.items() if each & names} == {}


@pytest.mark.parametrize(
    ("unit", "value", "level", "change"),
    [
        (Unit.MONEY, 1234567.8, "1,234,568", "+1,234,568"),
        (Unit.SHARE, 0.125, "12.5%", "+12.5 points"),
        (Unit.RATIO, 1.001, ">100%", "+100.1%"),
        (Unit.POINTS, 0.4, "0", "0"),
        (Unit.POINTS, -1234.4, "-1,234", "-1,234"),
        (Unit.PRICE, None, "-", "-"),
    ],
)
def test_the_unit_decides_the_rounding(unit, value, level, change):
    assert (Notation(unit).level(value), Notation(unit).change(value)) == (level, change)
