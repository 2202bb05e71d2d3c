"""How kernels are compiled: cached on disk, and without the GIL so that threads share the cores."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` on its first call."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def inline(function: Function) -> Function:
    """Compile a small helper that only kernels call. LLVM copies it into each caller."""
    return cast(Function, numba.njit(nogil=True, error_model="numpy", forceinline=True)(function))
