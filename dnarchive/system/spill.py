"""Values that must wait: in memory while they are few, and then in a temporary file without a name."""

import errno
import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any, Generic, TypeVar

import numpy as np

from dnarchive.errors import DnarchiveError

Value = TypeVar("Value")


def no_room(error: OSError) -> DnarchiveError:
    return DnarchiveError(
        f"Cannot write a temporary file in {tempfile.gettempdir()}: {error.strerror}. "
        "Set TMPDIR to a folder with more room."
    )


@dataclass(frozen=True)
class InMemory(Generic[Value]):
    value: Value

    def load(self) -> Value:
        return self.value


@dataclass(frozen=True, slots=True)
class OnDisk:
    spill: "Spill"
    start: int
    sizes: tuple[int, ...]  # of the pickle, and of each array that it names

    def load(self) -> Any:
        head, *arrays = self.spill.read(self.start, self.sizes)
        return pickle.loads(head.data, buffers=arrays)


class Spill:
    """Threads may share one. Its file goes when it is closed, or when neither it nor any of its values is in use."""

    def __init__(self, memory_bytes: int) -> None:
        self._room = memory_bytes
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def close(self) -> None:
        if self._file:
            _close(self._file)

    def put(self, value: Value) -> InMemory[Value] | OnDisk:
        """`value` must not change afterwards. If there is no room, those that were put before can still be loaded."""
        arrays: list[pickle.PickleBuffer] = []
        parts = [memoryview(pickle.dumps(value, 5, buffer_callback=arrays.append))]
        parts += [array.raw() for array in arrays]
        with self._lock:
            self._room -= sum(map(len, parts))
            return InMemory(value) if self._room >= 0 else OnDisk(self, self._write(parts), tuple(map(len, parts)))

    def read(self, start: int, sizes: tuple[int, ...]) -> list[np.ndarray]:
        assert self._file
        parts = [np.empty(size, np.uint8) for size in sizes]
        with self._lock:
            self._file.seek(start)
            for part in parts:
                _move_all(self._file.readinto, part.data)  # type: ignore[attr-defined]
        return parts

    def _write(self, parts: list[memoryview]) -> int:
        try:
            if not self._file:
                self._file = tempfile.TemporaryFile(buffering=0, prefix="dnarchive-")  # noqa: SIM115
                weakref.finalize(self, _close, self._file)
            start = self._file.seek(0, 2)
            for part in parts:
                _move_all(self._file.write, part)
        except OSError as error:
            raise no_room(error) from None
        return start


def _move_all(move: Callable[[memoryview], int], data: memoryview) -> None:
    """One call to the system may read or write only a part."""
    while len(data):
        if not (moved := move(data)):
            raise OSError(errno.EIO, "A temporary file ended early")
        data = data[moved:]


def _close(file: IO[bytes]) -> None:
    with suppress(OSError):
        file.close()
