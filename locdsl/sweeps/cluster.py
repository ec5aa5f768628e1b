"""Calls of one function on Dask: in processes that are bound to loopback, or on a cluster's workers."""

import asyncio
import logging
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from multiprocessing import resource_tracker
from typing import Any, TypeVar

import dask
from distributed import Client, KilledWorker, LocalCluster, as_completed

from locdsl.errors import InputError, input_error
from locdsl.version import VERSION

_Given = TypeVar("_Given")
_Found = TypeVar("_Found")

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 10
_GRACE_SECONDS = 0.5
# Dask takes about 10 ms of work for each task, so quick cases travel in batches.
_LARGEST_BATCH, _FEWEST_BATCHES, _BATCH_SECONDS = 10, 64, 1.0

_SETTINGS: dict[str, object] = {
    # A worker deep in compiled code sends no heartbeat, and is not dead.
    "distributed.scheduler.worker-ttl": None,
    # The cases on a worker that dies are tried again one at a time, which is quicker than Dask's retries.
    "distributed.scheduler.allowed-failures": 0,
    # Dask's setting makes the C library return each large array to the system, and fault in the next one.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "logging.distributed": "critical",
}

# The solvers' options and the model's caches belong to the process, so its threads take turns.
_ONE_AT_A_TIME = threading.Lock()


def map_on_dask(
    function: Callable[[_Given], _Found],
    waiting: Mapping[str, _Given],
    workers: int | str,
    record: Callable[[str, _Found | None], None],
) -> None:
    """Record each key's answer as it arrives, or None if it kills every worker that takes it."""
    pickled = pickle.dumps(function)
    with connect(workers) as client:

        def attempt(keys: list[str], size: int) -> list[str]:
            """Record the cases that finish, and return those that Dask blames for a worker's death."""
            # A task, unlike scattered data, is made again if the workers that hold it die.
            bundle, blamed = client.submit(bytes, pickled, pure=False), []
            running, batch_of = as_completed(loop=client.loop), dict[Any, list[str]]()

            def submit(keys: list[str], size: int) -> None:
                batches = [keys[first : first + size] for first in range(0, len(keys), size)]
                cases = [[waiting[key] for key in batch] for batch in batches]
                futures = client.map(_work, cases, bundle=bundle, version=VERSION, pure=False)
                batch_of.update(zip(futures, batches, strict=True))
                running.update(futures)

            submit(keys, size)
            for future in running:
                batch, found = batch_of.pop(future), outcome(future)
                future.release()
                if found is None:
                    blamed += batch
                    continue
                for key, answer in zip(batch, found, strict=False):
                    record(key, answer)
                if rest := batch[len(found) :]:
                    submit(rest, len(found))
            return blamed

        # Dask counts a death against every task that is queued on the worker, so each suspect runs alone.
        for suspect in attempt(list(waiting), min(1 + len(waiting) // _FEWEST_BATCHES, _LARGEST_BATCH)):
            if attempt([suspect], 1):
                record(suspect, None)


def outcome(future: Any) -> Any:
    """A finished task's answer, or None if its workers died."""
    try:
        return future.result()
    except KilledWorker:
        return None
    except InputError:
        raise
    except Exception as error:
        cause = f"the cluster failed: {str(error) or type(error).__name__}"
        fix = "check that it runs, with locdsl on the scheduler and every worker; the same command resumes"
        raise input_error(cause, fix) from None


def _work(cases: list[object], bundle: bytes, version: str) -> list[object]:
    """The first few answers. Slow cases go back to the queue, so that each is saved as soon as it is done."""
    if version != VERSION:
        raise input_error(f"a worker runs locdsl {VERSION}, not {version}", "install one version everywhere")
    with _ONE_AT_A_TIME:
        function, end, found = _unpacked(bundle), time.monotonic() + _BATCH_SECONDS, []
        for case in cases:
            found.append(function(case))
            if time.monotonic() > end:
                break
        return found


@lru_cache(maxsize=1)
def _unpacked(bundle: bytes) -> Any:
    """One function for all of a worker's cases, so that its model reads the tables once."""
    return pickle.loads(bundle)


@contextmanager
def connect(workers: int | str) -> Iterator[Any]:
    """`workers` is a number of local processes, or a scheduler's address."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        # Dask logs tracebacks for failures that are reported here in words.
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable()
        if isinstance(workers, str):
            yield stack.enter_context(_remote_client(workers))
            return
        with _interrupts_held():
            cluster = stack.enter_context(_local_cluster(workers))
            stack.callback(cluster.sync, _end_workers, cluster)
        yield stack.enter_context(Client(cluster, set_as_default=False))


def _remote_client(address: str) -> Any:
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        fix = "start `dask scheduler`, and give its address, such as tcp://127.0.0.1:8786"
        raise input_error(f"no Dask scheduler answers at `{address}`", fix) from None


def _local_cluster(jobs: int) -> Any:
    return LocalCluster(
        n_workers=jobs,
        threads_per_worker=1,
        processes=True,
        host=LOOPBACK,
        protocol="tcp",
        dashboard_address=None,
        # Dask serves HTTP even with no dashboard, by default on a fixed port.
        scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )


async def _end_workers(cluster: Any) -> None:
    """By itself, Dask would wait for seconds on cases whose answers nobody will read."""
    closing = (nanny.close(timeout=_GRACE_SECONDS) for nanny in cluster.workers.values())
    await asyncio.gather(*closing, return_exceptions=True)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Put off Ctrl-C. Processes that start meanwhile never hear it, and so print no traceback."""
    if sys.platform == "win32":
        yield
        return
    # Starting the tracker lifts a block on the signal, so it goes first.
    resource_tracker.ensure_running()
    heard: list[int] = []
    with ExitStack() as stack:
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        # Only the main thread hears a signal, and only it may set a handler.
        if threading.current_thread() is threading.main_thread():
            handler = signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
            stack.callback(signal.signal, signal.SIGINT, handler)
        yield
    if heard:
        signal.raise_signal(signal.SIGINT)
