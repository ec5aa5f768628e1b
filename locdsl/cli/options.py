"""The arguments and options that several commands share."""

from __future__ import annotations

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from locdsl.cli.console import tell_notes
from locdsl.errors import Place, input_error

if TYPE_CHECKING:
    from locdsl.game.model import Game

ModelPath = Annotated[Path, typer.Argument(metavar="MODEL", help="A .loc file.", readable=False)]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Override a param. Repeatable.")
]
Scenario = Annotated[
    str | None, typer.Option("--scenario", metavar="NAME", help="Apply one of the model's scenarios.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Outputs = Annotated[
    list[Path] | None,
    typer.Option(
        "--out",
        metavar="FILE",
        help="Also write a .json, .html, .png, .svg, .pdf, .md, .tex, .docx, .csv, .xlsx, .geojson or .nc "
        "file. Repeatable.",
        readable=False,
    ),
]
At = Annotated[
    list[str] | None,
    typer.Option("--at", metavar="FIRM=ID,ID", help="A firm's new sites, by id or label. Repeatable."),
]
Starts = Annotated[
    int | None,
    typer.Option(
        "--starts",
        metavar="N",
        help="How many further starts look for other equilibria; 0 for none.  [default: up to 50]",
    ),
]
Select = Annotated[
    str | None,
    typer.Option(
        "--select",
        metavar="welfare|profit:FIRM",
        help="Report the best of the equilibria found, in place of the first.",
    ),
]
BaseSelect = Annotated[
    str | None,
    typer.Option("--select", metavar="RULE", help="Choose the base equilibrium: welfare, or profit:FIRM."),
]
BaseStarts = Annotated[
    int | None,
    typer.Option(
        "--starts",
        metavar="N",
        help="Further starts, to find other base equilibria.  [default: 0, or up to 50 with --select]",
    ),
]
Method = Annotated[
    Literal["auto", "best-response", "social-cost"],
    typer.Option(
        "--method",
        help="best-response stops at a cycle; auto continues. social-cost is for inelastic demand.",
    ),
]
Engine = Annotated[
    Literal["auto", "milp"],
    typer.Option("--engine", help="How best responses are found. Both are exact; milp is slower."),
]
Pure = Annotated[bool, typer.Option("--pure", help="Find a pure equilibrium, or prove that there is none.")]
All = Annotated[bool, typer.Option("--all", help="List every pure equilibrium.")]
Seed = Annotated[int, typer.Option("--seed", metavar="N", help="Seed of the random starts.")]
Tolerance = Annotated[
    float | None,
    typer.Option(
        "--tolerance",
        metavar="X",
        help="The regret allowed, relative to operating profit.  [default: 1e-9; mixed: 1e-6]",
    ),
]
TimeLimit = Annotated[
    float | None,
    typer.Option("--time-limit", metavar="SECONDS", help="Stop after this long, and report what is known."),
]
Jobs = Annotated[
    int | None, typer.Option("--jobs", metavar="N", min=1, help="Local processes.  [default: one a core]")
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
]


def assignments(option: str, given: Iterable[str] | None, form: str = "NAME=VALUE") -> dict[str, str]:
    """The values of a repeatable option such as `--set`, by name."""
    values: dict[str, str] = {}
    for item in given or ():
        name, equals, value = item.partition("=")
        name = name.strip()
        if not (name and equals):
            raise input_error(
                f"cannot read `{option} {item}`", f"write {option} {form}, with no space around `=`"
            )
        if name in values:
            raise input_error(f"{option} gives `{name}` twice", "keep one of them")
        values[name] = value
    return values


def sites_by_firm(at: Iterable[str] | None) -> dict[str, list[str]]:
    """The values of `--at`. An id that holds a comma goes in double quotes, as in CSV."""
    return {
        firm: [site.strip() for row in csv.reader(sites.splitlines(), skipinitialspace=True) for site in row]
        for firm, sites in assignments("--at", at, "FIRM=ID,ID").items()
    }


def load_game(
    path: Path,
    settings: Iterable[str] | None,
    outputs: Iterable[Path] = (),
    *,
    scenario: str | None = None,
    every_claim: bool = False,
) -> Game:
    """Read a model with its `--set` values, pass on its notes, and see that no output would replace it."""
    params = assignments("--set", settings)

    from locdsl.language.model import Model

    model = Model.read(path)
    game = model.build(params, scenario=scenario, every_claim=every_claim)
    for output in outputs:
        if output.exists() and any(map(output.samefile, model.files)):
            raise input_error(
                "the model reads this file", "write the output under another name", Place(str(output))
            )
    tell_notes(game.notes)
    return game
