"""Marks on the payloads of a read that are matched to an oligo, while the read stays pending for its others.

A marked symbol has the code USED, which counts as unknown, and keeps its base in place of its quality.
"""

import numpy as np

from dnarchive.bases import BASE_MASK, QUALITY_SHIFT
from dnarchive.format.profile import LENGTHS
from dnarchive.jit import bare_kernel, kernel
from dnarchive.reads.batch import ReadBatch

USED = 6
ROOM = 0.8  # a stretch this long, as a share of a payload, may hold one
KEPT_BASES = LENGTHS[-1] + 30  # at each end of a used stretch: its outer payloads show where their neighbours lie
_JOINT = int(ROOM * LENGTHS[0])  # fewer bases between two used payloads are flanks and spacers

_SYMBOLS = np.arange(256, dtype=np.uint8)
_UNMARKED = np.where(_SYMBOLS & BASE_MASK == USED, _SYMBOLS >> QUALITY_SHIFT & BASE_MASK, _SYMBOLS)
_MARKED = (_UNMARKED & BASE_MASK) << QUALITY_SHIFT | USED


def is_used(symbols: np.ndarray) -> np.ndarray:
    return symbols & BASE_MASK == USED


def unmarked(symbols: np.ndarray) -> np.ndarray:
    return _UNMARKED[symbols]


def mark_used(batch: ReadBatch, reads: np.ndarray, places: np.ndarray) -> ReadBatch:
    """A copy, in which each of `reads` is marked from the start to the end in its row of `places`."""
    symbols = batch.symbols.copy()
    _mark(symbols, batch.offsets[reads, None] + places)
    return ReadBatch(symbols, batch.offsets)


def used_stretches(batch: ReadBatch) -> np.ndarray:
    """A row for each: its read, its start and its end."""
    used = is_used(batch.symbols)
    borders = np.union1d(np.flatnonzero(np.diff(used)) + 1, batch.offsets)
    is_start = used[borders[:-1]]
    starts, ends = borders[:-1][is_start], borders[1:][is_start]
    reads = np.searchsorted(batch.offsets, starts, "right") - 1
    return np.stack([reads, starts - batch.offsets[reads], ends - batch.offsets[reads]], axis=1)


def has_room(batch: ReadBatch, reads: np.ndarray, length: int) -> np.ndarray:
    """Whether each of `reads` has an unused stretch that may hold a payload of `length` bases."""
    longest = np.empty(len(reads), np.int64)
    _longest_unused(batch.symbols, batch.offsets, reads, longest)
    return longest >= ROOM * length


def shortened(batch: ReadBatch) -> ReadBatch:
    """Without the middle of each long stretch of used payloads."""
    kept, borders = np.empty_like(batch.symbols), np.zeros_like(batch.offsets)
    _shorten(batch.symbols, batch.offsets, kept, borders)
    return ReadBatch(kept[: borders[-1]].copy(), borders)


@bare_kernel
def _mark(symbols: np.ndarray, spans: np.ndarray) -> None:
    for n in range(len(spans)):
        for j in range(spans[n, 0], spans[n, 1]):
            symbols[j] = _MARKED[symbols[j]]


@kernel
def _longest_unused(symbols: np.ndarray, offsets: np.ndarray, reads: np.ndarray, longest: np.ndarray) -> None:
    for n, read in enumerate(reads):
        run = most = 0
        for symbol in symbols[offsets[read] : offsets[read + 1]]:
            run = 0 if symbol & BASE_MASK == USED else run + 1
            most = max(most, run)
        longest[n] = most


@kernel
def _shorten(symbols: np.ndarray, offsets: np.ndarray, kept: np.ndarray, borders: np.ndarray) -> None:
    size = 0
    for number in range(len(offsets) - 1):
        read, at = symbols[offsets[number] : offsets[number + 1]], 0
        while at < len(read):
            end = ahead = at + 1
            while read[at] & BASE_MASK == USED and ahead < min(len(read), end + _JOINT):
                ahead += 1
                end = ahead if read[ahead - 1] & BASE_MASK == USED else end
            is_long = end - at > 2 * KEPT_BASES
            for j in range(at, end):
                if not at + KEPT_BASES <= j < end - KEPT_BASES:
                    kept[size] = _MARKED[read[j]] if is_long else read[j]
                    size += 1
            at = end
        borders[number + 1] = size
