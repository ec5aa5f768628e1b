"""`locdsl export`."""

from pathlib import Path
from typing import Annotated

import typer

from locdsl.cli import options
from locdsl.cli.console import progress, tell
from locdsl.errors import input_error
from locdsl.report.formats import extension

_PROGRAMS = (".lp", ".mps")


def export(
    model: options.ModelPath,
    output: Annotated[
        Path, typer.Option("--out", metavar="FILE", help="A .nfg, .nc, .lp or .mps file.", readable=False)
    ],
    settings: options.Settings = None,
    scenario: options.Scenario = None,
    firm: Annotated[
        str | None,
        typer.Option(
            "--firm",
            metavar="NAME",
            help="Whose best response to write.  [default: the first that opens sites]",
        ),
    ] = None,
    at: options.At = None,
) -> None:
    """Write the game for Gambit, xarray or a MILP solver.

    A .lp or .mps file holds one firm's best response. Give its rivals' sites with --at; otherwise they are
    at their starting sites. If the model has a leader, the file holds the follower's response.
    """
    suffix, sites = extension(output, (".nfg", ".nc", *_PROGRAMS)), options.sites_by_firm(at)
    if suffix not in _PROGRAMS and (firm is not None or sites):
        raise input_error(
            f"a {suffix} file holds the whole game, so --firm and --at do not apply",
            "remove these options, or write a .lp or .mps file",
        )
    game = options.load_game(model, settings, outputs=[output], scenario=scenario)

    from locdsl.api import exporting

    description = ""
    with progress(f"Writing {output}"):
        if suffix in _PROGRAMS:
            description = ". " + exporting.export_best_response(game, firm, sites, output)
        else:
            exporting.export_game(game, output)
    tell(f"Wrote {output}{description}")
