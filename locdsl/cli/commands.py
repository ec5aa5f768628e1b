"""The short commands: `solve`, `evaluate`, `calibrate`, `check`, `export`, `new` and `lsp`."""

from __future__ import annotations

import shlex
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from locdsl.cli import options
from locdsl.cli.answering import deliver, prepare
from locdsl.cli.console import progress, say, say_json, show, tell, tell_notes
from locdsl.cli.exits import ExitCode
from locdsl.errors import Diagnostic, InputError, input_error
from locdsl.report.writers import extension

if TYPE_CHECKING:
    from locdsl.game.model import Game

_PROGRAMS = (".lp", ".mps")
# Some editors add this flag to every server's command.
Stdio = Annotated[bool, typer.Option("--stdio", hidden=True)]


def solve(
    model: options.ModelPath,
    settings: options.Settings = None,
    scenario: options.Scenario = None,
    outputs: options.Outputs = None,
    as_json: options.AsJson = False,
    pure: options.Pure = False,
    every: options.All = False,
    starts: options.Starts = None,
    select: options.Select = None,
    method: options.Method = "auto",
    engine: options.Engine = "auto",
    seed: options.Seed = 0,
    tolerance: options.Tolerance = None,
    time_limit: options.TimeLimit = None,
) -> ExitCode:
    """Find a Nash equilibrium, and look for others."""
    from locdsl.api import saving, solving
    from locdsl.report.results.report import ResultReport

    game = prepare(ResultReport, model, settings, outputs or [], scenario)
    with progress("Solving") as show_progress:
        result = solving.solve(
            game,
            method=method,
            engine=engine,
            pure=pure,
            all=every,
            starts=starts,
            select=select,
            seed=seed,
            tolerance=tolerance,
            time_limit=time_limit,
            progress=show_progress,
        )
    return deliver(saving.report_of(game, result), outputs or [], as_json)


def evaluate(
    model: options.ModelPath,
    at: options.At = None,
    settings: options.Settings = None,
    scenario: options.Scenario = None,
    outputs: options.Outputs = None,
    as_json: options.AsJson = False,
    engine: options.Engine = "auto",
    tolerance: options.Tolerance = None,
    time_limit: options.TimeLimit = None,
) -> ExitCode:
    """Compute profits, prices and regrets at sites that you give."""
    sites = options.sites_by_firm(at)
    from locdsl.api import saving, solving
    from locdsl.report.results.report import ResultReport

    game = prepare(ResultReport, model, settings, outputs or [], scenario)
    with progress("Finding best responses"):
        outcome = solving.evaluate(game, at=sites, engine=engine, tolerance=tolerance, time_limit=time_limit)
    return deliver(saving.evaluation_report(game, outcome), outputs or [], as_json)


def calibrate(
    model: options.ModelPath,
    settings: options.Settings = None,
    outputs: Annotated[
        list[Path] | None,
        typer.Option(
            "--out",
            metavar="FILE",
            help="Also write a .json, .html, .md, .tex, .docx, .csv or .xlsx file. Repeatable.",
            readable=False,
        ),
    ] = None,
    as_json: options.AsJson = False,
    time_limit: options.TimeLimit = None,
) -> ExitCode:
    """Fit params to what was observed, and show how well they fit."""
    from locdsl.api import calibrating
    from locdsl.report.calibration import CalibrationReport

    game = prepare(CalibrationReport, model, settings, outputs or [])
    with progress("Calibrating") as show_progress:
        found = calibrating.calibrate(game, time_limit=time_limit, progress=show_progress)
    return deliver(CalibrationReport(found), outputs or [], as_json)


def check(
    model: options.ModelPath,
    settings: options.Settings = None,
    scenario: options.Scenario = None,
    as_json: options.AsJson = False,
) -> None:
    """List a model's errors, or summarise its data and its firms."""
    game = options.load_game(model, settings, scenario=scenario)
    scenario_notes = _check_scenarios(game)
    tell_notes(scenario_notes)

    from locdsl.report.check import understood_blocks, understood_document

    if as_json:
        say_json(understood_document(game, scenario_notes))
    else:
        show(understood_blocks(game))


def _check_scenarios(game: Game) -> list[Diagnostic]:
    """Build every scenario. Raises the errors of them all, or returns the notes that the base game lacks."""
    errors: list[Diagnostic] = []
    notes: list[Diagnostic] = []
    for scenario in game.scenarios.values():
        try:
            notes += scenario.build().notes
        except InputError as error:
            errors += error.diagnostics
    if errors:
        raise InputError(*dict.fromkeys(errors))
    return [note for note in dict.fromkeys(notes) if note not in game.notes]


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
    from locdsl.calibration.fit import fit

    description = ""
    with progress(f"Writing {output}") as show_progress:
        game = fit(game, progress=show_progress)
        if suffix in _PROGRAMS:
            description = ". " + exporting.export_best_response(game, firm, sites, output)
        else:
            exporting.export_game(game, output)
    if game.calibration:
        tell_notes(Diagnostic(text, severity="warning") for text in game.calibration.warnings)
    tell(f"Wrote {output}{description}")


def new(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where to write.", readable=False)],
    country: Annotated[
        str | None, typer.Option("--country", metavar="CODE", help="Use this country's towns, such as DE.")
    ] = None,
    example: Annotated[
        str | None, typer.Option("--example", metavar="NAME", help="Copy a library model, such as duopoly.")
    ] = None,
) -> None:
    """Write a starter model, ready to solve. Existing files are never overwritten."""
    from locdsl.starter import contents
    from locdsl.starter.towns import find_country

    if example is None:
        files = contents.starter(contents.mainland_spain() if country is None else find_country(country))
    elif country is None:
        files = contents.example(example)
    else:
        raise input_error(
            "--country cannot be used with --example, which has its own data", "give one of the two"
        )
    contents.fill(folder, files)
    model = next(folder / name for name in files if name.endswith(".loc"))
    say(f"Wrote {', '.join(files)} in {folder}. Next:\n\n  locdsl solve {shlex.quote(str(model))}")


def lsp(stdio: Stdio = True) -> None:
    """Run the language server for editors, on standard input and output."""
    if find_spec("pygls") is None:
        raise input_error("the language server needs the `lsp` extra", 'run `pip install "pygls>=2"`')

    from locdsl.lsp.server import create_server

    create_server().start_io()
