"""Internal: runs hot loops as machine code, without importing numba in every process.

A kernel is a plain function on arrays. numba compiles each module of kernels to an object file once, at
install time or on first use (`compiler.py`). Later processes find that file (`store.py`), link it with
llvmlite, and call it through ctypes. Importing numba and its own cache would take ten times as long.

The object code has no runtime behind it. So a kernel allocates nothing, raises nothing, and calls only
kernels of its own module. Its annotations are its signature: see `signature.py`.
"""

import ctypes
import sys
import threading
from collections.abc import Callable
from functools import cache, update_wrapper
from typing import Any, TypeVar, cast

from locdsl.response.native import store
from locdsl.response.native.signature import Signature

_Function = TypeVar("_Function", bound=Callable[..., object])

_LINKING = threading.Lock()


class Kernel:
    """A function whose calls go to its machine code. They release the interpreter's lock."""

    def __init__(self, function: Callable[..., object], *, reorders_sums: bool) -> None:
        update_wrapper(self, function)
        self.function, self.reorders_sums = function, reorders_sums
        self.signature = Signature(function)
        self._entry: Callable[..., object] | None = None

    def __call__(self, *arguments: object) -> object:
        if self._entry is None:
            with _LINKING:
                address = _linked(self.function.__module__).get_function_address(self.symbol)
            self._entry = ctypes.CFUNCTYPE(self.signature.result, *self.signature.c_types)(address)
        return self._entry(*self.signature.flatten(arguments))

    @property
    def symbol(self) -> str:
        return f"locdsl_{self.function.__name__}"


def kernel(function: _Function) -> _Function:
    return cast(_Function, Kernel(function, reorders_sums=False))


def summing_kernel(function: _Function) -> _Function:
    """A kernel that may add in any order, and so in vector registers. It must meet no NaN."""
    return cast(_Function, Kernel(function, reorders_sums=True))


@cache
def _linked(module_name: str) -> Any:
    import llvmlite.binding as llvm

    module = sys.modules[module_name]
    if (code := store.read(module)) is None:
        from locdsl.response.native.compiler import compile_module

        code = compile_module(module)
        store.write(module, code, store.cache_folder())
    linker = llvm.create_mcjit_compiler(llvm.parse_assembly(""), store.target_machine())
    linker.add_object_file(llvm.ObjectFileRef.from_data(code))
    linker.finalize_object()
    return linker
