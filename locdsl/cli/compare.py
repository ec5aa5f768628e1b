"""`locdsl compare`."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated, Literal

import typer

from locdsl.cli import options
from locdsl.cli.answering import deliver, prepare, write_file
from locdsl.cli.console import progress, tell, tell_notes
from locdsl.cli.exits import ExitCode
from locdsl.errors import input_error
from locdsl.report.writers import DOCUMENTS, FIGURES, check_path

Scenarios = Annotated[
    list[str] | None,
    typer.Option("--scenario", metavar="NAME", help="Compare this scenario. Repeatable.  [default: all]"),
]
By = Annotated[
    str | None,
    typer.Option("--by", metavar="COL", help="Also sum the changes by this column of the markets."),
]
Remedies = Annotated[
    int,
    typer.Option(
        "--remedies",
        metavar="N",
        show_default=False,
        help="Rank the sales of up to N of a merged firm's plants.",
    ),
]
Base = Annotated[
    str | None,
    typer.Option("--base", metavar="NAME", help="Compare with this scenario, not with the model as written."),
]
Buyers = Annotated[
    list[str] | None,
    typer.Option(
        "--buyers", metavar="WHO", help="Who may buy plants: new, rivals or a firm.  [default: new]"
    ),
]
Ranking = Annotated[
    Literal["net", "loss"],
    typer.Option("--rank-by", help="Rank remedies by the net change for buyers, or by their loss."),
]
SmallestRemedy = Annotated[
    float | None,
    typer.Option(
        "--smallest-remedy",
        metavar="SHARE",
        help="Find the fewest plants to sell so that no price rises more.",
    ),
]
Outputs = Annotated[
    list[Path] | None,
    typer.Option(
        "--out",
        metavar="FILE",
        help="Also write a .json, .html, .png, .svg, .pdf, .md, .tex, .docx, .csv, .geojson or .xlsx file. "
        "Repeatable.",
        readable=False,
    ),
]
Crop = Annotated[
    bool, typer.Option("--crop", help="In figures and documents, map only the area that is most affected.")
]
RemedyMap = Annotated[
    Path | None,
    typer.Option(
        "--remedy-map",
        metavar="FILE",
        help="Also draw the map after the best remedy, as a .png, .svg or .pdf file.",
        readable=False,
    ),
]
BreakEven = Annotated[
    str | None,
    typer.Option(
        "--break-even", metavar="NAME", help="Find this param's values at which buyers lose nothing."
    ),
]
Draws = Annotated[
    int | None,
    typer.Option("--draws", metavar="N", help="Repeat for N draws of the uncertain params, and give ranges."),
]
PriceRise = Annotated[
    float | None,
    typer.Option("--price-rise", metavar="SHARE", help="Map the chance of a larger rise.  [default: 0.05]"),
]
DrawsFile = Annotated[
    Path | None,
    typer.Option(
        "--draws-file", metavar="FILE", help="Save each draw to this .csv file, or resume it.", readable=False
    ),
]


def compare(
    model: options.ModelPath,
    scenarios: Scenarios = None,
    base: Base = None,
    by: By = None,
    remedies: Remedies = 0,
    buyers: Buyers = None,
    rank_by: Ranking = "net",
    smallest_remedy: SmallestRemedy = None,
    settings: options.Settings = None,
    outputs: Outputs = None,
    crop: Crop = False,
    remedy_map: RemedyMap = None,
    as_json: options.AsJson = False,
    select: options.BaseSelect = None,
    starts: options.BaseStarts = None,
    pure: options.Pure = False,
    engine: options.Engine = "auto",
    seed: options.Seed = 0,
    tolerance: options.Tolerance = None,
    time_limit: options.TimeLimit = None,
    break_even: BreakEven = None,
    draws: Draws = None,
    price_rise: PriceRise = None,
    draws_file: DrawsFile = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
) -> ExitCode:
    """Compare a model with its scenarios, such as a merger or a closure."""
    from locdsl.api import comparing
    from locdsl.report.comparison.report import ComparisonReport

    outputs = outputs or []
    if remedy_map:
        check_path(remedy_map, FIGURES)
        if not remedies and smallest_remedy is None:
            raise input_error(
                "--remedy-map has no remedy to draw", "add --remedies N or --smallest-remedy SHARE"
            )
        if remedy_map.resolve() in map(Path.resolve, outputs):
            raise input_error("--remedy-map and --out name the same file", "give them different names")
    if crop and not (remedy_map or any(path.suffix.lower() in (*FIGURES, *DOCUMENTS) for path in outputs)):
        fix = f"add an --out file that ends in one of {', '.join((*FIGURES, *DOCUMENTS))}"
        raise input_error("--crop concerns figures and documents, but none is written", fix)
    game = prepare(ComparisonReport, model, settings, [*outputs, *filter(None, [remedy_map])])
    if draws_file and any(draws_file.resolve() == path.resolve() for path in outputs):
        raise input_error("--draws-file and --out name the same file", "give them different names")
    if draws and not (jobs or scheduler):
        from dask.system import CPU_COUNT

        jobs = CPU_COUNT
    with _how_to_resume(draws_file) if draws else nullcontext(), progress("Comparing") as show_progress:
        comparison = comparing.compare(
            game,
            scenarios,
            base=base,
            by=by,
            remedies=remedies,
            buyers=buyers or "new",
            rank_by=rank_by,
            smallest_remedy=smallest_remedy,
            select=select,
            starts=starts,
            pure=pure,
            engine=engine,
            seed=seed,
            tolerance=tolerance,
            time_limit=time_limit,
            break_even=break_even,
            draws=draws,
            price_rise=price_rise,
            draws_file=draws_file,
            jobs=jobs,
            scheduler=scheduler,
            progress=show_progress,
        )
    notes = dict.fromkeys(note for each in comparison.scenarios.values() for note in each.game.notes)
    tell_notes(note for note in notes if note not in game.notes)
    code = deliver(ComparisonReport(comparison, crop=crop), outputs, as_json)
    if remedy_map and not write_file(ComparisonReport(comparison, crop=crop, remedy=True), remedy_map):
        return ExitCode.BAD_INPUT
    return code


@contextmanager
def _how_to_resume(path: Path | None) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        tell(
            f"note: the same command resumes from {path}" if path else "note: with --draws-file, draws resume"
        )
        raise
