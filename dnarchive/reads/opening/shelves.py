"""Chunks of reads that must wait."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Generic, TypeVar

from dnarchive.system.spill import InMemory, OnDisk, Spill

MEMORY_BYTES = 32 << 20
Chunk = TypeVar("Chunk")


class Shelves(Generic[Chunk]):
    """Chunks lie on numbered shelves, and come off each in the order in which they were put there."""

    def __init__(self) -> None:
        self._shelves: dict[int, list[InMemory[Chunk] | OnDisk]] = defaultdict(list)
        self._spill = Spill(MEMORY_BYTES)

    def __bool__(self) -> bool:
        return bool(self._shelves)

    def close(self) -> None:
        self._spill.close()

    def add(self, chunk: Chunk, shelf: int = 0) -> None:
        """If there is no room, the chunks that were added before can still be taken."""
        self._shelves[shelf].append(self._spill.put(chunk))

    def take(self, shelf: int = 0) -> Iterator[Chunk]:
        return (entry.load() for entry in self._shelves.pop(shelf, ()))
