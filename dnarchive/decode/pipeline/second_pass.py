"""One archive's turn at the pending reads, with all that the run has taught by now."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from dnarchive.decode.decode_singles.single_reads import decode_alone
from dnarchive.decode.group_reads.surplus import without_floods
from dnarchive.decode.locate_payloads.locate import locate
from dnarchive.decode.pipeline.lot import Lot
from dnarchive.decode.pipeline.schedule import Cost, Turn, lot_size
from dnarchive.decode.runner_protocol import Runner
from dnarchive.decode.state.read_fates import PendingBatch, ReadTracker
from dnarchive.decode.state.run_state import RunState
from dnarchive.decode.values.decoded import Decoded
from dnarchive.decode.values.located import Located
from dnarchive.decode.values.read_model import ReadModel

FEW_PENDING = 100_000  # so few are grouped even when the files verify without them, to count them rightly


def learn_flanks(reads: ReadTracker, turn: Turn) -> None:
    turn.archive.learn_flanks(batch.reads for batch in reads.pending_batches())


def locate_and_decode_singles(reads: ReadTracker, turn: Turn, runner: Runner) -> Iterator[tuple[Located, Decoded]]:
    """The windows of each batch of pending reads, which carry their reads' ids, and what came of each alone."""

    def work(job: tuple[PendingBatch, ReadModel]) -> tuple[Located, Decoded]:
        batch, model = job
        located = locate(batch.reads, model, turn.archive.oligos)
        return replace(located, read=batch.ids[located.read]), decode_alone(located, model, turn.archive.oligos)

    turn.progress.stage("Finding payloads", reads.pending, "reads")
    yield from runner.map(work, ((batch, turn.archive.model()) for batch in reads.pending_batches()))


def record_singles(results: Iterable[tuple[Located, Decoded]], run: RunState, turn: Turn) -> Iterator[Located]:
    """Add each result to `run`, and give the windows that failed alone, unless they are many and not needed."""
    archive = turn.archive
    if run.reads.pending > FEW_PENDING and archive.shortfall() <= 0:
        archive.repair()
    for located, decoded in results:
        run.add_singles(archive, located, decoded)
        turn.progress.advance(len(located))
        if not archive.complete or run.reads.pending <= FEW_PENDING:
            yield located.take(located.still_open(decoded.assigned))


def gather_lots(parts: Iterable[Located], run: RunState, turn: Turn) -> Iterator[Lot]:
    """Reads of one oligo meet only within a lot. Close each lot before taking the next, which reuses its memory."""
    if run.reads.pending > lot_size(turn.archive):  # a flood would spread the pool's reads over several lots
        parts = (part.take(without_floods(part.windows, turn.archive.descriptor.oligos)) for part in parts)
    return (Lot(located, run, turn) for located in _joined_up_to(parts, lot_size(turn.archive)))


def repair_blocks(turn: Turn) -> None:
    if turn.archive.layouts[0].back_to_back and turn.most_cost < Cost.DEAR and turn.archive.shortfall() > 0:
        return  # such an archive has many turns, and a repair that fails is dear
    turn.progress.stage("Checking the files")
    turn.archive.repair()


def _joined_up_to(parts: Iterable[Located], most: int) -> Iterator[Located]:
    """Join parts, as they come, to `most` windows or fewer. Each result takes the memory of the last."""
    store: list[np.ndarray] = []
    count = 0
    for part in parts:
        if count and count + len(part) > most:
            yield Located.of(column[:count] for column in store)
            count = 0
        if not store or len(part) > len(store[0]):
            store = [np.empty((max(most, len(part)), *column.shape[1:]), column.dtype) for column in part.columns]
        for column, values in zip(store, part.columns, strict=True):
            column[count : count + len(part)] = values
        count += len(part)
    if count:
        yield Located.of(column[:count] for column in store)
