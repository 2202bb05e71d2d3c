"""What is learnt of one archive's reads as they decode: their errors, and how the payloads lie in them.

The archives of a collection are read alike, so they share their `Lessons`.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice
from statistics import median_low

import numpy as np

from dnarchive.bases import BASE_MASK, UNKNOWN
from dnarchive.codes.noise import Noise
from dnarchive.decode.stages.find_archives.tags import DescriptorOligo, TaggedRead, body_windows
from dnarchive.decode.stages.learn_cycles import CycleFindings, KnownRead, learn_cycles, may_share_faults, place
from dnarchive.decode.stages.locate_payloads.learn_layout import (
    FEWEST_READS,
    Overhangs,
    Turning,
    far_overhangs,
    learn_fold,
    learn_layouts,
    overhangs_of,
    turning_of,
)
from dnarchive.decode.state.context_estimate import ContextEstimate
from dnarchive.decode.values.cycles import LONGEST_READ
from dnarchive.decode.values.error_counts import JACKPOT_DEPTHS, LEAST_JACKPOT, PRIOR_BASES, ErrorCounts
from dnarchive.decode.values.located import Fold, Layout
from dnarchive.format.descriptor import BODY, TAG_LENGTH
from dnarchive.lab.primers import Primers
from dnarchive.reads.batch import ReadBatch

DESCRIPTOR_SAMPLE = 12  # reads of one descriptor oligo that are aligned at a time

WELL_SAMPLED = 4000  # reads aligned, after which smaller samples do

KEPT_TURNINGS = 96  # the first half of them stays, and the second follows the run
TURNINGS_AN_OLIGO = 3  # taken at a time

# The reads that teach the cycles. Of each oligo's, the first half stays, and the second follows the run to other lanes.
KNOWN_OLIGOS, KNOWN_READS_AN_OLIGO = 32, 6
WELL_KNOWN, RESAMPLED_GROWTH = 40, 1.2  # from so many descriptor reads on, they must grow so much for a new sample

KEPT_OVERHANGS = 96  # the first half of them stays, and the second follows the run
OVERHANGS_AN_OLIGO = KEPT_OVERHANGS // 8  # taken at a time, so that no one oligo fills the sample
FAR_END_BATCHES, FAR_END_PAYLOADS = 20, 12  # bound the search for the far flank to a few seconds

# Descriptor reads from which shared lessons are learnt. After those, only some are, whenever the reads have so grown.
TAUGHT_READS, TEACHING_GROWTH = 200, 1.5
TEMPLATE_READS = 24  # of one archive's descriptor, for its layouts to stand for the others'
OWN_SAMPLE = 16  # reads that an archive aligns at a time for its own error rates, if it shares the rest
WELL_SAMPLED_ALONE = 96  # of those, after which smaller samples do
OWN_OVERHANGS = 16  # likewise, which show whether its own strands are whole


class DescriptorTally:
    def __init__(self, most_aligned: int) -> None:
        self.reads: Counter[bytes] = Counter()  # by payload
        self.errors = ErrorCounts()  # of the oligos that are no jackpot
        self.most_aligned = most_aligned
        self._errors_of: dict[bytes, ErrorCounts] = defaultdict(ErrorCounts)
        self._jackpots: set[bytes] = set()

    def add(self, oligo: DescriptorOligo) -> None:
        payload = oligo.payload.tobytes()
        self.reads[payload] += len(oligo.reads)
        self._leave_out_jackpots()
        own = self._errors_of[payload]
        # In a deep run the first oligo to be added seems a jackpot until the others follow, so it keeps a sample.
        if not own.aligned if payload in self._jackpots else self.errors.aligned < self.most_aligned:
            windows = body_windows([one.with_gap_of(BODY.length) for one in oligo.reads[:DESCRIPTOR_SAMPLE]])
            counts = ErrorCounts.of(windows, np.tile(oligo.body, (len(windows), 1)), offset=TAG_LENGTH)
            own.add(counts)
            if payload not in self._jackpots:
                self.errors.add(counts)

    def _leave_out_jackpots(self) -> None:
        limit = max(LEAST_JACKPOT, JACKPOT_DEPTHS * median_low([1, *self.reads.values()]))
        jackpots = {payload for payload, reads in self.reads.items() if reads > limit}
        if jackpots != self._jackpots:
            self._jackpots, self.errors = jackpots, ErrorCounts()
            for payload, counts in self._errors_of.items():
                if payload not in jackpots:
                    self.errors.add(counts)


class ErrorEstimate:
    def __init__(self) -> None:
        self.counts = ErrorCounts()  # in reads of data and parity oligos
        self.descriptors = DescriptorTally(WELL_SAMPLED)
        self._is_measured = False
        self._contexts = ContextEstimate(), ContextEstimate()
        self._run = self  # whose descriptor reads, bursts, qualities and contexts it goes by

    def share(self, run: "ErrorEstimate") -> None:
        self._run, self.descriptors.most_aligned = run, WELL_SAMPLED * (run is self)

    def context(self, of_fragments: bool = False) -> ContextEstimate:
        """Fragments have their own, since windows cut from broken reads take a kit's tails for errors."""
        return self._run._contexts[of_fragments]

    @property
    def sample_size(self) -> int:
        if self._run.counts.aligned < WELL_SAMPLED:
            return 128
        return OWN_SAMPLE if self.counts.aligned < WELL_SAMPLED_ALONE else 4

    def add(self, counts: ErrorCounts) -> None:
        if not self._is_measured:
            for estimate in {self, self._run}:
                estimate.counts.add(counts)

    def replace(self, counts: ErrorCounts) -> None:
        """With those of trimmed fragments. Counts from untrimmed reads take a kit's tails for errors."""
        self.counts, self._is_measured = counts, True

    def add_descriptor_reads(self, oligo: DescriptorOligo) -> None:
        self.descriptors.add(oligo)

    def rates(self, prior_bases: float = 0.0) -> tuple[float, float, float]:
        """The run's error rates. While only the best reads decode, those of the descriptor tell more of the rest."""
        data, described = self.counts.rates(prior_bases), self._run.descriptors.errors
        if self._is_measured:
            return data
        are_few = self.counts.aligned < (described.aligned / 4 if self._run is self else min(described.aligned, 16))
        return described.rates(prior_bases) if are_few or sum(data) < described.least_total_rate() else data

    def noise(self) -> Noise:
        return (self if self._is_measured else self._run).counts.noise(self.rates(PRIOR_BASES))


class FoldEstimate:
    def __init__(self) -> None:
        self.fold: Fold | None = None
        self._turnings: list[Turning] = []

    def add_descriptor_reads(self, oligo: DescriptorOligo) -> None:
        for one in oligo.reads[:TURNINGS_AN_OLIGO]:
            if one.size == len(one.read) and one.gap < 0:
                self._turnings.append(Turning(one.size, None) if one.reverse else turning_of(one.read, oligo.payload))
        del self._turnings[KEPT_TURNINGS // 2 : -KEPT_TURNINGS // 2]
        self.fold = learn_fold(self._turnings)

    def unfolded(self, oligo: DescriptorOligo) -> DescriptorOligo:
        fold = self.fold
        return replace(oligo, reads=[one.unfolded(fold) or one for one in oligo.reads]) if fold else oligo


class CycleEstimate:
    def __init__(self, length: int, has_mates: bool) -> None:
        self._length, self._has_mates = length, has_mates
        self._reads: dict[bytes, list[KnownRead]] = defaultdict(list)  # by payload
        self._offered = self._sampled_at = 0  # descriptor reads
        self._findings: CycleFindings | None = None

    @property
    def findings(self) -> CycleFindings:
        if self._findings is None:
            reads = [read for own in self._reads.values() for read in own]
            self._findings = learn_cycles(reads, self._length, self._has_mates)
        return self._findings

    def add_descriptor_reads(self, oligos: Sequence[DescriptorOligo]) -> None:
        self._offered += sum(len(oligo.reads) for oligo in oligos)
        if self._offered < RESAMPLED_GROWTH * self._sampled_at and self._sampled_at >= WELL_KNOWN:
            return
        glance = [(one.read, oligo.payload) for oligo in oligos for one in oligo.reads[:3] if _is_in_cycles(one)]
        if not (self.findings.alter_reads or may_share_faults(glance)):
            return
        self._sampled_at, self._findings, half = self._offered, None, KNOWN_READS_AN_OLIGO // 2
        for oligo in oligos:
            if len(self._reads) < KNOWN_OLIGOS or oligo.payload.tobytes() in self._reads:
                own = self._reads[oligo.payload.tobytes()]
                for one in islice(filter(_is_in_cycles, oligo.reads), max(half, 2 * half - len(own))):
                    own.append(KnownRead.of(one.as_it_came, one.reverse, oligo.payload))
                del own[half:-half]

    def corrected(self, oligo: DescriptorOligo) -> DescriptorOligo:
        """With the payload's own bases for those that are erased, so that its ends and its other errors show."""
        which = [number for number, one in enumerate(oligo.reads) if _is_in_cycles(one)]
        if not (which and (cycles := self.findings.cycles)):
            return oligo
        reads = list(oligo.reads)
        corrected = cycles.corrected(ReadBatch.of_arrays([reads[number].as_it_came for number in which]))
        for at, number in enumerate(which):
            mate = place(corrected[at] & BASE_MASK, oligo.payload, reads[number].reverse)
            if mate.end:
                read = np.where(mate.bases == UNKNOWN, mate.truth, corrected[at])
                reads[number] = reads[number].rewritten(read, mate.reverse, oligo.payload)
        return replace(oligo, reads=reads)


def _is_in_cycles(tagged: TaggedRead) -> bool:
    return tagged.size == len(tagged.read) <= LONGEST_READ


class Lessons:
    """What descriptor reads teach of a run, and holds for all payloads of one length between primers of one length."""

    def __init__(self, length: int, has_mates: bool) -> None:
        self.fold, self.cycles, self.errors = FoldEstimate(), CycleEstimate(length, has_mates), ErrorEstimate()
        self.template: tuple[Primers, tuple[Layout, ...]] | None = None  # one archive's primers and layouts
        self._offered = self._learnt_at = 0

    def wants(self, reads: int) -> bool:
        """Whether it would learn from so many more descriptor reads."""
        is_due = self._learnt_at < TAUGHT_READS or self._offered + reads >= TEACHING_GROWTH * self._learnt_at
        self._offered += reads
        self._learnt_at = self._offered if is_due else self._learnt_at
        return is_due

    def layouts_with(self, pair: Primers) -> tuple[Layout, ...]:
        if self.template is None:
            return (Layout(pair.left, pair.right, len(pair.left), len(pair.right)),)
        own, layouts = self.template
        flanks = {own.left: pair.left, own.right: pair.right}
        return tuple(
            replace(one, left=flanks.get(one.left, one.left), right=flanks.get(one.right, one.right)) for one in layouts
        )

    def offer_template(self, pair: Primers, layouts: tuple[Layout, ...]) -> None:
        left, right = layouts[0].left, layouts[0].right
        if left in ("", pair.left) and right in ("", pair.right) and left + right:
            self.template = pair, layouts


class LayoutEstimate:
    def __init__(self, primers: Sequence[str], length: int) -> None:
        self.layouts: tuple[Layout, ...] = (Layout(),)  # the commonest first
        self._primers, self._length = primers, length
        self._overhangs: list[Overhangs] = []
        self._payloads: dict[bytes, np.ndarray] = {}  # of the descriptor
        self._reads = self._learnt_from = 0
        self._is_settled = False
        self._shared: tuple[Lessons, Primers] | None = None

    def share(self, shared: tuple[Lessons, Primers] | None) -> None:
        """With its own primers."""
        self._shared = shared
        self._learn()

    @property
    def _has_template(self) -> bool:
        return bool(self._shared and self._shared[0].template) and not self._is_settled

    def add_descriptor_reads(self, oligo: DescriptorOligo) -> None:
        self._reads += len(oligo.reads)
        self._payloads[oligo.payload.tobytes()] = oligo.payload
        if self._has_template and len(self._overhangs) >= OWN_OVERHANGS:
            return
        most = OWN_OVERHANGS // 8 if self._has_template else OVERHANGS_AN_OLIGO
        reads = islice({one.read_id: one for one in oligo.reads}.values(), most)  # repeats count once
        self._overhangs += [overhangs_of(one.read, one.reverse, oligo.payload) for one in reads]
        del self._overhangs[KEPT_OVERHANGS // 2 : -KEPT_OVERHANGS // 2]

    def whole_share(self) -> float:
        """Of the descriptor's reads, those that reach both ends of its payload."""
        whole = sum(one.left is not None and one.right is not None for one in self._overhangs)
        return whole / max(len(self._overhangs), 1)

    def has_both_strands(self) -> bool:
        return min(Counter(one.reverse for one in self._overhangs)[way] for way in (False, True)) >= FEWEST_READS / 2

    def learn_if_doubled(self) -> None:
        if self._reads > 2 * self._learnt_from:
            self._learn()

    def learn_from_all(self, pending: Iterable[ReadBatch]) -> None:
        """Short reads that show a descriptor's tag never reach its far end, so look in `pending` for reads of that."""
        if self._far_ends() < FEWEST_READS and not (self._is_settled or self._has_template):
            self._seek_far_ends(pending)
        if self._reads > self._learnt_from or self._has_template:
            self._learn()

    def learn_from_fragments(self, overhangs: Sequence[Overhangs]) -> None:
        """They replace the descriptor's reads, which in a broken run seldom reach its ends, and may only seem to."""
        if len(overhangs) >= KEPT_OVERHANGS // 4:
            self._overhangs, self._is_settled = list(overhangs), True
            self._learn()

    def _learn(self) -> None:
        self._learnt_from = self._reads
        if self._shared and (self._has_template or len(self._overhangs) < FEWEST_READS):
            self.layouts = self._shared[0].layouts_with(self._shared[1])
            return
        primers = (self._shared[1].forward, self._shared[1].reverse) if self._shared else self._primers
        self.layouts = learn_layouts(self._overhangs, primers, self._length)
        if self._shared and len(self._overhangs) >= TEMPLATE_READS and not self._is_settled:
            self._shared[0].offer_template(self._shared[1], self.layouts)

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
