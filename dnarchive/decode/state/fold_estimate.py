"""Whether one archive's reads are two mates pasted together, as far as the reads of its descriptor have shown."""

from dataclasses import replace

from dnarchive.decode.find_archives.tagged_reads import DescriptorOligo
from dnarchive.decode.locate_payloads.learn_fold import Turning, learn_fold, turning_of
from dnarchive.decode.values.fold import Fold

KEPT_TURNINGS = 96  # the first half of them stays, and the second follows the run
TURNINGS_AN_OLIGO = 3  # taken at a time


class FoldEstimate:
    def __init__(self) -> None:
        self.fold: Fold | None = None
        self._turnings: list[Turning] = []

    def add_descriptor_reads(self, oligo: DescriptorOligo) -> None:
        for one in oligo.reads[:TURNINGS_AN_OLIGO]:
            if one.size == len(one.read):
                self._turnings.append(Turning(one.size, None) if one.reverse else turning_of(one.read, oligo.payload))
        del self._turnings[KEPT_TURNINGS // 2 : -KEPT_TURNINGS // 2]
        self.fold = learn_fold(self._turnings)

    def unfolded(self, oligo: DescriptorOligo) -> DescriptorOligo:
        fold = self.fold
        return replace(oligo, reads=[one.unfolded(fold) or one for one in oligo.reads]) if fold else oligo
