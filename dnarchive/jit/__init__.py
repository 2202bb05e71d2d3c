"""Kernels: Python functions that numba turns into machine code, which is cached, and runs without the GIL.

A kernel takes numbers, arrays, and tuples of them, and returns numbers. It makes no array, so its machine code needs
nothing of numba's, and a run that finds it in the cache never imports numba.

dispatch            a call from Python finds the machine code for its arguments
kernel_cache        keeps machine code on disk
machine_code        loads it into the process
compiler            makes it, with numba
entry_point         the function through which Python enters it
vector_type         a SIMD value for kernels
*_intrinsics        what kernels can do with such values, and with memory
"""

from collections.abc import Callable
from importlib import import_module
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


bare_kernel = kernel


def inline(function: Function) -> Function:
    """A small helper of kernels, which is copied into each caller."""
    return cast(Function, Kernel(function, is_inlined=True))


class _Intrinsic:
    def __init__(self, module: str, name: str) -> None:
        self._module, self._name = module, name

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this as it compiles a kernel that names the intrinsic."""
        from dnarchive.jit.compiler import type_of

        return type_of(getattr(import_module(f"{__name__}.{self._module}"), self._name))


def intrinsic(module: str, name: str) -> Any:
    """Stands for a function that exists only inside kernels. Its `module` is imported only to compile one."""
    return _Intrinsic(module, name)
