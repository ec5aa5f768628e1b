"""What the process tells the shell."""

from enum import IntEnum


class ExitCode(IntEnum):
    ANSWERED = 0
    REFUTED = 1
    BAD_INPUT = 2
    UNDECIDED = 3
    # Python's own code for a crash is 1, which a script would read as a refutation.
    CRASHED = 70
    INTERRUPTED = 130
