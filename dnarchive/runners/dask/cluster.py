"""Calls go to a cluster's workers as Dask tasks, and their values stay there until they are fetched.

Each value is made by a task and none is scattered, so Dask can make again whatever a dead worker held.
"""

import errno
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import getitem
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np

from dnarchive.errors import DnarchiveError
from dnarchive.reads.faults import UnusableFile
from dnarchive.runners.dask.calls import Call, Gives, Input, as_it_is, as_list, make_gate, pack, refusal_in, unpack
from dnarchive.runners.dask.connection import Connection
from dnarchive.runners.protocol import Held, Item, Result, Task, Value
from dnarchive.system.spill import InMemory

Future = Any  # Dask's. Its value is freed when no future names it, and no task needs it.

# Tasks under way for each thread of a worker. A result may wait behind the next task, and a third keeps it busy.
AHEAD = 3
# Dask lets idle workers steal tasks, but not those of these names, which its `default-task-durations` call quick.
TAKE_PART, STAY_PUT = "split-shuffle", "split-stage"


class OnWorkers(NamedTuple):
    cluster: "Cluster"
    future: Future
    size: int | None  # as in `Input`


class Keeping(NamedTuple):
    """A task that gives a value to hold and a result. Each is fetched or freed on its own."""

    kept: Future
    result: Future


@dataclass(frozen=True)
class ClusterHeld(Held[Value]):
    """Its views run on a worker, and only their outcome travels."""

    place: OnWorkers

    def load(self) -> Value:
        return next(self.load_in_turn([self]))

    @staticmethod
    def load_in_turn(helds: Iterable[Held[Any]]) -> Iterator[Any]:
        """One task for all the neighbours that are views of one value."""
        for cluster, own in groupby(helds, lambda held: held.place.cluster):
            tasks = (tuple(views) for _, views in groupby(own, lambda held: held.place.future.key))
            for future in cluster.ahead(cluster.submit(as_list, task, urgent=True) for task in tasks):
                yield from cluster.fetch(future)


class Cluster:
    def __init__(self, connection: Connection) -> None:
        self.workers = connection.workers
        self.gate = make_gate()
        self._connection = connection

    def check_workers(self) -> None:
        """Wait for one, and refuse any that would refuse its tasks."""
        self.workers()
        for answer in self.call_on_every_worker(as_list).values():
            if isinstance(answer, Exception) and (refusal := refusal_in(answer)):
                raise refusal

    def call_on_every_worker(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """At once, beside their tasks. A worker's error is returned, not raised."""
        call = pack(Call(function, arguments))
        return self._connection.ask(lambda client: client.run(self.gate, call, on_error="return"), needs_workers=False)

    def submit(
        self,
        function: Callable[..., Any],
        task: Task,
        *,
        gives: Gives = Gives.ONE,
        urgent: bool = False,
        worker: str | None = None,
        name: str | None = None,
    ) -> Future:
        """An `urgent` task goes before those that wait. `worker` is only a wish, since it may die."""
        call, inputs = packed_call(function, task, gives)
        options = {"workers": [worker], "allow_other_workers": True} if worker else {}
        return self._submit(name or name_of(function), self.gate, call, *inputs, priority=int(urgent), **options)

    def submit_keeping(self, function: Callable[..., Any], task: Task, worker: str | None = None) -> Keeping:
        both = self.submit(function, task, gives=Gives.KEPT_AND_RESULT, worker=worker)
        return Keeping(*(self._submit(TAKE_PART, getitem, both, place, priority=2) for place in range(2)))

    def hold_and_fetch(self, keeping: Keeping) -> tuple[Held[Any], Any]:
        result, size = self.fetch(keeping.result)
        return self.hold(keeping.kept, size), result

    def distribute(self, function: Callable[..., Result], tasks: Iterable[Task]) -> Iterator[Result]:
        return map(self.fetch, self.ahead(self.submit(function, task) for task in tasks))

    def compute(self, graph: dict[Any, Any], keys: list[Any]) -> list[Future]:
        """Submit a whole graph, and wait until the workers hold the values of `keys`."""
        from dask.highlevelgraph import HighLevelGraph

        layered = HighLevelGraph.from_collections(uuid4().hex, graph)  # Dask would hash all of a plain one
        futures = self._connection.send(lambda client: client.get(layered, keys, sync=False))
        if failed := self._ask(lambda _: _first_failed(futures)):
            self.fetch(failed)  # raises its error
        return futures

    def share(self, value: Value) -> ClusterHeld[Value]:
        """The scheduler keeps a copy, as part of the task."""
        return self.hold(self.submit(as_it_is, (value,), urgent=True, name="share"))

    def hold(self, future: Future, size: int | None = None) -> ClusterHeld[Any]:
        return ClusterHeld(OnWorkers(self, future, size))

    def fetch(self, future: Future) -> Any:
        return unpack(self._ask(lambda client: client.gather(future)), copy=True)

    def ahead(self, submitted: Iterable[Item]) -> Iterator[Item]:
        """Pass them on, while drawing enough of the next to keep the workers busy."""
        running: deque[Item] = deque()
        for one in submitted:
            running.append(one)
            while len(running) >= AHEAD * sum(self.workers().values()):
                yield running.popleft()
        while running:
            yield running.popleft()

    def _submit(self, name: str, *arguments: Any, **options: Any) -> Future:
        key = f"{name}-{uuid4().hex}"
        return self._connection.send(lambda client: client.submit(*arguments, key=key, fifo_timeout=0, **options))

    def _ask(self, request: Callable[[Any], Any]) -> Any:
        from distributed import KilledWorker

        try:
            return self._connection.ask(request)
        except KilledWorker:
            raise DnarchiveError("Several workers died on the same task. Give the workers more memory.") from None
        except ImportError as error:
            raise refusal_in(error) or error from None
        except UnusableFile as error:
            if not error.cause.startswith(os.strerror(errno.ENOENT)):
                raise
            remedy = "Workers need the reads at the same paths as here."
            raise UnusableFile(error.name, "a Dask worker does not find it.", remedy) from None


async def _first_failed(futures: Iterable[Future]) -> Future | None:
    for future in futures:
        if await future.exception() or future.cancelled():
            return future
    return None


def packed_call(function: Callable[..., Any], task: Task, gives: Gives) -> tuple[np.ndarray, Sequence[Future]]:
    """The call, and the futures of its inputs. What is held on this machine goes along in it."""
    inputs: dict[Future, int] = {}

    def portable(argument: Any) -> Any:
        if isinstance(argument, ClusterHeld):
            return Input(inputs.setdefault(argument.place.future, len(inputs)), argument.views, argument.place.size)
        return Held(InMemory(argument.place.load()), argument.views) if isinstance(argument, Held) else argument

    return pack(Call(function, tuple(map(portable, task)), gives)), list(inputs)


def name_of(function: Callable[..., Any]) -> str:
    """Dask learns how long the tasks of each name take."""
    return getattr(getattr(function, "func", function), "__name__", "call").strip("_<>")
