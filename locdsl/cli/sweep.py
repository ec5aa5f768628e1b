"""`locdsl sweep`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from locdsl.cli import options
from locdsl.cli.console import progress, say, say_json, tell, tell_notes
from locdsl.cli.exits import ExitCode
from locdsl.errors import Diagnostic, InputError, input_error
from locdsl.tables.source import ReadOptions, read_file
from locdsl.wording import counted, listed

if TYPE_CHECKING:
    from locdsl.api.sweeping import Study
    from locdsl.tables.table import Table

_BAR = 30
_ERRORS_SHOWN = 3

Outputs = Annotated[
    list[Path],
    typer.Option(
        "--out",
        metavar="FILE",
        help="A .csv file to write or resume, or a report: .html, .xlsx, .md, .tex or .docx. Repeatable.",
        readable=False,
    ),
]
Vary = Annotated[
    list[str] | None,
    typer.Option(
        "--vary",
        metavar="NAME=VALUES",
        help="A param's values, as V,V,… or FROM:TO:STEP. Repeat it for a grid.",
    ),
]
Scenarios = Annotated[
    list[str] | None,
    typer.Option(
        "--scenario", metavar="NAME", help="Solve each case in this scenario, or in `base`. Repeatable."
    ),
]
By = Annotated[
    list[str] | None,
    typer.Option("--by", metavar="COLUMN", help="Group a report's summary by this column. Repeatable."),
]
CasesPath = Annotated[
    Path | None,
    typer.Option("--cases", metavar="FILE", help="A table with a row for each case.", readable=False),
]
Verify = Annotated[bool, typer.Option("--verify", help="Verify each answer, and add its verdict.")]
Sheet = Annotated[str | None, typer.Option("--sheet", metavar="NAME", help="The sheet of --cases.")]
Encoding = Annotated[str | None, typer.Option("--encoding", metavar="NAME", help="The encoding of --cases.")]
Separator = Annotated[str | None, typer.Option("--separator", metavar="S", help="The separator of --cases.")]
Decimal = Annotated[
    str | None, typer.Option("--decimal", metavar="MARK", help="The decimal mark of --cases.")
]
Header = Annotated[int | None, typer.Option("--header", metavar="ROW", help="The header row of --cases.")]


def sweep(
    model: options.ModelPath,
    outputs: Outputs,
    vary: Vary = None,
    table: CasesPath = None,
    scenarios: Scenarios = None,
    settings: options.Settings = None,
    by: By = None,
    verify: Verify = False,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.AsJson = False,
    pure: options.Pure = False,
    every: options.All = False,
    method: options.Method = "auto",
    engine: options.Engine = "auto",
    starts: options.Starts = None,
    select: options.Select = None,
    seed: options.Seed = 0,
    tolerance: options.Tolerance = None,
    time_limit: options.TimeLimit = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    header: Header = None,
) -> ExitCode:
    """Solve many cases, a row for each. After a stop, the same command resumes."""
    grid = options.assignments("--vary", vary, "NAME=V,V…")
    fixed = options.assignments("--set", settings)

    from locdsl.api.sweeping import Study
    from locdsl.equilibrium.options import SolveOptions
    from locdsl.sweeps.cases import Design
    from locdsl.sweeps.runner import Runner

    runner = Runner(jobs, scheduler, tell=tell)
    solving = SolveOptions(method, engine, pure, every, seed, tolerance, time_limit, starts, select)
    with _clauses_as_options() if table else nullcontext():
        cases = _read_cases(table, ReadOptions(sheet, encoding, separator, decimal, header))
        design = Design(grid, cases, scenarios or [], fixed)
        study = Study(model, design, solving, verify, outputs, by or [])
    tell_notes(study.notes)
    try:
        with progress(_bar(0, len(study.table.keys))) as show:
            resumed = study.run(replace(runner, progress=lambda done, total: show(_bar(done, total))))
    except KeyboardInterrupt:
        if not study.outputs.csv:
            tell("note: nothing was saved; a sweep can resume only if it also writes a .csv file")
        raise
    return _conclude(study, resumed, as_json)


def _read_cases(path: Path | None, reading: ReadOptions) -> Table | None:
    from locdsl.tables.read import read_table
    from locdsl.tables.source import Check

    if path is None:
        if reading != ReadOptions():
            raise input_error("an option says how to read --cases, which is not given", "add --cases FILE")
        return None
    # An error value in a column that is only copied does no harm, and in a param it is no number.
    return read_table(read_file(path), replace(reading, allowed=frozenset({Check.ERROR_VALUES})))


@contextmanager
def _clauses_as_options() -> Iterator[None]:
    """The reader's messages suggest clauses of a model, which for --cases are options."""
    try:
        yield
    except InputError as error:
        if "after the file's name" not in str(error):
            raise
        hint = 'for --cases each clause is an option, so that `decimal ","` is --decimal ","'
        raise InputError(*error.diagnostics, Diagnostic(hint, severity="note")) from None


def _bar(done: int, total: int) -> str:
    return f"[{'#' * (_BAR * done // total):-<{_BAR}}] {done:,} of {counted(total, 'case')}"


def _conclude(study: Study, resumed: int, as_json: bool) -> ExitCode:
    rows, written = study.table.rows, [str(path) for path in study.outputs.paths]
    statuses = Counter(row["status"] for row in rows)
    verdicts = Counter(row["verdict"] for row in rows if row.get("verdict"))
    errors = [(position, row["error"]) for position, row in enumerate(rows) if row["status"] == "error"]
    for warning in study.table.warnings():
        tell(f"warning: {warning}")
    for position, error in errors[:_ERRORS_SHOWN]:
        tell(f"error in the case with {study.table.describe(position)}: {error}")
    if as_json:
        counts = {"cases": len(rows), "resumed": resumed, "statuses": statuses, "verdicts": verdicts}
        say_json({"out": written[0], "outputs": written, **counts, "warnings": study.table.warnings()})
    else:
        say(f"Wrote {counted(len(rows), 'case')} to {listed(written)}.")
        for title, tally in ("Status", statuses), ("Verdict", verdicts):
            if tally:
                say(f"{title}: " + ", ".join(f"{amount:,} {name}" for name, amount in tally.most_common()))
    if verdicts["refuted"]:
        return ExitCode.REFUTED
    if errors:
        return ExitCode.BAD_INPUT
    return ExitCode.UNDECIDED if statuses["undecided"] or verdicts["undecided"] else ExitCode.ANSWERED
