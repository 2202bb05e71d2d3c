"""How kernels are compiled: cached on disk, and without the GIL so that threads share the cores."""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import extending
from numba.core import event

from dnarchive import compiling
from dnarchive.kernel_cache import cache_for

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts inside kernels, and numba's decorator for inline LLVM. Their Python types say nothing of what a kernel sees.
i64: Any = np.int64
u32: Any = np.uint32
u64: Any = np.uint64  # also spares an index its check for negative values
f32: Any = np.float32
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic

# Numba's dispatcher of each kernel, and whether it found a place for its cache.
_is_cached: dict[Any, bool] = {}


def kernel(function: Function) -> Function:
    """Compile `function` on its first call."""
    return _compile(function)


def bare_kernel(function: Function) -> Function:
    """A kernel that neither makes nor returns arrays. It skips reference counting, which is atomic and slow."""
    return _compile(function, _nrt=False)


def _compile(function: Function, **options: Any) -> Function:
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if cache := cache_for(function):
        dispatcher._cache = cache  # where cache=True would put numba's own
    _is_cached[dispatcher] = cache is not None
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """Compile a small helper that only kernels call. LLVM copies it into each caller."""
    return cast(Function, numba.njit(nogil=True, error_model="numpy", forceinline=True)(function))


class _CompileListener(event.Listener):
    """Numba raises this event only after a miss in the cache."""

    def on_start(self, event: Any) -> None:
        if (dispatcher := event.data["dispatcher"]) in _is_cached:
            compiling.announce(_is_cached[dispatcher])

    def on_end(self, event: Any) -> None:
        pass


def _skip_blas_probe() -> None:
    """Numba imports all of scipy.linalg only to choose how to run np.convolve, which no kernel uses."""
    blas = "scipy.linalg.cython_blas"
    if blas not in sys.modules:
        sys.modules[blas] = None  # type: ignore[assignment]  # makes the import fail at once
        try:
            import_module("numba.np.arraymath")
        finally:
            del sys.modules[blas]


event.register("numba:compile", _CompileListener())
_skip_blas_probe()
