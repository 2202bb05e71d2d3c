"""A run beside its design, as plain data and in words, and as a table with a row for each oligo."""

import csv
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import BinaryIO

import numpy as np

from dnarchive.diagnose.outcome import COVERAGE_BINS, ArchiveOutcome
from dnarchive.diagnose.verdict import listed
from dnarchive.lab.channel import Channel
from dnarchive.lab.primers import number_in_table
from dnarchive.system.escaping import as_cell_text, printable
from dnarchive.tube.causes import Cause, are_poorly_read, find_causes
from dnarchive.tube.delivery import DECISIONS, Decision, Delivery, judge_delivery
from dnarchive.tube.designs import Design
from dnarchive.tube.fitting import Measured
from dnarchive.tube.read_errors import KINDS

NAMED_MISSING = 100  # oligos; the table has them all
STRETCHES = 50  # into which the design is cut, for the plot of loss along it
FEWEST_IN_STRETCH = 10
HARDLY_ANY = 0.01  # of the reads, or of the oligos
WORTH_A_WORD = 0.02  # of the reads
TOLD_DELIVERIES = 5  # archives
_FATES = {"accept": "can be accepted", "sequence_deeper": "need a deeper run", "reject": "cannot be accepted"}


@dataclass(frozen=True)
class Band:
    """The oligos with a GC share, or a row in the design, from `first` to `last`."""

    first: int
    last: int
    oligos: int
    missing: int
    poorly_read: int  # with a fifth of the mean reads at most; the missing ones are among them
    depth: float


@dataclass(frozen=True)
class Comparison:
    is_of_the_pool: bool  # false if hardly a read matches
    archives: tuple[str, ...]  # the ids of ours in the design; none if it is another codec's
    oligos: int  # the design's rows
    missing: int  # with no read
    missing_names: tuple[str, ...]  # the first of them
    lost: float | None  # the share that the tube lacks, or nearly; None if the run is too shallow to tell
    reads: int
    matched: int
    foreign: int  # of no oligo, or too short or damaged to tell
    chimeras: int  # this and the next two are among the matched reads
    concatemers: int
    truncated: int  # estimated from a sample, in a large run
    depth: float
    spread: float  # of the abundance of the oligos that are there: standard deviation ÷ mean
    coverage: tuple[int, ...]  # how many oligos have 0, 1, 2, ... reads
    substitution: float  # this and the next two are per base of oligo
    insertion: float
    deletion: float
    by_position: dict[str, tuple[float, ...]]  # the same three for each place in the oligo
    deletion_lengths: tuple[int, ...]  # how many deletions have 1, 2, ... bases
    lengths: tuple[int, ...]  # how many truncated molecules of the sample have 0, 1, 2, ... bases
    breaks_per_base: float
    by_gc: tuple[Band, ...]  # in percent
    by_row: tuple[Band, ...]  # from 1
    causes: tuple[Cause, ...]
    deliveries: tuple[Delivery, ...]  # one for each of our archives in the design
    decision: Decision | None  # the worst of those
    findings: str  # all of that in words, but for the decisions
    advice: str  # the findings, then the decisions

    def facts(self) -> list[tuple[str, str]]:
        """Labels and values, for people."""

        def share(reads: int) -> str:
            return f"{reads:,} ({reads / max(self.reads, 1):.1%})"

        lost = "this run is too shallow to tell" if self.lost is None else f"about {self.lost:.1%} of the oligos"
        rows = [
            (
                "Design",
                f"{self.oligos:,} oligos, of which {self.missing:,} ({self.missing / self.oligos:.1%}) have no read",
            ),
            ("Matched", f"{share(self.matched)} of {self.reads:,} reads"),
            ("Foreign", share(self.foreign)),
        ]
        breaks = [("Breaks", f"{self.breaks_per_base:.2g} per base")] * bool(self.breaks_per_base)
        return rows + bool(self.matched) * [
            ("Coverage", f"depth {self.depth:.1f}, spread {self.spread:.2f}"),
            ("Lost or nearly", lost),
            ("Errors", ", ".join(f"{getattr(self, kind):.3%} {kind}s" for kind in KINDS)),
            ("Truncated", f"{self.truncated:,} ({self.truncated / max(self.matched, 1):.1%} of the matched reads)"),
            *breaks,
            ("Chimeras", f"{share(self.chimeras)}, and {self.concatemers:,} reads of several whole oligos"),
        ]

    def of_several_samples(self, samples: int) -> "Comparison":
        """Without a decision, since one sample may hold what another has lost."""
        findings = f"{self.findings} That is of {samples} samples together. Each has its own comparison."
        return replace(self, deliveries=(), decision=None, findings=findings, advice=findings)

    def paragraphs(self) -> list[str]:
        return [self.findings, *_advice_on(self.deliveries)]

    @property
    def told_deliveries(self) -> list[Delivery]:
        return _worst(self.deliveries)


def _worst(deliveries: Sequence[Delivery]) -> list[Delivery]:
    """All of a few, and of many the one that fares worst."""
    if len(deliveries) <= TOLD_DELIVERIES:
        return list(deliveries)
    return [max(deliveries, key=lambda one: (DECISIONS.index(one.decision), one.depth_needed or math.inf))]


def _advice_on(deliveries: Sequence[Delivery]) -> list[str]:
    told = _worst(deliveries)
    if len(told) == len(deliveries):
        return [delivery.advice for delivery in told]
    groups = ((words, [one.archive for one in deliveries if one.decision == own]) for own, words in _FATES.items())
    counts = "; ".join(
        f"{len(ids):,} {words}" + f" ({listed(ids)})" * (words != _FATES["accept"]) for words, ids in groups if ids
    )
    return [f"Of the {len(deliveries):,} archives, {counts}. The weakest follows.", told[0].advice]


def compare(
    run: Measured, planned: Channel | None, decoded: Sequence[ArchiveOutcome] = (), is_of_tube: bool = True
) -> Comparison:
    """`decoded` is what a restore made of the same reads. Only a tube with all its designs gets a decision."""
    tally, design, counts = run.tally, run.tally.design, run.tally.counts
    missing, is_poor = np.flatnonzero(counts == 0), are_poorly_read(run.row_counts)
    is_of_pool = tally.matched > 0 and max(tally.matched / tally.reads, 1 - len(missing) / len(design)) >= HARDLY_ANY
    picked = _picked_by_pcr(design, decoded)
    causes = find_causes(design, run.row_counts) if is_of_pool and not picked else ()
    restored = {int(archive.descriptor, 16) for archive in decoded if archive.complete}
    undesigned = _found_beyond_the_design(run, decoded)
    deliveries = tuple(
        judge_delivery(archive, run, planned, archive.descriptor.number in restored)
        for archive in design.archives
        if is_of_pool and is_of_tube and not undesigned and not archive.is_refill and archive.indices.max() >= 0
        if not picked or archive.descriptor.number in picked
    )
    width = max(-(-len(design) // STRETCHES), FEWEST_IN_STRETCH)
    findings = " ".join(_findings(run, causes) if is_of_pool else _of_other(run))
    if picked:
        findings = (
            f"The reads are of only {len(picked):,} of the design's {len(design.archives):,} archives, as after PCR "
            "with their primers, and say nothing of the others. The counts here are of the whole design."
        )
    if undesigned:
        findings += (
            f" The reads also give about {undesigned:,} oligos that this design lacks, as after a refill. "
            "Give the pool and each refill as a --pool."
        )
    substitution, insertion, deletion = run.aligned_errors.rates
    return Comparison(
        is_of_the_pool=is_of_pool,
        archives=tuple(archive.descriptor.label for archive in design.archives),
        oligos=len(design),
        missing=len(missing),
        missing_names=tuple(design.name(oligo) for oligo in missing[:NAMED_MISSING].tolist()),
        lost=None if run.abundance.is_shallow else run.abundance.lost,
        reads=tally.reads,
        matched=tally.matched,
        foreign=tally.reads - tally.matched,
        chimeras=tally.chimeras,
        concatemers=tally.concatemers,
        truncated=round(run.ends.truncated * (tally.matched - tally.chimeras)),
        depth=float(counts[design.distinct].mean()),
        spread=run.abundance.spread,
        coverage=tuple(np.bincount(counts.clip(max=COVERAGE_BINS - 1)).tolist()),
        substitution=substitution,
        insertion=insertion,
        deletion=deletion,
        by_position={
            kind: tuple(np.nan_to_num(rates).round(5).tolist())
            for kind, rates in zip(KINDS, run.aligned_errors.by_place, strict=True)
        },
        deletion_lengths=run.aligned_errors.deletion_lengths,
        lengths=run.ends.lengths,
        breaks_per_base=run.ends.breaks_per_base,
        by_gc=_bands(np.round(100 * design.gc).astype(np.int64), 1, 0, run.row_counts, is_poor),
        by_row=_bands(np.arange(len(design)), width, 1, run.row_counts, is_poor),
        causes=causes,
        deliveries=deliveries,
        decision=max((one.decision for one in deliveries), key=DECISIONS.index, default=None),
        findings=findings,
        advice=" ".join([findings, *_advice_on(deliveries)]),
    )


def _picked_by_pcr(design: Design, decoded: Sequence[ArchiveOutcome]) -> set[int]:
    """The descriptors' numbers, if the design is a collection's, and the reads lack its index or all but that."""
    is_collection = all(number_in_table(archive.primers) is not None for archive in design.archives)
    is_part = len({archive.role == "index" for archive in decoded}) == 1 and 2 * len(decoded) <= len(design.archives)
    return {int(archive.descriptor, 16) for archive in decoded} if is_collection and is_part else set()


def _found_beyond_the_design(run: Measured, decoded: Sequence[ArchiveOutcome]) -> int:
    found, design = {int(archive.descriptor, 16): archive.oligos_found for archive in decoded}, run.tally.design
    beyond = 0
    for archive in design.archives:
        rows = design.rows_of(archive)
        more = found.get(archive.descriptor.number, 0) - int(np.count_nonzero(run.row_counts[rows]))
        beyond += more if more > HARDLY_ANY * archive.descriptor.oligos else 0
    return beyond


def _bands(values: np.ndarray, width: int, first: int, counts: np.ndarray, is_poor: np.ndarray) -> tuple[Band, ...]:
    oligos, missing, poor, reads = (np.bincount(values // width, own) for own in (None, counts == 0, is_poor, counts))
    return tuple(
        Band(
            first + band * width,
            first + min((band + 1) * width - 1, int(values.max())),
            int(oligos[band]),
            int(missing[band]),
            int(poor[band]),
            float(reads[band] / max(oligos[band], 1)),
        )
        for band in range(int(values.min()) // width, len(oligos))
    )


def _of_other(run: Measured) -> list[str]:
    return [
        f"Hardly any of the {run.tally.reads:,} reads match an oligo of this pool.",
        "Check that the design and the reads are of the same tube.",
    ]


def _findings(run: Measured, causes: tuple[Cause, ...]) -> Iterator[str]:
    tally, abundance, counts = run.tally, run.abundance, run.tally.counts
    missing = int(np.count_nonzero(counts == 0))
    if not missing:
        yield f"All {len(counts):,} oligos have a read."
    else:
        yield f"No read shows {missing:,} of the {len(counts):,} oligos ({missing / len(counts):.1%})."
        if refilled := int(np.count_nonzero(run.row_counts[counts == 0])):
            yield f"A refill stands in for {refilled:,} of those."
        elif abundance.is_shallow:
            least = f", but at least {abundance.lost_range[0]:.0%} are lost" * (abundance.lost_range[0] >= 0.05)
            yield f"At depth {abundance.depth:.1f}, a run misses many by chance{least}."
        elif abundance.missed_by_chance > abundance.missing / 2:
            yield "Most of those were missed by chance."
    if causes:
        kinds = {"gc": "GC", "motif": "a motif", "stretch": "a stretch of the order sheet"}
        *others, last = (words for kind, words in kinds.items() if any(cause.kind == kind for cause in causes))
        yield f"The loss goes with {', with '.join(others)}{' and with ' * bool(others)}{last}."
        yield from (cause.describe() for cause in causes)
    if run.ends.breaks_per_base:
        yield f"The strands are broken about once in {1 / run.ends.breaks_per_base:,.0f} bases."
    elif run.ends.truncated >= WORTH_A_WORD:
        yield f"{run.ends.truncated:.0%} of the molecules are truncated."
    if tally.chimeras >= WORTH_A_WORD * tally.matched:
        yield f"{tally.chimeras / tally.matched:.0%} of the reads are chimeras, which fewer PCR cycles may avoid."


def write_table(file: BinaryIO, design: Design, counts: np.ndarray, samples: Mapping[str, np.ndarray]) -> None:
    """Tab-separated. `gc` is a share of the bases between the primers."""
    header = ["name", "reads", "gc", "length", "same_as", *(f"reads_{printable(name)}" for name in samples)]
    names = [as_cell_text(design.name(oligo)) for oligo in range(len(design))]
    copies = (names[first] if first != oligo else "" for oligo, first in enumerate(design.first_copy.tolist()))
    columns = [names, counts.tolist(), design.gc.round(4).tolist(), design.lengths.tolist(), copies]
    rows = zip(*columns, *(own.tolist() for own in samples.values()), strict=True)
    some: list = [header]
    while some:
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(some)
        file.write(text.getvalue().encode())
        some = list(islice(rows, 1 << 16))
