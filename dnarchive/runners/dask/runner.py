"""Run on a Dask cluster. The workers decode and hold; the client's threads serve only `map`."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import pairwise
from operator import getitem
from typing import Any, Self
from uuid import uuid4

from dnarchive.progress import SILENT, Progress
from dnarchive.runners.dask.calls import Call, Gives, Input, pack
from dnarchive.runners.dask.cluster import TAKE_PART, Cluster, name_of, packed_call
from dnarchive.runners.dask.connection import connect
from dnarchive.runners.protocol import Held, Result, Task, Value
from dnarchive.runners.threads import ThreadRunner

MOST_BRANCHES = 32  # a stage has about so many Dask tasks for each task or shard, whichever are more

Bundle = list[list[Any]]  # for each shard of a range, its pieces so far
Key = tuple[str, int]


def shuffle_graph(
    gate: Callable[..., Any], split: Callable[..., Sequence[Any]], tasks: Sequence[Task], shards: int
) -> tuple[dict[Key, Any], list[Key]]:
    """A graph whose pieces go from worker to worker, and the key of each shard. There must be a task and a shard.

    Each piece that travels is a Dask task, so a large shuffle goes in stages. A stage joins the bundles of a few
    neighbouring tasks, and cuts them again for a few narrower ranges of shards.
    """
    from dask.task_spec import Task as DaskTask
    from dask.task_spec import TaskRef

    graph: dict[Key, Any] = {}
    token, stages = uuid4().hex, 1
    while MOST_BRANCHES**stages < min(len(tasks), shards):
        stages += 1
    joined, branches = _root(len(tasks), stages), _root(shards, stages)

    def add(name: str, function: Callable[..., Any], *arguments: Any) -> Key:
        key = f"{name}-{token}", len(graph)
        graph[key] = DaskTask(key, function, *arguments)
        return key

    def add_join(function: Callable[..., Any], first: Task, bundles: list[Key], gives: Gives) -> Key:
        call = Call(function, (*first, *map(Input, range(len(bundles)))), gives)
        return add(name_of(function), gate, pack(call), *map(TaskRef, bundles))

    def route(senders: list[Key], width: int, stages_left: int) -> list[Key]:
        """Each sender has cut its bundle of `width` shards. Gives the key of each of those shards."""
        keys = []
        for branch, (start, stop) in enumerate(pairwise(_borders(width, branches))):
            bundles = [add(TAKE_PART, getitem, TaskRef(sender), branch) for sender in senders]
            if stages_left == 1 or stop - start == 1:
                keys.append(add_join(_gather_shard, (), bundles, Gives.ONE))
            else:
                groups = (bundles[at : at + joined] for at in range(0, len(bundles), joined))
                relays = [add_join(_relay, (branches,), group, Gives.SEVERAL) for group in groups]
                keys += route(relays, stop - start, stages_left - 1)
        return keys

    calls = (packed_call(_split, (split, branches, *task), Gives.SEVERAL) for task in tasks)
    senders = [add(name_of(split), gate, call, *(TaskRef(one.key) for one in inputs)) for call, inputs in calls]
    return graph, route(senders, shards, stages)


def _root(number: int, degree: int) -> int:
    """Rounded up."""
    root = math.floor(number ** (1 / degree))
    return root if root**degree >= number else root + 1


def _borders(shards: int, branches: int) -> list[int]:
    count = min(shards, branches)
    return [shards * branch // count for branch in range(count + 1)]


def _cut(bundle: Bundle, branches: int) -> list[Bundle]:
    return [bundle[start:stop] for start, stop in pairwise(_borders(len(bundle), branches))]


def _joined(bundles: Sequence[Bundle]) -> Bundle:
    return [[piece for pieces in shard for piece in pieces] for shard in zip(*bundles, strict=True)]


def _split(split: Callable[..., Sequence[Any]], branches: int, *arguments: Any) -> list[Bundle]:
    return _cut([[piece] for piece in split(*arguments)], branches)


def _relay(branches: int, *bundles: Bundle) -> list[Bundle]:
    return _cut(_joined(bundles), branches)


def _gather_shard(*bundles: Bundle) -> list[Any]:
    [pieces] = _joined(bundles)
    return pieces


class DaskRunner(ThreadRunner):
    cluster: Cluster

    def __init__(self, scheduler: str, jobs: int | None = None, progress: Progress = SILENT) -> None:
        super().__init__(jobs)
        self._scheduler, self._progress = scheduler, progress

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self.cluster = Cluster(stack.enter_context(connect(self._scheduler, self.jobs, self._progress)))
            self.cluster.check_workers()
            self._ending = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._ending.close()

    def distribute(self, function: Callable[..., Result], tasks: Iterable[Task]) -> Iterator[Result]:
        return self.cluster.distribute(function, tasks)

    def keep(
        self, function: Callable[..., tuple[Value, Result]], tasks: Iterable[Task]
    ) -> Iterator[tuple[Held[Value], Result]]:
        cluster = self.cluster
        return map(cluster.hold_and_fetch, cluster.ahead(cluster.submit_keeping(function, task) for task in tasks))

    def shuffle(
        self, split: Callable[..., Sequence[Value]], tasks: Iterable[Task], shards: int
    ) -> list[Held[list[Value]]]:
        tasks = list(tasks)  # which keeps their inputs on the workers
        if not (tasks and shards):
            return super().shuffle(split, [], shards)
        futures = self.cluster.compute(*shuffle_graph(self.cluster.gate, split, tasks, shards))
        return [self.cluster.hold(future) for future in futures]

    def share(self, value: Value) -> Held[Value]:
        return self.cluster.share(value)
