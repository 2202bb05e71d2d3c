"""All that decoding knows of parallel work. `dnarchive.runners` supplies it, with threads or with Dask."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Runner(Protocol):
    """Both maps keep the order of `items`, and run only a little ahead of the consumer, which may stop at any point."""

    jobs: int  # calls that `map` runs at once

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """For work that shares this process's memory."""

    def distribute(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """For items that hold all that `function` needs, so that it may run on another machine."""
