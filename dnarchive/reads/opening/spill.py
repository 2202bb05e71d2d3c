"""Chunks of reads that must wait: in memory while they are few, and then in a temporary file without a name."""

import pickle
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Generic, TypeVar

from dnarchive.reads.opening.content import no_room

MEMORY_BYTES = 32 << 20
Chunk = TypeVar("Chunk")


class Spill(Generic[Chunk]):
    """Chunks lie on numbered shelves, and come off each in the order in which they were put there."""

    def __init__(self) -> None:
        self._shelves: dict[int, list[bytes | slice]] = defaultdict(list)  # a chunk, or its place in the file
        self._file: IO[bytes] | None = None
        self._size = 0

    def __bool__(self) -> bool:
        return bool(self._shelves)

    def close(self) -> None:
        if self._file:
            with suppress(OSError):
                self._file.close()

    def add(self, chunk: Chunk, shelf: int = 0) -> None:
        """If there is no room, the chunks that were added before can still be taken."""
        packed = pickle.dumps(chunk, pickle.HIGHEST_PROTOCOL)
        self._size += len(packed)
        self._shelves[shelf].append(packed if self._size <= MEMORY_BYTES else self._written(packed))

    def take(self, shelf: int = 0) -> Iterator[Chunk]:
        for entry in self._shelves.pop(shelf, ()):
            if isinstance(entry, slice):
                assert self._file
                self._file.seek(entry.start)
                entry = self._file.read(entry.stop - entry.start)
            yield pickle.loads(entry)

    def _written(self, packed: bytes) -> slice:
        try:
            self._file = self._file or tempfile.TemporaryFile(buffering=0, prefix="dnarchive-")  # noqa: SIM115
            start, written = self._file.seek(0, 2), 0
            while written < len(packed):
                written += self._file.write(memoryview(packed)[written:])
        except OSError as error:
            raise no_room(error) from None
        return slice(start, start + written)
