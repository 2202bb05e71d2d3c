"""Any value as one array of bytes, which is all that Dask sees of it.

So Dask knows its true size, spills and sends it as it is, and takes none of its tuples for a task.
"""

import pickle
from typing import Any

import numpy as np

_ALIGNMENT = 16  # of each array, as numpy's own


def pack(value: Any) -> np.ndarray:
    """The number of parts and the size of each, then the parts: the pickle, and each array that it names."""
    import cloudpickle  # comes with Dask

    arrays: list[pickle.PickleBuffer] = []
    parts = [memoryview(cloudpickle.dumps(value, 5, buffer_callback=arrays.append))]
    parts += [array.raw() for array in arrays]
    header = np.array([len(parts), *map(len, parts)], np.int64).data.cast("B")
    pieces = []
    for part in header, *parts:
        pieces += [np.frombuffer(part, np.uint8), np.zeros(-len(part) % _ALIGNMENT, np.uint8)]
    return np.concatenate(pieces)


def array_bytes(packed: np.ndarray) -> int:
    """Of the value's arrays. Unlike the size of a pickle, it is the same in every process."""
    return sum(_sizes(packed)[1:])


def unpack(packed: np.ndarray, copy: bool = False) -> Any:
    """Its arrays are aligned and writable, as kernels want them. Without `copy`, each may keep all `packed` alive."""
    copy = copy or not packed.flags.writeable or packed.ctypes.data % _ALIGNMENT > 0
    sizes, parts = _sizes(packed), []
    end = 8 + 8 * len(sizes)
    for size in sizes:
        start = end + -end % _ALIGNMENT
        end = start + size
        parts.append(packed[start:end].copy() if copy else packed[start:end])
    return pickle.loads(parts[0].data, buffers=parts[1:])


def _sizes(packed: np.ndarray) -> list[int]:
    count = int(packed[:8].view(np.int64)[0])
    return packed[8 : 8 + 8 * count].view(np.int64).tolist()
