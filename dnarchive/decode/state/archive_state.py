"""One archive on its way back: its oligos, what is learnt of its reads, and its repaired container."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from itertools import starmap

import numpy as np

from dnarchive.codes.erasures import free_bits
from dnarchive.decode.stages.find_archives.tags import DescriptorOligo
from dnarchive.decode.stages.learn_cycles import CycleFindings
from dnarchive.decode.stages.locate_payloads.learn_layout import Overhangs
from dnarchive.decode.stages.repair_blocks import (
    BlockUse,
    Repaired,
    Twin,
    block_uses,
    possible_payloads,
    repair_container,
    repair_twins,
    show_twins,
)
from dnarchive.decode.stages.trim_reads.trimming import Kit
from dnarchive.decode.state.archive_estimates import ErrorEstimate, LayoutEstimate, Lessons
from dnarchive.decode.values.contigs import FEWEST_MEASURED, LOW_NOISE, Breakage
from dnarchive.decode.values.error_counts import ErrorCounts
from dnarchive.decode.values.located import Layout, Located, ReadModel
from dnarchive.decode.values.oligos import TRUSTED, Clashes, Decoded, Oligos, OligoTable, Origin
from dnarchive.format.constraints import Constraints
from dnarchive.format.descriptor import OFFERS, Descriptor
from dnarchive.lab.primers import Primers
from dnarchive.planner.choose import DESCRIPTORS, MOST_DESCRIPTORS, descriptor_count
from dnarchive.reads.batch import ReadBatch
from dnarchive.runners.protocol import Distribute


class ArchiveState:
    def __init__(
        self,
        descriptor: Descriptor,
        primers: Sequence[str],
        only: Sequence[str],
        fixed_model: ReadModel | None = None,
        distribute: Distribute = starmap,
        has_mates: bool = False,
    ) -> None:
        """A worker, which sees little of the run, is given a `fixed_model` of what the whole run has taught."""
        self.descriptor = descriptor
        self.oligos = OligoTable.empty(descriptor)
        self.errors = ErrorEstimate()
        self._layout = LayoutEstimate(primers, descriptor.length)
        self._lessons = Lessons(descriptor.length, has_mates)
        self.pair: Primers | None = None  # its primers, if its reads are sorted by a pair of the table
        self.bins: Counter[int] = Counter()  # the reads of its descriptor in each
        self.kit: Kit | None = None  # that was trimmed from its reads for the last measurement
        self._ignores_cycles = False
        self.bases_read: float | None = None  # of a payload, by the usual read that did not decode at once
        self.breakage: Breakage | None = None  # measured only where reads may be fragments
        self.unrepeated = 1.0  # the share of the fragments read that are the only read of their molecule
        self.matched_share = 0.0  # of the run's fragments, those that are of its known oligos
        self._only, self._fixed_model, self._distribute = only, fixed_model, distribute
        self._repaired: Repaired | None = None
        self._repaired_at = -1.0  # the sum of the oligos' confidence then
        self._missing_then = 0
        self._clashes = Clashes(np.empty(0, np.int64), np.empty((0, 2, descriptor.columns), np.uint16))
        self.has_twin = False  # another archive has its descriptor
        self.twins: tuple[Twin, ...] = ()  # both, as of the last repair

    @property
    def complete(self) -> bool:
        if self.has_twin:
            return bool(self.twins) and all(twin.container.verified for twin in self.twins)
        return self._repaired is not None and self._repaired.verified

    @property
    def matched(self) -> frozenset[str]:
        """The patterns that select some of its files."""
        containers = [self._repaired, *(twin.container for twin in self.twins)]
        return frozenset(pattern for one in containers if one for pattern in one.matched)

    @property
    def layouts(self) -> tuple[Layout, ...]:
        (usual, *others), (head, tail) = self._layout.layouts, self.cycles.unread
        return replace(usual, lead=-head or usual.lead, trail=-tail or usual.trail), *others

    @property
    def cycles(self) -> CycleFindings:
        return CycleFindings() if self._ignores_cycles else self._lessons.cycles.findings

    @contextmanager
    def ignoring_cycles(self) -> Iterator[None]:
        self._ignores_cycles = True
        try:
            yield
        finally:
            self._ignores_cycles = False

    @property
    def unknown_bases(self) -> tuple[int, ...]:
        """The places in a payload that no read shows. Short reads of the other strand show its end, but no tag."""
        unknown = self.cycles.unknown
        is_covered = self.descriptor.length - 1 in unknown and self._layout.has_both_strands()
        return () if self.shows_breaks or is_covered else unknown

    @property
    def free_bits(self) -> int:
        """Of those bases, the bits that no check tells."""
        return free_bits(self.descriptor.code.fingerprints, unknown) if (unknown := self.unknown_bases) else 0

    @property
    def is_broken(self) -> bool:
        """Whether most of its reads are of fragments."""
        return bool(self.breakage and self.breakage.is_mostly_broken)

    @property
    def shows_breaks(self) -> bool:
        """Whether enough of them are to matter."""
        return bool(self.breakage and self.breakage.is_shown)

    @property
    def whole_share(self) -> float:
        return 1.0 if any(self.cycles.unread) else self._layout.whole_share()

    @property
    def payloads_read(self) -> int:
        """Those that are matched to an oligo. A concatemer holds many."""
        return int(self.oligos.reads.sum()) + self.errors.descriptors.reads.total()

    def model(self) -> ReadModel:
        if self._fixed_model:
            return self._fixed_model
        noise, sample_size = self.errors.noise(), self.errors.sample_size
        return ReadModel(self.descriptor, self.layouts, noise, sample_size, self._lessons.fold.fold, self.cycles.cycles)

    def share_lessons(self, lessons: Lessons, pair: Primers | None) -> None:
        """With the other archives of a collection. With no pair, it has turned out to be of none."""
        self._lessons, self.pair = lessons, pair
        self.errors.share(lessons.errors if pair else self.errors)
        self._layout.share((lessons, pair) if pair else None)

    def add_descriptor_reads(self, oligos: Sequence[DescriptorOligo]) -> list[DescriptorOligo]:
        """Each lesson is learnt from all of them before it is applied to any. Gives them with cycles corrected."""
        if self._fixed_model:
            return list(oligos)
        lessons = self._lessons
        teach = self.pair is None or lessons.wants(sum(len(oligo.reads) for oligo in oligos))
        for oligo in oligos if teach else ():
            lessons.fold.add_descriptor_reads(oligo)
        unfolded = [lessons.fold.unfolded(oligo) for oligo in oligos]
        if teach:
            lessons.cycles.add_descriptor_reads(unfolded)
        corrected = [lessons.cycles.corrected(oligo) for oligo in unfolded]
        for oligo in corrected:
            self.errors.add_descriptor_reads(oligo)
            self._layout.add_descriptor_reads(oligo)
            if teach and self.pair:
                lessons.errors.add_descriptor_reads(oligo)
        return corrected if self.cycles.cycles else list(oligos)

    def learn_flanks_if_due(self) -> None:
        self._layout.learn_if_doubled()

    def learn_flanks(self, pending: Iterable[ReadBatch]) -> None:
        self._layout.learn_from_all(pending)

    def add_oligos(self, oligos: Oligos) -> None:
        if len((clashes := self.oligos.add(oligos)).indices):
            self._clashes = self._clashes.with_more(clashes)
            self.has_twin = show_twins(self.descriptor, self._clashes)

    def add_decoded(self, decoded: Decoded) -> None:
        self.add_oligos(decoded.oligos)
        self.oligos.count_reads(decoded.recognised)
        self.errors.add(decoded.errors)
        self.errors.context().add(decoded.examples)

    def measure_bases_read(self, sample: Located) -> None:
        if len(sample):
            self.bases_read = float(np.median(sample.bases_read))

    def known_payloads(self) -> tuple[np.ndarray, np.ndarray]:
        """The trusted ones, and those that the descriptor may have; and the index of each, with -1 for the latter."""
        index, descriptors = np.flatnonzero(self.oligos.confidence >= TRUSTED), self._descriptor_payloads
        return np.concatenate([self.oligos.payloads(index), descriptors]), np.pad(
            index, (0, len(descriptors)), constant_values=-1
        )

    def missing_payloads(self) -> Iterator[np.ndarray]:
        """Batches of all that the oligos which no read gave may be, once the outer code has repaired every block."""
        index = np.flatnonzero(self.oligos.confidence < TRUSTED)
        if self._repaired is not None and self._repaired.verified and self._repaired.known.all() and len(index):
            yield from (own for _, own in possible_payloads(self.descriptor, self._repaired, index, Constraints()))

    @cached_property
    def _descriptor_payloads(self) -> np.ndarray:
        """The writer chose among the first that met its constraints, which may have been tighter than the format's."""
        most = descriptor_count(self.descriptor.data_oligos, self.descriptor.oligos, MOST_DESCRIPTORS)
        count = OFFERS * max(DESCRIPTORS[1], most)
        return self.descriptor.payloads(count, Constraints().screen(self.descriptor.length))

    def add_measurement(self, breakage: Breakage, matched: float, errors: ErrorCounts, kit: Kit, is_last: bool) -> None:
        """While whole reads are still to be decoded, they teach their errors better than a few matches can."""
        self.breakage, self.matched_share, self.kit = breakage, matched, kit
        may_be_untrimmed = breakage.is_partial and sum(errors.rates()) < LOW_NOISE
        is_better = breakage.is_mostly_broken or (is_last and (breakage.is_shown or may_be_untrimmed))
        if is_better and breakage.measured >= FEWEST_MEASURED:
            self.errors.replace(errors)

    def learn_flanks_of_fragments(self, overhangs: Sequence[Overhangs]) -> None:
        self._layout.learn_from_fragments(overhangs)

    def note_unrepeated(self, share: float) -> None:
        self.unrepeated = share

    def blocks(self) -> tuple[BlockUse, ...]:
        return block_uses(self.descriptor, self.oligos.confidence == 0, self._repaired.wrong if self._repaired else {})

    def origins(self) -> dict[Origin, int]:
        """How many of the oligos each decoder gave, less those that the outer code has corrected."""
        is_right = self.oligos.confidence > 0
        for wrong in self._repaired.wrong.values() if self._repaired else ():
            is_right[wrong] = False
        return {origin: int(np.count_nonzero(is_right & (self.oligos.origins == origin.value))) for origin in Origin}

    def missing(self) -> int:
        return self.descriptor.oligos - int(np.count_nonzero(self.oligos.confidence))

    def shortfall(self) -> int:
        """About how many more oligos it takes until every block can be repaired; below 0, how many are spare."""
        return max(block.missing - block.parity for block in self.blocks()) * self.descriptor.blocks

    def repair(self) -> Repaired:
        """The container as the oligos now give it. Costs nothing once it verifies, or if no oligo has changed."""
        now = float(self.oligos.confidence.sum(dtype=np.float64))
        if self._repaired is None or not (self.complete or now == self._repaired_at):
            self._repaired = None  # frees the last container before the next is made
            if self.has_twin:
                self.twins = repair_twins(self.descriptor, self.oligos, self._clashes, self._only, self._distribute)
                self._repaired = self.twins[0].container
            else:
                self._repaired = repair_container(self.descriptor, self.oligos, self._only, self._distribute)
            self._repaired_at, self._missing_then = now, self.missing()
        return self._repaired

    def trust_verified(self) -> None:
        """Where checks were spent on unknown bases, many oligos stay doubtful. Once trusted, they count their reads."""
        oligos = self.oligos
        is_doubtful = (oligos.confidence > 0) & (oligos.confidence < TRUSTED)
        if self.unknown_bases and not self.has_twin and is_doubtful.any() and (repaired := self.repair()).verified:
            blocks = np.arange(len(is_doubtful)) % self.descriptor.blocks
            is_doubtful &= np.isin(blocks, list(repaired.wrong))
            is_doubtful[np.concatenate([blocks[:0], *repaired.wrong.values()])] = False
            index = np.flatnonzero(is_doubtful)
            confidence, payloads = np.full(len(index), TRUSTED, np.float32), oligos.payloads(index)
            self.add_oligos(Oligos(index, oligos.rows[index], payloads, confidence, 0 * index, oligos.origins[index]))

    def check_later_oligos(self) -> None:
        """Some that were decoded after the files verified may be wrong, which only another repair shows."""
        if self.complete and not self.has_twin and self.missing() < self._missing_then:
            repaired = repair_container(self.descriptor, self.oligos, self._only, self._distribute)
            if repaired.verified:
                self._repaired, self._missing_then = repaired, self.missing()
