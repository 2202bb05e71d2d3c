"""Many reads in two flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dnarchive.jit import kernel


@dataclass(frozen=True)
class ReadBatch:
    """Read `i` is `symbols[offsets[i]:offsets[i + 1]]`. `dnarchive.bases` says what a symbol holds."""

    symbols: np.ndarray  # uint8, contiguous and writable
    offsets: np.ndarray  # int64, from 0, one longer than the number of reads

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, read: int) -> np.ndarray:
        return self.symbols[self.offsets[read] : self.offsets[read + 1]]

    def take(self, reads: np.ndarray) -> "ReadBatch":
        """The reads with these numbers, in this order."""
        offsets = np.zeros(len(reads) + 1, np.int64)
        np.cumsum(self.offsets[reads + 1] - self.offsets[reads], out=offsets[1:])
        symbols = np.empty(offsets[-1], np.uint8)
        _gather(self.symbols, self.offsets[reads], offsets, symbols)
        return ReadBatch(symbols, offsets)

    @staticmethod
    def of_spans(symbols: np.ndarray, spans: np.ndarray) -> "ReadBatch":
        """A read for each row of `spans`, which is a start and an end."""
        return ReadBatch(symbols, spans.ravel()).take(2 * np.arange(len(spans)))

    @staticmethod
    def of_arrays(reads: Sequence[np.ndarray]) -> "ReadBatch":
        offsets = np.cumsum([0, *map(len, reads)], dtype=np.int64)
        return ReadBatch(np.concatenate([np.empty(0, np.uint8), *reads]), offsets)

    @staticmethod
    def joined(parts: Sequence["ReadBatch"]) -> "ReadBatch":
        lengths = (part.offsets[1:] - part.offsets[:-1] for part in parts)
        offsets = np.cumsum(np.concatenate([np.zeros(1, np.int64), *lengths]))
        return ReadBatch(np.concatenate([np.empty(0, np.uint8), *(part.symbols for part in parts)]), offsets)


@kernel
def _gather(source: np.ndarray, starts: np.ndarray, offsets: np.ndarray, target: np.ndarray) -> None:
    for read in range(len(starts)):
        into = target[offsets[read] : offsets[read + 1]]
        origin = source[starts[read] :]
        for i in range(len(into)):
            into[i] = origin[i]
