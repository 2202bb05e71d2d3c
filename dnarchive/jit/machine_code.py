"""The fast path: LLVM links a kernel's object file into the process, and ctypes calls it, all without numba."""

import ctypes
import pickle
import struct
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, TypeAlias

from llvmlite import binding

from dnarchive.jit import kernel_cache

# What a kernel returns: a letter of `struct` for a number, "" for nothing, or a list for a tuple.
Results: TypeAlias = "str | list[Results]"

# Takes the arguments' words and room for the results. Gives an exception's address, or None. ctypes frees the GIL.
_ENTRY_POINT = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p, ctypes.c_char_p)


def prepare(function: Callable[..., Any], arguments: tuple[Any, ...], signature: str) -> Callable[..., Any]:
    name = kernel_cache.entry_name(signature)
    if (code := kernel_cache.read(signature)) is None:
        import numba

        if numba.__version__ != kernel_cache.numba_version():
            raise ImportError(f"numba {numba.__version__} is installed as {kernel_cache.numba_version()}.")
        from dnarchive.jit.compiler import compile_kernel

        kernel_cache.announce_compiling()
        code = compile_kernel(function, arguments, name)
        kernel_cache.write(signature, *code)
    return _Entry(name, *code)


class _Exception(ctypes.Structure):
    """The start of numba's record of what a kernel has raised."""

    _fields_ = (("pickled", ctypes.c_void_p), ("size", ctypes.c_int32))


class _Entry:
    """The machine code for one kernel and one row of kinds."""

    def __init__(self, name: str, shape: Results, object_file: bytes) -> None:
        self._function, self._shape = _ENTRY_POINT(_load(name, object_file)), shape
        self._results = struct.Struct("=" + "".join(_leaves(shape)).replace("?", "q"))
        self._buffer = ctypes.c_char * self._results.size

    def __call__(self, arguments: tuple[Any, ...], words: bytes) -> Any:
        results = self._buffer()
        if raised := self._function(words, results):
            record = _Exception.from_address(raised)
            exception, details, _ = pickle.loads(ctypes.string_at(record.pickled, record.size))
            raise exception(*details)
        return _nest(self._shape, iter(self._results.unpack(results)))


def _leaves(shape: Results) -> list[str]:
    return [shape] if isinstance(shape, str) else [leaf for part in shape for leaf in _leaves(part)]


def _nest(shape: Results, numbers: Iterator[Any]) -> Any:
    if not isinstance(shape, str):
        return tuple(_nest(part, numbers) for part in shape)
    return None if not shape else bool(next(numbers)) if shape == "?" else next(numbers)


def _load(name: str, object_file: bytes) -> int:
    engine = _engine()
    if not engine.get_function_address(name):
        engine.add_object_file(binding.ObjectFileRef.from_data(object_file))
        engine.finalize_object()
    if not (address := engine.get_function_address(name)):
        raise ImportError(f"LLVM did not load {name}.")
    return int(address)


@cache
def _engine() -> binding.ExecutionEngine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
    return binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
