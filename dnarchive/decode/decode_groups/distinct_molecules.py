"""Keep one read of each molecule in a group. Its other reads share its errors, and are no further witnesses.

Reads without an error have been decoded alone, so two reads in a group that agree in every base are of one molecule.
PCR and the sequencer add substitutions, while molecules differ mostly by insertions and deletions.
"""

import numpy as np

from dnarchive.bases import BASE_MASK
from dnarchive.codes.windows import WindowArrays, Windows
from dnarchive.jit import inline, kernel

MOST_COMPARED = 128  # of a group's reads; the search uses far fewer
LONE_REACH = 3  # substitutions by which a lone read may differ from a repeated one, and still be of its molecule
REPEATED_REACH = 1  # the same for a read that is repeated too, as an early error of PCR makes it


def one_of_each_molecule(windows: Windows, starts: np.ndarray) -> tuple[Windows, np.ndarray]:
    """Group g is windows `starts[g]` to `starts[g + 1]`, all on one strand, before and after."""
    repeats = np.zeros(len(windows), np.int32)
    _count_repeats(windows.arrays, starts.astype(np.int64), repeats)
    kept = repeats > 0
    return (windows, starts) if kept.all() else (windows.take(kept), np.append(0, np.cumsum(kept))[starts])


@inline
def _are_within(windows: WindowArrays, one: int, other: int, substitutions: int) -> bool:
    rows, spans = windows.rows, windows.spans
    a, b = rows[one, max(spans[one, 0], 0) : spans[one, 1]], rows[other, max(spans[other, 0], 0) : spans[other, 1]]
    if len(a) != len(b):
        return False
    for i in range(len(a)):
        substitutions -= (a[i] ^ b[i]) & BASE_MASK != 0
        if substitutions < 0:
            return False
    return True


@kernel
def _count_repeats(windows: WindowArrays, starts: np.ndarray, repeats: np.ndarray) -> None:
    """The read that stands for a molecule gets the number of reads that equal it, and the others 0."""
    for group in range(len(starts) - 1):
        first, stop = starts[group], min(starts[group + 1], starts[group] + MOST_COMPARED)
        for read in range(first, stop):
            equal = first
            while equal < read and not (repeats[equal] and _are_within(windows, equal, read, 0)):
                equal += 1
            repeats[equal] += 1
        for read in range(first, stop):
            for other in range(first, stop if repeats[read] > 1 else first):
                reach = LONE_REACH if repeats[other] == 1 else REPEATED_REACH
                if other != read and 0 < repeats[other] <= repeats[read] and _are_within(windows, other, read, reach):
                    repeats[other] = 0
