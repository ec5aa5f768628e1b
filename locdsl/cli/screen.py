"""`locdsl screen`."""

from pathlib import Path
from typing import Annotated

import typer

from locdsl.cli import options
from locdsl.cli.answering import deliver, prepare
from locdsl.cli.console import progress
from locdsl.cli.exits import ExitCode
from locdsl.errors import input_error

Merger = Annotated[
    str | None,
    typer.Option("--scenario", metavar="NAME", help="The scenario with the merger, if there are several."),
]
Radius = Annotated[
    list[str] | None,
    typer.Option(
        "--radius", metavar="R,R", help="Catchments are the markets within each of these distances."
    ),
]
Catchment = Annotated[
    float | None,
    typer.Option(
        "--catchment", metavar="SHARE", help="Or they hold this share of a plant's sales.  [default: 0.8]"
    ),
]
Base = Annotated[
    str | None,
    typer.Option("--base", metavar="NAME", help="Take this scenario as the case before the merger."),
]
MaxHhi = Annotated[
    float | None,
    typer.Option("--max-hhi", metavar="N", help="Threshold for the HHI after the merger.  [default: 1800]"),
]
MaxDelta = Annotated[
    float | None,
    typer.Option("--max-delta", metavar="N", help="Threshold for the HHI delta.  [default: 100]"),
]
MaxShare = Annotated[
    float | None,
    typer.Option("--max-share", metavar="SHARE", help="Threshold for the parties' share.  [default: 0.3]"),
]
MaxGuppi = Annotated[
    float | None,
    typer.Option("--max-guppi", metavar="SHARE", help="Threshold for the GUPPI.  [default: 0.05]"),
]
Outputs = Annotated[
    list[Path] | None,
    typer.Option(
        "--out",
        metavar="FILE",
        help="Also write a page, a document, a map or data, by the file's extension. Repeatable.",
        readable=False,
    ),
]


def screen(
    model: options.ModelPath,
    scenario: Merger = None,
    radius: Radius = None,
    catchment: Catchment = None,
    base: Base = None,
    max_hhi: MaxHhi = None,
    max_delta: MaxDelta = None,
    max_share: MaxShare = None,
    max_guppi: MaxGuppi = None,
    settings: options.Settings = None,
    outputs: Outputs = None,
    as_json: options.AsJson = False,
    select: options.BaseSelect = None,
    starts: options.BaseStarts = None,
    pure: options.Pure = False,
    engine: options.Engine = "auto",
    seed: options.Seed = 0,
    tolerance: options.Tolerance = None,
    time_limit: options.TimeLimit = None,
) -> ExitCode:
    """Screen a merger: catchments, shares, diversion and GUPPI."""
    from locdsl.api import screening
    from locdsl.report.screens import ScreensReport

    radii = _radii(radius) if radius else None
    game = prepare(ScreensReport, model, settings, outputs or [])
    with progress("Screening") as show_progress:
        screens = screening.screen(
            game,
            scenario,
            radius=radii,
            catchment=catchment,
            base=base,
            max_hhi=max_hhi,
            max_delta=max_delta,
            max_share=max_share,
            max_guppi=max_guppi,
            select=select,
            starts=starts,
            pure=pure,
            engine=engine,
            seed=seed,
            tolerance=tolerance,
            time_limit=time_limit,
            progress=show_progress,
        )
    return deliver(ScreensReport(screens), outputs or [], as_json)


def _radii(given: list[str]) -> list[float]:
    text = ",".join(given)
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        fix = "give numbers in the model's unit of distance, as in `--radius 150,250`"
        raise input_error(f"cannot read `--radius {text}`", fix) from None
