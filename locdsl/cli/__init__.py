"""Internal: the `locdsl` command. Commands import what is heavy only once they run."""

import sys
from collections.abc import Sequence

from locdsl.cli.exits import ExitCode


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        from locdsl.cli.app import run

        return run(sys.argv[1:] if arguments is None else arguments)
    except KeyboardInterrupt:
        return ExitCode.INTERRUPTED
