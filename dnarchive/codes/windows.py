"""The form in which the decoders take reads."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNKNOWN
from dnarchive.codes.lanes import prefetch
from dnarchive.jit import kernel, u64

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
    # bool (n, 1): the row shows the other strand than the one that was read. (n, width) if it holds several reads.
    turned: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def arrays(self) -> WindowArrays:
        return WindowArrays(self.rows, self.spans, self.edges)

    @property
    def columns(self) -> tuple[np.ndarray, ...]:
        return self.rows, self.spans, self.edges, self.turned

    def take(self, which: np.ndarray | slice) -> "Windows":
        return Windows(*(rows_of(column, which) for column in self.columns))

    def flipped(self, which: np.ndarray) -> "Windows":
        """A copy in which the windows that the mask `which` picks show the other strand."""
        return self.arranged(np.arange(len(self)), which)

    def arranged(self, order: np.ndarray, flipped: np.ndarray) -> "Windows":
        """`take` and then `flipped`, in one pass."""
        taken = WindowArrays(*(np.empty((len(order), one.shape[1]), one.dtype) for one in self.arrays))
        _arrange(self.arrays, order, flipped, taken)
        turned = rows_of(self.turned, order)
        return Windows(*taken, np.where(flipped[:, None], ~turned[:, ::-1], turned))

    @staticmethod
    def joined(parts: Sequence["Windows"]) -> "Windows":
        return (
            parts[0]
            if len(parts) == 1
            else Windows(*map(np.concatenate, zip(*(one.columns for one in parts), strict=True)))
        )

    @staticmethod
    def as_read(rows: np.ndarray, spans: np.ndarray, edges: np.ndarray) -> "Windows":
        """None is turned."""
        return Windows(rows, spans, edges, np.zeros((len(rows), 1), np.bool_))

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
        return Windows.as_read(rows, spans, np.full((len(reads), 2), edge, np.uint8))


def rows_of(array: np.ndarray, which: np.ndarray | slice) -> np.ndarray:
    """`array[which]`, several times as fast for short rows."""
    if isinstance(which, slice):
        return array[which]
    return array.compress(which, axis=0) if which.dtype == np.bool_ else array.take(which, axis=0)


@kernel
def _arrange(windows: WindowArrays, order: np.ndarray, flipped: np.ndarray, taken: WindowArrays) -> None:
    width = windows.rows.shape[1]
    for n in range(len(order)):
        for line in range(0, width + 63, 64):
            prefetch(windows.rows, order[min(n + 4, len(order) - 1)] * width + line)
        row, target, flip = windows.rows[order[n]], taken.rows[n], flipped[n]
        if flip:
            for j in range(width):
                symbol = row[u64(width - 1 - j)]
                target[j] = symbol ^ (0 if symbol & UNKNOWN else 3)
        else:
            for j in range(width):
                target[j] = row[j]
        for side in range(2):
            span = windows.spans[order[n], side ^ flip]
            taken.spans[n, side], taken.edges[n, side] = (
                width - span if flip else span,
                windows.edges[order[n], side ^ flip],
            )
