"""Kernels: Python functions that numba turns into machine code, which is cached, and runs without the GIL.

A kernel takes numbers, arrays, and tuples of them, and returns numbers. It makes no array, so its machine code needs
nothing of numba's. On the fast path, a run that finds it in the cache never imports numba.

dispatch            a call from Python finds the code for its arguments, on one of two paths
plain_path          the path that needs only numba's public API
machine_code        the fast path, which loads and calls the code itself
compiler            makes that code, with numba's private parts
kernel_cache        keeps the code of both on disk
compile_ahead       fills the cache
intrinsics          SIMD values and raw reads of memory, for kernels
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from dnarchive.jit.dispatch import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])

LANES = 16  # numbers of 32 bits in a SIMD value

# Casts inside kernels. Their Python types say nothing of what a kernel sees.
i64: Any = np.int64
u32: Any = np.uint32
u64: Any = np.uint64  # also spares an index its check for negative values
f32: Any = np.float32


def kernel(function: Function) -> Function:
    """Compile `function` on its first call."""
    return cast(Function, Kernel(function, is_inlined=False))


def inline(function: Function) -> Function:
    """A small helper of kernels, which is copied into each caller."""
    return cast(Function, Kernel(function, is_inlined=True))


class Intrinsic:
    """Stands for a function of `intrinsics`, which is imported only when a kernel needs it."""

    def __init__(self, name: str) -> None:
        self._name = name

    def definition(self) -> Any:
        from dnarchive.jit import intrinsics

        return getattr(intrinsics, self._name)

    @property
    def _numba_type_(self) -> Any:
        """On the fast path, numba asks for this as it compiles a kernel that names the intrinsic."""
        from dnarchive.jit.compiler import type_of

        return type_of(self.definition())


intrinsic: Callable[[str], Any] = Intrinsic  # only kernels can call it, so Python has no type for it
