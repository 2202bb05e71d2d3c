"""The first pass on a cluster's worker.

A worker reads its own file or byte range, and sends back the oligos that it decoded and the reads that it could not.
The client groups those, so reads of one oligo meet whichever worker saw them.
"""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, field

from dnarchive.decode.pipeline.first_pass import NewBatch, decode_batches, new_batches, search_for_archives
from dnarchive.decode.state.batch_result import BatchResult
from dnarchive.decode.state.run_state import RunState
from dnarchive.decode.values.read_model import ReadModel
from dnarchive.progress import Progress
from dnarchive.reads.read_batches import read_run
from dnarchive.reads.source import Source
from dnarchive.runners.thread_runner import ThreadRunner


@dataclass(frozen=True)
class WorkerTask:
    reads: Source | NewBatch
    models: tuple[ReadModel, ...]  # of the archives that the client knows
    primers: tuple[str, ...]
    earlier_batches: frozenset[bytes] | None


@dataclass
class WorkerReply(Progress):
    """It also listens to the reading, whose warnings and progress the client passes on."""

    results: list[BatchResult] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    bytes_read: float = 0

    def warn(self, message: str) -> None:
        self.warnings.append(message)

    def advance(self, amount: float) -> None:
        self.bytes_read += amount


def first_pass_on_worker(task: WorkerTask) -> WorkerReply:
    """In a run of its own, so that it can also find archives that the client does not know yet."""
    run, reply = RunState(task.primers, fixed_models=task.models), WorkerReply()
    batches: Iterable[NewBatch]
    if isinstance(task.reads, Source):
        batches = new_batches(read_run([task.reads], reply), task.earlier_batches)
    else:
        batches = [task.reads]
    with closing(run.reads):
        for result in decode_batches(batches, run, ThreadRunner(1)):
            reply.results.append(result)
            search_for_archives(run.add_batch(result), run)
    return reply
