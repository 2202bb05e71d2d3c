"""Which primer pairs a run's reads are sorted by, and the sorted reads that wait for their bin's next batch."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from dnarchive.bases import to_codes
from dnarchive.codes.edit_distance import best_match
from dnarchive.decode.options import DecodeOptions
from dnarchive.decode.stages.sort_reads import MOST_BINS, PRIMER, each_bin
from dnarchive.decode.values.located import Layout
from dnarchive.format.descriptor import Descriptor
from dnarchive.lab.primers import DEFAULT_PRIMERS, Primers, number_in_table, other_strand, primer_table
from dnarchive.reads.batch import ReadBatch

Pair = tuple[str, str]  # forward and reverse

SAME_PRIMER = 4  # edits by which two flanks that were learnt from a few reads may differ
FEWEST_PAIRS = 3  # that are not in the table, for sorting by them to pay
MOST_LEARNT = 1024


class Bins:
    """The table's pairs come first, each in the bin of its number. Those that the run has taught follow."""

    def __init__(self, options: DecodeOptions, learnt: tuple[Pair, ...] = ()) -> None:
        self.learnt = learnt
        self.own: dict[Descriptor, int] = {}
        self._options = options
        self._waiting: dict[int, list[ReadBatch]] = defaultdict(list)
        self._bases: dict[int, int] = defaultdict(int)
        self._begun: set[int] = set()

    def pair(self, bin: int) -> Primers:
        table = primer_table()
        return Primers(*(table[bin] if bin < len(table) else self.learnt[bin - len(table)]))

    def own_bin(self, archive: Descriptor) -> int:
        """For an archive whose primers do not tell its reads. Such bins are counted down from the last."""
        return self.own.setdefault(archive, MOST_BINS - 1 - len(self.own))

    def bin_of(self, layout: Layout) -> int | None:
        """That of the pair which these flanks are, but for a few errors."""
        if (pair := _pair_of(layout)) is None:
            return None
        near = (len(primer_table()) + place for place, one in enumerate(self.learnt) if _are_alike(pair, one))
        return next(near, number_in_table(Primers(*pair)))

    def learn(self, layouts: Iterable[Layout]) -> None:
        """Take the pairs that these flanks are, if they are enough.

        The default pair is never taken, since Illumina's adapters put it on the reads of any archive.
        """
        new: list[Pair] = []
        for layout in layouts:
            pair, others = _pair_of(layout), [(DEFAULT_PRIMERS.forward, DEFAULT_PRIMERS.reverse), *new]
            if pair and self.bin_of(layout) is None and not any(_are_alike(pair, other) for other in others):
                new.append(pair)
        if FEWEST_PAIRS <= len(self.learnt) + len(new) <= MOST_LEARNT:
            self.learnt += tuple(new)

    def add(self, reads: ReadBatch, bins: np.ndarray) -> None:
        for bin, own in each_bin(reads, bins):
            self._waiting[bin].append(own)
            self._bases[bin] += len(own.symbols)

    def take_batches(self, leave_nothing: bool) -> Iterator[tuple[int, ReadBatch]]:
        """Of the bins that have enough reads for one, the fullest first."""
        options = self._options
        enough = min(options.bin_batch_bases, options.waiting_bases // max(len(self._bases), 1))
        due = [
            bin
            for bin, bases in self._bases.items()
            if leave_nothing or bases >= (enough if bin in self._begun else options.first_bin_bases)
        ]
        self._begun.update(due)
        for bin in sorted(due, key=lambda bin: (-self._bases[bin], bin)):
            del self._bases[bin]
            yield bin, ReadBatch.joined(self._waiting.pop(bin))


def _pair_of(layout: Layout) -> Pair | None:
    is_plain = min(len(layout.left), len(layout.right)) >= PRIMER and "N" not in layout.left + layout.right
    if not (is_plain and layout.tells_strand) or layout.back_to_back:
        return None
    return layout.left[-PRIMER:], other_strand(layout.right[:PRIMER])


def _are_alike(one: Pair, other: Pair) -> bool:
    return all(best_match(to_codes(a), to_codes(b))[0] <= SAME_PRIMER for a, b in zip(one, other, strict=True))
