"""Windows that seem to be reads of one oligo."""

from typing import NamedTuple

import numpy as np

STRONG_LINK = 1.65  # the similarity at which two sequences are taken for the same oligo


class Grouping(NamedTuple):
    """The group of each window, in four bytes."""

    labels: np.ndarray  # int32: 2 × its group + whether it shows the other strand from that
    groups: int

    @staticmethod
    def each_alone(windows: int) -> "Grouping":
        return Grouping(np.arange(0, 2 * windows, 2, dtype=np.int32), windows)

    def sizes(self, counted: np.ndarray) -> np.ndarray:
        """Of each group, in the windows that the mask picks."""
        sizes = np.zeros(self.groups, np.int32)
        np.add.at(sizes, self.labels[counted] >> 1, np.int32(1))
        return sizes


class Groups(NamedTuple):
    """Group g is `members[starts[g]:starts[g + 1]]`."""

    members: np.ndarray
    starts: np.ndarray
    flipped: np.ndarray  # for each member: whether it shows the other strand from its group

    @staticmethod
    def of(labels: np.ndarray) -> "Groups":
        """Those of a `Grouping` that have members, with groups and members in their order."""
        members = np.sort((labels >> 1).astype(np.int64) << 32 | np.arange(len(labels))) & 0xFFFFFFFF
        labels = labels[members]
        return Groups(members, np.flatnonzero(np.diff(labels >> 1, prepend=-1, append=-2)), labels & 1 == 1)

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    def take(self, groups: np.ndarray) -> "Groups":
        sizes = self.starts[groups + 1] - self.starts[groups]
        starts = np.concatenate([[0], np.cumsum(sizes)])
        places = np.repeat(self.starts[groups] - starts[:-1], sizes) + np.arange(starts[-1])
        return Groups(self.members[places], starts, self.flipped[places])
