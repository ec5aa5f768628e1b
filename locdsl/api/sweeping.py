"""`sweep`: one model, solved for many values of its params."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from locdsl.api.comparing import compare
from locdsl.api.sensitivity import changed_options
from locdsl.api.solving import solve
from locdsl.calibration.fit import at_values
from locdsl.comparison.result import Comparison
from locdsl.equilibrium.options import SolveOptions
from locdsl.errors import InputError, input_error
from locdsl.game.model import Game
from locdsl.language.data.store import given_table
from locdsl.language.model import Model
from locdsl.sweeps.cases import Design
from locdsl.sweeps.outputs import Outputs
from locdsl.sweeps.row import no_changes, result_row
from locdsl.sweeps.runner import Case, Row, Runner, error_cell
from locdsl.sweeps.table import SweepTable
from locdsl.tables.cells import cell_text

if TYPE_CHECKING:
    import pandas as pd

_Path = str | PathLike[str]


def sweep(
    model: _Path,
    vary: Mapping[str, Iterable[object] | str] | None = None,
    *,
    cases: pd.DataFrame | _Path | None = None,
    scenario: str | Sequence[str] = (),
    params: Mapping[str, object] | None = None,
    out: _Path | Sequence[_Path] = (),
    by: str | Sequence[str] = (),
    verify: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Solve a model for many values of its params.

    Parameters
    ----------
    model
        The path of a model file.
    vary
        For each param, its values: a list, or text as for `--vary`, such as ``"0.1:0.5:0.1"``. Several
        params make a grid.
    cases
        A data frame, or the path of a table, with a row for each case.
    scenario
        The scenarios to run each case in. The name ``"base"`` stands for the model as it is written.
        The rows then also have the changes from the base case, as `compare` gives them.
    params
        Values that hold in every case.
    out
        Files to write, as for `--out`. With a .csv file among them, the same call resumes after a stop.
    by
        The columns by which the reports group their summaries.
    verify
        Whether to verify each result, and add the column ``verdict``.
    jobs, scheduler
        A number of local processes, or the address of a Dask scheduler. By default the cases are solved in
        this process. A script that starts processes needs the usual ``if __name__ == "__main__":`` line.
    progress
        Called with a line of text after each case.
    **options
        The options of `solve`, such as ``pure``, ``starts`` or ``time_limit``.

    Returns
    -------
    pandas.DataFrame
        A row for each case, with the columns of the CSV file. A case that fails has the status ``"error"``.

    Raises
    ------
    InputError
        If the model, a value or an option cannot be used. Nothing has then been solved or written.

    Examples
    --------
    >>> import locdsl
    >>> frame = locdsl.sweep("models/cement/merger.loc", vary={"freight": [0.1, 0.2]})
    >>> frame["freight"].tolist(), frame["mean_price"].is_monotonic_increasing
    ([0.1, 0.2], True)
    """
    if not isinstance(model, str | PathLike):
        cause = f"the model is a {type(model).__name__}, whose params are already fixed"
        raise input_error(cause, "pass the path of the model file")
    for name, given in (("vary", vary), ("params", params)):
        if not isinstance(given, Mapping | None):
            raise input_error(f"`{name}` is a {type(given).__name__}", "pass a dict, by name")
    tell = progress or (lambda _: None)
    jobs = 1 if jobs is None and not scheduler else jobs
    runner = Runner(jobs, scheduler, lambda done, total: tell(f"{done:,} of {total:,} cases"))
    table = None if cases is None else given_table("cases", cases).table
    settings = {name: cell_text(value) for name, value in (params or {}).items()}
    design = Design(vary or {}, table, _several(scenario), settings)
    paths = [Path(path) for path in _several(out)]
    study = Study(Path(model), design, SolveOptions(**options), verify, paths, _several(by))
    for note in study.notes:
        warnings.warn(str(note), stacklevel=2)
    study.run(runner)
    for warning in study.table.warnings():
        warnings.warn(warning, stacklevel=2)
    return study.table.to_frame()


class Study:
    """A sweep whose cases and outputs have been checked."""

    def __init__(
        self,
        path: Path,
        design: Design,
        options: SolveOptions,
        verify: bool,
        out: Sequence[Path],
        by: Sequence[str],
    ) -> None:
        model = Model.read(path)
        bundle = model.bundle()
        cases = design.cases(bundle)
        self.table = SweepTable(cases, model.numeric_params, verify, model.units)
        self._measure = _Solve(bundle, design.settings, options, verify, self.table.has_scenarios)
        self.outputs = Outputs(path.stem, cases, out, by, [*model.files, *design.files])
        self.notes = [*cases.notes, *self.outputs.notes]

    def run(self, runner: Runner) -> int:
        """Solve the cases that have no row yet, and write every output. Returns the number resumed."""
        resumed = runner.run(self._measure, self.table, self.outputs.csv, self._measure.study)
        self.outputs.write_reports(self.table)
        return resumed


@dataclass(frozen=True)
class _Solve:
    """A sweep's measure. `settings` are the params that hold in every case."""

    model: Model
    settings: Mapping[str, str]
    options: SolveOptions
    verify: bool
    with_changes: bool

    @property
    def study(self) -> object:
        return [self.model.digest, self.settings, changed_options(self.options), self.verify]

    def __call__(self, case: Case) -> Row:
        params = {**self.settings, **case.params}
        game = self.model.build(params, scenario=case.scenario)
        result = solve(game, **asdict(self.options))
        game = at_values(game, result.calibration)
        try:
            row = result_row(game, result, self._compared(game))
        except InputError as error:
            warning = f"There are no changes, because the base case failed: {error_cell(error)}"
            row = result_row(game, replace(result, warnings=(*result.warnings, warning)))
        if self.with_changes and case.scenario is None and result.equilibria:
            row = no_changes(game) | row
        if self.verify:
            from locdsl.api.verifying import verify

            # A model's `expect` lines are claims about its own params, not about this case's.
            row["verdict"] = verify(replace(game, expectations=()), result).verdict
        return row

    def _compared(self, game: Game) -> Comparison | None:
        if game.scenario is None:
            return None
        shared = ("select", "starts", "pure", "engine", "seed", "tolerance", "time_limit")
        return compare(game.base_case(), game.scenario, **{key: getattr(self.options, key) for key in shared})


def _several(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | PathLike) else list(given or ())
