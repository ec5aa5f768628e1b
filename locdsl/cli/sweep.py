"""`locdsl sweep`."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from locdsl.cli import options
from locdsl.cli.console import progress, say, say_json, tell, tell_notes
from locdsl.cli.exits import ExitCode
from locdsl.errors import Diagnostic, InputError, Place, input_error
from locdsl.files import check_writable
from locdsl.tables.source import ReadOptions as Reading
from locdsl.tables.source import read_file
from locdsl.wording import counted

if TYPE_CHECKING:
    from locdsl.language.model import Model
    from locdsl.sweep.cases import Cases

_BAR = 30
_ERRORS_SHOWN = 3

Out = Annotated[
    Path, typer.Option("--out", metavar="FILE", help="The .csv to write or resume.", readable=False)
]
Vary = Annotated[
    list[str] | None,
    typer.Option("--vary", metavar="NAME=V,V…", help="A param's values. Repeat it for a grid."),
]
CasesPath = Annotated[
    Path | None,
    typer.Option("--cases", metavar="FILE", help="A table with a row for each case.", readable=False),
]
Verify = Annotated[bool, typer.Option("--verify", help="Verify each answer, and add its verdict.")]
Jobs = Annotated[
    int | None, typer.Option("--jobs", metavar="N", min=1, help="Local processes.  [default: one a core]")
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
]
Sheet = Annotated[str | None, typer.Option("--sheet", metavar="NAME", help="The sheet of --cases.")]
Encoding = Annotated[str | None, typer.Option("--encoding", metavar="NAME", help="The encoding of --cases.")]
Separator = Annotated[str | None, typer.Option("--separator", metavar="S", help="The separator of --cases.")]
Decimal = Annotated[
    str | None, typer.Option("--decimal", metavar="MARK", help="The decimal mark of --cases.")
]
Header = Annotated[int | None, typer.Option("--header", metavar="ROW", help="The header row of --cases.")]


def sweep(
    model: options.ModelPath,
    out: Out,
    vary: Vary = None,
    table: CasesPath = None,
    settings: options.Settings = None,
    verify: Verify = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    as_json: options.AsJson = False,
    pure: options.Pure = False,
    every: options.All = False,
    method: options.Method = "auto",
    engine: options.Engine = "auto",
    seed: options.Seed = 0,
    tolerance: options.Tolerance = None,
    time_limit: options.TimeLimit = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    header: Header = None,
) -> ExitCode:
    """Solve many scenarios, a row for each. After a stop, the same command resumes."""
    grid = options.assignments("--vary", vary, "NAME=V,V…")
    fixed = options.assignments("--set", settings)
    if not grid and table is None:
        raise input_error("there is nothing to sweep", "give --vary NAME=V,V… or --cases FILE")
    if jobs and scheduler:
        raise input_error("--jobs starts local processes, but --scheduler has its own", "give one of the two")
    if out.suffix.lower() != ".csv":
        raise input_error("a sweep writes CSV", "end the name in .csv", Place(str(out)))
    check_writable(out)

    from locdsl.equilibrium.options import SolveOptions
    from locdsl.language.model import Model
    from locdsl.sweep.answer import Method
    from locdsl.sweep.study import Study

    how = Method(SolveOptions(method, engine, pure, every, seed, tolerance, time_limit), verify)
    parsed = Model.read(model)
    cases = _cases(parsed, grid, table, Reading(sheet, encoding, separator, decimal, header))
    tell_notes(cases.notes)
    study, total = Study(parsed, cases, fixed, how, out), len(cases.items)
    if resumed := study.done:
        tell(f"note: {out} already has {resumed:,} of {counted(total, 'case')}")
    try:
        with progress(_bar(resumed, total)) as show:
            study.run(jobs, scheduler, lambda: show(_bar(study.done, total)))
    except KeyboardInterrupt:
        tell(f"note: {out} has {study.done:,} of {counted(total, 'case')}; the same command resumes")
        raise
    return _conclude(study.results_file.answers_in_order(), out, resumed, as_json)


def _cases(model: Model, grid: dict[str, str], path: Path | None, reading: Reading) -> Cases:
    from locdsl.sweep.cases import crossed, tabled, varied
    from locdsl.tables.read import read_table

    parts = [varied(name, values) for name, values in grid.items()]
    if path is None:
        if reading != Reading():
            raise input_error("an option says how to read --cases, which is not given", "add --cases FILE")
        return crossed(parts)
    try:
        is_numeric = {name: name in model.numeric_params for name in model.params}
        listed = tabled(read_table(read_file(path), reading), is_numeric)
    except InputError as error:
        if "after the file's name" not in str(error):
            raise
        hint = 'for --cases each clause is an option, so that `decimal ","` is --decimal ","'
        raise InputError(*error.diagnostics, Diagnostic(hint, severity="note")) from None
    for name in grid:
        if name in listed.columns:
            raise input_error(f"`{name}` is both varied and a column of {path}", f"remove `--vary {name}=…`")
    return crossed([listed, *parts])


def _bar(done: int, total: int) -> str:
    return f"[{'#' * (_BAR * done // total):-<{_BAR}}] {done:,} of {counted(total, 'case')}"


def _conclude(answers: list[dict[str, str]], out: Path, resumed: int, as_json: bool) -> ExitCode:
    statuses = Counter(answer["status"] for answer in answers)
    verdicts = Counter(answer["verdict"] for answer in answers if answer.get("verdict"))
    errors = [(row, answer["error"]) for row, answer in enumerate(answers, 2) if answer["status"] == "error"]
    for row, error in errors[:_ERRORS_SHOWN]:
        tell(f"error in row {row} of {out}: {error}")
    if as_json:
        counts = {"cases": len(answers), "resumed": resumed, "statuses": statuses, "verdicts": verdicts}
        say_json({"out": str(out), **counts})
    else:
        say(f"Wrote {counted(len(answers), 'case')} to {out}.")
        for title, tally in ("Status", statuses), ("Verdict", verdicts):
            if tally:
                say(f"{title}: " + ", ".join(f"{amount:,} {name}" for name, amount in tally.most_common()))
    if verdicts["refuted"]:
        return ExitCode.REFUTED
    if errors:
        return ExitCode.BAD_INPUT
    return ExitCode.UNDECIDED if statuses["undecided"] or verdicts["undecided"] else ExitCode.ANSWERED
