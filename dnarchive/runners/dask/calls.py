"""A task as a cluster's worker gets it: a packed call, and the packed values that it takes from other tasks.

Each value travels as one array of bytes. So Dask knows its true size, spills and sends it as it is, and takes none of
its tuples for a task. Every task passes a gate, which refuses a worker that runs another dnarchive, or none.
"""

import pickle
from collections.abc import Callable
from enum import Enum, auto
from functools import cache
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np

from dnarchive.errors import DnarchiveError
from dnarchive.jit.kernel_cache import loaded_source
from dnarchive.runners.protocol import Held, Task, View, viewed

_ALIGNMENT = 16  # of each array, as numpy's own

_REFUSAL = "dnarchive's gate"  # as the name of an ImportError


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


class Input(NamedTuple):
    """An argument that another task gave."""

    number: int
    views: tuple[View, ...] = ()
    size: int | None = None  # its `array_bytes` when it was first made, if the client has acted on that


class Gives(Enum):
    """Values that are packed apart can each go their own way."""

    ONE = auto()
    SEVERAL = auto()
    KEPT_AND_RESULT = auto()  # the result is packed with the size of what is kept


class Call(NamedTuple):
    function: Callable[..., Any]
    arguments: Task
    gives: Gives = Gives.ONE


def run_call(packed: np.ndarray, *inputs: np.ndarray) -> np.ndarray | tuple[np.ndarray, ...]:
    call, values = unpack(packed), [unpack(one) for one in inputs]
    for one in call.arguments:
        if isinstance(one, Input) and one.size not in (None, array_bytes(inputs[one.number])):
            raise DnarchiveError(
                "What a lost worker held came out differently when it was made again. "
                "Leave the reads as they are while a restore runs, and run it again."
            )
    result = call.function(*(_value_of(argument, values) for argument in call.arguments))
    if call.gives is Gives.KEPT_AND_RESULT:
        kept = pack(result[0])
        return kept, pack((result[1], array_bytes(kept)))
    return tuple(map(pack, result)) if call.gives is Gives.SEVERAL else pack(result)


def as_list(*values: Any) -> list[Any]:
    return list(values)


def as_it_is(value: Any) -> Any:
    return value


def _value_of(argument: Any, inputs: list[Any]) -> Any:
    if isinstance(argument, Input):
        return viewed(inputs[argument.number], argument.views)
    return argument.load() if isinstance(argument, Held) else argument


@cache
def running_version() -> str:
    """Changes between releases keep the version number, but not the digest of the source."""
    return loaded_source() or metadata.version("dnarchive")


def make_gate() -> Callable[..., Any]:
    """Gives `run_call` behind the check. Dask sends an inner function as code, so it runs without dnarchive too."""
    expected, refusal, other = running_version(), _REFUSAL, "runs another version of dnarchive"

    def gate(*packed: Any) -> Any:
        try:
            from dnarchive.runners.dask.calls import running_version

            fault = "" if running_version() == expected else other
        except ImportError as error:
            fault = other if (error.name or "").startswith("dnarchive.") else f"cannot import dnarchive ({error})"
        if fault:
            from distributed import get_worker

            raise ImportError(f"The Dask worker at {get_worker().address} {fault}.", name=refusal)
        from dnarchive.runners.dask.calls import run_call

        return run_call(*packed)

    return gate


def refusal_in(error: BaseException) -> DnarchiveError | None:
    if isinstance(error, ImportError) and error.name == _REFUSAL:
        return DnarchiveError(f"{error} Install the same dnarchive as here for every worker, and start them again.")
    return None
