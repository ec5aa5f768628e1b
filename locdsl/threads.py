"""Internal: keeps NumPy to one thread, where more would change the last digits or only waste a core."""

from contextlib import AbstractContextManager
from functools import cache

import numpy  # noqa: F401 - the controller sees only the libraries that are loaded
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


def one_thread() -> AbstractContextManager[object]:
    """The limit holds from this call until the end of the `with` block."""
    limit: AbstractContextManager[object] = _controller().limit(limits=1, user_api="blas")
    return limit
