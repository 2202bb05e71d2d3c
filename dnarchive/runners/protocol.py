"""All that decoding knows of parallel work. `dnarchive.runners` supplies it, with threads or with Dask.

Large values never pass through the caller. They are *held*: in memory, on disk, or on a cluster's workers. A task is
the tuple of a function's arguments, in which each `Held` stands for its value. Functions must give the same result each
time and leave their arguments as they are, since a cluster runs a task again if its result is lost. For that it keeps
the task for as long as its value is held, so an argument that is large should be a `Held` too.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, Generic, Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
Value = TypeVar("Value")
Task = tuple[Any, ...]
Distribute = Callable[..., Iterator[Any]]  # a runner's `distribute`, or `itertools.starmap`
View = tuple[Callable[..., Any], Task]  # a function, and its arguments after the first


@dataclass(frozen=True)
class Held(Generic[Value]):
    """A value that lives as long as some `Held` names it."""

    place: Any  # has `load()`, or else a subclass knows it
    views: tuple[View, ...] = ()

    def then(self, function: Callable[..., Result], *arguments: Any) -> "Held[Result]":
        """What `function` makes of the value and `arguments`. It runs wherever that is needed, each time."""
        return replace(self, views=(*self.views, (function, arguments)))  # type: ignore[return-value]

    def load(self) -> Value:
        return viewed(self.place.load(), self.views)

    @staticmethod
    def load_in_turn(helds: Iterable["Held[Any]"]) -> Iterator[Any]:
        """For `load_each`, which gives it only those of this class."""
        return (held.load() for held in helds)


def load_each(helds: Iterable[Held[Value]]) -> Iterator[Value]:
    """Their values, in order. On a cluster this takes far fewer round trips than `load` would."""
    for kind, alike in groupby(helds, lambda held: type(held)):
        yield from kind.load_in_turn(alike)


def viewed(value: Any, views: Iterable[View]) -> Any:
    for function, arguments in views:
        value = function(value, *arguments)
    return value


class Threads(Protocol):
    jobs: int  # calls that `map` runs at once

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """For work that shares this process's memory."""


class _OneThread:
    jobs = 1

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        return map(function, items)


ONE_THREAD: Threads = _OneThread()  # for work within a task


class Runner(Threads, Protocol):
    """Results keep the order of the tasks, and come a little ahead of the consumer, which may stop at any point."""

    def distribute(self, function: Callable[..., Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """For tasks that hold all that `function` needs, so that it may run on another machine."""

    def keep(
        self, function: Callable[..., tuple[Value, Result]], tasks: Iterable[Task]
    ) -> Iterator[tuple[Held[Value], Result]]:
        """The same, for a function that gives a large value to hold and a small result."""

    def shuffle(
        self, split: Callable[..., Sequence[Value]], tasks: Iterable[Task], shards: int
    ) -> list[Held[list[Value]]]:
        """`split` gives a piece for each of the `shards`. A shard is its pieces, in the order of the tasks."""

    def share(self, value: Value) -> Held[Value]:
        """For a value that many tasks read. They may see it as it is now, or with later changes."""
