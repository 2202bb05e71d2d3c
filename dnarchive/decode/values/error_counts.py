"""A run's errors, counted by aligning reads to the payloads that they decoded to.

A jackpot is a molecule that PCR has amplified far beyond the others. Its reads share its faults, so they hardly count.
"""

from dataclasses import dataclass, field

import numpy as np

from dnarchive.bases import BASE_MASK, QUALITY_BINS, QUALITY_SHIFT, UNKNOWN
from dnarchive.codes.noise import EDGE_REACH, Noise
from dnarchive.codes.windows import BOUNDED, EXACT, WindowArrays, Windows
from dnarchive.format.profile import LENGTHS
from dnarchive.jit import i64, kernel

LEAST_JACKPOT = 100  # reads
JACKPOT_DEPTHS = 20  # times the depth of the other oligos
KEPT_READS = 2  # of a jackpot, so that a deep run which is sorted by oligo still shows its errors
_SLOTS = 1 << 12  # the oligos of a larger pool share counters

RIGHT, WRONG, INSERTED, DELETED, INSERTION_RUN, DELETION_RUN = range(6)
LEAST_RATES = (0.002, 0.001, 0.002)  # the reads still to decode are worse than those learnt from
MOST_RATE = 0.25
MOST_BURST = 0.6
PRIOR_BASES = 100  # at 1% of each error: steadies the first estimates
PRIOR_EVENTS = 10  # single insertions and deletions, likewise
PRIOR_COUNT = 1.0  # for each quality bin, so that one that is seldom seen tells nothing
UNEVEN_ERRORS = 0.8  # one part of a payload may well have a quarter more errors than the whole
FRAYED_SHARE, FRAYED_ENDS = 0.25, 50  # of so many ends or more, such a share must be short beyond deletions
_BAND = 20
_FAR = 1 << 20
_SUBSTITUTE, _OPEN_GAP, _EXTEND_GAP = 4, 5, 3  # near the log-odds of real runs; gaps that touch count as one


def jackpot_limit(counts: np.ndarray, oligos: int) -> int:
    """The most reads that are no jackpot, among these `counts` for some of a pool's `oligos`."""
    while True:
        most = int(counts.max(initial=0))
        limit = max(LEAST_JACKPOT, JACKPOT_DEPTHS * (int(counts.sum()) - most) // oligos)
        if most <= limit:
            return limit
        counts = counts[counts <= limit]


def thin_jackpots(oligo: np.ndarray, limit: int) -> np.ndarray:
    """Given each read's `oligo`, the places of all reads but those of jackpots, of which the first few stay."""
    counts = np.bincount(oligo)
    if counts.max(initial=0) <= limit:
        return np.arange(len(oligo))
    order, rank = np.argsort(oligo, kind="stable"), np.empty(len(oligo), np.int64)
    rank[order] = np.arange(len(oligo)) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.flatnonzero((counts[oligo] <= limit) | (rank < KEPT_READS))


def fair_share(oligo: np.ndarray, oligos: int) -> np.ndarray:
    """`thin_jackpots`, for a batch of the reads of a pool of `oligos`."""
    slots = oligo & _SLOTS - 1
    return thin_jackpots(slots, jackpot_limit(np.bincount(slots), min(oligos, _SLOTS)))


@dataclass
class ErrorCounts:
    """Counts of RIGHT, WRONG, ... events, scaled up from samples."""

    by_place: np.ndarray = field(default_factory=lambda: np.zeros((6, LENGTHS[-1] + 1)))
    by_quality: np.ndarray = field(default_factory=lambda: np.zeros((3, QUALITY_BINS)))
    aligned: int = 0  # reads in the samples
    # The BOUNDED starts and ends, by the bases that they lack.
    short_ends: np.ndarray = field(default_factory=lambda: np.zeros((2, EDGE_REACH + 1)))

    @staticmethod
    def of(windows: Windows, payloads: np.ndarray, weight: float = 1.0, offset: int = 0) -> "ErrorCounts":
        """`offset` is the place in the payload at which `payloads` start."""
        counts = ErrorCounts(np.zeros((6, max(LENGTHS[-1], payloads.shape[1]) + 1)), aligned=len(windows))
        cells = payloads.shape[1] + 1, 2 * _BAND + 2
        table = np.full(cells, _FAR, np.int32), np.zeros(cells, np.uint8)
        _count(windows.arrays, payloads, weight, offset, table, counts.by_place, counts.by_quality, counts.short_ends)
        return counts

    def add(self, other: "ErrorCounts") -> None:
        self.by_place = self.by_place + other.by_place
        self.by_quality = self.by_quality + other.by_quality
        self.short_ends = self.short_ends + other.short_ends
        self.aligned += other.aligned

    def rates(self, prior_bases: float = 0.0) -> tuple[float, float, float]:
        """Substitutions, insertions and deletions per base of payload."""
        totals = self.by_place.sum(axis=1)
        bases = max(totals[[RIGHT, WRONG, DELETED]].sum() + prior_bases, 1.0)
        wrong, inserted, deleted = (totals[[WRONG, INSERTED, DELETED]] + 0.01 * prior_bases) / bases
        return float(wrong), float(inserted), float(deleted)

    def least_total_rate(self) -> float:
        """Of the three together: three standard errors below the estimate."""
        errors = self.by_place[[WRONG, INSERTED, DELETED]].sum()
        return sum(self.rates()) * (1 - 3 / np.sqrt(errors + 1)) * UNEVEN_ERRORS

    def noise(self, rates: tuple[float, float, float]) -> Noise:
        """With these rates, and the bursts and qualities that were counted."""
        totals = self.by_place.sum(axis=1)
        wrong, inserted, deleted = np.clip(rates, LEAST_RATES, MOST_RATE).tolist()
        deletion_burst, insertion_burst = (
            min(MOST_BURST, float((totals[bases] - totals[runs]) / (totals[bases] + PRIOR_EVENTS)))
            for bases, runs in ((DELETED, DELETION_RUN), (INSERTED, INSERTION_RUN))
        )
        # The weights of a sample stand for more events than were seen, so the prior is scaled alike.
        seen = self.by_quality * min(1.0, self.aligned * 100 / max(self.by_quality.sum(), 1.0))
        expected = seen.sum(axis=1, keepdims=True) * seen.sum(axis=0) / max(seen.sum(), 1.0)
        ratios = (seen + PRIOR_COUNT) / (expected + PRIOR_COUNT)
        right, if_wrong, if_inserted = (tuple(row) for row in np.clip(ratios, 0.05, 200).tolist())
        frayed = _frayed(self.short_ends[0], deleted), _frayed(self.short_ends[1], deleted)
        return Noise(wrong, inserted, deleted, deletion_burst, insertion_burst, right, if_wrong, if_inserted, frayed)


def _frayed(ends: np.ndarray, deletion: float) -> tuple[float, ...]:
    if ends.sum() < FRAYED_ENDS or ends[1:].sum() < (FRAYED_SHARE + deletion) * ends.sum():
        return ()
    return tuple(((ends + 1) / (ends + 1).sum()).tolist())


@kernel
def _count(
    windows: WindowArrays,
    payloads: np.ndarray,
    weight: float,
    offset: int,
    table: tuple[np.ndarray, np.ndarray],
    by_place: np.ndarray,
    by_quality: np.ndarray,
    short_ends: np.ndarray,
) -> None:
    """Banded alignment, in which cell (i, b) has used i bases of the payload and i + b + shift of the row."""
    rows, spans, edges = windows
    length, width, band = payloads.shape[1], rows.shape[1], 2 * _BAND + 1
    shift, (cost, move) = (width - length) // 2 - _BAND, table
    for n in range(len(rows)):
        row, payload = rows[n], payloads[n]
        # Beyond a bounded edge, the payload may go on at no more than the edge's own cost.
        free_from, free_to = (
            -_FAR if edges[n, 0] == BOUNDED else spans[n, 0],
            _FAR if edges[n, 1] == BOUNDED else spans[n, 1],
        )
        for b in range(band):
            cost[0, b] = abs(b + shift - spans[n, 0]) * (_OPEN_GAP + 1 if edges[n, 0] == EXACT else 2)
        for i in range(1, length + 1):
            for b in range(band):
                j = i + b + shift
                base = row[j - 1] & BASE_MASK if 0 < j <= width else UNKNOWN
                best, how = cost[i - 1, b] + (_SUBSTITUTE if base != payload[i - 1] else 0), RIGHT
                if base >= UNKNOWN:
                    best = cost[i - 1, b] + (0 if free_from < j <= free_to else _OPEN_GAP)
                deleted = cost[i - 1, b + 1] + (_EXTEND_GAP if move[i - 1, b + 1] == DELETED else _OPEN_GAP)
                if deleted < best:
                    best, how = deleted, DELETED
                if b:
                    inserted = cost[i, b - 1] + (_EXTEND_GAP if move[i, b - 1] == INSERTED else _OPEN_GAP)
                    if inserted < best:
                        best, how = inserted, INSERTED
                cost[i, b], move[i, b] = best, how
        i, b, least, later = length, 0, _FAR, RIGHT
        for end in range(band):
            total = cost[i, end] + abs(i + end + shift - spans[n, 1]) * (_OPEN_GAP + 1 if edges[n, 1] == EXACT else 2)
            if total < least:
                least, b = total, end
        short_ends[1, min(max(i + b + shift - spans[n, 1], 0), EDGE_REACH)] += edges[n, 1] == BOUNDED
        while i > 0:
            j, how = i + b + shift, i64(move[i, b])
            symbol = row[j - 1] if 0 < j <= width else UNKNOWN
            if not symbol & UNKNOWN:
                event = WRONG if how == RIGHT and symbol & BASE_MASK != payload[i - 1] else how
                by_place[event, offset + i - 1] += weight
                if how != DELETED:
                    by_quality[event, symbol >> QUALITY_SHIFT] += weight
                if how != RIGHT and how != later:
                    by_place[how + INSERTION_RUN - INSERTED, offset + i - 1] += weight
            i, b, later = i - (how != INSERTED), b + (how == DELETED) - (how == INSERTED), how
        short_ends[0, min(max(spans[n, 0] - b - shift, 0), EDGE_REACH)] += edges[n, 0] == BOUNDED
