"""News that a kernel is being compiled, for listeners that must not import numba to hear it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Told whether the result will be cached on disk.
Listener = Callable[[bool], None]

_listeners: list[Listener] = []


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def announce(cached: bool) -> None:
    for listener in _listeners:
        listener(cached)
