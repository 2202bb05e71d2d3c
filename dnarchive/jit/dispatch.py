"""Call a kernel from Python: the kinds of its arguments choose the code, which one of two paths provides."""

import functools
import gc
import inspect
import logging  # noqa: F401  # A fork must take its lock after ours, because numba logs. So it registers first.
import os
import struct
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

import llvmlite
import numpy as np

from dnarchive.errors import DnarchiveError
from dnarchive.jit import kernel_cache

# The versions of numba, each with its llvmlite, on which the fast path has been run. With others, LLVM might abort the
# process, which nothing can catch. To try a new one, add it here, and run `tests/jit` and `dnarchive selftest`.
TESTED_VERSIONS = {
    ("0.62", "0.45"),
    ("0.63", "0.46"),
    ("0.64", "0.46"),
    ("0.65", "0.47"),
    ("0.66", "0.48"),
    ("0.67", "0.49"),
    ("0.68", "0.50"),
}
_NUMBERS = {bool: "q", int: "q", float: "d"}  # as `struct` writes them
_NUMPY_NUMBERS = {"b": "q", "i": "q", "u": "Q", "f": "d"}

# Neither numba nor LLVM takes two threads, and we enter them only under this lock. A fork waits for it, so that the
# child inherits none of their locks, and none of their work half done.
compiler_lock = threading.RLock()
if sys.platform != "win32":
    os.register_at_fork(
        before=compiler_lock.acquire, after_in_parent=compiler_lock.release, after_in_child=compiler_lock.release
    )
_fast_path_faults: list[str] = []


class KernelPath(NamedTuple):
    name: Literal["fast", "plain"]
    reason: str


def kernel_path() -> KernelPath:
    """The path that the next kernel will take."""
    if (wish := os.environ.get("DNARCHIVE_KERNELS", "")) == "plain":
        return KernelPath("plain", "DNARCHIVE_KERNELS asks for it")
    if wish:
        raise DnarchiveError(f"The environment variable DNARCHIVE_KERNELS is {wish!r}. Set it to 'plain', or unset it.")
    if _fast_path_faults:
        return KernelPath("plain", f"the fast path failed with {_fast_path_faults[0]}")
    versions = kernel_cache.numba_version(), llvmlite.__version__
    libraries = "numba {} and llvmlite {}".format(*versions)
    parts = [version.rpartition(".") for version in versions]
    if tuple(minor for minor, _, patch in parts if patch.isdigit()) in TESTED_VERSIONS:
        return KernelPath("fast", f"it was tested with {libraries}")
    return KernelPath("plain", f"the fast path was not tested with {libraries}")


class _Prepared(NamedTuple):
    layout: struct.Struct  # of the words. Packing them also refuses a number that does not fit, on both paths.
    call: Callable[[tuple[Any, ...], bytes], Any]  # takes the arguments, and their words


class Kernel:
    def __init__(self, function: Callable[..., Any], is_inlined: bool) -> None:
        functools.update_wrapper(self, function)
        self.function, self.is_inlined = function, is_inlined
        self._prepared: dict[tuple[Any, ...], _Prepared] = {}

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if named:
            arguments = inspect.signature(self.function).bind(*arguments, **named).args
        kinds, words = _flattened(arguments)
        layout, call = self._prepared.get(kinds) or self.prepare(*arguments)
        return call(arguments, layout.pack(*words))

    def __reduce__(self) -> str:
        return self.function.__qualname__

    @property
    def _numba_type_(self) -> Any:
        """On the fast path, numba asks for this as it compiles a kernel that calls this one."""
        from dnarchive.jit.compiler import type_of_callee

        return type_of_callee(self.function, self.is_inlined)

    def prepare(self, *arguments: Any) -> _Prepared:
        """Load or compile the code for such arguments."""
        kinds, words = _flattened(arguments)
        layout = struct.Struct("=" + "".join(map(_word_format, kinds)))
        layout.pack(*words)  # or numba would take too large an int for an unsigned one
        with compiler_lock, _collecting_garbage_once():
            if kinds not in self._prepared:
                call = _take_path(self.function, arguments, signature_of(self.function, kinds))
                self._prepared[kinds] = _Prepared(layout, call)
            return self._prepared[kinds]


def _take_path(function: Callable[..., Any], arguments: tuple[Any, ...], signature: str) -> Callable[..., Any]:
    faults = []
    if kernel_path().name == "fast":
        try:
            from dnarchive.jit import machine_code

            return machine_code.prepare(function, arguments, signature)
        except Exception as error:
            faults.append(f"{type(error).__name__}: {error}".strip().splitlines()[0])
    from dnarchive.jit import plain_path

    call = plain_path.prepare(function, arguments, signature)
    _fast_path_faults.extend(faults)  # only now, because what fails on both paths is the kernel's own fault
    return call


@contextmanager
def _collecting_garbage_once() -> Iterator[None]:
    """The compiler makes millions of objects, and searching them for cycles would take a tenth of its time.

    Freeing LLVM's objects takes llvmlite's lock, so they are freed at the end, while ours is still held.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.collect(0)
            gc.enable()


def _flattened(arguments: tuple[Any, ...]) -> tuple[tuple[Any, ...], list[Any]]:
    kinds: list[Any] = []
    words: list[Any] = []
    _flatten(arguments, kinds, words)
    return tuple(kinds), words


def _flatten(values: tuple[Any, ...], kinds: list[Any], words: list[Any]) -> None:
    """An array's word is the address of its Python object. A kernel's entry point reads the words in the same order."""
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


def signature_of(function: Callable[..., Any], kinds: tuple[Any, ...]) -> str:
    """A kernel and the kinds of its arguments as one line, such as `dnarchive.codes.galois:_walsh int64[C1]`.

    An array is its item type, its layout (C, F, or A for any), its dimensions, and `r` if it is read-only. A tuple is
    its class and its length, as in `builtins:tuple(2)`, and its items follow. A number is its type.
    """
    return " ".join([_full_name(function), *map(_kind_text, kinds)])


def _full_name(value: Any) -> str:
    return f"{value.__module__}:{value.__qualname__}"


def _kind_text(kind: Any) -> str:
    match kind:
        case (item, dimensions, layout, is_writable):
            return f"{item}[{layout}{dimensions}{'' if is_writable else 'r'}]"
        case (tuple_class, length):
            return f"{_full_name(tuple_class)}({length})"
    return f"np.{np.dtype(kind)}" if issubclass(kind, np.generic) else str(kind.__name__)
