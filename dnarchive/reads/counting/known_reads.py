"""The reads that a watch has taken, one by one. Files that grow, move or come again in another form add none twice."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.counting.drop_copies import Fingerprints, fingerprints
from dnarchive.reads.counting.find_copies import are_alike
from dnarchive.reads.pairing.read_names import NamedReads

SAMPLED_READS = 4  # of each file, which show whether a name that comes again is on the same molecule
MOST_SAMPLED, SAMPLED_BASES = 4096, 1000


class FreshReads(NamedTuple):
    reads: ReadBatch
    prints: np.ndarray  # uint64, a row for each read: of its name and bases, and of its name. Journals hold these.

    @staticmethod
    def joined(parts: Sequence["FreshReads"]) -> "FreshReads":
        reads, prints = zip(*parts, strict=True)
        return FreshReads(ReadBatch.joined(reads), np.concatenate(prints))


class KnownReads:
    def __init__(self, prints: Iterable[np.ndarray] = (), whole_batches: Mapping[bytes, int] | None = None) -> None:
        """`whole_batches` are those of a plain restore, which are known only by their digests and sizes."""
        self.whole_batches = dict(whole_batches or {})  # until their reads are met
        self._exact, self._names = Fingerprints(in_memory=True), Fingerprints(in_memory=True)
        self._sampled: dict[int, bytes] = {}
        self._names_clash = False
        self.has_met_earlier = False  # any of those that it began with, so that it goes on with the same run
        self._earlier: set[int] = set()  # a sample
        for some in prints:
            self._earlier.update(some[:SAMPLED_READS, 0].tolist())
            self._exact.add(some[:, 0])
            self._names.add(some[:, 1])

    def fresh(self, named: NamedReads, first: int) -> FreshReads:
        """Those that are not known, which they are from now on. `first` is the first one's number in its file."""
        numbers = np.arange(first, first + len(named), dtype=np.uint64)[named.lengths > 0]
        named = named.where(named.lengths > 0)
        prints = np.column_stack([fingerprints(named, with_bases=True), fingerprints(named, with_bases=False)])
        if not named.style.named:
            prints[:, 0] += numbers
        is_known = self._exact.add(prints[:, 0])
        if named.style.unique and not named.style.may_have_mates:
            self._compare_namesakes(named, is_file_head=not first)
            is_known |= self._names.add(prints[:, 1]) & (not self._names_clash)
        in_whole_batch = self._in_whole_batch(named.reads)
        self.has_met_earlier |= bool(in_whole_batch or self._earlier.intersection(prints[is_known, 0].tolist()))
        is_known[:in_whole_batch] = True
        return FreshReads(named.where(~is_known).reads, prints[~is_known])

    def fresh_of_file(self, chunks: Iterable[NamedReads]) -> Iterator[FreshReads]:
        first = 0
        for chunk in chunks:
            if len((fresh := self.fresh(chunk, first)).reads):
                yield fresh
            first += len(chunk)

    def _compare_namesakes(self, named: NamedReads, is_file_head: bool) -> None:
        """A read that is basecalled again keeps its name. But a tool may also give the same names to other reads."""
        if not is_file_head:
            return
        head = {
            key: (named.reads[read][:SAMPLED_BASES] & BASE_MASK).tobytes()
            for read, key in enumerate(named.keys[:SAMPLED_READS].tolist())
        }
        alike = [are_alike(bases, self._sampled[key]) for key, bases in head.items() if key in self._sampled]
        self._names_clash = self._names_clash or (len(alike) == SAMPLED_READS and not any(alike))
        if len(self._sampled) < MOST_SAMPLED:
            self._sampled |= head

    def _in_whole_batch(self, reads: ReadBatch) -> int:
        """How many reads at the start are one of `whole_batches`, to which a file that has grown since adds more."""
        if not self.whole_batches:
            return 0
        digest, hashed = hashlib.sha256(), 0
        for size in sorted({size for size in self.whole_batches.values() if size <= len(reads)}):
            digest.update(reads.symbols[hashed : reads.offsets[size]].data)
            hashed = reads.offsets[size]
            if self.whole_batches.pop(digest.digest(), None):
                return size
        return 0
