"""Mates find each other by name, in any order, and leave as one read."""

from collections.abc import Iterable, Iterator
from contextlib import closing

import numpy as np

from dnarchive.jit import kernel
from dnarchive.reads.faults import Faults
from dnarchive.reads.opening.shelves import Shelves
from dnarchive.reads.pairing.merge_mates import merge_run
from dnarchive.reads.pairing.read_names import UNMARKED, NamedReads

# The table of reads that wait for a mate. Past either bound, the oldest half go to disk, on shelves by name.
MAX_WAITING_READS = 500_000
MAX_WAITING_BASES = 80_000_000
SHELVES = 128
READS_A_BATCH = 20_000  # as many as a chunk of a file holds
MAX_ORPHAN_SHARE = 0.1  # more than filters leave; such a run lacks part of a file


def match_mates(named: NamedReads) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the first and of the second mates. Reads with the same name pair up in their order."""
    slots = np.full((2 << len(named).bit_length(), 2), -1, np.int32)
    pairs = np.empty((2, len(named) // 2), np.int64)
    count = _match(named.keys, named.marks, slots, np.full(len(named), -1, np.int32), pairs)
    return pairs[0, :count], pairs[1, :count]


def paired_batches(chunks: Iterable[NamedReads], faults: Faults) -> Iterator[NamedReads]:
    pairs = orphans = 0
    for batch, is_paired in _pairs_then_orphans(chunks):
        pairs += len(batch) * is_paired
        orphans += len(batch) * (not is_paired)
        yield batch
    if orphans:
        tell = faults.lose if orphans > MAX_ORPHAN_SHARE * (pairs + orphans) else faults.warn
        tell(f"no mate was found for {orphans:,} of the reads. Each is used alone.")


def _pairs_then_orphans(chunks: Iterable[NamedReads]) -> Iterator[tuple[NamedReads, bool]]:
    waiting: NamedReads | None = None
    with closing(Shelves[NamedReads]()) as shelves:
        for chunk in chunks:
            merged, waiting = _merged_and_left(waiting.followed_by(chunk) if waiting else chunk)
            yield merged, True
            if len(waiting) > MAX_WAITING_READS or len(waiting.reads.symbols) > MAX_WAITING_BASES:
                oldest, waiting = map(waiting.take, np.array_split(np.arange(len(waiting)), 2))
                _shelve(oldest, shelves)
        if waiting and shelves:
            _shelve(waiting, shelves)
        elif waiting:
            yield from ((singles, False) for singles in _in_batches(waiting))
        for shelf in range(SHELVES if shelves else 0):
            if parts := list(shelves.take(shelf)):
                merged, left = _merged_and_left(parts[0].followed_by(*parts[1:]))
                yield from ((pairs, True) for pairs in _in_batches(merged))
                yield from ((singles, False) for singles in _in_batches(left))


def _merged_and_left(named: NamedReads) -> tuple[NamedReads, NamedReads]:
    firsts, seconds = match_mates(named)
    alone = np.ones(len(named), bool)
    alone[firsts] = alone[seconds] = False
    merged = merge_run(named.reads, firsts, seconds)
    return NamedReads(merged, named.keys[firsts], np.zeros(len(firsts), np.uint8), named.style), named.where(alone)


def _shelve(named: NamedReads, shelves: Shelves[NamedReads]) -> None:
    places = (named.keys * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(16)) % np.uint64(SHELVES)
    for shelf in np.unique(places).tolist():
        shelves.add(named.where(places == shelf), shelf)


def _in_batches(named: NamedReads) -> Iterator[NamedReads]:
    for start in range(0, len(named), READS_A_BATCH):
        yield named.take(np.arange(start, min(len(named), start + READS_A_BATCH)))


@kernel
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
            swapped = int(marks[oldest] > marks[read] != UNMARKED)
            pairs[swapped, count], pairs[1 - swapped, count] = oldest, read
            slots[slot, 0] = behind[oldest]
            count += 1
    return count


def in_step(*files: Iterator[NamedReads]) -> Iterator[NamedReads]:
    """The next chunk is always of the file that is behind, so that few reads wait for their mates."""
    counts = dict.fromkeys(files, 0)
    while counts:
        behind = min(counts, key=counts.__getitem__)
        if (chunk := next(behind, None)) is None:
            del counts[behind]
        else:
            counts[behind] += len(chunk)
            yield chunk
