"""Internal: the `locdsl` command. Commands import what is heavy only once they run."""

import gc
import io
import os
import sys
from collections.abc import Sequence

from locdsl.cli.exits import ExitCode

# Looking for garbage among the libraries' objects, as they load and at exit, takes a quarter of a short run.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. With no `arguments`, this is the process, and they are its own."""
    for name in ("stdout", "stderr"):
        # Python gives None for a stream that the shell closed.
        if getattr(sys, name) is None:
            setattr(sys, name, io.StringIO())
    if arguments is None:
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        from locdsl.cli.app import run

        code = run(arguments)
    except KeyboardInterrupt:
        code = ExitCode.INTERRUPTED
    if arguments is None:
        highs = sys.modules.get("locdsl.response.highs")
        if code == ExitCode.INTERRUPTED or (highs and highs.is_running()):
            # A solver's thread may still be running, and an orderly exit would wait for it.
            os._exit(code)
        gc.freeze()
    return code
