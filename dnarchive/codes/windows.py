"""The form in which the decoders take reads."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNKNOWN, reverse_complement

# How well the place of a word's first or last symbol in a read is known.
EXACT, BOUNDED, OPEN = range(3)

Span = tuple[int, int]  # where a stretch starts and ends


class WindowArrays(NamedTuple):
    """`Windows`, as a kernel takes them."""

    rows: np.ndarray
    spans: np.ndarray
    edges: np.ndarray


@dataclass(frozen=True)
class Windows:
    """Reads of words of one length, each centred in a row of symbols that is padded with UNKNOWN."""

    rows: np.ndarray  # uint8 (n, width)
    spans: np.ndarray  # int32 (n, 2): where the word seems to start and end in the row
    edges: np.ndarray  # uint8 (n, 2): EXACT, BOUNDED or OPEN for each

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def arrays(self) -> WindowArrays:
        return WindowArrays(self.rows, self.spans, self.edges)

    def take(self, which: np.ndarray | slice) -> "Windows":
        return Windows(self.rows[which], self.spans[which], self.edges[which])

    def flipped(self, which: np.ndarray) -> "Windows":
        """A copy in which the windows that the mask `which` picks show the other strand."""
        rows, spans, edges = self.rows.copy(), self.spans.copy(), self.edges.copy()
        rows[which] = reverse_complement(rows[which])
        spans[which] = rows.shape[1] - spans[which, ::-1]
        edges[which] = edges[which, ::-1]
        return Windows(rows, spans, edges)

    @staticmethod
    def around(reads: Sequence[np.ndarray], length: int, margin: int = 16, edge: int = EXACT) -> "Windows":
        """Windows for whole reads of words of `length` symbols. The margin grows to hold the longest."""
        margin += max(0, max(map(len, reads), default=0) - length + 1) // 2
        rows = np.full((len(reads), length + 2 * margin), UNKNOWN, np.uint8)
        spans = np.empty((len(reads), 2), np.int32)
        for row, span, read in zip(rows, spans, reads, strict=True):
            start = (len(row) - len(read)) // 2
            span[:] = start, start + len(read)
            row[start : start + len(read)] = read
        return Windows(rows, spans, np.full((len(reads), 2), edge, np.uint8))
