"""Reads that are copies of one molecule, whatever it is.

A copy holds every block of the molecule. Reads of two oligos may share most of their length, in adapters and primers,
but never the blocks that lie in the payload.
"""

from collections.abc import Iterator

import numpy as np

from dnarchive.bases import BASE_MASK, GAP, UNKNOWN, reverse_complement
from dnarchive.codes.edit_distance import least_distances
from dnarchive.reads.batch import ReadBatch

BLOCK, STRIDE = 64, 40  # bases
BLOCK_EDITS = 21  # two reads with 10% errors each are about 12 apart, and unrelated ones 29
SHORT_MOLECULE, SHORT_EDITS = 100, 0.06  # a shorter read may be mostly primer, so a copy must be closer
NOISY_EDITS, NOISY_LENGTH = 0.33, 0.25  # shares of a short molecule, by which its noisiest copies differ
PILOT = 256  # reads among which a molecule must show before it is sought in all
LEAST_SHARE = 0.02  # of the reads. Those of a small genome, such as PhiX, overlap less often.
MOST_MISSES = 48  # reads that are tried in vain


def find_copies(reads: ReadBatch, fewest: float) -> Iterator[np.ndarray]:
    """The places of the copies of each molecule that has `fewest` or more. The reads must be in random order."""
    fewest = max(fewest, LEAST_SHARE * len(reads))
    left, misses = np.arange(len(reads)), 0
    while len(left) >= max(fewest, misses + 1) and misses < min(MOST_MISSES, 4 * len(left) / fewest):
        molecule, pilot = reads[left[misses]], left[:PILOT]
        if np.count_nonzero(copies_of(molecule, reads.take(pilot))) > fewest / len(left) * len(pilot) / 2 + 1:
            copies = copies_of(molecule, reads.take(left))
            if np.count_nonzero(copies) >= fewest:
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


def copies_of(molecule: np.ndarray, reads: ReadBatch) -> np.ndarray:
    """A mask of the reads that hold `molecule`, as far as its first gap, on either strand."""
    molecule = molecule[: np.argmax(np.append(molecule & BASE_MASK, GAP) == GAP)] & BASE_MASK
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
    return copies
