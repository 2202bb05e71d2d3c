"""Kernels against the Python functions that they are made from, on both paths."""

import pickle
import struct
import threading
from typing import NamedTuple

import numpy as np
import pytest

from dnarchive.codes.edit_distance import compare
from dnarchive.jit import inline, kernel
from dnarchive.jit.compile_ahead import example_call
from dnarchive.jit.dispatch import Kernel, _flattened, kernel_path, signature_of


@pytest.fixture(autouse=True)
def own_cache(path, monkeypatch, tmp_path):
    """The package's digest does not cover the kernels of this file."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    for one in same, weighted_sum, fill, wait_for_answer:
        monkeypatch.setattr(one, "_prepared", {})


class Table(NamedTuple):
    scale: float
    values: np.ndarray
    bounds: tuple[int, int]


class Span(NamedTuple):
    start: int
    end: int


@inline
def ratio(a, b):
    return a / b


@kernel
def wait_for_answer(flags, same_flags, zero):
    """The compiler cannot know that `zero` is 0, so it writes and reads the memory in each round."""
    for count in range(1, 10**11):
        flags[count * zero] = count
        if same_flags[1 + count * zero]:
            return True
    return False


@kernel
def same(value):
    return value


@inline
def weight(row, column):
    return 10 * row + column


@kernel
def weighted_sum(table):
    total = 0.0
    for row in range(table.bounds[0], table.bounds[1]):
        for column in range(table.values.shape[1]):
            total += weight(row, column=column) * table.values[row, column]
    return table.scale * total, (total > 0, len(table.values))


@kernel
def fill(values, step):
    for place in range(0, len(values), step):
        values[place] = place


@pytest.mark.parametrize(
    "value",
    [True, False, -(2**63), 0.1, np.uint64(2**64 - 1), np.int8(-3), np.uint8(200), np.float32(0.5), np.True_, (1, 2.5)],
    ids=repr,
)
def test_a_number_comes_back_as_it_went(value):
    expected = value.item() if isinstance(value, np.generic) else value
    assert (same(value), type(same(value))) == (expected, type(expected))


VALUES = np.arange(48, dtype=np.int16).reshape(6, 8)
VIEWS = {
    "rows": VALUES,
    "columns": VALUES.T,
    "strided": VALUES[::-2, 1::3],
    "read-only": np.frombuffer(VALUES.tobytes(), np.int16).reshape(6, 8),
    "repeated": np.broadcast_to(VALUES[0], (6, 8)),
    "empty": VALUES[:, :0],
    "floats": VALUES / 3,
}


@pytest.mark.parametrize("view", VIEWS)
def test_any_array_is_read_as_python_reads_it(view):
    table = Table(0.5, VIEWS[view], (1, 3))
    assert weighted_sum(table) == weighted_sum.function(table)


@pytest.mark.parametrize("view", VIEWS)
def test_a_signature_gives_back_arguments_of_its_kinds(view):
    kinds, _ = _flattened((VIEWS[view], (np.uint8(1), True), 2, 0.5))
    found, arguments = example_call(signature_of(compare.function, kinds))
    assert found is compare and _flattened(arguments)[0] == kinds


def test_a_kernel_writes_in_place_and_its_exception_arrives():
    values = np.zeros(4, np.uint8)
    assert fill(values, 3) is None and values.tolist() == [0, 0, 0, 3]
    with pytest.raises(ValueError, match="must not be zero"):
        fill(values, 0)


def test_a_read_only_array_is_not_written(path):
    with pytest.raises(Exception, match="readonly"):
        fill(np.frombuffer(bytes(4), np.uint8), 1)
    assert kernel_path().name == path


def test_a_named_tuple_comes_back_as_a_plain_one():
    assert repr(same((Span(1, 2), 3))) == "((1, 2), 3)"


def test_too_large_a_number_is_refused_and_leaves_no_trace():
    with pytest.raises(struct.error):
        same(2**63)
    assert same(-1) == -1


def test_a_division_by_zero_is_as_in_numpy():
    assert kernel(lambda a, b: ratio(a, b) + a / b)(1.0, 0.0) == np.inf


def test_other_threads_run_beside_a_kernel():
    flags = np.zeros(2, np.int64)

    def answer():
        while not flags[0]:
            pass
        flags[1] = 1

    wait_for_answer.prepare(flags, flags, 0)
    thread = threading.Thread(target=answer, daemon=True)
    thread.start()
    assert wait_for_answer(flags, flags, 0)
    thread.join()


@pytest.mark.parametrize("path", ["fast"], indirect=True)
def test_a_kernel_that_needs_numba_to_run_is_refused_by_the_fast_path():
    assert kernel(lambda values: values.reshape(-1)[9])(VALUES) == 9
    assert kernel_path().name == "plain" and "must not need numba" in kernel_path().reason


def test_a_kernel_is_pickled_by_its_name():
    assert isinstance(compare, Kernel) and pickle.loads(pickle.dumps(compare)) is compare
