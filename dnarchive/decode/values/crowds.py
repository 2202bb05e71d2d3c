"""Keep a crowd, the reads of one amplified molecule, out of an error estimate: they all share its faults."""

import numpy as np

LEAST_CROWD = 100  # reads
CROWD_DEPTHS = 20  # times the depth of the other oligos
KEPT_READS = 2  # of a crowd, so that a deep run which is sorted by oligo still shows its errors
_SLOTS = 1 << 12  # the oligos of a larger pool share counters


def crowd_limit(counts: np.ndarray, oligos: int) -> int:
    """The most reads that are no crowd, among these `counts` for some of a pool's `oligos`."""
    while True:
        most = int(counts.max(initial=0))
        limit = max(LEAST_CROWD, CROWD_DEPTHS * (int(counts.sum()) - most) // oligos)
        if most <= limit:
            return limit
        counts = counts[counts <= limit]


def thin_crowds(oligo: np.ndarray, limit: int) -> np.ndarray:
    """Given each read's `oligo`, the places of all reads but those of crowds, of which the first few stay."""
    counts = np.bincount(oligo)
    if counts.max(initial=0) <= limit:
        return np.arange(len(oligo))
    order, rank = np.argsort(oligo, kind="stable"), np.empty(len(oligo), np.int64)
    rank[order] = np.arange(len(oligo)) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.flatnonzero((counts[oligo] <= limit) | (rank < KEPT_READS))


def fair_share(oligo: np.ndarray, oligos: int) -> np.ndarray:
    """`thin_crowds`, for a batch of the reads of a pool of `oligos`."""
    slots = oligo & _SLOTS - 1
    return thin_crowds(slots, crowd_limit(np.bincount(slots), min(oligos, _SLOTS)))
