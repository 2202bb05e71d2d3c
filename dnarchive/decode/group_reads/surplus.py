"""The windows of a large group that add nothing to a further grouping, since many like them take part in it."""

from typing import NamedTuple

import numpy as np

from dnarchive.codes.edit_distance import compare_rows
from dnarchive.codes.windows import Windows
from dnarchive.decode.values.groups import STRONG_LINK, Groups

KEPT_COPIES = 128  # of one molecule; the search reads far fewer
MOST_LEADERS = 16  # tried in one group, which may hold several molecules


class Surplus(NamedTuple):
    """Windows that sit a grouping out, and then follow their leaders into whichever groups those are in."""

    windows: np.ndarray
    leaders: np.ndarray
    flipped: np.ndarray  # whether a window shows the other strand from its leader

    def removed_from(self, windows: np.ndarray) -> np.ndarray:
        return windows[~np.isin(windows, self.windows, kind="table")] if len(self.windows) else windows

    def returned_to(self, groups: Groups) -> Groups:
        """Each comes after the members that its group has already."""
        if not len(self.windows):
            return groups
        by_window = np.argsort(groups.members)
        leaders = by_window[np.searchsorted(groups.members, self.leaders, sorter=by_window)]
        group = np.repeat(np.arange(len(groups.sizes)), groups.sizes)
        group = np.concatenate([group, group[leaders]])
        order = np.argsort(group, kind="stable")
        return Groups(
            np.concatenate([groups.members, self.windows])[order],
            np.concatenate([[0], np.cumsum(np.bincount(group))]),
            np.concatenate([groups.flipped, groups.flipped[leaders] ^ self.flipped])[order],
        )


def find_surplus(windows: Windows, groups: Groups) -> Surplus:
    """A window is surplus only if it resembles its leader, so the strangers in a group are all grouped anew."""
    parts = [Surplus(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.bool_))]
    for start, stop in zip(groups.starts[:-1], groups.starts[1:], strict=True):
        members, flipped = groups.members[start:stop], groups.flipped[start:stop]
        for _ in range(MOST_LEADERS):
            if len(members) <= KEPT_COPIES:
                break
            differs = flipped ^ flipped[0]
            turned = windows.take(members).flipped(differs)
            alike = compare_rows(turned.rows, turned.spans, turned.rows[:1], turned.spans[:1])[1] >= STRONG_LINK
            alike[0] = True
            extra = np.flatnonzero(alike)[KEPT_COPIES:]
            parts.append(Surplus(members[extra], np.full(len(extra), members[0]), differs[extra]))
            members, flipped = members[~alike], flipped[~alike]
    return Surplus(*map(np.concatenate, zip(*parts, strict=True)))
