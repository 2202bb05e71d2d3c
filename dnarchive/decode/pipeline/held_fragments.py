"""A turn's way from pending reads to fragments, which the runner holds, and from those back to the reads' oligos."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dnarchive.decode.pipeline.schedule import Turn
from dnarchive.decode.pipeline.second_pass import pending_blocks
from dnarchive.decode.pipeline.turn_contigs import HeldPile, PileSize
from dnarchive.decode.stages.join_fragments.overlaps import KnownPayloads, match
from dnarchive.decode.stages.trim_reads.trimming import Kit, trim
from dnarchive.decode.state.pending import PendingBatch
from dnarchive.decode.state.run_state import ArchiveState, RunState
from dnarchive.decode.values.contigs import Assembly, Fragments, MatchedReads
from dnarchive.runners.protocol import Held, Runner


class FragmentBlock(NamedTuple):
    fragments: Held[Fragments]  # they carry their reads' ids
    size: PileSize

    @property
    def pile(self) -> HeldPile:
        return self.fragments.then(_as_pile), self.size


class _KnownOligos(NamedTuple):
    payloads: KnownPayloads
    indices: np.ndarray  # of each payload's oligo
    length: int


def trim_reads(run: RunState, turn: Turn, runner: Runner) -> Iterator[FragmentBlock]:
    """The fragments of the pending reads. Those of known oligos are assigned to them instead."""
    turn.progress.stage("Trimming reads", run.reads.pending, "reads")
    kit, known = run.sample.trimmed().kit, _shared_oligos(turn.archive, runner)
    tasks = ((kit, known, *block) for block in pending_blocks(run.reads))
    for fragments, (reads, matched, size) in runner.keep(_trim_and_match, tasks):
        run.add_matches(turn.archive, matched)
        turn.progress.advance(reads)
        yield FragmentBlock(fragments, size)


def match_fragments(blocks: Sequence[FragmentBlock], run: RunState, turn: Turn, runner: Runner) -> None:
    """Assign them to the oligos that are known by now."""
    turn.progress.stage("Matching fragments", sum(len(block.size.bases) for block in blocks), "fragments")
    known = _shared_oligos(turn.archive, runner)
    tasks = ((block.fragments, known) for block in blocks)
    for block, (matched, _) in zip(blocks, runner.distribute(_match, tasks), strict=True):
        run.add_matches(turn.archive, matched)
        turn.progress.advance(len(block.size.bases))


def spot_undecoded(run: RunState, turn: Turn, runner: Runner) -> None:
    """Few fragments show a primer. But once the files verify, the oligos that were lost can tell their own reads."""
    if len(payloads := turn.archive.missing_payloads()):
        kit, lost = run.sample.trimmed().kit, runner.share(KnownPayloads.of(payloads))
        for ids in runner.distribute(_reads_of, ((kit, lost, *block) for block in pending_blocks(run.reads))):
            run.reads.note_undecoded(ids)


def _shared_oligos(archive: ArchiveState, runner: Runner) -> Held[_KnownOligos]:
    payloads, indices = archive.known_payloads()
    return runner.share(_KnownOligos(KnownPayloads.of(payloads), indices, archive.descriptor.length))


def _as_pile(fragments: Fragments) -> Assembly:
    return Assembly(fragments.bases)


def _trim(kit: Kit, batches: Sequence[PendingBatch]) -> Fragments:
    trimmed = ((batch.ids, trim(batch.reads, kit)) for batch in batches)
    return Fragments.joined([replace(fragments, read=ids[fragments.read]) for ids, fragments in trimmed])


def _match(fragments: Fragments, known: _KnownOligos) -> tuple[MatchedReads, np.ndarray]:
    """Also gives a mask of the fragments that are left."""
    placed, is_left = match(known.payloads, fragments.bases), np.ones(len(fragments), np.bool_)
    is_left[placed.fragment] = False
    return MatchedReads.of(fragments, placed, known.indices[placed.payload], known.length), is_left


def _trim_and_match(
    kit: Kit, known: _KnownOligos, *batches: PendingBatch
) -> tuple[Fragments, tuple[int, MatchedReads, PileSize]]:
    fragments = _trim(kit, batches)
    matched, is_left = _match(fragments, known)
    left = fragments.take(np.flatnonzero(is_left))
    return left, (sum(len(batch.reads) for batch in batches), matched, PileSize.of(_as_pile(left)))


def _reads_of(kit: Kit, payloads: KnownPayloads, *batches: PendingBatch) -> np.ndarray:
    fragments = _trim(kit, batches)
    return fragments.read[match(payloads, fragments.bases).fragment]
