"""What flanks one archive's payloads, as far as the reads of its descriptor have shown."""

from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from dnarchive.decode.find_archives.tagged_reads import DescriptorOligo
from dnarchive.decode.locate_payloads.learn_flanks import FEWEST_READS, learn_layouts
from dnarchive.decode.locate_payloads.overhangs import Overhangs, far_overhangs, overhangs_of
from dnarchive.decode.values.read_model import Layout
from dnarchive.reads.batch import ReadBatch

KEPT_OVERHANGS = 96  # the first half of them stays, and the second follows the run
OVERHANGS_AN_OLIGO = KEPT_OVERHANGS // 8  # taken at a time, so that no one oligo fills the sample
FAR_END_BATCHES, FAR_END_PAYLOADS = 20, 12  # bound the search for the far flank to a few seconds


class LayoutEstimate:
    def __init__(self, primers: Sequence[str], length: int) -> None:
        self.layouts: tuple[Layout, ...] = (Layout(),)  # the commonest first
        self._primers, self._length = primers, length
        self._overhangs: list[Overhangs] = []
        self._payloads: dict[bytes, np.ndarray] = {}  # of the descriptor
        self._reads = self._learnt_from = 0
        self._is_settled = False

    def add_descriptor_reads(self, oligo: DescriptorOligo) -> None:
        self._reads += len(oligo.reads)
        self._payloads[oligo.payload.tobytes()] = oligo.payload
        reads = islice({one.read_id: one for one in oligo.reads}.values(), OVERHANGS_AN_OLIGO)  # repeats count once
        self._overhangs += [overhangs_of(one.read, one.reverse, oligo.payload) for one in reads]
        del self._overhangs[KEPT_OVERHANGS // 2 : -KEPT_OVERHANGS // 2]

    def whole_share(self) -> float:
        """Of the descriptor's reads, those that reach both ends of its payload."""
        whole = sum(one.left is not None and one.right is not None for one in self._overhangs)
        return whole / max(len(self._overhangs), 1)

    def learn_if_doubled(self) -> None:
        if self._reads > 2 * self._learnt_from:
            self._learn()

    def learn_from_all(self, pending: Iterable[ReadBatch]) -> None:
        """Short reads that show a descriptor's tag never reach its far end, so look in `pending` for reads of that."""
        if self._far_ends() < FEWEST_READS and not self._is_settled:
            self._seek_far_ends(pending)
        if self._reads > self._learnt_from:
            self._learn()

    def learn_from_fragments(self, overhangs: Sequence[Overhangs]) -> None:
        """They replace the descriptor's reads, which in a broken run seldom reach its ends, and may only seem to."""
        if len(overhangs) >= KEPT_OVERHANGS // 4:
            self._overhangs, self._is_settled = list(overhangs), True
            self._learn()

    def _learn(self) -> None:
        self.layouts, self._learnt_from = learn_layouts(self._overhangs, self._primers, self._length), self._reads

    def _far_ends(self) -> int:
        return sum(one.right is not None for one in self._overhangs)

    def _seek_far_ends(self, batches: Iterable[ReadBatch]) -> None:
        for batch in islice(batches, FAR_END_BATCHES):
            for payload in list(self._payloads.values())[:FAR_END_PAYLOADS]:
                more = far_overhangs(batch, payload)[:OVERHANGS_AN_OLIGO]
                self._overhangs += more
                self._reads += len(more)
            if self._far_ends() >= KEPT_OVERHANGS // 4:
                return
