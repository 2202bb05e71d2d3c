"""Match a run's reads to a design: count those of each oligo, and keep some to be looked at closely."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dnarchive.bases import to_codes
from dnarchive.codes.edit_distance import least_distances
from dnarchive.decode.stages.measure_fragments import NEAR_THE_END
from dnarchive.lab.channel import Adapters
from dnarchive.lab.molecules import ILLUMINA_TAILS, NANOPORE_ADAPTER
from dnarchive.reads.batch import ReadBatch
from dnarchive.runners.protocol import Threads
from dnarchive.tube.designs import Design
from dnarchive.tube.matching import (
    END,
    GAP_AFTER,
    GAP_BEFORE,
    HIGH_DIAGONAL,
    LOW_DIAGONAL,
    OLIGO,
    READ,
    READ_END,
    READ_START,
    REVERSE,
    START,
    OligoIndex,
)

MOST_KEPT = 100_000  # reads; past that, those of half the oligos go. An oligo's reads stay together.
KEPT_OF_AN_OLIGO = 64
KEPT_BESIDE = 72  # bases of a read on each side of its match: the longest primer, and the start of an adapter
LONGEST_JOINT = 25  # bases between the two parts of a chimera
CUT_OFF_SHARE = 0.05  # if so many reads have the greatest length, and few are just short of it, the run ended there
ADAPTER_READS, ADAPTER_EDITS, ADAPTER_SHARE = 500, 4, 0.1
_ADAPTERS: dict[Adapters, np.ndarray] = {
    "nanopore": to_codes(NANOPORE_ADAPTER[-24:]),
    "illumina": to_codes(ILLUMINA_TAILS[0][:24]),
}


class Kept(NamedTuple):
    """Reads, each cut down to one match and the bases beside it."""

    reads: ReadBatch
    matches: np.ndarray  # GAP_AFTER also marks a read that the sequencer stopped

    def take(self, which: np.ndarray) -> "Kept":
        return Kept(self.reads.take(which), self.matches[which])

    def of_fewer_oligos(self, share: float) -> "Kept":
        """About this share of the reads. An oligo keeps all its reads, or none."""
        draws = _draw(self.matches[:, OLIGO])
        return self.take(np.flatnonzero(draws <= np.quantile(draws, share))) if share < 1 and len(draws) else self

    @staticmethod
    def joined(parts: list["Kept"]) -> "Kept":
        return Kept(ReadBatch.joined([part.reads for part in parts]), np.concatenate([part.matches for part in parts]))


class Tally:
    def __init__(self, design: Design, index: OligoIndex, batches: Iterable[ReadBatch], threads: Threads) -> None:
        self.design = design
        self.reads = self.matched = self.chimeras = self.concatemers = 0
        self.adapters: Adapters = "none"  # the sequencer's, if reads show them
        self._counts = np.zeros(len(design), np.int64)
        self._parts = [Kept(ReadBatch.of_arrays([]), index.match(ReadBatch.of_arrays([])))]
        self._kept_share = 1.0  # of the oligos
        for reads, matches in threads.map(lambda reads: (reads, index.match(reads)), batches):
            self._add(reads, matches)
        self.kept = Kept.joined(self._parts)
        self.counts = self._counts[design.first_copy]  # of each oligo; those with the same bases each have them all

    def _add(self, reads: ReadBatch, matches: np.ndarray) -> None:
        if not self.reads:
            self.adapters = _adapters_in(reads, self.design)
        is_best = np.diff(matches[:, READ], prepend=-1) > 0
        is_chimera = np.zeros(len(reads), bool)
        is_chimera[_chimeras(matches, self.design)] = True
        is_several = np.bincount(matches[:, READ], minlength=len(reads)) > 1
        self.reads += len(reads)
        self.matched += int(is_best.sum())
        self.chimeras += int(is_chimera.sum())
        self.concatemers += int((is_several & ~is_chimera).sum())
        counted = matches[is_best | ~is_chimera[matches[:, READ]]]
        self._keep(reads, counted[~is_chimera[counted[:, READ]]])
        np.add.at(self._counts, counted[:, OLIGO], 1)

    def _keep(self, reads: ReadBatch, matches: np.ndarray) -> None:
        matches = matches[_draw(matches[:, OLIGO]) < self._kept_share]
        order = np.argsort(matches[:, OLIGO], kind="stable")
        oligos = matches[order, OLIGO]
        earlier = self._counts[oligos] + np.arange(len(oligos)) - np.searchsorted(oligos, oligos)
        matches = matches[order[earlier < KEPT_OF_AN_OLIGO]]
        lengths = np.diff(reads.offsets)
        own = lengths[matches[:, READ]]
        matches[:, GAP_AFTER] |= (own >= _cycles(lengths)) & (own - matches[:, READ_END] <= NEAR_THE_END)
        starts, ends = (
            (matches[:, READ_START] - KEPT_BESIDE).clip(0),
            np.minimum(matches[:, READ_END] + KEPT_BESIDE, own),
        )
        spans = np.column_stack([starts, ends]) + reads.offsets[matches[:, READ], None]
        matches[:, [READ_START, READ_END, LOW_DIAGONAL, HIGH_DIAGONAL]] -= starts[:, None]
        self._parts.append(Kept(ReadBatch.of_spans(reads.symbols, spans), matches))
        while sum(len(part.matches) for part in self._parts) > MOST_KEPT:
            self._kept_share, kept = self._kept_share / 2, Kept.joined(self._parts)
            self._parts = [kept.take(np.flatnonzero(_draw(kept.matches[:, OLIGO]) < self._kept_share))]


def unread_ends(matches: np.ndarray, design: Design) -> np.ndarray:
    """The bases between the flanks that lie before each match and after it, (n, 2). Below 0, it covers a flank."""
    flanks = np.array([design.flanks, design.flanks[::-1]])[matches[:, REVERSE]]
    return np.column_stack([matches[:, START], design.lengths[matches[:, OLIGO]] - matches[:, END]]) - flanks


def _chimeras(matches: np.ndarray, design: Design) -> np.ndarray:
    """The reads in which one oligo stops short where another takes over. Whole oligos in a row are a concatemer."""
    matches = matches[np.lexsort((matches[:, READ_START], matches[:, READ]))]
    ones, nexts, is_short = matches[:-1], matches[1:], unread_ends(matches, design) > NEAR_THE_END
    is_close = nexts[:, READ_START] - ones[:, READ_END] <= LONGEST_JOINT
    touches = (ones[:, READ] == nexts[:, READ]) & (is_close | (ones[:, GAP_AFTER] & nexts[:, GAP_BEFORE] > 0))
    overlaps = ones[:, READ_END] - nexts[:, READ_START] > LONGEST_JOINT  # each was extended to the other's primer
    return ones[touches & (overlaps | (is_short[:-1, 1] & is_short[1:, 0])), READ]


def _draw(oligos: np.ndarray) -> np.ndarray:
    """A number from 0 to 1 for each oligo, spread evenly over any stretch of the design."""
    return oligos * 0.6180339887498949 % 1


def _cycles(lengths: np.ndarray) -> float:
    """The length at which the sequencer stopped, or infinity. A tool may have trimmed a base or two."""
    longest = int(np.quantile(lengths, 0.99)) if len(lengths) else 0
    at_end, before = np.count_nonzero(lengths >= longest - 2), np.count_nonzero(abs(lengths - longest + 4) <= 1)
    return longest - 2 if at_end >= CUT_OFF_SHARE * len(lengths) and at_end >= 3 * before else np.inf


def _adapters_in(reads: ReadBatch, design: Design) -> Adapters:
    """The default primers are a part of Illumina's adapters, so those count only if the oligos do not hold them."""
    some = reads.take(np.arange(min(len(reads), ADAPTER_READS)))
    for name, adapter in _ADAPTERS.items():
        is_own = least_distances(adapter, design.oligos[0], np.array([0, design.lengths[0]]))[0] <= ADAPTER_EDITS
        found = least_distances(adapter, some.symbols, some.offsets) <= ADAPTER_EDITS
        if not is_own and found.sum() > ADAPTER_SHARE * len(some):
            return name
    return "none"
