"""A sample of a run's reads, and the kit that is learnt from it."""

from typing import NamedTuple

import numpy as np

from dnarchive.decode.stages.trim_reads.learn_kit import learn_kit, learn_spacers
from dnarchive.decode.stages.trim_reads.trimming import Kit, trim
from dnarchive.decode.state.pending import ReadTracker
from dnarchive.decode.values.contigs import Fragments, Placed
from dnarchive.decode.values.used_bases import unmarked
from dnarchive.reads.batch import ReadBatch

SAMPLED_BASES = 8_000_000  # at most


class TrimmedSample(NamedTuple):
    kit: Kit
    reads: ReadBatch
    fragments: Fragments
    weights: np.ndarray  # the reads that each fragment stands for


class RunSample:
    """The first pass lets go of the longest and cleanest reads, so the pending ones alone would mislead."""

    def __init__(self, reads: ReadTracker, most_reads: int) -> None:
        """It takes so many of the reads that were kept, and about as many of the others."""
        self._tracker, self._most_reads = reads, most_reads
        self._drawn_at = -1  # the run's reads then
        self._reads, self._weights = ReadBatch.of_arrays([]), np.empty(0)
        self._trimmed: TrimmedSample | None = None

    def trimmed(self) -> TrimmedSample:
        """It is drawn anew once the run has grown."""
        if self._trimmed is None or self._drawn_at != self._tracker.total:
            self._trimmed = self._trim(learn_kit(self._draw()))
        return self._trimmed

    def learn_spacers(self, placed: Placed, length: int) -> bool:
        """From the sample's matches. Gives whether that has changed the sample."""
        before = self.trimmed()
        kit = learn_spacers(before.kit, before.fragments, placed, length)
        if kit.spacers != before.kit.spacers:
            self._trimmed = self._trim(kit)
        return self._trimmed is not before

    def _draw(self) -> ReadBatch:
        """Gives the part that the first pass left, in a random order."""
        rng, tracker = np.random.default_rng(0), self._tracker
        size = min(self._most_reads, SAMPLED_BASES * tracker.reads_kept // max(tracker.bases_kept, 1) + 1)
        parts, total = tracker.sample_kept(size, rng)
        kept, used = ReadBatch.joined(parts), [ReadBatch.joined(one.parts) for one in tracker.used]
        kept = ReadBatch(unmarked(kept.symbols), kept.offsets).take(rng.permutation(len(kept)))
        self._reads, self._drawn_at = ReadBatch.joined([kept, *used]), tracker.total
        weights = [total / max(len(kept), 1), *(one.weight for one in tracker.used)]
        self._weights = np.repeat(weights, [len(kept), *map(len, used)])
        return kept

    def _trim(self, kit: Kit) -> TrimmedSample:
        fragments = trim(self._reads, kit)
        return TrimmedSample(kit, self._reads, fragments, self._weights[fragments.read])
