"""Mates find each other by name, in any order, and leave as one read."""

from collections.abc import Iterable, Iterator

import numpy as np

from dnarchive.jit import bare_kernel
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.faults import Faults
from dnarchive.reads.pairing.merge_mates import merge_mates
from dnarchive.reads.pairing.read_names import SECOND, UNMARKED, NamedReads

# The table of reads that wait for a mate. Past either bound, the oldest half leaves as single reads.
MAX_WAITING_READS = 500_000
MAX_WAITING_BASES = 80_000_000
SINGLES_A_BATCH = 20_000  # as many as a chunk of a file holds


def match_mates(named: NamedReads) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the first and of the second mates. Reads with the same name pair up in their order."""
    slots = np.full((2 << len(named).bit_length(), 2), -1, np.int32)
    pairs = np.empty((2, len(named) // 2), np.int64)
    count = _match(named.keys, named.marks, slots, np.full(len(named), -1, np.int32), pairs)
    return pairs[0, :count], pairs[1, :count]


def paired_batches(chunks: Iterable[NamedReads], faults: Faults) -> Iterator[ReadBatch]:
    waiting: NamedReads | None = None
    orphans = 0
    for chunk in chunks:
        named = waiting.followed_by(chunk) if waiting else chunk
        firsts, seconds = match_mates(named)
        yield merge_mates(named.reads, firsts, seconds)[0]
        alone = np.ones(len(named), bool)
        alone[firsts] = alone[seconds] = False
        left = np.flatnonzero(alone)
        if len(left) > MAX_WAITING_READS or np.diff(named.reads.offsets)[left].sum() > MAX_WAITING_BASES:
            oldest, left = np.array_split(left, 2)
            orphans += len(oldest)
            yield from _singles(named.reads, oldest)
        waiting = named.take(left)
    if waiting:
        orphans += len(waiting)
        yield from _singles(waiting.reads, np.arange(len(waiting)))
    if orphans:
        faults.warn(f"no mate was found for {orphans:,} of the reads. They are used as single reads.")


def _singles(reads: ReadBatch, numbers: np.ndarray) -> Iterator[ReadBatch]:
    for start in range(0, len(numbers), SINGLES_A_BATCH):
        yield reads.take(numbers[start : start + SINGLES_A_BATCH])


@bare_kernel
def _match(keys: np.ndarray, marks: np.ndarray, slots: np.ndarray, behind: np.ndarray, pairs: np.ndarray) -> int:
    """An open hash table. A slot holds the oldest and the newest read of one name; `behind` links those that wait."""
    count = 0
    for read in range(len(keys)):
        slot = np.int64(keys[read] * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(33)) & (len(slots) - 1)
        while slots[slot, 1] >= 0 and keys[slots[slot, 1]] != keys[read]:
            slot = (slot + 1) & (len(slots) - 1)
        oldest = slots[slot, 0]
        if oldest < 0:
            slots[slot, 0] = slots[slot, 1] = read
        elif marks[read] == marks[oldest] != UNMARKED:
            behind[slots[slot, 1]] = read
            slots[slot, 1] = read
        else:
            swapped = int(marks[oldest] == SECOND)
            pairs[swapped, count], pairs[1 - swapped, count] = oldest, read
            slots[slot, 0] = behind[oldest]
            count += 1
    return count
