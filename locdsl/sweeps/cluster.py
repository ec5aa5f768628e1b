"""Cases solved on Dask: by processes of this machine, or by a cluster's workers."""

import pickle
import threading
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from distributed import KilledWorker, as_completed

from locdsl.errors import InputError, input_error
from locdsl.language.model import Model
from locdsl.sweeps.cases import Case
from locdsl.sweeps.columns import Row
from locdsl.sweeps.connection import connect
from locdsl.sweeps.row import CaseOptions, failed, solve_case
from locdsl.version import VERSION

# The solvers' options and the model's caches belong to the process, so its threads take turns.
_ONE_AT_A_TIME = threading.Lock()


def solve_on_dask(
    model: Model,
    waiting: Mapping[str, Case],
    options: CaseOptions,
    workers: int | str,
    record: Callable[[str, Row], None],
) -> None:
    """`workers` is a number of local processes, or a scheduler's address."""
    pickled = pickle.dumps(model)
    with connect(workers) as client:

        def attempt(keys: list[str]) -> list[str]:
            """Record the cases that finish, and return those that Dask blames for a worker's death."""
            # A task, unlike scattered data, is made again if the workers that hold it die.
            bundle = client.submit(bytes, pickled, pure=False)
            cases = [waiting[key] for key in keys]
            futures = client.map(_work, cases, bundle=bundle, options=options, version=VERSION, pure=False)
            key_of, blamed = dict(zip(futures, keys, strict=True)), []
            for future in as_completed(futures, loop=client.loop):
                if (row := outcome(future)) is None:
                    blamed.append(key_of[future])
                else:
                    record(key_of[future], row)
                future.release()
            return blamed

        # Dask counts a death against every task that is queued on the worker, so each suspect runs alone.
        for suspect in attempt(list(waiting)):
            if attempt([suspect]):
                record(suspect, failed("each worker that took this case died, perhaps for lack of memory"))


def outcome(future: Any) -> Row | None:
    """A finished task's row, or None if its workers died."""
    try:
        return dict(future.result())
    except KilledWorker:
        return None
    except InputError:
        raise
    except Exception as error:
        cause = f"the cluster failed: {str(error) or type(error).__name__}"
        fix = "check that it runs, with locdsl on the scheduler and every worker; the same command resumes"
        raise input_error(cause, fix) from None


def _work(case: Case, bundle: bytes, options: CaseOptions, version: str) -> Row:
    if version != VERSION:
        raise input_error(f"a worker runs locdsl {VERSION}, not {version}", "install one version everywhere")
    with _ONE_AT_A_TIME:
        return solve_case(_unpacked(bundle), case, options)


@lru_cache(maxsize=1)
def _unpacked(bundle: bytes) -> Model:
    """One model for all of a worker's cases, so that it reads the tables and finds the distances once."""
    model: Model = pickle.loads(bundle)
    return model
