"""One archive's turn at the pending reads as fragments: whether it is due, and its way in and out of them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from dnarchive.decode.join_fragments.matching import KnownPayloads, match
from dnarchive.decode.locate_payloads.overhangs import Overhangs, overhangs_at
from dnarchive.decode.measure_fragments import matched_share, measure
from dnarchive.decode.pipeline.schedule import Cost, Turn
from dnarchive.decode.pipeline.second_pass import FEW_PENDING
from dnarchive.decode.runner_protocol import Runner
from dnarchive.decode.state.archive_state import ArchiveState
from dnarchive.decode.state.layout_estimate import KEPT_OVERHANGS
from dnarchive.decode.state.read_fates import PendingBatch
from dnarchive.decode.state.run_sample import TrimmedSample
from dnarchive.decode.state.run_state import RunState
from dnarchive.decode.trim_reads.kit import Kit
from dnarchive.decode.trim_reads.trimming import trim
from dnarchive.decode.values.fragments import LOW_NOISE, Fragments
from dnarchive.decode.values.placed import Placed

SURELY_WHOLE = 0.96  # if this share of the descriptor's reads is whole, a run that restores is not looked at further
VERY_NOISY, NOISY_WHOLE = 0.15, 0.5  # at such errors, whole reads often hide an end, so a smaller share will do
# The bases that are joined at once, which set the peak memory: so many times the pool's, within these limits.
LOT_DEPTH, LOT_BASES = 200, (300_000_000, 1_000_000_000)
MEASURED_BASES = 8_000_000  # of a larger pool, a share of the oligos will do
_CHUNK = 32768


def is_mostly_broken(run: RunState, turn: Turn) -> bool:
    """Then fragments come first, and reads are taken for whole ones only if that fails."""
    if _seems_whole(turn.archive):
        return False
    measure_fragments(run, turn.archive, is_last=False)
    return bool(turn.archive.breakage and turn.archive.breakage.is_mostly_broken)


def _seems_whole(archive: ArchiveState) -> bool:
    return archive.whole_share >= (NOISY_WHOLE if archive.errors.noise().total >= VERY_NOISY else SURELY_WHOLE)


def turn_after_fragments(turn: Turn) -> Turn | None:
    """The reads that are left may be whole, but too noisy to join. Only then can the dearest steps add anything."""
    if turn.archive.complete or turn.most_cost < Cost.DEAR:
        return None
    return turn if turn.archive.errors.noise().total > LOW_NOISE else turn._replace(most_cost=Cost.MODERATE)


def may_hold_fragments(run: RunState, turn: Turn) -> bool:
    """Whether the reads that an archive's last turn has left are worth joining, to restore it or to count them."""
    archive = turn.archive
    is_last = archive.complete or turn.most_cost == Cost.DEAR
    if not is_last or not run.reads.pending or (archive.complete and _seems_whole(archive)):
        return False
    measure_fragments(run, archive)
    if archive.breakage is None or archive.breakage.is_whole:
        return False
    return not archive.complete or (archive.breakage.is_shown and run.reads.pending <= FEW_PENDING)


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


def trim_reads(run: RunState, turn: Turn, runner: Runner) -> Iterator[Fragments]:
    """The fragments of the pending reads, as many at a time as are joined at once. They carry their reads' ids."""
    descriptor = turn.archive.descriptor
    most = np.clip(LOT_DEPTH * descriptor.oligos * descriptor.length, *LOT_BASES)
    turn.progress.stage("Trimming reads", run.reads.pending, "reads")
    parts: list[Fragments] = []
    for reads, part in runner.map(partial(_trim, run.sample.trimmed().kit), run.reads.pending_batches()):
        parts.append(part)
        turn.progress.advance(reads)
        if sum(len(one.bases.symbols) for one in parts) >= most:
            yield _emptied(parts)
    if parts:
        yield _emptied(parts)


def match_fragments(fragments: Fragments, run: RunState, turn: Turn, runner: Runner) -> np.ndarray:
    """Assign the fragments of known oligos to them, and give the places of the others."""
    turn.progress.stage("Matching fragments", len(fragments), "fragments")
    payloads, index = turn.archive.known_payloads()
    known, is_left = KnownPayloads.of(payloads), np.ones(len(fragments), np.bool_)

    def work(places: np.ndarray) -> tuple[np.ndarray, Fragments, Placed]:
        part = fragments.take(places)
        return places, part, match(known, part.bases)

    cuts = np.unique(np.searchsorted(fragments.read, fragments.read[_CHUNK::_CHUNK]))  # a read stays in one part
    for places, part, placed in runner.map(work, np.split(np.arange(len(fragments)), cuts)):
        run.add_matches(turn.archive, part, placed, index[placed.payload])
        is_left[places[placed.fragment]] = False
        turn.progress.advance(len(places))
    return np.flatnonzero(is_left)


def spot_undecoded(run: RunState, turn: Turn, runner: Runner) -> None:
    """Few fragments show a primer. But once the files verify, the oligos that were lost can tell their own reads."""
    if not len(payloads := turn.archive.missing_payloads()):
        return
    known, kit = KnownPayloads.of(payloads), run.sample.trimmed().kit

    def work(batch: PendingBatch) -> np.ndarray:
        _, fragments = _trim(kit, batch)
        return fragments.read[match(known, fragments.bases).fragment]

    for ids in runner.map(work, run.reads.pending_batches()):
        run.reads.note_undecoded(ids)


def _trim(kit: Kit, batch: PendingBatch) -> tuple[int, Fragments]:
    fragments = trim(batch.reads, kit)
    return len(batch.reads), replace(fragments, read=batch.ids[fragments.read])


def _emptied(parts: list[Fragments]) -> Fragments:
    joined = Fragments.joined(parts)
    parts.clear()
    return joined
