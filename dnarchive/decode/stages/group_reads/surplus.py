"""Windows that add nothing to a grouping, since many like them take part in it."""

from typing import NamedTuple

import numpy as np

from dnarchive.codes.edit_distance import compare_rows
from dnarchive.codes.windows import Windows
from dnarchive.decode.values.error_counts import JACKPOT_DEPTHS
from dnarchive.decode.values.located import STRONG_LINK, Groups

KEPT_COPIES = 128  # of one molecule; the search reads far fewer
MOST_LEADERS = 16  # tried in one group, which may hold several molecules
PILOT, LEAST_IN_PILOT = 256, 8  # windows among which a flood must show, and how often


class Surplus(NamedTuple):
    """Windows that sit a grouping out, and then follow their leaders into whichever groups those are in."""

    windows: np.ndarray
    leaders: np.ndarray
    flipped: np.ndarray  # whether a window shows the other strand from its leader

    def removed_from(self, windows: np.ndarray) -> np.ndarray:
        return windows[~np.isin(windows, self.windows, kind="table")] if len(self.windows) else windows

    def follow_leaders(self, labels: np.ndarray) -> None:
        """In the `labels` of a `Grouping`."""
        labels[self.windows] = labels[self.leaders] ^ self.flipped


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


def without_floods(windows: Windows, oligos: int) -> np.ndarray:
    """The places of all windows but the surplus of molecules that are far commoner than one of `oligos` can be."""
    kept = np.ones(len(windows), np.bool_)
    pilot = windows.take(np.random.default_rng(0).permutation(len(windows))[:PILOT])
    misses = 0
    while len(pilot) > LEAST_IN_PILOT and misses < MOST_LEADERS:
        leader = pilot.take(slice(1))
        alike = _resemble(pilot, leader)
        alike[0] = True
        if np.count_nonzero(alike) >= max(LEAST_IN_PILOT, JACKPOT_DEPTHS * np.count_nonzero(~alike) / oligos):
            places = np.flatnonzero(kept)
            kept[places[_resemble(windows.take(places), leader)][KEPT_COPIES:]] = False
        else:
            misses += 1
        pilot = pilot.take(~alike)
    return np.flatnonzero(kept)


def _resemble(windows: Windows, leader: Windows) -> np.ndarray:
    strands = leader, leader.flipped(np.ones(1, np.bool_))
    alike = [compare_rows(windows.rows, windows.spans, one.rows, one.spans)[1] for one in strands]
    return np.max(alike, axis=0) >= STRONG_LINK
