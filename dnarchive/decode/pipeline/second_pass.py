"""One archive's turn at the pending reads, with all that the run has taught by now."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from dnarchive.decode.decode_singles.single_reads import decode_alone
from dnarchive.decode.locate_payloads.locate import locate
from dnarchive.decode.pipeline.lot import Lot
from dnarchive.decode.pipeline.schedule import Turn, lot_size
from dnarchive.decode.runner import Runner
from dnarchive.decode.state.read_fates import PendingBatch, ReadTracker
from dnarchive.decode.state.run_state import RunState
from dnarchive.decode.values.decoded import Decoded
from dnarchive.decode.values.located import Located
from dnarchive.decode.values.read_model import ReadModel

FEW_PENDING = 100_000  # so few are grouped even when the files verify without them, to count them rightly


def learn_flanks(reads: ReadTracker, turn: Turn) -> None:
    turn.archive.flanks.learn_from_all(batch.reads for batch in reads.pending_batches())


def locate_payloads(reads: ReadTracker, turn: Turn, runner: Runner) -> Iterator[Located]:
    """The windows of each batch of pending reads. They carry their reads' ids."""

    def work(job: tuple[PendingBatch, ReadModel]) -> Located:
        batch, model = job
        located = locate(batch.reads, model)
        return replace(located, read=batch.ids[located.read])

    turn.progress.stage("Finding payloads", reads.pending, "reads")
    yield from runner.map(work, ((batch, turn.archive.model()) for batch in reads.pending_batches()))


def decode_singles(parts: Iterable[Located], turn: Turn, runner: Runner) -> Iterator[tuple[Located, Decoded]]:
    def work(job: tuple[Located, ReadModel]) -> tuple[Located, Decoded]:
        located, model = job
        return located, decode_alone(located, model, turn.archive.oligos)

    return runner.map(work, ((located, turn.archive.model()) for located in parts))


def record_singles(results: Iterable[tuple[Located, Decoded]], run: RunState, turn: Turn) -> Iterator[Located]:
    """Add each result to `run`, and give the windows that failed alone, unless they are many and not needed."""
    archive = turn.archive
    if run.reads.pending > FEW_PENDING and archive.shortfall() <= 0:
        archive.repair()
    for located, decoded in results:
        archive.add_decoded(decoded)
        archive.measure_bases_read(located)
        run.reads.record(archive.descriptor, located, decoded.assigned)
        turn.progress.advance(len(located))
        if not archive.complete or run.reads.pending <= FEW_PENDING:
            yield located.take(located.still_open(decoded.assigned))


def gather_lots(parts: Iterable[Located], run: RunState, turn: Turn) -> Iterator[Lot]:
    """Reads of one oligo meet only within a lot. Close each lot before taking the next, which reuses its memory."""
    return (Lot(located, run, turn) for located in _joined_up_to(parts, lot_size(turn.archive)))


def repair_blocks(turn: Turn) -> None:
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
