"""Limits on a search: seconds, which the user sets, and steps, which give the same answer on any machine."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from locdsl.errors import SolverError as SolverError


class OutOfTimeError(Exception):
    """The limit passed before the answer was known. Nothing follows from the unfinished work."""


class OutOfStepsError(Exception):
    """The allowance was used up before the answer was known."""


class Clock:
    def __init__(self, seconds: float | None = None) -> None:
        self._started = time.perf_counter()
        self._limit = math.inf if seconds is None else seconds
        self.steps = 0
        self._last_step = math.inf

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    @property
    def left(self) -> float:
        return max(0.0, self._limit - self.elapsed)

    def remaining(self) -> float:
        """Seconds left; raises when there are none."""
        if not (left := self.left):
            raise OutOfTimeError
        return left

    def check(self, steps: int = 1) -> None:
        """Count steps, each very roughly a millisecond of work, and raise if either limit is passed."""
        self.steps += steps
        if self.steps > self._last_step:
            raise OutOfStepsError
        self.remaining()

    @contextmanager
    def allowing(self, steps: float) -> Iterator[None]:
        self._last_step = self.steps + steps
        try:
            yield
        finally:
            self._last_step = math.inf
