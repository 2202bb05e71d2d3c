"""The plain path: `numba.njit` compiles, loads and calls each kernel. Nothing here may use numba's private parts.

Numba's own cache does not notice a change in another file than the kernel's, and crashes on a damaged one. So numba
only ever sees a temporary folder, which is filled from `kernel_cache`, and whose new content goes back there.
"""

import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numba
from numba.extending import register_jitable

from dnarchive.jit import Intrinsic, kernel_cache
from dnarchive.jit.dispatch import Kernel
from dnarchive.system.leftovers import temporary_folder


def prepare(function: Callable[..., Any], arguments: tuple[Any, ...], signature: str) -> Callable[..., Any]:
    kinds, compiled = tuple(map(numba.typeof, arguments)), None
    with suppress(Exception):  # A fault of the kernel's own shows again without the cache.
        compiled = _through_cache(function, kinds, signature)
    if compiled is None:
        kernel_cache.announce_compiling()
        compiled = _compile(_for_numba(function), kinds, cache=False)
    return lambda arguments, words: _with_plain_tuples(compiled(*arguments))


def is_cached(function: Callable[..., Any], signature: str) -> bool:
    return _stored_files(function, signature) is not None


def _key(function: Callable[..., Any], signature: str) -> str:
    """Numba names its files for the place of the source."""
    return f"{signature} in {function.__code__.co_filename} by {numba.__version__}"


def _stored_files(function: Callable[..., Any], signature: str) -> dict[str, bytes] | None:
    """Numba may refuse them if the source has another time."""
    stored = kernel_cache.read(_key(function, signature))
    return pickle.loads(stored[1]) if stored and stored[0] == os.path.getmtime(function.__code__.co_filename) else None


def _through_cache(function: Callable[..., Any], kinds: tuple[Any, ...], signature: str) -> Any:
    key, time = _key(function, signature), os.path.getmtime(function.__code__.co_filename)
    if (files := _stored_files(function, signature)) is None:
        kernel_cache.announce_compiling()
    copy = _for_numba(function)
    copy.__qualname__ += f"_{kernel_cache.digest()}"  # stays fresh even if numba should choose a folder of its own
    settings: Any = numba.config
    with temporary_folder() as folder:
        for name, content in (files or {}).items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_bytes(content)
        usual, settings.CACHE_DIR = settings.CACHE_DIR, folder
        try:
            compiled = _compile(copy, kinds, cache=kernel_cache.loaded_source() is not None)
        finally:
            settings.CACHE_DIR = usual
        made = {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
    if made != files:
        kernel_cache.write(key, time, pickle.dumps(made))
    return compiled


def _compile(function: Callable[..., Any], kinds: tuple[Any, ...], cache: bool) -> Any:
    """With its types given, numba compiles it at once and never again, so always under the lock of `dispatch`."""
    return numba.njit([kinds], nogil=True, error_model="numpy", cache=cache)(function)


def _for_numba(function: Callable[..., Any]) -> Any:
    """A copy in which the names of kernels and intrinsics stand for things that numba knows."""
    code = function.__code__
    names = _translated(function.__globals__, code.co_names)
    return FunctionType(code, names, function.__name__, function.__defaults__, function.__closure__)


def _translated(names: dict[str, Any], used: tuple[str, ...]) -> dict[str, Any]:
    names = dict(names)
    for name in names.keys() & used:
        value = names[name]
        if isinstance(value, Kernel):
            names[name] = _callee(value)
        elif isinstance(value, Intrinsic):
            names[name] = value.definition()
        elif isinstance(value, ModuleType) and value.__name__.startswith("dnarchive."):
            names[name] = ModuleType(value.__name__)
            vars(names[name]).update(_translated(vars(value), tuple(set(used) - {name})))
    return names


@cache
def _callee(kernel: Kernel) -> Any:
    return register_jitable(error_model="numpy", forceinline=kernel.is_inlined)(_for_numba(kernel.function))


def _with_plain_tuples(result: Any) -> Any:
    return tuple(map(_with_plain_tuples, result)) if isinstance(result, tuple) else result
