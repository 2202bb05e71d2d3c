"""What a read holds beyond a payload that is known."""

from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, GAP, UNKNOWN, reverse_complement
from dnarchive.codes.edit_distance import best_match, least_distances
from dnarchive.codes.windows import Span
from dnarchive.reads.batch import ReadBatch

PROBE = 40  # bases from each end of the payload that find that end in a read
PROBE_EDITS = 12
LONE_PROBE_EDITS = 8  # in a read that is not known to be of this payload


class Overhangs(NamedTuple):
    """What one read holds beyond each end of its payload, read outwards; None where it does not reach that end."""

    left: np.ndarray | None  # on the other strand
    right: np.ndarray | None
    reverse: bool

    def as_read(self) -> "Overhangs":
        """With left and right as they were read, whichever strand that was."""
        return Overhangs(self.right, self.left, False) if self.reverse else self


def overhangs_of(read: np.ndarray, reverse: bool, payload: np.ndarray) -> Overhangs:
    """`read` is turned to the payload's strand; `reverse` says that it came as the other."""
    return Overhangs(_beyond(reverse_complement(read), reverse_complement(payload)), _beyond(read, payload), reverse)


def far_overhangs(batch: ReadBatch, payload: np.ndarray) -> list[Overhangs]:
    """Of the reads that hold the end of `payload`, on either strand."""
    found, probe = [], payload[-PROBE:]
    for reverse in False, True:
        edits = least_distances(reverse_complement(probe) if reverse else probe, batch.symbols, batch.offsets)
        for read in np.flatnonzero(edits <= LONE_PROBE_EDITS).tolist():
            found.append(overhangs_of(reverse_complement(batch[read]) if reverse else batch[read], reverse, payload))
    return found


def overhangs_at(read: np.ndarray, reverse: bool, span: Span, reaches: tuple[bool, bool]) -> Overhangs:
    """Of a read as it came, where `span` of it is matched to a payload and `reaches` its start, its end or both."""
    outer = reverse_complement(read[: span[0]]) & BASE_MASK, read[span[1] :] & BASE_MASK
    left, right = (
        bases if is_seen and GAP not in bases else None
        for bases, is_seen in zip(outer[:: 1 - 2 * reverse], reaches, strict=True)
    )
    return Overhangs(left, right, reverse)


def _beyond(read: np.ndarray, payload: np.ndarray) -> np.ndarray | None:
    """A further copy of the payload, as a rolling circle gives, is no flank: from there on, the bases are unknown."""
    edits, end = best_match(payload[-PROBE:], read)
    beyond = read[end:] & BASE_MASK
    if len(beyond) >= PROBE and GAP not in beyond:
        again, probe_end = best_match(payload[:PROBE], beyond[: len(payload)])
        if again <= LONE_PROBE_EDITS:
            beyond[max(0, probe_end - PROBE) :] = UNKNOWN
    return beyond if edits <= PROBE_EDITS and GAP not in beyond else None
