"""A quiet Dask client, for a cluster or for local processes that are bound to loopback."""

import asyncio
import logging
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

import dask
from distributed import Client, LocalCluster

from locdsl.errors import input_error

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 10
_GRACE_SECONDS = 0.5

_SETTINGS: dict[str, object] = {
    # A worker deep in compiled code sends no heartbeat, and is not dead.
    "distributed.scheduler.worker-ttl": None,
    # The cases on a worker that dies are tried again one at a time, which is quicker than Dask's retries.
    "distributed.scheduler.allowed-failures": 0,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "logging.distributed": "critical",
}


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
    handler = signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    if heard:
        signal.raise_signal(signal.SIGINT)
