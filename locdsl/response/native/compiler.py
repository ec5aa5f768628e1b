"""Compiles a module of kernels to one object file, with numba."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import llvmlite.binding as llvm
import numba

from locdsl.response.native import Kernel, store
from locdsl.response.native.signature import C_TYPES, Array, Parameter, Record

_SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean}
_OPTIONS = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def compile_package(folder: Path) -> None:
    """Compile every module of kernels in locdsl into `folder`. The build calls this."""
    root = Path(__file__).parents[2]
    # Unlike a cache folder, it must be readable by every user.
    folder.mkdir(parents=True, exist_ok=True)
    for path in sorted(root.rglob("*.py")):
        if {"@kernel", "@summing_kernel"} & set(path.read_text(encoding="utf-8").splitlines()):
            parts = path.relative_to(root.parent).with_suffix("").parts
            module = import_module(".".join(parts))
            store.write(module, compile_module(module), folder)


def compile_module(module: ModuleType) -> bytes:
    """Object code with a C function for each kernel whose name has no leading underscore."""
    namespace = dict(vars(module))
    kernels = {name: value for name, value in namespace.items() if isinstance(value, Kernel)}
    for name, kernel in kernels.items():
        fastmath = {"reassoc", "nsz", "nnan"} if kernel.reorders_sums else False
        function = FunctionType(kernel.function.__code__, namespace)
        namespace[name] = numba.njit(function, fastmath=fastmath, _nrt=False, boundscheck=False, **_OPTIONS)

    code = llvm.parse_assembly("")
    for name, kernel in kernels.items():
        if not name.startswith("_"):
            code.link_in(_c_function(kernel, namespace[name]))
    machine = store.target_machine()
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
    passes.getModulePassManager().run(code, passes)
    _require_no_runtime(code, module)
    return bytes(machine.emit_object(code))


def _c_function(kernel: Kernel, compiled: Any) -> Any:
    """An LLVM module whose one visible function rebuilds the kernel's arguments, and calls it."""
    namespace = {"compiled": compiled, "carray": numba.carray}
    types: list[Any] = []
    pointer = numba.types.CPointer

    def take(kind: Any) -> str:
        types.append(kind)
        return f"a{len(types)}"

    def rebuilt(parameters: Sequence[Parameter]) -> str:
        return "".join(f"{expression(parameter)}, " for parameter in parameters)

    def expression(parameter: Parameter) -> str:
        if isinstance(parameter, Array):
            address = take(pointer(pointer(numba.from_dtype(parameter.dtype))))
            return f"carray({address}[0], ({rebuilt([int] * parameter.axes)}))"
        if isinstance(parameter, Record):
            namespace[parameter.name.__name__] = parameter.name
            return f"{parameter.name.__name__}({rebuilt(parameter.fields)})"
        return take(_SCALARS[parameter])

    call = f"compiled({rebuilt(kernel.signature.parameters)})"
    names = ", ".join(f"a{number + 1}" for number in range(len(types)))
    results = {C_TYPES[scalar]: kind for scalar, kind in _SCALARS.items()}
    signature = results.get(kernel.signature.result, numba.void)(*types)
    entry = numba.cfunc(signature)(eval(f"lambda {names}: {call}", namespace))
    code = llvm.parse_assembly(entry.inspect_llvm())
    for value in [*code.functions, *code.global_variables]:
        if value.name == entry.native_name:
            value.name = kernel.symbol
        elif not value.is_declaration:
            value.linkage = "internal"
    return code


def _require_no_runtime(code: Any, module: ModuleType) -> None:
    """A call into numba's runtime would crash a process that has not imported numba."""
    outside = [value.name for value in [*code.functions, *code.global_variables] if value.is_declaration]
    if needed := [name for name in outside if not name.startswith("llvm.")]:
        raise TypeError(f"a kernel of {module.__name__} allocates or may raise: it needs {', '.join(needed)}")
