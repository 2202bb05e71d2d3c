"""Fragments that are matched to payloads."""

from typing import NamedTuple

import numpy as np

from dnarchive.decode.values.fragments import Fragments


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
