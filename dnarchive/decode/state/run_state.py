"""Everything that is learnt from one run's reads."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import starmap
from typing import TYPE_CHECKING

import numpy as np

from dnarchive.decode.find_archives.finder import ArchiveFinder
from dnarchive.decode.find_archives.tagged_reads import DescriptorOligo, TaggedBatch
from dnarchive.decode.runner_protocol import Distribute
from dnarchive.decode.state.archive_state import ArchiveState
from dnarchive.decode.state.batch_result import BatchResult
from dnarchive.decode.state.journal import Journal, LotOligos
from dnarchive.decode.state.read_fates import ReadTracker
from dnarchive.decode.state.run_sample import RunSample
from dnarchive.decode.values.decoded import Decoded, Oligos
from dnarchive.decode.values.located import Located
from dnarchive.decode.values.placed import MatchedReads
from dnarchive.decode.values.read_model import ReadModel
from dnarchive.errors import DnarchiveError
from dnarchive.format.descriptor import MAX_OLIGOS, Descriptor

if TYPE_CHECKING:
    from dnarchive.reads.counting.known_reads import KnownReads

MAX_ARCHIVES = 256  # in one run; each costs a pass over the reads that the others leave


class RunState:
    def __init__(
        self,
        primers: Sequence[str],
        only: Sequence[str] = (),
        fixed_models: Iterable[ReadModel] = (),
        distribute: Distribute = starmap,
    ) -> None:
        """`primers` are likely ones. An archive is complete when the files that match `only` verify."""
        self.primers, self.only, self._distribute = tuple(primers), only, distribute
        self.reads = ReadTracker()
        self.sample = RunSample(self.reads)
        self.finder = ArchiveFinder()
        self.archives = {
            model.descriptor: ArchiveState(model.descriptor, primers, only, model) for model in fixed_models
        }
        self.unreadable: set[Descriptor] = set()  # of a newer format, or past a limit
        self.earlier_batches: frozenset[bytes] | None = None  # their digests, if the run keeps a journal
        self.stopped_early = False
        self._journal: Journal | None = None
        self._whole_batches: Mapping[bytes, int] = {}
        self._earlier_prints: Sequence[np.ndarray] = ()

    @property
    def complete(self) -> bool:
        return bool(self.archives) and all(archive.complete for archive in self.archives.values())

    def commonest_first(self) -> list[ArchiveState]:
        return sorted(self.archives.values(), key=lambda archive: -self.reads.assigned_to(archive.descriptor))

    def keep_journal(self, journal: Journal, whole_batches: Mapping[bytes, int], prints: Sequence[np.ndarray]) -> None:
        """From now on, what is added is also written there. It holds batches of these digests and sizes, and prints."""
        self._journal, self.earlier_batches = journal, frozenset(whole_batches)
        self._whole_batches, self._earlier_prints = whole_batches, prints

    @property
    def was_watched(self) -> bool:
        return bool(self._earlier_prints)

    @cached_property
    def known_reads(self) -> "KnownReads":
        """Only for a run that is or was watched, since its batches are cut by chance."""
        from dnarchive.reads.counting.known_reads import KnownReads

        return KnownReads(self._earlier_prints, self._whole_batches)

    def note_early_stop(self) -> None:
        self.stopped_early = True

    def add_batch(self, batch: BatchResult) -> TaggedBatch:
        """Gives the reads that stay pending, for the search for further archives."""
        if self._journal:
            self._journal.add_batch(batch)
        assigned = {}
        for descriptor, decoded in batch.decoded.items():
            if archive := self._archive_of(descriptor):
                archive.add_decoded(decoded)
                assigned[descriptor] = batch.assigned[descriptor]
        self.sample.add_used(batch.used_sample)
        first_id = self.reads.add_batch(batch.reads, assigned, batch.held or batch.pending, batch.fates)
        return (batch.tagged or TaggedBatch(batch.pending, batch.tags, 0))._replace(first_id=first_id)

    def add_descriptor_reads(self, oligos: Iterable[DescriptorOligo]) -> None:
        by_archive = defaultdict(list)
        for oligo in oligos:
            if archive := self._archive_of(oligo.descriptor):
                archive.learn_fold(oligo)  # from all of them, before any is unfolded
                by_archive[archive].append(oligo)
        for archive, own in by_archive.items():
            alone, in_concatemers = [], []
            for oligo in own:
                archive.add_descriptor_reads(oligo)
                for read in oligo.reads:
                    if read.has_room_beside(len(oligo.payload)):
                        in_concatemers.append((read.read_id, *read.place_of(oligo.payload)))
                    else:
                        alone.append(read.read_id)
            self.reads.assign(archive.descriptor, alone)
            self.reads.assign_payloads(archive.descriptor, in_concatemers)
        for archive in self.archives.values():
            archive.learn_flanks_if_due()

    def add_descriptors(self, descriptors: Iterable[Descriptor]) -> None:
        """Those that no single read shows."""
        for descriptor in descriptors:
            self._archive_of(descriptor)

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

    def add_from_journal(self, record: LotOligos) -> None:
        if archive := self._archive_of(record.descriptor):
            archive.add_oligos(record.oligos)

    def _keep(self, archive: ArchiveState, oligos: Oligos) -> None:
        """These oligos were dear to decode, so the journal keeps them."""
        if self._journal and len(oligos.indices):
            self._journal.add_oligos(archive.descriptor, oligos)

    def _archive_of(self, descriptor: Descriptor) -> ArchiveState | None:
        """Begins one for a new descriptor, unless it is unreadable."""
        if descriptor not in self.archives:
            oligos = descriptor.oligos * descriptor.is_readable + sum(other.oligos for other in self.archives)
            if len({descriptor, *self.archives, *self.unreadable}) > MAX_ARCHIVES or oligos > MAX_OLIGOS:
                raise DnarchiveError(
                    f"These reads describe more than {MAX_ARCHIVES} archives or {MAX_OLIGOS:,} oligos, "
                    "which is past the limit for one tube. Restore fewer files of reads at a time."
                )
            if not descriptor.is_readable:
                self.unreadable.add(descriptor)
                return None
            self.archives[descriptor] = ArchiveState(descriptor, self.primers, self.only, None, self._distribute)
        return self.archives[descriptor]
