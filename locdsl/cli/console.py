"""Answers go to stdout. Progress, notes and errors go to stderr."""

import json
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TextIO

from locdsl.errors import Diagnostic, input_error
from locdsl.report.blocks import Block
from locdsl.report.text import printable

_PIPED_WIDTH = 100
_WIDEST = 120


def say(text: str) -> None:
    _write(sys.stdout, printable(text) + "\n")


def say_json(document: object) -> None:
    # Pure ASCII is the same document in every encoding, and holds no control character.
    _write(sys.stdout, json.dumps(document, indent=2, allow_nan=False) + "\n")


def show(blocks: Iterable[Block]) -> None:
    from locdsl.report.terminal import render

    on_terminal = sys.stdout.isatty()
    width = min(shutil.get_terminal_size().columns, _WIDEST) if on_terminal else _PIPED_WIDTH
    styled = on_terminal and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    _write(sys.stdout, render(blocks, width, styled=styled) + "\n")


def tell(text: str) -> None:
    _write(sys.stderr, printable(text) + "\n")


def tell_notes(notes: Iterable[Diagnostic]) -> None:
    for note in notes:
        tell(str(note))


@contextmanager
def progress(line: str) -> Iterator[Callable[[str], None]]:
    """On a terminal, show a spinner and the latest line given to the function yielded."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return

    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    spinner = SpinnerColumn("line" if console.options.ascii_only else "dots")
    columns = spinner, TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as display:
        task = display.add_task(printable(line))
        yield lambda latest: display.update(task, description=printable(latest))


def _write(stream: TextIO, text: str) -> None:
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError as error:
        # What is left in the buffer would fail again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        # A reader such as `head` may leave early. The work goes on, and the exit code stays the answer's.
        if not isinstance(error, BrokenPipeError):
            raise input_error(f"cannot write the output: {error.strerror}") from None
