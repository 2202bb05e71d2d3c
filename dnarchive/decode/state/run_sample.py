"""A sample of all of a run's reads, and the library kit that it shows."""

from typing import NamedTuple

import numpy as np

from dnarchive.decode.state.read_fates import ReadTracker
from dnarchive.decode.trim_reads.kit import Kit
from dnarchive.decode.trim_reads.learn_kit import learn_kit, learn_spacers
from dnarchive.decode.trim_reads.trimming import trim
from dnarchive.decode.values.fragments import Fragments
from dnarchive.decode.values.located import Located
from dnarchive.decode.values.placed import Placed
from dnarchive.decode.values.used_bases import unmarked
from dnarchive.reads.batch import ReadBatch

USED_STRIDE = 64  # of the reads that the first pass assigns, one in so many is kept. Journals rely on this value.
MOST_READS = 32_768  # of those, and of the others
MOST_BASES = 8_000_000


class TrimmedSample(NamedTuple):
    kit: Kit
    reads: ReadBatch
    fragments: Fragments
    weights: np.ndarray  # the reads that each fragment stands for


def sample_of_used(batch: ReadBatch, located: Located, assigned: np.ndarray) -> ReadBatch:
    return batch.take(located.read[assigned & ~located.in_concatemer][USED_STRIDE // 2 :: USED_STRIDE])


class RunSample:
    """The first pass lets go of the longest and cleanest reads, so the pending ones alone would mislead."""

    def __init__(self, reads: ReadTracker) -> None:
        self._tracker = reads
        self._used: list[ReadBatch] = []
        self._used_seen, self._used_stride = 0, 1
        self._drawn_at = -1  # the run's reads then
        self._reads, self._weights = ReadBatch.of_arrays([]), np.empty(0)
        self._trimmed: TrimmedSample | None = None

    def add_used(self, sample: ReadBatch) -> None:
        self._used.append(sample.take(np.arange(-self._used_seen % self._used_stride, len(sample), self._used_stride)))
        self._used_seen += len(sample)
        if self._used_seen > MOST_READS * self._used_stride:
            used = ReadBatch.joined(self._used)
            self._used, self._used_stride = [used.take(np.arange(0, len(used), 2))], 2 * self._used_stride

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
        size = min(MOST_READS, MOST_BASES * tracker.reads_kept // max(tracker.bases_kept, 1) + 1)
        parts, total = tracker.sample_kept(size, rng)
        kept, used = ReadBatch.joined(parts), ReadBatch.joined(self._used)
        kept = ReadBatch(unmarked(kept.symbols), kept.offsets).take(rng.permutation(len(kept)))
        self._reads, self._drawn_at = ReadBatch.joined([kept, used]), tracker.total
        self._weights = np.repeat([total / max(len(kept), 1), USED_STRIDE * self._used_stride], [len(kept), len(used)])
        return kept

    def _trim(self, kit: Kit) -> TrimmedSample:
        fragments = trim(self._reads, kit)
        return TrimmedSample(kit, self._reads, fragments, self._weights[fragments.read])
