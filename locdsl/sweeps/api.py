"""The public function `sweep`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from locdsl.equilibrium.options import SolveOptions
from locdsl.errors import input_error
from locdsl.language.data.store import given_table
from locdsl.sweeps.row import CaseOptions
from locdsl.sweeps.study import Design, Study, check_workers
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
    >>> frame = locdsl.sweep("model.loc", vary={"freight": [0.1, 0.2, 0.3]})
    >>> frame.plot(x="freight", y="welfare")
    """
    if not isinstance(model, str | PathLike):
        cause = f"the model is a {type(model).__name__}, whose params are already fixed"
        raise input_error(cause, "pass the path of the model file")
    for name, given in (("vary", vary), ("params", params)):
        if not isinstance(given, Mapping | None):
            raise input_error(f"`{name}` is a {type(given).__name__}", "pass a dict, by name")
    check_workers(jobs, scheduler)
    table = None if cases is None else given_table("cases", cases).table
    settings = {name: cell_text(value) for name, value in (params or {}).items()}
    design = Design(vary or {}, table, _several(scenario), settings)
    paths = [Path(path) for path in _several(out)]
    study = Study(Path(model), design, CaseOptions(SolveOptions(**options), verify), paths, _several(by))
    for note in study.notes:
        warnings.warn(str(note), stacklevel=2)
    total, tell = len(study.table.keys), progress or (lambda _: None)
    study.run(
        jobs or (None if scheduler else 1), scheduler, lambda: tell(f"{study.done:,} of {total:,} cases")
    )
    for warning in study.table.warnings():
        warnings.warn(warning, stacklevel=2)
    return study.table.to_frame()


def _several(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | PathLike) else list(given or ())
