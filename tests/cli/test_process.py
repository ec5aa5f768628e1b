"""What only a real process shows: signals, pipes, terminals, encodings and imports."""

import os
import signal
import subprocess
import sys

import pytest

import locdsl
from locdsl.cli import main
from tests.cli.runner import run
from tests.report.games import AWKWARD, LINE, SPAIN, model_file

COMMAND = [sys.executable, "-m", "locdsl"]


def test_version_and_help():
    assert run("--version") == (0, f"locdsl {locdsl.__version__}\n", "")
    for command in ("solve", "verify", "evaluate", "check", "sweep", "export", "new"):
        assert f"\n  {command} " in run().stdout


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    lines = subprocess.run(command, capture_output=True, check=True).stderr.decode().splitlines()
    return {line.split("|")[-1].strip() for line in lines}


def test_help_imports_no_heavy_library():
    imported = imported_by("--help")
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "xarray", "lark", "rich", "jinja2", "dask", "z3"}


def test_a_tiny_game_imports_no_compiler_solver_or_data_frame(tmp_path):
    imported = imported_by("solve", model_file(tmp_path, LINE))
    assert "numpy" in imported
    assert not imported & {"numba", "linopy", "highspy", "scipy", "pandas", "xarray", "dask", "z3"}


def test_the_shell_completes_options():
    words = {"_LOCDSL_COMPLETE": "complete_bash", "COMP_WORDS": "locdsl solve --method b", "COMP_CWORD": "3"}
    assert subprocess.check_output(COMMAND, env=os.environ | words).split() == [b"best-response"]


def test_a_closed_pipe_changes_neither_the_files_nor_the_exit_code(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    arguments = "solve", model_file(tmp_path, LINE), "--method", "best-response", "--out", "result.json"
    process = subprocess.run([*COMMAND, *arguments], stdout=writing, stderr=subprocess.PIPE, cwd=tmp_path)
    os.close(writing)
    assert (process.returncode, process.stderr.strip()) == (3, b"Wrote result.json")


def test_a_closed_stream_is_no_failure(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    assert main(["solve", str(model_file(tmp_path, LINE))]) == 0


def test_a_terminal_that_is_not_utf8(tmp_path):
    arguments = [*COMMAND, "solve", model_file(tmp_path, AWKWARD)]
    assert b"M\\xe1laga" in subprocess.check_output(arguments, env=os.environ | {"PYTHONIOENCODING": "ascii"})


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_ctrl_c_stops_the_solver():
    screen, terminal = os.openpty()
    arguments = [*COMMAND, "solve", SPAIN, "--engine", "milp"]
    with subprocess.Popen(
        arguments,
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
        # A test run started in the background would pass on its deafness to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(terminal)
        shown = b""
        while b"best response of" not in shown:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        while b"interrupted" not in shown:
            shown += os.read(screen, 4096)
        assert (process.wait(), process.stdout.read()) == (130, b"")
    os.close(screen)
    assert b"Traceback" not in shown
