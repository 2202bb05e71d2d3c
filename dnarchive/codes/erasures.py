"""Solve for the unknown bases of reads that all lack them in the same places.

A word's fingerprint is linear in its bits. So elimination splits it in two: a part that the unknown bits cannot change,
by which the rest of the read is checked and mended, and a part that gives those bits. Where the checks are too few,
some bits stay free, and only a checksum can choose them.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNKNOWN
from dnarchive.codes.galois import eliminate
from dnarchive.codes.mending import MENDED_ODDS, MOST_EDITS, edits_to_mend, mend
from dnarchive.codes.windows import EXACT, Windows

MOST_UNKNOWN = 24  # bases in a read
MOST_PATTERNS = 6  # of unknown places, that are solved in one call
MOST_FREE_BITS = 12  # that a checksum chooses; each one more doubles the work
GUESSING_BITS = 6  # of the checksum must be left for an edit to be guessed, unless the read's length demands it
FILLED_ODDS = MENDED_ODDS - [0, 2, 2]  # the checks beside unknown bases are spent, so an edit is often misplaced
SAMPLED = 64  # reads, which show the common patterns
# Bases that are dropped from a read's start and its end. One that has lost a base runs a base past its word.
_CROPS = (0, 0), (0, 1), (1, 0)

# Takes codewords, and changes (k, L) of which any set may be XORed in. Gives the words that have just one right
# version, as a mask, and those versions.
Choose = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Solver(NamedTuple):
    """What it takes of a code."""

    fingerprints: np.ndarray
    redundancy: int
    checksum_bits: int
    choose: Choose


class Filled(NamedTuple):
    """As `Mended`, with the bits of the checks and of the checksum that each word's unknown bases have used up."""

    found: np.ndarray
    words: np.ndarray
    edits: np.ndarray
    solved_bits: np.ndarray
    free_bits: np.ndarray


class Erasure:
    """Some places of a word. Their bits are numbered in that order, the low bit of a base first."""

    def __init__(self, fingerprints: np.ndarray, places: np.ndarray) -> None:
        self._whole, self._places = fingerprints, places
        basis, self._free = eliminate(_terms(fingerprints, places))
        self._pivots = [(pivot, *basis[pivot]) for pivot in sorted(basis, reverse=True)]
        self.solved_bits, self.free_bits = len(self._pivots), len(self._free)
        self.fingerprints = self._reduced(fingerprints)[0]  # of a code in which those places may hold anything

    def solved(self, words: np.ndarray) -> np.ndarray:
        """A codeword for each word of that code."""
        sums = np.bitwise_xor.reduce(self._whole[np.arange(words.shape[1]), words], axis=1)
        return words ^ self._changes(self._reduced(sums)[1])

    def free_changes(self) -> np.ndarray:
        """Those that turn one codeword into another, (free bits, L)."""
        return self._changes(np.array(self._free, np.uint64))

    def _reduced(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What is left of each when the unknown bits have cancelled all that they can, and the bits that do so."""
        sums, bits = sums.copy(), np.zeros_like(sums)
        for pivot, term, summed in np.array(self._pivots, np.uint64).reshape(-1, 3):
            has_it = sums >> pivot & np.uint64(1)
            sums ^= has_it * term
            bits ^= has_it * summed
        return sums, bits

    def _changes(self, bits: np.ndarray) -> np.ndarray:
        changes = np.zeros((len(bits), len(self._whole)), np.uint8)
        shifts = np.arange(0, 2 * len(self._places), 2, dtype=np.uint64)
        changes[:, self._places] = bits[:, None] >> shifts & np.uint64(3)
        return changes


def free_bits(fingerprints: np.ndarray, places: Sequence[int]) -> int:
    """Of the bits at these places, those that the checks cannot tell. Of many places, it is the least number."""
    return len(eliminate(_terms(fingerprints, np.array(places[-MOST_UNKNOWN:], np.int64)))[1])


def _terms(fingerprints: np.ndarray, places: np.ndarray) -> list[int]:
    """What each bit at these places adds to a word's fingerprint."""
    return (fingerprints[places, 1:3] ^ fingerprints[places, :1]).ravel().tolist()


class Pattern(NamedTuple):
    """How reads lie in their windows."""

    start: int
    end: int
    unknown: tuple[int, ...]  # places, from the start

    def fits(self, windows: Windows) -> np.ndarray:
        is_unknown = np.isin(np.arange(self.end - self.start), self.unknown)
        are_unknown = windows.rows[:, self.start : self.end] & UNKNOWN > 0
        return (windows.spans == (self.start, self.end)).all(axis=1) & (are_unknown == is_unknown).all(axis=1)


def common_patterns(windows: Windows, which: np.ndarray) -> list[Pattern]:
    """Those with a few unknown bases, by a sample of the windows `which`."""
    sample, counts = windows.take(which[:: 1 + len(which) // SAMPLED]), Counter[Pattern]()
    places = np.arange(sample.rows.shape[1])
    unknown = (sample.rows & UNKNOWN > 0) & (sample.spans[:, :1] <= places) & (places < sample.spans[:, 1:])
    numbers, is_inside = unknown.sum(axis=1), (sample.spans[:, 0] >= 0) & (sample.spans[:, 1] <= len(places))
    for one in np.flatnonzero((numbers > 0) & (numbers <= MOST_UNKNOWN) & is_inside):
        start, end = sample.spans[one].tolist()
        counts[Pattern(start, end, tuple(np.flatnonzero(unknown[one, start:end]).tolist()))] += 1
    return [pattern for pattern, count in counts.most_common(MOST_PATTERNS) if count > len(sample) // 32]


def fill_erasures(windows: Windows, which: np.ndarray, flipped: bool, solver: Solver) -> Filled:
    """Try those of the windows `which` that have a common pattern, on their other strand if `flipped`."""
    length, none = len(solver.fingerprints), which[:0]
    parts = [Filled(none, np.empty((0, length), np.uint8), none, none, none)]
    for pattern in common_patterns(windows, which):
        left = np.flatnonzero(pattern.fits(windows.take(which)))
        own = windows.take(which[left])
        reads, unknown, is_loose = own.rows[:, pattern.start : pattern.end] & 3, pattern.unknown, own.edges != EXACT
        if flipped:
            reads, is_loose = reads[:, ::-1] ^ 3, is_loose[:, ::-1]
            unknown = tuple(reads.shape[1] - 1 - place for place in reversed(unknown))
        is_open = np.ones(len(left), np.bool_)
        for head, tail, places in _ways(reads.shape[1], unknown, length):
            if len(tried := np.flatnonzero(is_open & (is_loose[:, tail] | (head == tail)))):
                filled, settled = solve(reads[tried, head : reads.shape[1] - tail], places, solver)
                parts.append(filled._replace(found=left[tried[filled.found]]))
                is_open[tried[settled]] = False
    return Filled(*map(np.concatenate, zip(*parts, strict=True)))


def _ways(size: int, unknown: Sequence[int], length: int) -> Iterator[tuple[int, int, np.ndarray]]:
    """In which a read may lie on its word: the bases to drop from its start and its end, and the unknown places."""
    for head, tail in _CROPS[: 3 if size == length else 1]:
        kept = size - head - tail
        places = np.array([place - head for place in unknown if 0 <= place - head < kept], np.int64)
        # An insertion or deletion is likelier in the longer stretch. If it comes first, it moves the places.
        shifts = (length - kept, 0) if 2 * places.sum() > kept * len(places) else (0, length - kept)
        for shift in dict.fromkeys(shifts):
            if abs(length - kept) <= MOST_EDITS and np.all((places + shift >= 0) & (places + shift < length)):
                yield head, tail, places + shift


def solve(reads: np.ndarray, places: np.ndarray, solver: Solver) -> tuple[Filled, np.ndarray]:
    """For reads (n, about L) with any base at these places of the word. Also gives those that are settled.

    With little checksum left, a read that fits the checks is settled though it gives no word. Any other way of reading
    it would soon pass by chance.
    """
    erasure, count = Erasure(solver.fingerprints, places), len(reads)
    spans = np.tile(np.array([0, reads.shape[1]], np.int32), (count, 1))
    windows = Windows.as_read(np.ascontiguousarray(reads), spans, np.zeros((count, 2), np.uint8))
    spare_bits = solver.checksum_bits - erasure.free_bits
    which = np.arange(count if spare_bits > 0 and erasure.free_bits <= MOST_FREE_BITS else 0)
    most_edits = edits_to_mend(solver.redundancy - erasure.solved_bits + max(0, spare_bits - GUESSING_BITS))
    if spare_bits < GUESSING_BITS:
        most_edits = min(most_edits, reads.shape[1] != len(solver.fingerprints))
    mended = mend(windows, which, False, erasure.fingerprints, int(most_edits))
    words, is_sure = erasure.solved(mended.words), np.empty(0, np.bool_)
    if len(words):
        is_sure, words = solver.choose(words, erasure.free_changes())
    bits = (np.full(len(words), number) for number in (erasure.solved_bits, erasure.free_bits))
    filled = Filled(mended.found[is_sure], words, mended.edits[is_sure], *bits)
    return filled, mended.found if spare_bits < GUESSING_BITS else filled.found
