"""Storage for the reads that are not decoded yet."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dnarchive.decode.runner_protocol import Held
from dnarchive.decode.values.used_bases import mark_used
from dnarchive.reads.batch import ReadBatch
from dnarchive.system.spill import Spill

MEMORY_BYTES = 96 << 20


class HeldReads(NamedTuple):
    """A batch that a cluster's worker holds."""

    reads: Held[ReadBatch]
    bases: int


@dataclass
class _Chunk:
    reads: Held[ReadBatch]  # as they came
    flags: np.ndarray
    marks: np.ndarray  # a row for each payload that is used since: its read, its start and its end


class ReadStore:
    """Batches of reads, numbered in the order of their coming, with a byte of flags for each read."""

    def __init__(self) -> None:
        self._chunks: list[_Chunk] = []
        self._spill = Spill(MEMORY_BYTES)

    def __len__(self) -> int:
        return len(self._chunks)

    def close(self) -> None:
        self._chunks.clear()
        self._spill.close()

    def add(self, batch: ReadBatch | HeldReads, flags: np.ndarray) -> None:
        reads = batch.reads if isinstance(batch, HeldReads) else Held(self._spill.put(batch))
        self._chunks.append(_Chunk(reads, flags, np.empty((0, 3), np.int32)))

    def batch(self, number: int) -> Held[ReadBatch]:
        chunk = self._chunks[number]
        return chunk.reads.then(mark_used, chunk.marks[:, 0], chunk.marks[:, 1:]) if len(chunk.marks) else chunk.reads

    def mark(self, number: int, reads: np.ndarray, spans: np.ndarray) -> None:
        chunk = self._chunks[number]
        chunk.marks = np.concatenate([chunk.marks, np.column_stack([reads, spans])], dtype=np.int32)

    def flags(self, number: int) -> np.ndarray:
        return self._chunks[number].flags

    def set_flags(self, number: int, flags: np.ndarray) -> None:
        self._chunks[number].flags = flags
