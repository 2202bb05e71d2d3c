"""A container as it comes back from the outer code, perhaps with rows missing."""

from dataclasses import dataclass

import numpy as np

# From a first byte up to, but without, a last.
ByteRange = tuple[int, int]


@dataclass(frozen=True)
class Received:
    """Flat bytes in rows of `row_bytes`. A row that is not known holds anything, and a known one may be wrong."""

    data: np.ndarray
    row_bytes: int
    row_known: np.ndarray

    def view(self, start: int, stop: int) -> memoryview:
        return self.data[start:stop].data

    def known_at(self, positions: np.ndarray) -> np.ndarray:
        return self.row_known[positions // self.row_bytes]

    def missing(self, start: int, stop: int) -> tuple[ByteRange, ...]:
        """The gaps between `start` and `stop`, counted from `start`."""
        first = start // self.row_bytes
        known = self.row_known[first : -(-stop // self.row_bytes)]
        if start == stop or known.all():
            return ()
        edges = np.flatnonzero(np.diff(known, prepend=True, append=True))
        offsets = np.clip((first + edges) * self.row_bytes, start, stop) - start
        return tuple(zip(offsets[::2].tolist(), offsets[1::2].tolist(), strict=True))
