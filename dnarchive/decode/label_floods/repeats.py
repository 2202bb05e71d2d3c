"""Reads of low complexity."""

from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNKNOWN
from dnarchive.jit import i64, kernel
from dnarchive.reads.batch import ReadBatch

HEAD = 120  # bases that are looked at. Further on, a good read of a short oligo may have run into poly-G.
WORD = 6
LONGEST_UNIT = 32
REPEATED_SHARE = 0.25  # of the words. A payload has 1%, and a repeat that was read with 15% errors has 30%.
_ALL_G = int("2" * WORD, 4)


class LowComplexity(NamedTuple):
    """Masks of reads."""

    uncalled: np.ndarray  # mostly N
    poly_g: np.ndarray
    repeats: np.ndarray  # of any unit, G too


def low_complexity(reads: ReadBatch) -> LowComplexity:
    counts = np.zeros((len(reads), 3), np.int64)
    _count_repeated(reads.symbols, reads.offsets, np.full(4**WORD, -1, np.int64), counts)
    repeated, all_g, unknown = counts.T
    bases = np.minimum(np.diff(reads.offsets), HEAD)
    repeats = repeated > REPEATED_SHARE * np.maximum(bases, LONGEST_UNIT)
    return LowComplexity(2 * unknown > bases, repeats & (3 * all_g > repeated), repeats)


@kernel
def _count_repeated(symbols: np.ndarray, offsets: np.ndarray, last_seen: np.ndarray, counts: np.ndarray) -> None:
    """For each read's head: the words that came shortly before too, those of them that are all G, and the Ns."""
    for number in range(len(counts)):
        first, word, run = offsets[number], 0, 0
        for at in range(first, min(offsets[number + 1], first + HEAD)):
            word = (word << 2 | i64(symbols[at] & 3)) & 4**WORD - 1
            run = 0 if symbols[at] & UNKNOWN else run + 1
            counts[number, 2] += run == 0
            if run >= WORD:
                if last_seen[word] >= max(first, at - LONGEST_UNIT):
                    counts[number, 0] += 1
                    counts[number, 1] += word == _ALL_G
                last_seen[word] = at
