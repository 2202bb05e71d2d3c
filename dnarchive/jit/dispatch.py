"""Call a kernel from Python: its arguments become a row of 64-bit words, and their kinds choose the machine code."""

import ctypes
import functools
import inspect
import pickle
import struct
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dnarchive.jit import kernel_cache
from dnarchive.jit.machine_code import MachineCode, Results, load
from dnarchive.jit.signatures import signature_of
from dnarchive.system import compiling

_preparing = threading.RLock()  # neither the compiler nor the loader takes two threads
_NUMBERS = {bool: "q", int: "q", float: "d"}  # as `struct` writes them
_NUMPY_NUMBERS = {"b": "q", "i": "q", "u": "Q", "f": "d"}


class Kernel:
    def __init__(self, function: Callable[..., Any], is_inlined: bool) -> None:
        functools.update_wrapper(self, function)
        self.function, self.is_inlined = function, is_inlined
        self._entries: dict[tuple[Any, ...], _Entry] = {}

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if named:
            arguments = inspect.signature(self.function).bind(*arguments, **named).args
        kinds, words = _flattened(arguments)
        return (self._entries.get(kinds) or self.prepare(*arguments))(words)

    def __reduce__(self) -> str:
        return self.function.__qualname__

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this as it compiles a kernel that calls this one."""
        from dnarchive.jit.compiler import type_of_callee

        return type_of_callee(self.function, self.is_inlined)

    def prepare(self, *arguments: Any) -> "_Entry":
        """Load or compile the machine code for such arguments."""
        kinds, _ = _flattened(arguments)
        with _preparing:
            if kinds not in self._entries:
                signature = signature_of(self.function, kinds)
                code = kernel_cache.read(signature) or self._compile(signature, arguments)
                self._entries[kinds] = _Entry(code, kinds)
            return self._entries[kinds]

    def _compile(self, signature: str, arguments: tuple[Any, ...]) -> MachineCode:
        compiling.announce(kernel_cache.writable_folder() is not None)
        from dnarchive.jit.compiler import compile_kernel

        code = compile_kernel(self.function, arguments, signature)
        kernel_cache.write(code)
        return code


def _flattened(arguments: tuple[Any, ...]) -> tuple[tuple[Any, ...], list[Any]]:
    kinds: list[Any] = []
    words: list[Any] = []
    _flatten(arguments, kinds, words)
    return tuple(kinds), words


def _flatten(values: tuple[Any, ...], kinds: list[Any], words: list[Any]) -> None:
    """An array's word is the address of its Python object. `entry_point` reads the words in the same order."""
    for value in values:
        kind = type(value)
        if isinstance(value, np.ndarray):
            flags = value.flags
            layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
            kinds.append((value.dtype, value.ndim, layout, flags.writeable))
            words.append(id(value))
        elif isinstance(value, tuple):
            kinds.append((kind, len(value)))
            _flatten(value, kinds, words)
        else:
            kinds.append(kind)
            words.append(value.item() if isinstance(value, np.generic) else value)


def _word_format(kind: Any) -> str:
    if isinstance(kind, tuple):
        return "Q" if isinstance(kind[0], np.dtype) else ""
    return _NUMPY_NUMBERS[np.dtype(kind).kind] if issubclass(kind, np.generic) else _NUMBERS[kind]


class _Exception(ctypes.Structure):
    """The start of numba's record of what a kernel has raised."""

    _fields_ = (("pickled", ctypes.c_void_p), ("size", ctypes.c_int32))


class _Entry:
    """The machine code for one kernel and one row of kinds."""

    def __init__(self, code: MachineCode, kinds: tuple[Any, ...]) -> None:
        self._function, self._shape = load(code), code.results
        self._arguments = struct.Struct("=" + "".join(map(_word_format, kinds)))
        self._results = struct.Struct("=" + "".join(_leaves(code.results)).replace("?", "q"))
        self._buffer = ctypes.c_char * self._results.size

    def __call__(self, words: list[Any]) -> Any:
        results = self._buffer()
        if raised := self._function(self._arguments.pack(*words), results):
            record = _Exception.from_address(raised)
            exception, arguments, _ = pickle.loads(ctypes.string_at(record.pickled, record.size))
            raise exception(*arguments)
        return _nest(self._shape, iter(self._results.unpack(results)))


def _leaves(shape: Results) -> list[str]:
    return [shape] if isinstance(shape, str) else [leaf for part in shape for leaf in _leaves(part)]


def _nest(shape: Results, numbers: Iterator[Any]) -> Any:
    if not isinstance(shape, str):
        return tuple(_nest(part, numbers) for part in shape)
    return None if not shape else bool(next(numbers)) if shape == "?" else next(numbers)
