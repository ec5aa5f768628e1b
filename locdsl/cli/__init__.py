"""Internal: the `locdsl` command. Commands import what is heavy only once they run."""

import io
import os
import sys
from collections.abc import Sequence

from locdsl.cli.exits import ExitCode


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. With no `arguments`, this is the process, and they are its own."""
    for name in ("stdout", "stderr"):
        # Python gives None for a stream that the shell closed.
        if getattr(sys, name) is None:
            setattr(sys, name, io.StringIO())
    try:
        from locdsl.cli.app import run

        code = run(sys.argv[1:] if arguments is None else arguments)
    except KeyboardInterrupt:
        code = ExitCode.INTERRUPTED
    if code == ExitCode.INTERRUPTED and arguments is None:
        # A solver's thread may still be running, and an orderly exit would wait for it.
        os._exit(code)
    return code
