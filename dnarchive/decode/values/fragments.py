"""The stretches of reads that may be of a payload: what is left without primers, adapters and tails."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dnarchive.format.profile import LENGTHS
from dnarchive.reads.batch import ReadBatch

SHORTEST_FRAGMENT = 14  # a shorter one fits many oligos by chance
LONGEST_FRAGMENT = LENGTHS[-1] + 80  # a longer one is of no single oligo
LOW_NOISE = 0.06  # errors a base, below which fragments are matched and joined as surely as whole reads are grouped

# Beyond a fragment's end: the molecule's end, an adapter or a primer, or bases that the sequencer did not read.
NOTHING, ADAPTER, UNREAD = range(3)


@dataclass(frozen=True)
class Fragments:
    """In the order of their reads."""

    bases: ReadBatch
    read: np.ndarray  # int64 (n,): the read that each comes from
    start: np.ndarray  # int32 (n,): its place there
    beside: np.ndarray  # uint8 (n, 2): what lay beyond each end

    def __len__(self) -> int:
        return len(self.read)

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.bases.offsets)

    def take(self, which: np.ndarray) -> "Fragments":
        return Fragments(self.bases.take(which), self.read[which], self.start[which], self.beside[which])

    @staticmethod
    def joined(parts: Sequence["Fragments"]) -> "Fragments":
        columns = zip(*((part.read, part.start, part.beside) for part in parts), strict=True)
        return Fragments(ReadBatch.joined([part.bases for part in parts]), *map(np.concatenate, columns))
