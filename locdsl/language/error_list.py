"""Gathers independent errors, so that one run reports them all."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import ParamSpec, TypeVar

from locdsl import limits
from locdsl.errors import Diagnostic, InputError, Place
from locdsl.wording import counted

P = ParamSpec("P")
T = TypeVar("T")


def already_reported() -> InputError:
    """Stops work that depends on something invalid, without a second message."""
    return InputError()


class ErrorList:
    def __init__(self) -> None:
        self._found: dict[Diagnostic, None] = {}
        self._failed = False

    def add(self, cause: str, fix: str, place: Place | None) -> None:
        self.take([Diagnostic(cause, fix, place)])

    @contextmanager
    def caught(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.take(error.diagnostics)

    def attempt(self, work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T | None:
        try:
            return work(*args, **kwargs)
        except InputError as error:
            self.take(error.diagnostics)
            return None

    def passes(self, check: Callable[P, None], *args: P.args, **kwargs: P.kwargs) -> bool:
        with self.caught():
            check(*args, **kwargs)
            return True
        return False

    @property
    def is_full(self) -> bool:
        return len(self._found) >= limits.ERRORS_SHOWN

    def error(self) -> InputError:
        return InputError(*self._found)

    def stop_if_any(self) -> None:
        if self._failed:
            raise self.error()

    def take(self, diagnostics: Iterable[Diagnostic]) -> None:
        self._failed = True
        self._found |= dict.fromkeys(diagnostics)


def capped(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    shown = list(dict.fromkeys(diagnostics))
    if (more := len(shown) - limits.ERRORS_SHOWN) > 0:
        cause = f"{counted(more, 'more message')} not shown"
        shown[limits.ERRORS_SHOWN :] = [Diagnostic(cause, "fix the errors above first", severity="note")]
    return shown
