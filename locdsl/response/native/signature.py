"""How a kernel's arguments cross into machine code: each array as its address and shape, in one flat list.

A parameter is an `int`, a `float`, a `bool`, a contiguous array, or a NamedTuple of these. `NDArray[type]` is
a vector, and `Annotated[NDArray[type], 2]` a matrix. The result is a number, a `bool` or None.
"""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Annotated, Any, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np

C_TYPES: dict[type, Any] = {int: ctypes.c_int64, float: ctypes.c_double, bool: ctypes.c_bool}

# In NumPy's C interface, the pointer to an array's data follows the object's header. The machine code
# reads it there, since `array.ctypes.data` would take longer than a small kernel does.
_DATA_FIELD = object.__basicsize__


class Array(NamedTuple):
    dtype: np.dtype[Any]
    axes: int


class Record(NamedTuple):
    name: type
    fields: Sequence["Parameter"]


Parameter = Array | Record | type


class Signature:
    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function

    @cached_property
    def parameters(self) -> Sequence[Parameter]:
        return _parameters(self._function)

    @property
    def result(self) -> Any:
        return C_TYPES.get(get_type_hints(self._function)["return"])

    @property
    def c_types(self) -> list[Any]:
        return list(_c_types(self.parameters))

    def flatten(self, arguments: Sequence[object]) -> list[object]:
        """The C arguments. Raises `TypeError` for an array that the machine code would misread."""
        flat: list[object] = []
        self._flatten(self.parameters, arguments, flat)
        return flat

    def _flatten(self, parameters: Sequence[Parameter], arguments: Sequence[Any], flat: list[object]) -> None:
        for parameter, argument in zip(parameters, arguments, strict=True):
            if type(parameter) is Array:
                if (argument.dtype, argument.ndim) != parameter or not argument.flags.c_contiguous:
                    raise TypeError(f"{self._function.__name__} needs a contiguous {parameter}")
                flat.append(id(argument) + _DATA_FIELD)
                flat += argument.shape
            elif type(parameter) is Record:
                self._flatten(parameter.fields, argument, flat)
            else:
                flat.append(argument)


def _parameters(annotated: Callable[..., object]) -> list[Parameter]:
    hints = get_type_hints(annotated, include_extras=True)
    return [_parameter(hint) for name, hint in hints.items() if name != "return"]


def _parameter(hint: Any) -> Parameter:
    if hint in C_TYPES:
        scalar: type = hint
        return scalar
    if hasattr(hint, "_fields"):
        return Record(hint, _parameters(hint))
    array, axes = get_args(hint) if get_origin(hint) is Annotated else (hint, 1)
    while get_args(array):
        array = get_args(array)[-1]
    return Array(np.dtype(array), axes)


def _c_types(parameters: Sequence[Parameter]) -> Iterator[Any]:
    for parameter in parameters:
        if isinstance(parameter, Array):
            yield from [ctypes.c_void_p, *[ctypes.c_int64] * parameter.axes]
        elif isinstance(parameter, Record):
            yield from _c_types(parameter.fields)
        else:
            yield C_TYPES[parameter]
