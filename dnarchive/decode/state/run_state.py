"""Everything that is learnt from one run's reads, and the part of it that one archive has to do with."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import starmap

from dnarchive.decode.options import DEFAULT_OPTIONS, DecodeOptions
from dnarchive.decode.stages.find_archives.finder import ArchiveFinder
from dnarchive.decode.stages.find_archives.tags import DescriptorOligo, TaggedBatch
from dnarchive.decode.stages.sort_reads import UNSORTED
from dnarchive.decode.state.archive_estimates import Lessons
from dnarchive.decode.state.archive_state import ArchiveState
from dnarchive.decode.state.bins import Bins, Pair
from dnarchive.decode.state.journal import Journal, StepOligos
from dnarchive.decode.state.pending import BatchResult, ReadTracker, length_counts
from dnarchive.decode.state.run_sample import RunSample
from dnarchive.decode.values.contigs import MatchedReads
from dnarchive.decode.values.located import Located, ReadModel
from dnarchive.decode.values.oligos import Decoded, Oligos
from dnarchive.errors import DnarchiveError
from dnarchive.format.descriptor import MAX_OLIGOS, Descriptor
from dnarchive.lab.primers import INDEX_PAIR, Primers, number_in_table, primer_table
from dnarchive.planner.choose import DESCRIPTORS
from dnarchive.reads.counting.known_reads import KnownReads
from dnarchive.runners.protocol import Distribute

MAX_ARCHIVES = 2048  # in one run. A collection has at most one for each pair of the table, and as many indexes.
STRAY_SHARE = 0.25  # of an archive's descriptor reads in its main bin; a bin with fewer has them by mistake
LEAST_BARE = 10  # reads of a bin; fewer are chance
# Payloads of an archive outside a collection may be like a primer. One bin gets fewer of their reads than either:
ALIKE_OLIGOS, ALIKE_SHARE = 5, 1e-4


@dataclass(frozen=True)
class Expected:
    """What a catalogue tells of a run."""

    pairs: Mapping[Descriptor, Primers] = field(default_factory=dict)  # of all its archives, indexes too
    needed: frozenset[Descriptor] = frozenset()  # the run is not complete without these
    wanted: frozenset[Descriptor] | None = None  # if only some files are: the archives that hold a version of them

    def ignores(self, descriptor: Descriptor) -> bool:
        return self.wanted is not None and descriptor in self.pairs and descriptor not in self.wanted

    def waits_for(self, descriptor: Descriptor) -> bool:
        return descriptor in self.needed or (self.wanted is None and descriptor not in self.pairs)


class RunPart:
    """The reads of some of a run's bins, and the archives that they are of. All that is added goes to the whole run."""

    primers: tuple[str, ...]
    only: Sequence[str]
    options: DecodeOptions

    def __init__(
        self, whole: "RunState", bins: Sequence[int] | None, reads: ReadTracker, is_favoured: bool = False
    ) -> None:
        """With None for `bins`, it is all of them. If it `is_favoured`, it may take as much work as the whole."""
        self.whole, self._bins, self.reads, self._is_favoured = whole, bins, reads, is_favoured
        self.primers, self.only, self.options = whole.primers, whole.only, whole.options
        self.sample = RunSample(reads, whole.options.sampled_reads)

    @property
    def archives(self) -> Mapping[Descriptor, ArchiveState]:
        return self.whole.archives_in(self._bins)

    @property
    def bin(self) -> int:
        return self._bins[0] if self._bins else UNSORTED

    @property
    def finder(self) -> ArchiveFinder:
        return self.whole.finders[self.bin]

    @property
    def share(self) -> float:
        """Of the whole run's reads, and so of the work that it may take."""
        return 1.0 if self._bins is None or self._is_favoured else self.reads.total / max(self.whole.reads.total, 1)

    def commonest_first(self) -> list[ArchiveState]:
        """Those that are to be decoded."""
        wanted = (archive for archive in self.archives.values() if not self.whole.expected.ignores(archive.descriptor))
        return sorted(wanted, key=lambda archive: -self.reads.assigned_to(archive.descriptor))

    def add_descriptor_reads(self, oligos: Iterable[DescriptorOligo]) -> None:
        by_archive = defaultdict(list)
        for oligo in oligos:
            if archive := self.whole.archive_of(oligo.descriptor):
                by_archive[archive].append(oligo)
        for archive, own in by_archive.items():
            self.whole.note_in_bin(archive, self.bin, sum(len(oligo.reads) for oligo in own))
            alone, in_concatemers = [], []
            for oligo in archive.add_descriptor_reads(own):
                for read in oligo.reads:
                    if read.has_room_beside(len(oligo.payload)):
                        in_concatemers.append((read.read_id, *read.place_of(oligo.payload)))
                    else:
                        alone.append(read.read_id)
            self.reads.assign(archive.descriptor, alone)
            self.reads.assign_payloads(archive.descriptor, in_concatemers)
            archive.learn_flanks_if_due()

    def add_descriptors(self, descriptors: Iterable[Descriptor]) -> None:
        """Those that no single read shows."""
        for descriptor in descriptors:
            if archive := self.whole.archive_of(descriptor):
                self.whole.note_in_bin(archive, self.bin, 1)

    def add_singles(self, archive: ArchiveState, located: Located, decoded: Decoded) -> None:
        """What came of pending reads alone. It is quick to get again, so the journal does not keep it."""
        archive.add_decoded(decoded)
        self.reads.record(archive.descriptor, located, decoded.assigned)

    def add_from_step(self, archive: ArchiveState, decoded: Decoded) -> None:
        archive.add_decoded(decoded)
        self._keep(archive, decoded.oligos)

    def add_from_contigs(self, archive: ArchiveState, oligos: Oligos) -> None:
        archive.add_oligos(oligos)
        self._keep(archive, oligos)

    def add_matches(self, archive: ArchiveState, matched: MatchedReads) -> None:
        archive.oligos.count_fragments(matched.oligos)
        self.reads.assign(archive.descriptor, matched.done)
        self.reads.assign_payloads(archive.descriptor, matched.in_part)

    def _keep(self, archive: ArchiveState, oligos: Oligos) -> None:
        """These oligos were costly to decode, so the journal keeps them."""
        if self.whole.journal and len(oligos.indices):
            self.whole.journal.add_oligos(archive.descriptor, oligos)


class RunState(RunPart):
    """Until some read is sorted into a bin, the whole run is its only part."""

    def __init__(
        self,
        primers: Sequence[str],
        only: Sequence[str] = (),
        fixed_models: Iterable[ReadModel] = (),
        distribute: Distribute = starmap,
        options: DecodeOptions = DEFAULT_OPTIONS,
        has_mates: bool = False,
        learnt_pairs: tuple[Pair, ...] = (),
    ) -> None:
        """`primers` are likely ones. An archive is complete when the files that match `only` verify."""
        self.primers, self.only, self.options, self._distribute = tuple(primers), only, options, distribute
        super().__init__(self, None, ReadTracker(options))
        self._has_mates = has_mates
        self.bins, self.is_sorted = Bins(options, learnt_pairs), False
        self.finders: dict[int, ArchiveFinder] = defaultdict(ArchiveFinder)  # by bin
        self._archives = {one.descriptor: ArchiveState(one.descriptor, primers, only, one) for one in fixed_models}
        self._at_home: dict[int, dict[Descriptor, ArchiveState]] = defaultdict(dict)  # by bin
        self._at_home[UNSORTED].update(self._archives)
        self._lessons: dict[int, Lessons] = {}  # by the payloads' length
        self._oligos = 0  # of all its archives
        self.expected = Expected()
        self._awaited: dict[int, list[Descriptor]] = defaultdict(list)  # expected ones, by the bin that has no read yet
        self.unreadable: set[Descriptor] = set()  # of a newer format, or past a limit
        self.known_reads = KnownReads()
        self.stopped_early = False
        self.journal: Journal | None = None  # if there is one, what is added is also written there

    @property
    def complete(self) -> bool:
        """Whether no further read is needed, as far as the reads so far can tell."""
        return self.archives_verify and not self.unmatched

    @property
    def archives_verify(self) -> bool:
        awaited = self.awaited
        has_all = bool(awaited) and self.expected.needed <= self._archives.keys()
        return has_all and all(archive.complete for archive in awaited)

    @property
    def awaited(self) -> list[ArchiveState]:
        """The archives seen that must verify."""
        return [archive for archive in self._archives.values() if self.expected.waits_for(archive.descriptor)]

    @property
    def unmatched(self) -> list[str]:
        """The patterns that select no file of the archives seen. A catalogue has matched them beforehand."""
        if not self.only or self.expected.wanted is not None:
            return []
        matched = {pattern for archive in self._archives.values() for pattern in archive.matched}
        return [pattern for pattern in dict.fromkeys(self.only) if pattern not in matched]

    def part(self, *bins: int) -> RunPart:
        return RunPart(self, bins, self.reads.within(bins)) if self.is_sorted else self

    def part_of(self, archive: ArchiveState) -> RunPart:
        return self.part(*home_of(archive))

    def wide_part_of(self, archive: ArchiveState, is_favoured: bool) -> RunPart:
        """With the unsorted reads."""
        bins = list(dict.fromkeys([*home_of(archive), UNSORTED]))
        return RunPart(self, bins, self.reads.within(bins), is_favoured)

    def archives_in(self, bins: Sequence[int] | None) -> Mapping[Descriptor, ArchiveState]:
        if bins is None:
            return self._archives
        return {descriptor: archive for bin in bins for descriptor, archive in self._at_home[bin].items()}

    def bare_bins(self) -> dict[Primers, int]:
        """The reads of each pair of the table whose bin has given no archive, unless they are few beside others'."""
        parts = [self.part(bin) for bin in self.reads.bins if 0 <= bin < len(primer_table())]
        depth = max(map(self.depth_of, self.archives.values()), default=0)
        chance = max(LEAST_BARE, ALIKE_OLIGOS * depth, ALIKE_SHARE * self.part(UNSORTED).reads.total)
        least = max([chance, *(self.options.bare_bin_share * part.reads.total for part in parts)])
        bare = (part for part in parts if part.reads.total >= least and not part.archives)
        return {self.bins.pair(part.bin): part.reads.total for part in bare}

    def note_early_stop(self) -> None:
        self.stopped_early = True

    def expect(self, expected: Expected) -> None:
        """An archive of the table's pairs is begun when its bin has a read, so that it needs no descriptor's.

        Indexes are not, since all have one pair, and a run may hold any few of them.
        """
        self.expected, has_reads = expected, set(self.reads.bins)
        for descriptor, pair in expected.pairs.items():
            if (bin := number_in_table(pair)) != INDEX_PAIR and not expected.ignores(descriptor):
                self._awaited[UNSORTED if bin is None else bin].append(descriptor)
        for bin in has_reads:
            self._begin_awaited(bin)

    def expect_among_unsorted(self) -> None:
        """For reads that have lost their primers: begin the needed archives that no bin has shown."""
        unsorted, missing = self.part(UNSORTED), self.expected.needed - self._archives.keys()
        is_likely = len(missing) <= self.options.blind_archives or unsorted.archives.keys() & self.expected.pairs.keys()
        if 2 * unsorted.reads.total > self.reads.total and is_likely:
            unsorted.add_descriptors(sorted(missing, key=lambda descriptor: descriptor.number))

    def depth_of(self, archive: ArchiveState) -> float:
        """Roughly, and before any read is decoded: by the reads in its bins or, if it has none, by its descriptor's."""
        if home_of(archive) == [UNSORTED]:
            return archive.errors.descriptors.reads.total() / DESCRIPTORS[0]
        part = self.part_of(archive)
        surely = max(0.0, part.reads.total - 2 * part.reads.total**0.5)  # a tiny archive's traces vary much by chance
        # Archives share a bin as their descriptors' reads do: one that a stray read shows has hardly any of it.
        weights = (one.bins.total() * (key.oligos + DESCRIPTORS[0]) for key, one in part.archives.items())
        return surely * archive.bins.total() / max(sum(weights), 1)

    def add_batch(self, batch: BatchResult) -> TaggedBatch:
        """Gives the reads that stay pending, for the search for further archives."""
        if batch.bin == UNSORTED:  # a bin's batch is of reads that came in such batches
            if self.journal:
                self.journal.add_batch(batch)
            self.reads.lengths += length_counts(batch.pending) if batch.lengths is None else batch.lengths
        if batch.sorted_out and batch.sorted_bins is not None:
            self.bins.add(batch.sorted_out, batch.sorted_bins)
        self.is_sorted |= bool(batch.sorted_out) or batch.bin != UNSORTED
        assigned = {}
        for descriptor, decoded in batch.decoded.items():
            if archive := self.archive_of(descriptor):
                archive.add_decoded(decoded)
                assigned[descriptor] = batch.assigned[descriptor]
        kept = batch.held or batch.pending
        first_id = self.reads.add_batch(batch.reads, assigned, kept, batch.fates, batch.bin, batch.used_sample)
        self._begin_awaited(batch.bin)
        return (batch.tagged or TaggedBatch(batch.pending, batch.tags, 0))._replace(first_id=first_id)

    def add_from_journal(self, record: StepOligos) -> None:
        if archive := self.archive_of(record.descriptor):
            archive.add_oligos(record.oligos)

    def note_in_bin(self, archive: ArchiveState, bin: int, reads: int) -> None:
        """So many more reads show that the archive is of this bin."""
        for old in home_of(archive):
            del self._at_home[old][archive.descriptor]
        archive.bins[bin] += reads
        for new in home_of(archive):
            self._at_home[new][archive.descriptor] = archive
        main, length = home_of(archive)[0], archive.descriptor.length
        pair = self.bins.pair(main) if main != UNSORTED and main < len(primer_table()) else None
        if pair != archive.pair:
            own = Lessons(length, self._has_mates)
            archive.share_lessons(self._lessons.setdefault(length, own) if pair else own, pair)

    def archive_of(self, descriptor: Descriptor) -> ArchiveState | None:
        """Begins one for a new descriptor, unless it is unreadable."""
        if descriptor not in self._archives and descriptor not in self.unreadable:
            self._oligos += descriptor.oligos * descriptor.is_readable
            if len(self._archives) + len(self.unreadable) >= MAX_ARCHIVES or self._oligos > MAX_OLIGOS:
                raise DnarchiveError(
                    f"These reads describe more than {MAX_ARCHIVES:,} archives or {MAX_OLIGOS:,} oligos, "
                    "which is past the limit for one tube. Restore fewer files of reads at a time."
                )
            if descriptor.is_readable:
                self._archives[descriptor] = self._at_home[UNSORTED][descriptor] = ArchiveState(
                    descriptor, self.primers, self.only, None, self._distribute, self._has_mates
                )
            else:
                self.unreadable.add(descriptor)
        return self._archives.get(descriptor)

    def _begin_awaited(self, bin: int) -> None:
        if bin in self._awaited:
            self.part(bin).add_descriptors(self._awaited.pop(bin))


def home_of(archive: ArchiveState) -> list[int]:
    """The bins that hold its reads, the main one first. The unsorted count if most of its descriptor's reads are."""
    counts = archive.bins.most_common()
    bins = [bin for bin, reads in counts if bin != UNSORTED and reads >= STRAY_SHARE * counts[0][1]]
    return bins + [UNSORTED] * (not bins or 2 * archive.bins[UNSORTED] > archive.bins.total())
