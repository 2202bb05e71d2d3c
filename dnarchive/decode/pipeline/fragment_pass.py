"""One archive's turn at the pending reads as fragments: whether it is due, and what they measure."""

import numpy as np

from dnarchive.decode.pipeline.schedule import Cost, Turn
from dnarchive.decode.pipeline.second_pass import FEW_PENDING
from dnarchive.decode.stages.join_fragments.overlaps import KnownPayloads, match
from dnarchive.decode.stages.locate_payloads.learn_layout import Overhangs, overhangs_at
from dnarchive.decode.stages.measure_fragments import matched_share, measure
from dnarchive.decode.state.estimates import KEPT_OVERHANGS
from dnarchive.decode.state.pending import TrimmedSample
from dnarchive.decode.state.run_state import ArchiveState, RunState
from dnarchive.decode.values.contigs import LOW_NOISE, Placed

SURELY_WHOLE = 0.96  # if this share of the descriptor's reads is whole, a run that restores is not looked at further
VERY_NOISY, NOISY_WHOLE = 0.15, 0.5  # at such errors, whole reads often hide an end, so a smaller share will do
MEASURED_BASES = 8_000_000  # of a larger pool, a share of the oligos will do


def is_mostly_broken(run: RunState, turn: Turn) -> bool:
    """Then fragments come first, and reads are taken for whole ones only if that fails."""
    if _seems_whole(turn.archive):
        return False
    measure_fragments(run, turn.archive, is_last=False)
    return turn.archive.is_broken


def _seems_whole(archive: ArchiveState) -> bool:
    return archive.whole_share >= (NOISY_WHOLE if archive.errors.noise().total >= VERY_NOISY else SURELY_WHOLE)


def turn_after_fragments(turn: Turn) -> Turn | None:
    """The reads that are left may be whole, but too noisy to join. Only then can the costliest steps add anything."""
    if (turn.archive.complete and not turn.seeks_margin) or turn.most_cost < Cost.COSTLY:
        return None
    return turn if turn.archive.errors.noise().total > LOW_NOISE else turn._replace(most_cost=Cost.MODERATE)


def may_hold_fragments(run: RunState, turn: Turn) -> bool:
    """Whether the reads that an archive's last turn has left are worth joining, to restore it or to count them."""
    archive = turn.archive
    is_last = archive.complete or turn.most_cost == Cost.COSTLY
    if not is_last or not run.reads.pending or (archive.complete and _seems_whole(archive)):
        return False
    measure_fragments(run, archive)
    if archive.breakage is None or archive.breakage.is_whole:
        return False
    is_worth_it = run.reads.pending <= FEW_PENDING or turn.seeks_margin
    return not archive.complete or (archive.breakage.is_shown and is_worth_it)


def measure_fragments(run: RunState, archive: ArchiveState, is_last: bool = True) -> None:
    """Match the run's sample to the oligos that are known."""
    payloads, _ = archive.known_payloads()
    stride = 1 + payloads.size // MEASURED_BASES
    payloads = payloads[::stride]
    known = KnownPayloads.of(payloads)
    placed = match(known, run.sample.trimmed().fragments.bases)
    if run.sample.learn_spacers(placed, archive.descriptor.length):
        placed = match(known, run.sample.trimmed().fragments.bases)
    sample = run.sample.trimmed()
    breakage, errors = measure(sample.fragments, stride * sample.weights, placed, payloads)
    archive.add_measurement(breakage, stride * matched_share(sample.fragments, sample.weights, placed), errors, is_last)
    if breakage.is_mostly_broken:
        archive.learn_flanks_of_fragments(_overhangs(sample, placed, archive.descriptor.length))


def _overhangs(sample: TrimmedSample, placed: Placed, length: int) -> list[Overhangs]:
    reaches = placed.in_payload == (0, length)
    some = np.flatnonzero(reaches.any(axis=1))[:KEPT_OVERHANGS]
    fragments, placed = sample.fragments, placed.take(some)
    spans = fragments.start[placed.fragment, None] + placed.in_fragment
    columns = fragments.read[placed.fragment], placed.flipped.tolist(), spans, reaches[some]
    return [overhangs_at(sample.reads[read], *rest) for read, *rest in zip(*columns, strict=True)]
