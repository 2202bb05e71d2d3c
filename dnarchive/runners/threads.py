"""Run on this machine's cores. Kernels release the GIL, so threads share the cores and the memory."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from dnarchive.errors import DnarchiveError
from dnarchive.runners.protocol import Held, Item, Result, Task, Value
from dnarchive.system.spill import InMemory, OnDisk, Spill

if TYPE_CHECKING:
    from dnarchive.runners.dask.cluster import Cluster

AHEAD = 2  # tasks under way for each core, so that none waits while the consumer is busy
MEMORY_BYTES = 64 << 20


def cores_to_use(jobs: int | None) -> int:
    if jobs is not None and jobs < 1:
        raise DnarchiveError(f"--jobs is {jobs}. Give 1 or more, or leave it out to use every core.")
    return jobs or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


class ThreadRunner:
    """A `Runner`. It is a context for the sake of subclasses that must connect."""

    cluster: "Cluster | None" = None  # whose workers can read the input themselves

    def __init__(self, jobs: int | None = None, memory_bytes: int = MEMORY_BYTES) -> None:
        """Of what one call holds, all beyond `memory_bytes` goes to disk."""
        self.jobs, self._memory_bytes = cores_to_use(jobs), memory_bytes

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        if self.jobs == 1:
            yield from map(function, items)
            return
        pool = ThreadPoolExecutor(self.jobs)
        running: deque[Future[Result]] = deque()
        try:
            for item in items:
                running.append(pool.submit(function, item))
                if len(running) > AHEAD * self.jobs:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)

    def distribute(self, function: Callable[..., Result], tasks: Iterable[Task]) -> Iterator[Result]:
        return self.map(partial(_call, function), tasks)

    def keep(
        self, function: Callable[..., tuple[Value, Result]], tasks: Iterable[Task]
    ) -> Iterator[tuple[Held[Value], Result]]:
        spill = Spill(self._memory_bytes)

        def work(task: Task) -> tuple[Held[Value], Result]:
            value, result = _call(function, task)
            return Held(spill.put(value)), result

        return self.map(work, tasks)

    def shuffle(
        self, split: Callable[..., Sequence[Value]], tasks: Iterable[Task], shards: int
    ) -> list[Held[list[Value]]]:
        spill = Spill(self._memory_bytes)
        pieces = list(self.map(lambda task: [spill.put(piece) for piece in _call(split, task)], tasks))
        return [Held(InMemory([row[shard] for row in pieces])).then(_load_all) for shard in range(shards)]

    def share(self, value: Value) -> Held[Value]:
        return Held(InMemory(value))


def _call(function: Callable[..., Result], task: Task) -> Result:
    return function(*(one.load() if isinstance(one, Held) else one for one in task))


def _load_all(pieces: list[InMemory[Any] | OnDisk]) -> list[Any]:
    return [piece.load() for piece in pieces]
