"""Checks on arrays from a caller or a file, since the kernels that they reach check no bounds."""

from typing import Any

import numpy as np

from dnarchive.errors import DnarchiveError


def checked_array(
    name: str, values: Any, dtype: type, shape: tuple[int | None, ...] | None, least: float, most: float
) -> np.ndarray:
    """`values` as a contiguous, writable array of `dtype`. In `shape`, None is any size; alone, it is any shape."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise DnarchiveError(f"The rows of `{name}` differ in length. Give an array.") from None
    shape = (None,) * max(array.ndim, 1) if shape is None else shape
    if array.ndim != len(shape) or any(size not in (None, real) for size, real in zip(shape, array.shape, strict=True)):
        raise DnarchiveError(f"`{name}` has the shape {array.shape}, but needs {str(shape).replace('None', 'any')}.")
    is_whole = issubclass(dtype, np.integer)
    if array.dtype.kind in "biuf" and (not array.size or least <= array.min().item() <= array.max().item() <= most):
        cast: np.ndarray = np.require(array, dtype, ["C", "A", "W"])
        if cast is array or not is_whole or np.array_equal(cast, array):
            return cast
    raise DnarchiveError(f"`{name}` may hold only {'whole ' * is_whole}numbers from {least:,} to {most:,}.")


def checked_offsets(name: str, values: Any, dtype: type, total: int) -> np.ndarray:
    """The borders of the stretches that make up an array of `total` items."""
    offsets = checked_array(name, values, dtype, (None,), 0, total)
    if not len(offsets) or offsets[0] or offsets[-1] != total or (np.diff(offsets) < 0).any():
        raise DnarchiveError(f"`{name}` must rise from 0 to {total:,}.")
    return offsets
