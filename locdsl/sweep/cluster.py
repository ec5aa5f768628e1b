"""Cases solved on Dask: by processes of this machine, or by a cluster's workers."""

import pickle
import threading
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from distributed import KilledWorker, as_completed

from locdsl.errors import InputError, input_error
from locdsl.language.model import Model
from locdsl.sweep.answer import Answer, Method, answer, failed
from locdsl.sweep.cases import Value
from locdsl.sweep.connection import connect
from locdsl.version import VERSION

# The solvers' options and the model's caches belong to the process, so its threads take turns.
_ONE_AT_A_TIME = threading.Lock()


def solve_on_dask(
    model: Model,
    waiting: Mapping[str, Mapping[str, Value]],
    method: Method,
    workers: int | str,
    record: Callable[[str, Answer], None],
) -> None:
    """`workers` is a number of local processes, or a scheduler's address."""
    with connect(workers) as client:
        # A task, unlike scattered data, is made again if the workers that hold it die.
        bundle = client.submit(bytes, pickle.dumps(model), pure=False)
        futures = client.map(
            _work, list(waiting.values()), bundle=bundle, method=method, version=VERSION, pure=False
        )
        keys = dict(zip(futures, waiting, strict=True))
        for future in as_completed(futures, loop=client.loop):
            record(keys[future], outcome(future))
            future.release()


def outcome(future: Any) -> Answer:
    try:
        return dict(future.result())
    except KilledWorker:
        return failed("each worker that took this case died, perhaps for lack of memory")
    except InputError:
        raise
    except Exception as error:
        cause = f"the cluster failed: {str(error) or type(error).__name__}"
        fix = "check that it runs, with locdsl on the scheduler and every worker; the same command resumes"
        raise input_error(cause, fix) from None


def _work(params: Mapping[str, Value], bundle: bytes, method: Method, version: str) -> Answer:
    if version != VERSION:
        raise input_error(f"a worker runs locdsl {VERSION}, not {version}", "install one version everywhere")
    with _ONE_AT_A_TIME:
        return answer(_unpacked(bundle), params, method)


@lru_cache(maxsize=1)
def _unpacked(bundle: bytes) -> Model:
    """One model for all of a worker's cases, so that it reads the tables and finds the distances once."""
    model: Model = pickle.loads(bundle)
    return model
