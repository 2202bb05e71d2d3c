"""The errors of each sequencing cycle of each mate, and reads that are corrected by them.

A fault of one cycle strikes every oligo in the same place, so parity oligos are no help. But the inner code can solve
for a base that is known to be bad, at far less cost than it takes to find one, and a good mate can stand in for it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, COMPLEMENT, GAP, QUALITY_SHIFT, UNKNOWN
from dnarchive.jit import i64, inline, kernel
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.pairing.merge_mates import MAX_MATE_BASES, merge_run

LONGEST_READ = 2 * MAX_MATE_BASES + 1  # a longer one was not read in cycles
# The rows of a table. A read without a gap is WHOLE. In a run of pairs it is merged, and its later half is WHOLE_END,
# which counts from the end, as its second mate did.
FIRST, SECOND, WHOLE, WHOLE_END = range(4)
ERASED, WORTHLESS = 0, 1  # in place of a quality bin; and the lowest bin
DARK_READ = 0.7  # of its dark cycles give their dark call, unless a read is of a lane that was spared
USUAL_BIN = 16  # for a base that came without a quality


@dataclass(frozen=True)
class BadCycles:
    """A stretch of cycles with far more errors than the others. They count from 1, in the reads as they were given."""

    mate: int  # 1 or 2; 0 in single reads
    first: int
    last: int
    error_rate: float  # the share of the bases that are wrong or N

    def describe(self) -> str:
        return f"{self.describe_place()} ({self.error_rate:.0%} wrong or N)"

    def describe_place(self) -> str:
        cycles = f"cycle {self.first}" if self.first == self.last else f"cycles {self.first} to {self.last}"
        return f"{cycles} of R{self.mate}" if self.mate else cycles


class Cycles(NamedTuple):
    best_bins: np.ndarray  # uint8 (4, LONGEST_READ): the best quality that each cycle deserves, or ERASED
    dark_calls: np.ndarray  # uint8, likewise: the base that a cycle gives when it sees nothing, or UNKNOWN
    has_mates: bool
    are_turned: bool  # the second mates came turned round

    def corrected(self, reads: ReadBatch) -> ReadBatch:
        """Bad cycles are erased or marked as doubtful, and mates that were only joined are merged by that."""
        symbols, borders = reads.symbols.copy(), np.empty((len(reads), 4), np.int64)
        _correct(symbols, reads.offsets, self, borders)
        firsts = np.arange(0, borders.size, 4)
        return merge_run(ReadBatch(symbols, borders.ravel()), firsts, firsts + 2, leave_disputes=False)


@kernel
def _correct_cycles(bases: np.ndarray, cycles: Cycles, row: int) -> None:
    """`bases` are in the order of their cycles."""
    best_bins, dark_calls, dark, shown = cycles.best_bins[row], cycles.dark_calls[row], 0, 0
    for j in range(len(bases)):
        dark += dark_calls[j] != UNKNOWN
        shown += dark_calls[j] != UNKNOWN and bases[j] & BASE_MASK == dark_calls[j]
    for j in range(len(bases)):
        is_erased = best_bins[j] == ERASED or (dark_calls[j] != UNKNOWN and shown >= DARK_READ * dark)
        quality = min(i64(bases[j] >> QUALITY_SHIFT) or USUAL_BIN, i64(best_bins[j]))
        bases[j] = UNKNOWN if is_erased or bases[j] & UNKNOWN else bases[j] & BASE_MASK | quality << QUALITY_SHIFT


@inline
def _turn(bases: np.ndarray) -> None:
    for j in range((len(bases) + 1) // 2):
        bases[j], bases[-1 - j] = COMPLEMENT[bases[-1 - j]], COMPLEMENT[bases[j]]


@kernel
def _correct(symbols: np.ndarray, offsets: np.ndarray, cycles: Cycles, borders: np.ndarray) -> None:
    """Leaves each mate as it was sequenced. `borders` takes the start and the end of both."""
    for number in range(len(borders)):
        start, read = offsets[number], symbols[offsets[number] : offsets[number + 1]]
        size = gap = len(read)
        for j in range(size):
            gap = j if read[j] & BASE_MASK == GAP else gap
        if gap < size:
            _correct_cycles(read[:gap], cycles, FIRST)
            if not cycles.are_turned:
                _turn(read[gap + 1 :])
            _correct_cycles(read[gap + 1 :], cycles, SECOND)
        else:
            half = (size + 1) // 2 if cycles.has_mates else size
            _correct_cycles(read[:half], cycles, WHOLE)
            _turn(read[half:])
            _correct_cycles(read[half:], cycles, WHOLE_END)
            _turn(read[half:])
        borders[number, 0], borders[number, 1] = start, start + gap
        borders[number, 2], borders[number, 3] = start + min(gap + 1, size), start + size
