"""Payloads that were located in reads: each is a window, with what is known of the read that it was cut from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dnarchive.bases import UNKNOWN
from dnarchive.codes.windows import BOUNDED, Windows, rows_of

MARGIN = 16  # of a window, on each side of a payload of the right length
SURE_STRAND = 2  # edits by which the flanks must favour one strand for the other to go untried


@dataclass(frozen=True)
class Located:
    """Keep the windows in their order: two guesses at one read's payload are known by standing side by side."""

    windows: Windows
    read: np.ndarray  # (n,): the read that each window comes from
    strand_score: np.ndarray  # int8 (n,): by how many edits the flanks favour the strand shown; 0 if there are none
    flanked: np.ndarray  # bool (n,)
    places: np.ndarray  # int32 (n, 2): where the payload seems to start and end in its read
    in_concatemer: np.ndarray  # bool (n,). In other reads, windows without a flank are guesses at one payload.

    def __len__(self) -> int:
        return len(self.read)

    def take(self, which: np.ndarray | slice) -> "Located":
        return Located.of(rows_of(column, which) for column in self.columns)

    @property
    def surely_flanked(self) -> np.ndarray:
        """With both flanks, or one without an error: one noisy flank may be chance."""
        return self.flanked & (self.windows.edges[:, 0] + self.windows.edges[:, 1] <= 2 * BOUNDED)

    @property
    def bases_read(self) -> np.ndarray:
        """Of its payload, by each window."""
        return np.count_nonzero(self.windows.rows[:, MARGIN:-MARGIN] & UNKNOWN == 0, axis=1)

    def still_open(self, assigned: np.ndarray) -> np.ndarray:
        """The windows still worth decoding: not the assigned ones, and not the other guesses at an assigned read."""
        return np.flatnonzero(are_open(assigned, self.twins))

    @property
    def twins(self) -> np.ndarray:
        """Whether each window is a further guess at the payload of the one before."""
        return (np.diff(self.read, prepend=-1) == 0) & ~self.flanked & ~self.in_concatemer

    @property
    def outline(self) -> "Located":
        """Without the bases: all that it takes to count the reads."""
        rows, spans, edges = self.windows.arrays
        return replace(self, windows=Windows(rows[:, :0].copy(), spans[:, :0].copy(), edges))

    @property
    def columns(self) -> tuple[np.ndarray, ...]:
        return *self.windows.arrays, self.read, self.strand_score, self.flanked, self.places, self.in_concatemer

    @staticmethod
    def of(columns: Iterable[np.ndarray]) -> "Located":
        rows, spans, edges, *others = columns
        return Located(Windows(rows, spans, edges), *others)

    @staticmethod
    def joined(parts: Sequence["Located"]) -> "Located":
        if len(parts) == 1:
            return parts[0]
        return Located.of(map(np.concatenate, zip(*(part.columns for part in parts), strict=True)))


def are_open(assigned: np.ndarray, twins: np.ndarray) -> np.ndarray:
    done = assigned.copy()
    done[1:] |= twins[1:] & assigned[:-1]
    done[:-1] |= twins[1:] & assigned[1:]
    return ~done
