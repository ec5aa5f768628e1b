"""A sweep from start to end: what is still to do, and where it runs."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path

from locdsl.equilibrium.options import SolveOptions
from locdsl.errors import input_error, suggestion
from locdsl.language.model import Model
from locdsl.sweep.answer import Answer, Method, answer, failed
from locdsl.sweep.cases import Cases
from locdsl.sweep.results_file import ResultsFile, digest


class Study:
    def __init__(
        self, model: Model, cases: Cases, settings: Mapping[str, str], method: Method, out: Path
    ) -> None:
        """Check the sweep, and take up the rows that `out` already has."""
        for name in settings:
            if name in cases.columns:
                raise input_error(f"`{name}` is both set and swept", f"remove `--set {name}=…`")
        for name in (*settings, *cases.items[0].params):
            if name not in model.params:
                raise input_error(f"the model has no param `{name}`", suggestion(name, model.params))

        self._model, self._cases, self._settings, self._method = model.bundle(), cases, settings, method
        # Only what differs from the defaults counts, so that a new option leaves old files valid.
        defaults = asdict(SolveOptions())
        options = {name: value for name, value in asdict(method.options).items() if value != defaults[name]}
        study = digest([self._model.digest, settings, options, method.verify])
        self.results_file = ResultsFile(out, study, cases, method.columns(model.firm_names))
        self.results_file.resume()

    @property
    def done(self) -> int:
        return self.results_file.row_count

    def run(self, jobs: int | None, scheduler: str | None, progress: Callable[[], None]) -> None:
        def record(key: str, found: Answer) -> None:
            self.results_file.add(key, found)
            progress()

        self.results_file.save()
        waiting = {}
        for key, positions in self.results_file.positions.items():
            case = self._cases.items[positions[0]]
            if case.error:
                record(key, failed(case.error))
            elif key not in self.results_file.answers:
                waiting[key] = {**self._settings, **case.params}

        if jobs == 1 or not waiting:
            for key, params in waiting.items():
                record(key, answer(self._model, params, self._method))
        else:
            from dask.system import CPU_COUNT

            from locdsl.sweep.cluster import solve_on_dask

            workers = scheduler or min(jobs or CPU_COUNT, len(waiting))
            solve_on_dask(self._model, waiting, self._method, workers, record)
        self.results_file.save()
