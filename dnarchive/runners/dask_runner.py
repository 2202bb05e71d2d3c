"""Run on a Dask cluster. Workers do the first pass and decode groups; the client's threads do the rest."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import chain, filterfalse
from typing import Any, Self

from dnarchive.decode.pipeline.first_pass import NewBatch, new_batches
from dnarchive.decode.runner_protocol import Result, Task
from dnarchive.decode.state.batch_result import BatchResult
from dnarchive.decode.state.run_state import RunState
from dnarchive.errors import DnarchiveError
from dnarchive.progress import Progress
from dnarchive.reads.read_batches import read_run
from dnarchive.reads.source import Source
from dnarchive.runners.dask_connection import connect
from dnarchive.runners.dask_worker import WorkerTask, first_pass_on_worker
from dnarchive.runners.thread_runner import AHEAD, ThreadRunner

PIECE_BYTES = 64 << 20  # of a plain file, for one task
# A task's result may hold all of its reads. So the client deals out the batches of a larger file that cannot be cut.
LARGEST_SOURCE = 256 << 20


class DaskRunner(ThreadRunner):
    def __init__(self, scheduler: str, jobs: int | None = None) -> None:
        super().__init__(jobs)
        self._scheduler = scheduler
        self._connection = ExitStack()

    def __enter__(self) -> Self:
        self._client = self._connection.enter_context(connect(self._scheduler, self.jobs))
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()

    @property
    def piece_bytes(self) -> int:
        return PIECE_BYTES

    def distribute(self, function: Callable[..., Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """Dask runs a task again if its worker dies."""
        running: deque[Any] = deque()
        try:
            for task in tasks:
                running.append(self._client.submit(function, *task, pure=False))
                while len(running) > AHEAD * max(1, sum(self._client.nthreads().values())):
                    yield _result(running.popleft())
            while running:
                yield _result(running.popleft())
        finally:
            if self._client.status == "running":
                self._client.cancel(list(running))

    def _decode_sources(
        self, sources: Sequence[Source], run: RunState, progress: Progress, eager: bool
    ) -> Iterator[BatchResult]:
        for reply in self.distribute(first_pass_on_worker, zip(_tasks(sources, run, progress, eager))):
            for warning in reply.warnings:
                progress.warn(warning)
            yield from reply.results
            progress.advance(reply.bytes_read)


def _tasks(sources: Sequence[Source], run: RunState, progress: Progress, eager: bool) -> Iterator[WorkerTask]:
    """Each goes out with what `run` has learnt by then."""
    elsewhere, here = filter(_suits_a_worker, sources), list(filterfalse(_suits_a_worker, sources))
    parts: Iterable[Source | NewBatch] = chain(
        elsewhere, new_batches(read_run(here, progress, eager), run.earlier_batches)
    )
    for part in parts:
        models = tuple(archive.model() for archive in run.commonest_first())
        yield WorkerTask(part, models, run.primers, run.earlier_batches if isinstance(part, Source) else None)


def _suits_a_worker(source: Source) -> bool:
    return source.reads_alone and (source.size or 0) <= LARGEST_SOURCE


def _result(future: Any) -> Any:
    from distributed import CancelledError, KilledWorker

    try:
        return future.result()
    except KilledWorker:
        raise DnarchiveError("Several workers died on the same task. Give the workers more memory.") from None
    except CancelledError:
        raise DnarchiveError("The scheduler was lost. Start it again; --state keeps a restore's progress.") from None
