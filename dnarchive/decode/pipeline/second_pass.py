"""One archive's turn at the pending reads, with all that the run has taught by now."""

from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from dnarchive.decode.pipeline.schedule import Cost, Turn
from dnarchive.decode.pipeline.turn_windows import WindowBlock
from dnarchive.decode.stages.decode_singles import decode_alone
from dnarchive.decode.stages.group_reads.surplus import without_floods
from dnarchive.decode.stages.locate_payloads.locate import locate
from dnarchive.decode.state.pending import PendingBatch, ReadTracker
from dnarchive.decode.state.run_state import ArchiveState, RunState
from dnarchive.decode.values.located import Located, ReadModel, are_open
from dnarchive.decode.values.oligos import Decoded, OligoTable
from dnarchive.runners.protocol import Held, Runner

FEW_PENDING = 100_000  # so few are grouped even when the files verify without them, to count them rightly
LARGE_RUN = 1_500_000  # pending reads, from which on a flood would swell its shards
BLOCK_READS, FEWEST_BLOCKS = 150_000, 16
SAMPLED_WINDOWS = 200


class Keep(Enum):
    """Which of the windows that fail alone are kept, to be grouped."""

    NONE = auto()
    NO_FLOOD = auto()
    ALL = auto()


class Singles(NamedTuple):
    """What came of a block's windows alone."""

    outline: Located  # its windows carry their reads' ids
    decoded: Decoded
    kept: np.ndarray  # a mask
    sample: Located


def learn_flanks(reads: ReadTracker, turn: Turn) -> None:
    turn.archive.learn_flanks(batch.reads for batch in reads.pending_batches())


def pending_blocks(reads: ReadTracker) -> Iterator[list[Held[PendingBatch]]]:
    return reads.pending_blocks(min(BLOCK_READS, reads.pending // FEWEST_BLOCKS))


def shared_oligos(archive: ArchiveState, runner: Runner) -> Held[OligoTable]:
    """As much of the table as it takes to recognise reads."""
    table = archive.oligos
    return runner.share(table._replace(rows=table.rows[:, :0], reads=table.reads[:0], origins=table.origins[:0]))


def locate_and_decode_singles(run: RunState, turn: Turn, runner: Runner) -> Iterator[WindowBlock]:
    """Add to `run` what single reads give, and give the windows that failed, unless they are many and not needed."""
    archive, are_many = turn.archive, run.reads.pending > FEW_PENDING
    if are_many and archive.shortfall() <= 0:
        archive.repair()
    turn.progress.stage("Finding payloads", run.reads.pending, "reads")
    are_needless = are_many and archive.complete and not turn.seeks_margin
    keep = Keep.NONE if are_needless else Keep.NO_FLOOD if run.reads.pending > LARGE_RUN else Keep.ALL
    oligos = shared_oligos(archive, runner)
    tasks = ((archive.model(), oligos, keep, *block) for block in pending_blocks(run.reads))
    for located, singles in runner.keep(_locate_and_decode, tasks):
        run.add_singles(archive, singles.outline, singles.decoded)
        archive.measure_bases_read(singles.sample)
        turn.progress.advance(len(singles.outline))
        if singles.kept.any():
            yield WindowBlock(located, singles.outline.take(singles.kept))


def _locate_and_decode(
    model: ReadModel, oligos: OligoTable, keep: Keep, *batches: PendingBatch
) -> tuple[Located, Singles]:
    parts = []
    for batch in batches:
        located = locate(batch.reads, model, oligos)
        parts.append(replace(located, read=batch.ids[located.read]))
    located = Located.joined(parts)
    del parts
    decoded = decode_alone(located, model, oligos)
    kept = are_open(decoded.assigned, located.twins) & (keep is not Keep.NONE)
    sample = located.take(np.arange(0, len(located), 1 + len(located) // SAMPLED_WINDOWS))
    left = located if kept.all() else located.take(kept)
    if keep is Keep.NO_FLOOD and len(places := without_floods(left.windows, model.descriptor.oligos)) < len(left):
        kept[np.delete(np.flatnonzero(kept), places)], left = False, left.take(places)
    return left, Singles(located.outline, decoded, kept, sample)


def repair_blocks(turn: Turn) -> None:
    has_many_turns = turn.live or turn.archive.layouts[0].back_to_back
    if has_many_turns and turn.most_cost < Cost.COSTLY and turn.archive.shortfall() > 0:
        return  # a repair that fails is costly
    turn.progress.stage("Checking the files")
    turn.archive.repair()
