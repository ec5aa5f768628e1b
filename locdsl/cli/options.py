"""The arguments and options that several commands share."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from locdsl.cli.console import tell_notes
from locdsl.errors import fault

if TYPE_CHECKING:
    from locdsl.game.model import Game

ModelPath = Annotated[Path, typer.Argument(metavar="MODEL", help="A .loc file.", readable=False)]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Override a param. Repeatable.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Method = Annotated[
    Literal["auto", "best-response", "social-cost"],
    typer.Option(
        "--method",
        help="best-response stops at a cycle, where auto goes on. social-cost is for inelastic demand.",
    ),
]
Engine = Annotated[
    Literal["auto", "milp"],
    typer.Option("--engine", help="How best responses are found. Both are exact; milp is the slower."),
]
Pure = Annotated[bool, typer.Option("--pure", help="Find a pure equilibrium, or prove that there is none.")]
All = Annotated[bool, typer.Option("--all", help="List every pure equilibrium.")]
Seed = Annotated[int, typer.Option("--seed", metavar="N", help="Seed of the restarts.")]
Tolerance = Annotated[
    float | None,
    typer.Option(
        "--tolerance",
        metavar="X",
        help="The regret allowed, relative to operating profit.  [default: 1e-9; mixed: 1e-6]",
    ),
]
TimeLimit = Annotated[
    float | None, typer.Option("--time-limit", metavar="SECONDS", help="Stop, undecided, after this long.")
]


def assignments(option: str, given: Iterable[str] | None, form: str = "NAME=VALUE") -> dict[str, str]:
    """The values of a repeatable option such as `--set`, by name."""
    values: dict[str, str] = {}
    for item in given or ():
        name, equals, value = item.partition("=")
        name = name.strip()
        if not (name and equals):
            raise fault(f"cannot read `{option} {item}`", f"write {option} {form}, with no space around `=`")
        if name in values:
            raise fault(f"{option} gives `{name}` twice", "keep one of them")
        values[name] = value
    return values


def load_game(model: Path, settings: Iterable[str] | None) -> Game:
    """Read a model with its `--set` values, and pass on its notes and warnings."""
    params = assignments("--set", settings)

    from locdsl.api.loading import load

    game = load(model, params=params)
    tell_notes(game.notes)
    return game
