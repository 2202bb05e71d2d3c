"""Fragments that are matched to payloads."""

from typing import NamedTuple

import numpy as np

from dnarchive.decode.values.fragments import Fragments
from dnarchive.decode.values.used_bases import ROOM


class Placed(NamedTuple):
    fragment: np.ndarray  # in rising order
    payload: np.ndarray
    flipped: np.ndarray  # the fragment shows the payload's other strand
    in_fragment: np.ndarray  # (n, 2): the span of it that fits, as it was read
    in_payload: np.ndarray  # (n, 2)

    def take(self, which: np.ndarray | slice) -> "Placed":
        return Placed(*(column[which] for column in self))

    def is_first_of_its_read(self, fragments: Fragments) -> np.ndarray:
        """Two mates that do not overlap are two fragments, but one read of their oligo."""
        return (np.diff(fragments.read[self.fragment], prepend=-1) != 0) | (np.diff(self.payload, prepend=-1) != 0)


class MatchedReads(NamedTuple):
    """What a run keeps of its fragments' matches."""

    oligos: np.ndarray  # the index of one, for each read of it
    done: np.ndarray  # the ids of the reads that hold nothing more
    in_part: np.ndarray  # (n, 3): the id of a read that may, and its span that is matched

    @staticmethod
    def of(fragments: Fragments, placed: Placed, index: np.ndarray, length: int) -> "MatchedReads":
        """`index` is that of each match's oligo, or -1 for a descriptor. The fragments carry their reads' ids."""
        reads, is_long = fragments.read[placed.fragment], fragments.lengths >= ROOM * length
        is_long[placed.fragment] = False
        has_more = np.isin(reads, fragments.read[is_long])
        spans = fragments.start[placed.fragment, None] + placed.in_fragment
        oligos = index[placed.is_first_of_its_read(fragments) & (index >= 0)]
        return MatchedReads(oligos.astype(np.int32), reads[~has_more], np.column_stack([reads, spans])[has_more])
