"""A shuffle as one Dask graph, whose pieces go from worker to worker.

Each piece that travels is a Dask task, so a large shuffle goes in stages. A stage joins the bundles of a few
neighbouring tasks, and cuts them again for a few narrower ranges of shards.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from operator import getitem
from typing import Any
from uuid import uuid4

from dnarchive.decode.runner_protocol import Task
from dnarchive.runners.dask_calls import Call, Gives, Input
from dnarchive.runners.dask_cluster import TAKE_PART, name_of, packed_call
from dnarchive.runners.packing import pack

MOST_BRANCHES = 32  # a stage has about so many Dask tasks for each task or shard, whichever are more

Bundle = list[list[Any]]  # for each shard of a range, its pieces so far
Key = tuple[str, int]


def shuffle_graph(
    gate: Callable[..., Any], split: Callable[..., Sequence[Any]], tasks: Sequence[Task], shards: int
) -> tuple[dict[Key, Any], list[Key]]:
    """The graph, and the key of each shard in it. There must be a task and a shard."""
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
