"""Run on a Dask cluster. The workers read, decode and hold; the client's threads serve only `map`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import Self

from dnarchive.decode.runner_protocol import Held, Result, Task, Value
from dnarchive.decode.state.batch_result import BatchResult
from dnarchive.decode.state.run_state import RunState
from dnarchive.progress import SILENT, Progress
from dnarchive.reads.source import Source
from dnarchive.runners.dask_cluster import Cluster
from dnarchive.runners.dask_connection import connect
from dnarchive.runners.dask_first_pass import ClusterFirstPass
from dnarchive.runners.dask_shuffle import shuffle_graph
from dnarchive.runners.thread_runner import ThreadRunner


class DaskRunner(ThreadRunner):
    def __init__(self, scheduler: str, jobs: int | None = None, progress: Progress = SILENT) -> None:
        super().__init__(jobs)
        self._scheduler, self._progress = scheduler, progress

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._cluster = Cluster(stack.enter_context(connect(self._scheduler, self.jobs, self._progress)))
            self._cluster.check_workers()
            self._ending = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._ending.close()

    def distribute(self, function: Callable[..., Result], tasks: Iterable[Task]) -> Iterator[Result]:
        return self._cluster.distribute(function, tasks)

    def keep(
        self, function: Callable[..., tuple[Value, Result]], tasks: Iterable[Task]
    ) -> Iterator[tuple[Held[Value], Result]]:
        cluster = self._cluster
        return map(cluster.hold_and_fetch, cluster.ahead(cluster.submit_keeping(function, task) for task in tasks))

    def shuffle(
        self, split: Callable[..., Sequence[Value]], tasks: Iterable[Task], shards: int
    ) -> list[Held[list[Value]]]:
        tasks = list(tasks)  # which keeps their inputs on the workers
        if not (tasks and shards):
            return super().shuffle(split, [], shards)
        futures = self._cluster.compute(*shuffle_graph(self._cluster.gate, split, tasks, shards))
        return [self._cluster.hold(future) for future in futures]

    def share(self, value: Value) -> Held[Value]:
        return self._cluster.share(value)

    def _decode_sources(
        self, sources: Sequence[Source], run: RunState, progress: Progress, eager: bool
    ) -> Iterator[BatchResult]:
        first_pass = ClusterFirstPass(self._cluster, run, progress, eager)
        self._ending.callback(first_pass.close_readers)
        return first_pass.results(sources)
