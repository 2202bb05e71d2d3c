import numpy as np
import pytest

from dnarchive.runners.dask.calls import pack, unpack

pytest.importorskip("cloudpickle")

GRID = np.arange(35, dtype=np.int32).reshape(5, 7)
ARRAYS = [np.arange(3, dtype=np.uint8), GRID, GRID.T, GRID[:, ::2], GRID[:, :0], np.ones(5)]


@pytest.mark.parametrize("arrives", ["as it is", "read-only", "unaligned"])
def test_arrays_come_back_as_kernels_want_them(arrives):
    packed = pack({"arrays": ARRAYS})
    if arrives == "read-only":
        packed = np.frombuffer(packed.tobytes(), np.uint8)
    if arrives == "unaligned":
        packed = np.append(np.uint8(0), packed)[1:]
    for back, array in zip(unpack(packed)["arrays"], ARRAYS, strict=True):
        assert np.array_equal(back, array) and back.dtype == array.dtype
        assert back.flags.writeable and back.flags.aligned


def test_arrays_are_copied_only_on_request():
    packed = pack(GRID)
    assert np.shares_memory(unpack(packed), packed) and not np.shares_memory(unpack(packed, copy=True), packed)
