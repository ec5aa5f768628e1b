"""A sweep from start to end: what is still to do, and where it runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from locdsl.equilibrium.options import SolveOptions
from locdsl.errors import Diagnostic, Place, input_error, suggestion
from locdsl.language.model import Model
from locdsl.sweeps import grid
from locdsl.sweeps.cases import Cases, by_scenario, crossed, tabled
from locdsl.sweeps.columns import Row
from locdsl.sweeps.outputs import Outputs
from locdsl.sweeps.results_file import ResultsFile
from locdsl.sweeps.row import CaseOptions, failed, solve_case
from locdsl.sweeps.table import SweepTable, digest
from locdsl.tables.table import Table
from locdsl.wording import counted


@dataclass(frozen=True)
class Design:
    """Which cases a sweep has: each row of `table`, in each scenario, at each point of the grid."""

    vary: Mapping[str, object]
    table: Table | None
    scenarios: Sequence[str]
    settings: Mapping[str, str]

    @property
    def files(self) -> list[Path]:
        """The file of the table, if it came from one."""
        return [path] if self.table is not None and (path := Path(self.table.name)).exists() else []

    def cases(self, model: Model) -> Cases:
        if not (self.vary or self.table is not None or self.scenarios):
            raise input_error("there is nothing to sweep", "give --vary NAME=V,V…, --cases or --scenario")
        parts = [] if self.table is None else [tabled(self.table, model)]
        parts += [by_scenario(model, self.scenarios)] if self.scenarios else []
        cases = crossed([*parts, *(grid.axis(model, name, values) for name, values in self.vary.items())])
        for name in self.settings:
            if name in cases.columns:
                raise input_error(f"`{name}` is both set and swept", f"remove `--set {name}=…`")
            if name not in model.params:
                raise input_error(f"the model has no param `{name}`", suggestion(name, model.params))
        model.check_params(self.settings)
        grid.check_texts(model, cases, self.vary, self.settings)
        return cases


class Study:
    """A checked sweep, with the rows that its CSV file already has."""

    def __init__(
        self, path: Path, design: Design, options: CaseOptions, out: Sequence[Path], by: Sequence[str]
    ) -> None:
        model, name = Model.read(path), path.stem
        self._model, self._settings, self._options = model.bundle(), design.settings, options
        cases = design.cases(self._model)
        self.table = SweepTable(cases, model.numeric_params, options.verify)
        self.outputs = Outputs(name, cases, out, by, [*model.files, *design.files])
        self.notes = [*cases.notes, *self.outputs.notes]
        self.file = ResultsFile(self.outputs.csv, self._digest(), self.table) if self.outputs.csv else None
        if self.file:
            self.file.resume()
            if self.file.older:
                cause = (
                    f"{counted(len(self.file.older), 'row')} of format 1 will be blank in the newer columns"
                )
                fix = "to fill them in, delete those rows or write to a new file"
                self.notes.append(Diagnostic(cause, fix, Place(str(self.file.path)), "note"))
        self.done = len(self.table.rows)

    def run(self, jobs: int | None, scheduler: str | None, progress: Callable[[], None]) -> None:
        """Solve the cases that have no row yet, and write every output."""

        def record(key: str, row: Row) -> None:
            self.table.results[key] = row
            self.done += len(self.table.positions[key])
            if self.file:
                self.file.add(key)
            progress()

        if self.file:
            self.file.save()
        waiting = {}
        for key, positions in self.table.positions.items():
            case = self.table.cases.items[positions[0]]
            if case.error:
                record(key, failed(case.error))
            elif key not in self.table.results:
                waiting[key] = replace(case, params={**self._settings, **case.params}, cells=())

        if jobs == 1 or not waiting:
            for key, case in waiting.items():
                record(key, solve_case(self._model, case, self._options))
        else:
            from dask.system import CPU_COUNT

            from locdsl.sweeps.cluster import solve_on_dask

            workers = scheduler or min(jobs or CPU_COUNT, len(waiting))
            solve_on_dask(self._model, waiting, self._options, workers, record)
        if self.file:
            self.file.save()
        self.outputs.write_reports(self.table)

    def _digest(self) -> str:
        # Only what differs from the defaults counts, so that a new option leaves old files valid.
        defaults = asdict(SolveOptions())
        options = {
            name: value for name, value in asdict(self._options.solve).items() if value != defaults[name]
        }
        return digest([self._model.digest, self._settings, options, self._options.verify])


def check_workers(jobs: int | None, scheduler: str | None) -> None:
    """Refuse a choice of workers that makes no sense."""
    if jobs is not None and not (isinstance(jobs, int) and jobs > 0):
        raise input_error(f"the number of jobs is {jobs!r}", "give a whole number, 1 or more")
    if jobs and scheduler:
        raise input_error("--jobs starts local processes, but --scheduler has its own", "give one of the two")
