"""Payloads that were located in reads: each is a window, with what is known of the read that it was cut from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from dnarchive.codes.windows import BOUNDED, Windows

MARGIN = 16  # of a window, on each side of a payload of the right length
SURE_STRAND = 2  # edits by which the flanks must favour one strand for the other to go untried


@dataclass(frozen=True)
class Located:
    """Keep the windows in their order: two guesses at one read's payload are known by standing side by side."""

    windows: Windows
    read: np.ndarray  # (n,): the read that each window comes from
    strand_score: np.ndarray  # int8 (n,): by how many edits the flanks favour the strand shown; 0 if there are none
    flanked: np.ndarray  # bool (n,). A read's windows without a flank are guesses at one and the same payload.

    def __len__(self) -> int:
        return len(self.read)

    def take(self, which: np.ndarray | slice) -> "Located":
        return Located(self.windows.take(which), self.read[which], self.strand_score[which], self.flanked[which])

    @property
    def surely_flanked(self) -> np.ndarray:
        """With both flanks, or one without an error: one noisy flank may be chance."""
        return self.flanked & (self.windows.edges[:, 0] + self.windows.edges[:, 1] <= 2 * BOUNDED)

    def still_open(self, assigned: np.ndarray) -> np.ndarray:
        """The windows still worth decoding: not the assigned ones, and not the other guesses at an assigned read."""
        twins = (self.read[1:] == self.read[:-1]) & ~self.flanked[1:]
        done = assigned.copy()
        done[1:] |= twins & assigned[:-1]
        done[:-1] |= twins & assigned[1:]
        return np.flatnonzero(~done)

    @property
    def columns(self) -> tuple[np.ndarray, ...]:
        return self.windows.rows, self.windows.spans, self.windows.edges, self.read, self.strand_score, self.flanked

    @staticmethod
    def of(columns: Iterable[np.ndarray]) -> "Located":
        rows, spans, edges, read, strand_score, flanked = columns
        return Located(Windows(rows, spans, edges), read, strand_score, flanked)

    @staticmethod
    def joined(parts: Sequence["Located"]) -> "Located":
        if len(parts) == 1:
            return parts[0]
        return Located.of(map(np.concatenate, zip(*(part.columns for part in parts), strict=True)))
