"""The one account of what a run has shown: its channel, and whether more reads would help.

The advice, the tube's health and a watch's forecasts all read it, so that they cannot disagree.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, GAP
from dnarchive.decode.floods import FloodSurvey, jackpot_reads
from dnarchive.decode.stages.find_archives.tags import CLEAR_TAG, spot_tags
from dnarchive.decode.stages.label_floods import look_broken
from dnarchive.decode.stages.locate_payloads.learn_layout import shows_lone_primers, shows_primers
from dnarchive.decode.stages.locate_payloads.locate import locate
from dnarchive.decode.stages.repair_blocks import BlockUse
from dnarchive.decode.stages.sort_reads import UNSORTED
from dnarchive.decode.state.archive_state import ArchiveState
from dnarchive.decode.state.run_state import RunPart
from dnarchive.decode.values.contigs import Breakage
from dnarchive.decode.values.cycles import BadCycles
from dnarchive.decode.values.error_counts import ErrorCounts
from dnarchive.decode.values.located import Layout
from dnarchive.errors import DnarchiveError
from dnarchive.format.descriptor import Descriptor
from dnarchive.lab.channel import Channel
from dnarchive.lab.stages import Fragmentation
from dnarchive.planner.forecast import further_reads, reads_with_repeats, rounded_up
from dnarchive.planner.libraries import growth_needed
from dnarchive.planner.model import MOST_DEPTH, decoding_chances, oligo_yield

USUAL_SPREAD, MOST_SPREAD = 0.5, 1.5  # of coverage. The oligos found are the better read, so they show too little.
MOST_RATE = 0.24  # of each kind of error, so that the three make a channel
LOST_FROM_TUBE = 15  # with so many reads of each oligo found, those not found are hardly in the tube
THIN_OLIGO = 0.1  # an oligo that is in the tube but not found has at least this share of a found one's fragments
SHORT_READS = 0.93  # reads that cover less than this share of a payload are too short
TELLING_BITS = 5  # of the checksum; if the bases that reads lack leave fewer, they cost a share of the oligos
AMBIGUITY_COST = 1.2  # parity oligos for each of those, since some come out wrong
# A filter's edge: so many reads in its first few lengths, about as many in the next, and hardly any before it.
EDGE_LENGTHS, EDGE_READS, EDGE_STRAYS = 3, 12, 0.02
LEAST_EDGE, EDGE_SHARE = 100, 0.45  # bases, and of a whole molecule's read; a lower edge hides little of use
CLEAR_OF_WHOLE, ROUND_EDGE = 20, 10  # bases; an edge so near a whole molecule's read counts only at a round number
HIDDEN_SHARE = 0.6  # of the reads, if those below the edge were as dense as at it: about a break in 600 bases
DESCRIPTOR_READ = 100  # bases: a primer and the part of a descriptor that must be read
TAG_CHANCE_BASES = 200  # a longer read has more chances to resemble a tag
FEW_READS = 10_000  # among more reads of a pool than this, a descriptor would have shown


@dataclass(frozen=True)
class RunStats:
    """Of one archive in one run. Floods are left out of every count."""

    descriptor: Descriptor
    reads_seen: int  # the whole run's
    own_reads: int  # matched to its oligos
    payloads: int  # in those reads
    coverage: np.ndarray  # the reads of each oligo found
    descriptor_coverage: np.ndarray  # the same for the descriptor's oligos
    spread: float  # of the oligos' shares of the reads: standard deviation ÷ mean
    rates: tuple[float, float, float]  # substitutions, insertions and deletions per base
    errors: ErrorCounts
    layout: Layout  # the commonest
    blocks: tuple[BlockUse, ...]
    breakage: Breakage | None = None  # measured only where reads may be fragments
    unrepeated: float = 1.0  # the share of the fragments that are the only read of their molecule
    matched_share: float = 0.0  # of the run's fragments, those that are of the oligos found
    short_reads: int | None = None  # the payload bases that the usual read covers, if longer reads would help
    bad_cycles: tuple[BadCycles, ...] = ()
    unknown_bases: int = 0  # of each payload, that every read lacks or has at bad cycles
    free_bits: int = 0  # of those, that only the checksum can choose
    length_filter: int | None = None  # the length below which the run's reads were dropped, if that hides many
    jackpot: float = math.inf  # an oligo with more reads is a flood
    reads_of_others: int = 0  # of `reads_seen`, those in the bins of other archives

    @staticmethod
    def of(archive: ArchiveState, run: RunPart, floods: FloodSurvey) -> "RunStats":
        descriptor = archive.descriptor
        assigned, coverage = run.reads.assigned_to(descriptor), archive.oligos.reads[archive.oligos.confidence > 0]
        own_reads, jackpot = assigned - floods.assigned[descriptor], jackpot_reads(archive)
        return RunStats(
            descriptor=descriptor,
            reads_seen=max(run.whole.reads.total - floods.reads, own_reads),
            own_reads=own_reads,
            payloads=max(
                own_reads, round(archive.payloads_read * (1 - floods.assigned[descriptor] / max(1, assigned)))
            ),
            coverage=coverage,
            descriptor_coverage=np.array(list(archive.errors.descriptors.reads.values()), np.int64),
            spread=_spread(coverage[coverage <= jackpot]),
            rates=archive.errors.rates(),
            errors=replace(archive.errors.counts),
            layout=archive.layouts[0],
            blocks=archive.blocks(),
            breakage=archive.breakage,
            unrepeated=archive.unrepeated,
            matched_share=archive.matched_share,
            short_reads=None if archive.complete or archive.is_broken else _short_reads(archive, floods, own_reads),
            bad_cycles=archive.cycles.bad,
            unknown_bases=len(archive.unknown_bases),
            free_bits=archive.free_bits,
            length_filter=length_filter(run),
            jackpot=jackpot,
            reads_of_others=run.whole.reads.total - run.reads.total,
        )

    @property
    def found(self) -> int:
        return len(self.coverage)

    @property
    def depth(self) -> float:
        return self.payloads / self.descriptor.oligos

    @property
    def has_hardly_any(self) -> bool:
        """Then the reads are at fault, and tell nothing of the tube."""
        return self.found < self.descriptor.data_oligos / 10

    @property
    def is_broken(self) -> bool:
        return bool(self.breakage and self.breakage.is_mostly_broken)

    @property
    def breaks_per_base(self) -> float:
        return self.breakage.per_base if self.breakage and self.is_broken else 0.0

    @property
    def ambiguous_share(self) -> float:
        """Of the oligos, those for which a second choice of the free bits passes the checksum. No read can tell."""
        spare_bits = self.descriptor.checksum_bits - self.free_bits
        return 0.0 if not self.free_bits else -math.expm1(-(2.0**-spare_bits)) if spare_bits > 0 else 1.0

    @cached_property
    def channel(self) -> Channel | None:
        """The run as the planner takes it. None if it is so broken that hardly a fragment could be read."""
        substitution, insertion, deletion = (min(rate, MOST_RATE) for rate in self.rates)
        channel = Channel(substitution, insertion, deletion, spread=self.spread)
        if not (self.breakage and self.breaks_per_base):
            return channel
        kept = Fragmentation(shortest=min(max(self.breakage.shortest, 1), self.descriptor.length))
        try:
            return channel.changed(breakage=self.breaks_per_base, fragmentation=kept)
        except DnarchiveError:
            return None

    @property
    def _flanks(self) -> tuple[int, int]:
        return len(self.layout.left), len(self.layout.right)

    def more_reads(self, unsearched: int = 0, surely: bool = True) -> int | None:
        """About how many more reads would restore the archive. None if no more of this sample would.

        `unsearched` oligos are known to be in the reads too. Unless they must `surely` do, it is the likeliest number.
        """
        found = self.found + unsearched if surely else min(self.found + unsearched, self.descriptor.data_oligos)
        lost, parity = AMBIGUITY_COST * self.ambiguous_share, self.descriptor.parity_oligos / self.descriptor.oligos
        if self.channel is None or self.lacks_oligos(found) or lost > parity:
            return None
        if surely and (self.length_filter or ((self.short_reads or self.bad_cycles) and self.has_hardly_any)):
            return None
        channel = self.channel.changed(dropout=lost)
        fresh = further_reads(self.descriptor, channel, found, self.reads_seen, self._flanks, surely)
        if fresh and self.is_broken:  # further fragments of a library fall ever more on molecules that are read already
            return reads_with_repeats(self.reads_seen, fresh, self.unrepeated)
        if not (fresh and surely):
            return fresh
        growth = self._growth_needed(channel)
        return max(fresh, rounded_up((growth - 1) * self.reads_seen)) if growth else None

    def _growth_needed(self, channel: Channel) -> float | None:
        decoding = (1 - channel.dropout) * decoding_chances(self.descriptor, channel)
        if self.short_reads or (self.bad_cycles and not self.unknown_bases):  # it may take a read of each strand
            decoding = decoding * (1 - 0.5 ** np.maximum(np.arange(len(decoding)) - 1, 0))
        coverage, a_read = (
            np.where(self.coverage > self.jackpot, 1, self.coverage),
            self.payloads / max(self.own_reads, 1),
        )
        if a_read >= 2 and np.quantile(np.append(coverage, 0), 0.1) > a_read / 2:  # a rolling circle is one molecule
            coverage, a_read = np.round(coverage / a_read).astype(np.int64), 1
        return growth_needed(self.descriptor, coverage, decoding, a_read * self.reads_seen / self.descriptor.oligos)

    @property
    def may_lack_oligos(self) -> bool:
        """More reads would do if the library is a usual one, but there are signs that it is not."""
        return self.more_reads() is None and self.more_reads(surely=False) is not None

    def lacks_oligos(self, found: int) -> bool:
        """Whether the sample itself holds too few of the oligos, since new ones have stopped turning up."""
        needed, least = self.descriptor.data_oligos, max(found, 8)
        if self.is_broken:  # the fragments that are of no oligo found are too few to hold the rest
            unmatched = self.own_reads * (1 / min(max(self.matched_share, 1e-9), 1) - 1)
            of_a_thin_one = max(1, THIN_OLIGO * self.own_reads / max(found, 1))
            return self.own_reads >= 10 * least and found + unmatched / of_a_thin_one < needed
        molecules = self.own_reads if found <= self.own_reads else self.payloads  # a rolling circle is one
        once, twice = (int(np.count_nonzero(self.coverage == reads)) for reads in (1, 2))
        once += max(self.reads_seen - self.reads_of_others - self.own_reads, 0)
        unseen = once + 3 * once**2 / (2 * twice + 2)  # Chao's estimate, made generous
        return (molecules >= 3 * least and found + unseen + 3 < needed) or molecules >= LOST_FROM_TUBE * least

    def share_found(self) -> float:
        """Of the oligos that endless reads of this library would give."""
        found, channel = self.found / self.descriptor.oligos, self.channel
        if channel is None:  # the reads are as likely at fault as the tube
            return found

        def decoded(reads: float) -> float:
            deep = channel.changed(depth=min(max(reads, 0.01), MOST_DEPTH))
            return max(oligo_yield(self.descriptor, deep, flanks=self._flanks), 1e-9)

        # Where reads fall on molecules at random, those that are alone on theirs show how many are still unread.
        unread = min(max(self.unrepeated, 1e-6), 1 - 1e-6)
        molecules, present = self.depth / -math.log(unread), 1.0
        for _ in range(2):  # the oligos that are there share all the reads
            own = molecules / present
            present = min(1.0, found * decoded(own) / decoded(own * (1 - unread)))
        return found / present


def _spread(coverage: np.ndarray) -> float:
    if not len(coverage):
        return USUAL_SPREAD
    mean = max(float(coverage.mean()), 1.0)
    return min(max(math.sqrt(max(float(coverage.var()) - mean, 0)) / mean, USUAL_SPREAD), MOST_SPREAD)


def _short_reads(archive: ArchiveState, floods: FloodSurvey, own_reads: int) -> int | None:
    model, length, bases = archive.model(), archive.descriptor.length, archive.bases_read
    erased = sum(cycles.last + 1 - cycles.first for cycles in archive.cycles.bad)  # they would seem unread
    unread = len(archive.unknown_bases) - erased
    if unread > 0 and archive.free_bits > archive.descriptor.checksum_bits - TELLING_BITS:
        return length - unread
    if floods.floods:  # then only the pending reads that are of no flood tell, and only if they are the most
        located, covered = locate(floods.others, model), np.zeros(len(floods.others), np.int64)
        np.maximum.at(covered, located.read, located.bases_read)
        covered = covered[covered > 0]
        bases = float(np.median(covered)) if floods.weight * len(covered) > own_reads else None
    whole = SHORT_READS * min(length, model.noise.read_length(length))
    return round(bases) if bases and bases + erased < whole else None


def length_filter(run: RunPart) -> int | None:
    """The shortest length kept, if reads start there abruptly, and so many seem lost that breaks are hidden."""
    counts, before = run.reads.lengths, np.cumsum(run.reads.lengths) - run.reads.lengths
    usual = next(iter(run.commonest_first()), None)
    if usual is None or usual.layouts[0].back_to_back:
        return None
    whole = usual.layouts[0].lead + usual.descriptor.length + usual.layouts[0].trail
    spans = np.convolve(counts, np.ones(EDGE_LENGTHS, np.int64))[EDGE_LENGTHS - 1 :]
    edges = np.arange(max(LEAST_EDGE, int(EDGE_SHARE * whole)), len(counts) - 4 * EDGE_LENGTHS)
    at, after, later = (spans[edges + step * EDGE_LENGTHS] for step in range(3))
    is_abrupt = (10 * (before[edges] - before[edges - 3 * EDGE_LENGTHS]) <= at) & (5 * counts[edges] >= at)
    is_abrupt &= (at >= EDGE_READS) & (before[edges] <= EDGE_STRAYS * counts.sum())
    goes_on = (5 * at >= 2 * after) & (5 * after >= at) & (later > 0)
    goes_on &= (edges <= whole - CLEAR_OF_WHOLE) | (edges % ROUND_EDGE == 0)
    found = edges[is_abrupt & goes_on & (at / EDGE_LENGTHS * edges >= HIDDEN_SHARE * counts.sum())]
    return int(found[0]) if len(found) else None


class PoolSigns(NamedTuple):
    """What the reads show in a run where no descriptor could be read. Beside a flood, only the other reads tell."""

    is_pool: bool
    is_broken: bool
    are_short: bool

    @staticmethod
    def of(run: RunPart, floods: FloodSurvey) -> "PoolSigns":
        reads = max(0, run.reads.total - floods.reads)
        sample = floods.others if floods.floods or not run.reads.total else run.reads.first_batch()
        clear_tags = sum(finder.clear_tags for finder in run.whole.finders.values())
        chances = max(reads, run.reads.bases_kept / TAG_CHANCE_BASES)
        if floods.floods:
            clear_tags, chances = round(floods.weight * np.count_nonzero(spot_tags(sample).edits < CLEAR_TAG)), reads
        is_broken = look_broken(sample)
        is_primed = 0 < reads <= FEW_READS and shows_primers(sample, run.primers)
        is_primed = is_primed or (is_broken and shows_lone_primers(sample, run.primers))
        is_primed = is_primed or 2 * run.whole.part(UNSORTED).reads.total < run.reads.total
        mates = len(sample) + int(np.count_nonzero(sample.symbols & BASE_MASK == GAP))
        return PoolSigns(
            is_primed or clear_tags > chances / FEW_READS, is_broken, len(sample.symbols) < DESCRIPTOR_READ * mates
        )
