"""Reads that are copies of one molecule, whatever it is.

A copy holds every block of the molecule. Reads of two oligos may share most of their length, in adapters and primers,
but never the blocks that lie in the payload.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dnarchive.bases import BASE_MASK, GAP, UNKNOWN, reverse_complement
from dnarchive.codes.edit_distance import least_distances
from dnarchive.reads.batch import ReadBatch

BLOCK, STRIDE = 64, 40  # bases
BLOCK_EDITS = 21  # two reads with 10% errors each are about 12 apart, and unrelated ones 29
SHORT_MOLECULE, SHORT_EDITS = 100, 0.06  # a shorter read may be mostly primer, so a copy must be closer
CHANCE_MOLECULE = 16  # a shorter one lies within many reads by chance, so its copies must be as short
NOISY_EDITS, NOISY_LENGTH = 0.33, 0.25  # shares of a short molecule, by which its noisiest copies differ
PILOT = 256  # reads among which a molecule must show before it is sought in all
LEAST_SHARE = 0.02  # of the reads. Those of a small genome, such as PhiX, overlap less often.
MOST_MISSES = 48  # reads that are tried in vain
WORD, COMPARED = 10, 128  # bases in the words that copies share, and the copies that are compared by them
COMMON_WORDS = 0.8  # of a read's words, so many must be common among its copies; a UMI makes a few rare


def find_copies(reads: ReadBatch, fewest: float) -> Iterator[np.ndarray]:
    """The places of the copies of each molecule that has `fewest` or more. The reads must be in random order."""
    fewest = max(fewest, LEAST_SHARE * len(reads))
    left, misses = np.arange(len(reads)), 0
    while len(left) >= max(fewest, misses + 1) and misses < min(MOST_MISSES, 4 * len(left) / fewest):
        molecule, pilot = reads[left[misses]], left[:PILOT]
        if np.count_nonzero(copies_of(molecule, reads.take(pilot))) > fewest / len(left) * len(pilot) / 2 + 1:
            copies = copies_of(molecule, reads.take(left))
            if np.count_nonzero(copies) >= fewest:
                if _agree_throughout(reads.take(left[copies][:COMPARED])):
                    yield left[copies]
                left = left[~copies]
                continue
        misses += 1


def noisy_copies_of(molecule: np.ndarray, reads: ReadBatch) -> np.ndarray:
    """A mask of the reads that are roughly a short `molecule` and no more. For one that is known to flood the run."""
    copies = np.zeros(len(reads), np.bool_)
    if len(molecule) < SHORT_MOLECULE:
        for strand in molecule, reverse_complement(molecule):
            block = strand[:BLOCK] & BASE_MASK
            copies |= least_distances(block, reads.symbols, reads.offsets) <= NOISY_EDITS * len(block)
    return copies & (np.abs(np.diff(reads.offsets) - len(molecule)) <= NOISY_LENGTH * len(molecule))


def _agree_throughout(reads: ReadBatch) -> bool:
    """Whether their common words would fill a read. Short fragments share only their adapters and primers."""
    words = [_words(_before_gap(reads[number])) for number in range(len(reads))]
    a_read = int(np.median(list(map(len, words))))
    counts = -np.sort(-np.unique(np.concatenate(words), return_counts=True)[1])
    return a_read > 0 and int(np.count_nonzero(4 * counts > counts[a_read // 4])) >= COMMON_WORDS * a_read


def _words(read: np.ndarray) -> np.ndarray:
    """Each once, and alike for both strands."""
    if len(read) < WORD:
        return np.empty(0, np.int64)
    words, values = sliding_window_view(read & 3, WORD), 4 ** np.arange(WORD)
    return np.unique(np.minimum(words @ values, (words ^ 3) @ values[::-1]))


def _before_gap(read: np.ndarray) -> np.ndarray:
    codes = read & BASE_MASK
    return codes[: np.argmax(np.append(codes, GAP) == GAP)]


def copies_of(molecule: np.ndarray, reads: ReadBatch) -> np.ndarray:
    """A mask of the reads that hold `molecule`, as far as its first gap, on either strand."""
    molecule = _before_gap(molecule)
    copies = np.zeros(len(reads), np.bool_)
    if np.count_nonzero(molecule == UNKNOWN) >= len(molecule) / 8:
        return copies
    most_edits = BLOCK_EDITS if len(molecule) >= SHORT_MOLECULE else SHORT_EDITS * min(len(molecule), BLOCK)
    last = max(0, len(molecule) - BLOCK)
    starts = sorted({*range(0, last, STRIDE), last}, key=lambda start: abs(2 * start - last))  # the likeliest to differ
    for strand in molecule, reverse_complement(molecule):
        places = np.flatnonzero(~copies)
        for start in starts:
            if len(places):
                some = reads.take(places)
                places = places[
                    least_distances(strand[start : start + BLOCK], some.symbols, some.offsets) <= most_edits
                ]
        copies[places] = True
    return copies if len(molecule) >= CHANCE_MOLECULE else copies & (np.diff(reads.offsets) < CHANCE_MOLECULE)
