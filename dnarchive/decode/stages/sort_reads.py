"""Sort the reads of a tube with many archives into bins, one for each primer pair, so that each meets only its own.

A read is sorted by the primers that it shows. One that shows none, as most fragments do, follows the reads that it
overlaps.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, UNKNOWN, reverse_complement, to_codes
from dnarchive.codes.edit_distance import search_step
from dnarchive.codes.kmers import hash_either_strand, kmers_of, roll
from dnarchive.jit import i64, inline, kernel, u64
from dnarchive.reads.batch import ReadBatch

UNSORTED = -1  # in place of a bin
MOST_BINS = 4094

PRIMER = 20  # bases of a primer, next to the payload, by which it is known
SEED = 9  # bases without an error that find it. No two primers of the table share so many.
# Among 400 pairs, chance meets either of the next two limits in a few reads of a thousand.
LONE_EDITS = 2  # for one primer to sort a read,
BOTH_EDITS = 8  # and for both together
SURE_LONE_EDITS, SURE_BOTH_EDITS = 1, 5  # the same, to show that a run has such reads at all
SEEDED_EDITS = 5  # with more, a primer's partner is not sought
LONGEST_READ = 600  # a longer one may join the oligos of several archives, and stays unsorted
END_REACH = (PRIMER + 4, 110)  # from a read's end: a partner is sought there first, and then behind any adapter
PILOT_READS, LEAST_PAIRED = 256, 3
LEAST_LONE = 0.08  # of the pilot. A payload outside a collection may be like one primer, and have many reads.

MOST_SLOTS = 1 << 27
MOST_STRIDE = 4  # one k-mer in so many is indexed, at least
_DOUBTFUL, _LONE, _PAIRED = range(3)  # what a read surely shows
_SHARED = MOST_BINS + 1  # in a slot: several bins have the k-mer, as they have a descriptor's tag
_BIN_BITS = 12


class PairIndex(NamedTuple):
    """Pair p has the patterns 4p to 4p + 3: what opens and what closes its reads, on one strand and on the other."""

    seeds: np.ndarray  # int32, by k-mer: 32 × (1 + its pattern) + where in that it ends, or 0
    masks: np.ndarray  # (patterns, 8), for Myers' search


@lru_cache(maxsize=4)
def index_pairs(pairs: tuple[tuple[str, str], ...]) -> PairIndex:
    """Each is forward and reverse, of PRIMER bases or more."""
    primers = to_codes("".join(primer[-PRIMER:] for pair in pairs for primer in pair)).reshape(-1, 2, PRIMER)
    patterns = np.stack([primers, reverse_complement(primers[:, ::-1])], axis=2).reshape(-1, PRIMER)
    places = (patterns[:, None] == np.arange(8)[:, None]) @ (1 << np.arange(PRIMER))
    kmers, seeds = kmers_of(patterns, SEED), np.zeros(4**SEED, np.int32)
    numbers = np.arange(len(patterns))[:, None]
    seeds[kmers] = 32 * (1 + numbers) + np.arange(SEED, PRIMER + 1)
    seeds[kmers[(seeds[kmers] // 32 - 1) // 4 != numbers // 4]] = 0  # several pairs have it
    return PairIndex(seeds, places.astype(u64))


def bins_by_primers(batch: ReadBatch, index: PairIndex) -> tuple[np.ndarray, np.ndarray]:
    """The bin of each read, and how many reads surely show no primer, one, and both."""
    bins, shown = np.empty(len(batch), np.int32), np.zeros(3, np.int64)
    _sort(batch.symbols, batch.offsets, index, bins, shown)
    return bins, shown


def shows_pairs(batch: ReadBatch, index: PairIndex) -> bool:
    pilot = batch.take(np.arange(0, len(batch), 1 + len(batch) // PILOT_READS))
    _, lone, paired = bins_by_primers(pilot, index)[1].tolist()
    return paired >= min(LEAST_PAIRED, 1 + len(pilot) // 2) or lone + paired >= LEAST_PAIRED + LEAST_LONE * len(pilot)


def each_bin(batch: ReadBatch, bins: np.ndarray) -> Iterator[tuple[int, ReadBatch]]:
    """The reads of each bin that has any, in their order. The unsorted are left out."""
    order = np.argsort(bins, kind="stable")[np.count_nonzero(bins == UNSORTED) :]
    reads = batch if np.array_equal(order, np.arange(len(batch))) else batch.take(order)
    numbers, starts = np.unique(bins[order], return_index=True)
    borders = np.append(starts, len(order))
    places = pairwise(zip(borders.tolist(), reads.offsets[borders].tolist(), strict=True))
    for number, ((first, start), (last, stop)) in zip(numbers.tolist(), places, strict=True):
        yield number, ReadBatch(reads.symbols[start:stop].copy(), reads.offsets[first : last + 1] - start)


@inline
def _edits(read: np.ndarray, start: int, stop: int, masks: np.ndarray) -> int:
    up, down, edits, least = ~u64(0), u64(0), PRIMER, PRIMER
    for j in range(max(start, 0), min(stop, len(read))):
        up, down, change = search_step(masks[read[u64(j)] & BASE_MASK], up, down, u64(1) << u64(PRIMER - 1))
        edits += change
        least = min(least, edits)
    return least


@kernel
def _bin_of(read: np.ndarray, index: PairIndex) -> tuple[int, int]:
    """Also what it surely shows. A read with the lone primers of two pairs is a chimera, and has no bin."""
    kmer, lone, is_sure, is_mixed, tried, size = 0, UNSORTED, False, False, -1, len(read)
    for j in range(size):
        kmer = (kmer << 2 | read[j] & 3) & (4**SEED - 1)
        pattern, end = (index.seeds[u64(kmer)] >> 5) - 1, index.seeds[u64(kmer)] & 31
        if pattern < 0 or pattern == tried:
            continue
        tried, start = pattern, j + 1 - end
        edits = _edits(read, start - 3, start + PRIMER + 3, index.masks[pattern])
        if edits > SEEDED_EDITS:
            continue
        for reach in END_REACH:
            low, high = (0, min(reach, start)) if pattern & 1 else (max(size - reach, start + PRIMER), size)
            both = edits + _edits(read, low, high, index.masks[pattern ^ 1])
            if both <= BOTH_EDITS:
                alone = _LONE if edits <= SURE_LONE_EDITS else _DOUBTFUL
                return pattern >> 2, _PAIRED if both <= SURE_BOTH_EDITS else alone
        if edits <= LONE_EDITS:
            is_mixed |= lone != UNSORTED and lone != pattern >> 2
            lone, is_sure = pattern >> 2, is_sure or edits <= SURE_LONE_EDITS
    return (UNSORTED, _DOUBTFUL) if is_mixed else (lone, _LONE if is_sure else _DOUBTFUL)


@kernel
def _sort(symbols: np.ndarray, offsets: np.ndarray, index: PairIndex, bins: np.ndarray, shown: np.ndarray) -> None:
    for number in range(len(bins)):
        bins[number] = UNSORTED
        if offsets[number + 1] - offsets[number] <= LONGEST_READ:
            bins[number], kind = _bin_of(symbols[offsets[number] : offsets[number + 1]], index)
            shown[kind] += 1


class OverlapIndex:
    """The bin of some of the k-mers of sorted reads. A later k-mer may take an earlier one's slot."""

    def __init__(self, bases: int) -> None:
        """For reads with so many `bases` in all."""
        stride = min(1 + bases // MOST_SLOTS, MOST_STRIDE)
        self._k = min(math.ceil(math.log(bases + 1, 4)) + 5, 24)  # so that few reads meet one by chance
        self._bar = u64((1 << 16) // stride)
        self._slots = np.zeros(min(2 * bases // stride + 1024, MOST_SLOTS), np.uint32)

    def add(self, reads: ReadBatch, bins: np.ndarray) -> None:
        _index(reads.symbols, reads.offsets, bins, self._k, self._bar, self._slots)

    def bins_of(self, reads: ReadBatch) -> np.ndarray:
        bins = np.empty(len(reads), np.int32)
        _vote(reads.symbols, reads.offsets, self._k, self._bar, self._slots, bins)
        return bins


@inline
def _slot(forward: np.uint64, backward: np.uint64, bar: np.uint64, slots: np.ndarray) -> tuple[int, int]:
    """Its place, or -1 if the k-mer is not one of those that are indexed, and the bits that confirm it."""
    hashed = hash_either_strand(forward, backward)
    hashed = (hashed ^ hashed >> u64(29)) * u64(0xBF58476D1CE4E5B9)
    place = i64((hashed >> u64(32)) * u64(len(slots)) >> u64(32)) if hashed >> u64(20) & u64(0xFFFF) < bar else -1
    return place, i64(hashed & u64(0xFFFFF))


@kernel
def _index(
    symbols: np.ndarray, offsets: np.ndarray, bins: np.ndarray, k: int, bar: np.uint64, slots: np.ndarray
) -> None:
    for number in range(len(bins)):
        forward, backward, known = u64(0), u64(0), 0
        for j in range(offsets[number], offsets[number + 1] if bins[number] != UNSORTED else 0):
            forward, backward = roll(forward, backward, symbols[j], k)
            known = 0 if symbols[j] & UNKNOWN else known + 1
            place, bits = _slot(forward, backward, bar, slots)
            if known >= k and place >= 0:
                entry, old = bits << _BIN_BITS | bins[number] + 1, i64(slots[place])
                is_shared = old != 0 and old >> _BIN_BITS == bits and old != entry
                slots[place] = entry | _SHARED if is_shared else entry


@kernel
def _vote(
    symbols: np.ndarray, offsets: np.ndarray, k: int, bar: np.uint64, slots: np.ndarray, bins: np.ndarray
) -> None:
    """Boyer and Moore's majority vote, in which the winner must lead by two."""
    for number in range(len(bins)):
        forward, backward, known, leader, lead = u64(0), u64(0), 0, UNSORTED, 0
        for j in range(offsets[number], offsets[number + 1]):
            forward, backward = roll(forward, backward, symbols[j], k)
            known = 0 if symbols[j] & UNKNOWN else known + 1
            place, bits = _slot(forward, backward, bar, slots)
            entry = i64(slots[place]) if known >= k and place >= 0 else 0
            if entry and entry >> _BIN_BITS == bits and entry & _SHARED != _SHARED:
                leader = leader if lead else (entry & _SHARED) - 1
                lead += 1 if leader == (entry & _SHARED) - 1 else -1
        bins[number] = leader if lead >= 2 else UNSORTED
