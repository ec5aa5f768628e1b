"""Real processes, all of them bound to 127.0.0.1."""

import json
import os
import pickle
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import locdsl
from locdsl.errors import InputError
from locdsl.language.model import Model
from locdsl.sweeps import cluster
from locdsl.sweeps.runner import Case, CaseTable, Runner
from tests.sweep.studies import column, fatal, now_and_then_slow, profit, profits, saved, sweep

pytestmark = pytest.mark.skipif(os.name != "posix", reason="processes are stopped with POSIX signals")

RATES = [step / 100 for step in range(1, 121)]
GRID = "--vary", "t=" + ",".join(map(str, RATES))
LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@pytest.fixture
def start(tmp_path_factory):
    """Starts `python -m …` in an empty folder, and ends it with the test."""
    started = []

    def start(*arguments):
        command = [sys.executable, "-m", *map(str, arguments)]
        folder = tmp_path_factory.mktemp("process")
        with (folder / "log").open("w") as log:
            process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log, start_new_session=True)
        process.log = folder / "log"
        started.append(process)
        return process

    yield start
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def row_count(folder):
    return len(saved(folder)) if (folder / "out.csv").exists() else 0


def start_sweep(start, folder, *arguments):
    return start("locdsl", "sweep", folder / "model.loc", "--out", folder / "out.csv", *GRID, *arguments)


def assert_whole(folder):
    assert column(folder, "t") == list(map(str, RATES))
    assert profits(folder) == pytest.approx([profit(rate) for rate in RATES])


def test_a_worker_killed_mid_run_loses_and_doubles_no_row(folder, start, tmp_path_factory):
    contact = tmp_path_factory.mktemp("scheduler") / "contact.json"
    start("dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", contact)
    wait_for(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
    address = json.loads(contact.read_text())["address"]
    workers = [start("dask", "worker", address, *LOOPBACK, "--no-nanny", "--nthreads", 1) for _ in range(2)]
    wait_for(lambda: all("Registered to" in worker.log.read_text() for worker in workers))

    # The workers share no disk: once the file is begun, the model and its data are gone.
    for worker in workers:
        worker.send_signal(signal.SIGSTOP)
    client = start_sweep(start, folder, "--scheduler", address)
    wait_for((folder / "out.csv").exists)
    for name in "model.loc", "towns.csv":
        (folder / name).unlink()
    for worker in workers:
        worker.send_signal(signal.SIGCONT)

    wait_for(lambda: row_count(folder) >= 10)
    workers[0].kill()
    assert row_count(folder) < len(RATES)
    assert client.wait(120) == 0
    assert_whole(folder)


@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT", "SIGTERM"])
def test_local_processes_stay_on_loopback_and_a_stopped_sweep_resumes(folder, start, name):
    client, stop = start_sweep(start, folder, "--jobs", 2), getattr(signal, name)
    wait_for(lambda: row_count(folder) >= 5)
    os.killpg(client.pid, signal.SIGSTOP)
    family = [parent := psutil.Process(client.pid), *parent.children(recursive=True)]
    assert {link.laddr.ip for process in family for link in process.net_connections()} == {"127.0.0.1"}
    os.killpg(client.pid, stop)
    if stop != signal.SIGKILL:
        os.killpg(client.pid, signal.SIGCONT)
        assert client.wait(60) == (130 if stop == signal.SIGINT else -stop)
        assert "Traceback" not in client.log.read_text()
        assert "the same command resumes" in client.log.read_text()
        assert not list(folder.glob(".*"))
    client.wait()

    assert 5 <= sweep(folder, *GRID, "--jobs", 1, "--json").json["resumed"] < len(RATES)
    assert_whole(folder)


def test_only_the_case_that_kills_its_worker_is_blamed():
    table = CaseTable(["dies"], [Case({"n": n, "dies": n == 1}, (n,)) for n in range(4)])
    with cluster.connect(1) as client:
        Runner(scheduler=client.scheduler.address).run(fatal, table)
    assert [row["status"] for row in table.rows] == ["alive", "error", "alive", "alive"]
    assert "died" in table.rows[1]["error"]


def test_a_case_in_this_process_has_one_thread_as_on_a_worker():
    def most_threads(_):
        numpy_pools = [pool for pool in threadpool_info() if "numpy" in pool["filepath"]]
        return {"status": str(max((pool["num_threads"] for pool in numpy_pools), default=0))}

    table = CaseTable(["n"], [Case({"n": 0}, (0,))])
    with threadpool_limits(2):
        if most_threads(None) != {"status": "2"}:
            pytest.skip("the threads of this NumPy cannot be set")
        Runner(jobs=1).run(most_threads, table)
        assert (table.rows[0]["status"], most_threads(None)["status"]) == ("1", "2")


def test_a_batch_that_a_slow_case_cuts_short_loses_no_case():
    table, counts = CaseTable(["n"], [Case({"n": n}, (n,)) for n in range(130)]), []
    Runner(jobs=2, progress=lambda done, _: counts.append(done)).run(now_and_then_slow, table)
    assert [row["status"] for row in table.rows] == [str(n) for n in range(130)]
    assert counts == list(range(1, 131))


def test_processes_start_from_any_thread(folder):
    with ThreadPoolExecutor() as pool:
        frame = pool.submit(locdsl.sweep, folder / "model.loc", {"t": [1, 2]}, jobs=2, out=folder / "out.csv")
        assert frame.result()["profit_A"].tolist() == pytest.approx([profit(1), profit(2)])


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_termination_leaves_no_draft_and_the_old_file(tmp_path, name):
    (tmp_path / "out.csv").write_text("old")
    script = f"""if True:
        import pathlib, signal
        from locdsl.files import whole_file

        signal.signal(signal.{name}, signal.SIG_DFL)
        with whole_file(pathlib.Path("out.csv")) as draft:
            draft.write_text("half")
            signal.raise_signal(signal.{name})
    """
    ended = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert (ended.returncode, ended.stderr) == (-getattr(signal, name), b"")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_model_travels_with_no_path_of_one_operating_system(folder):
    assert b"pathlib" not in pickle.dumps(Model.read(folder / "model.loc").bundle())


def test_a_lost_scheduler_stops_the_sweep():
    lost = Future()
    lost.set_exception(ConnectionResetError())
    with pytest.raises(InputError, match="ConnectionResetError"):
        cluster.outcome(lost)


def test_a_scheduler_that_does_not_answer(folder, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        ran = sweep(folder, "--vary", "t=1", "--scheduler", f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
    assert ran.code == 2
    assert "no Dask scheduler answers" in ran.stderr
