"""Windows that seem to be reads of one oligo."""

from typing import NamedTuple

import numpy as np

STRONG_LINK = 1.65  # the similarity at which two sequences are taken for the same oligo


class Groups(NamedTuple):
    """Group g is `members[starts[g]:starts[g + 1]]`."""

    members: np.ndarray
    starts: np.ndarray
    flipped: np.ndarray  # for each member: whether it shows the other strand from its group

    @staticmethod
    def none() -> "Groups":
        return Groups(np.empty(0, np.int64), np.zeros(1, np.int64), np.empty(0, np.bool_))

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    def take(self, groups: np.ndarray) -> "Groups":
        sizes = self.starts[groups + 1] - self.starts[groups]
        starts = np.concatenate([[0], np.cumsum(sizes)])
        places = np.repeat(self.starts[groups] - starts[:-1], sizes) + np.arange(starts[-1])
        return Groups(self.members[places], starts, self.flipped[places])

    def keeping(self, windows: np.ndarray) -> "Groups":
        """The same groups, with only the members that the mask `windows` picks."""
        kept = windows[self.members]
        return Groups(self.members[kept], np.concatenate([[0], np.cumsum(kept)])[self.starts], self.flipped[kept])
