"""What must be removed even if the process ends without unwinding, as it does when a kernel outlasts Ctrl-C."""

import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

Remover = Callable[[], object]

_removers: dict[object, Remover] = {}


def register(remove: Remover) -> Callable[[], object]:
    """`remove` may be called on another thread, while the work goes on. Returns the function that withdraws it."""
    key = object()
    _removers[key] = remove
    return lambda: _removers.pop(key, None)


def remove_all() -> None:
    """The newest first, including those that are registered meanwhile. One that fails does not stop the others."""
    while _removers:
        with suppress(Exception):
            _removers.popitem()[1]()
    # The step at exit that frees the semaphores of worker processes. Without it, their tracker prints a warning.
    with suppress(Exception):
        sys.modules["multiprocessing.util"]._run_finalizers(0)


@contextmanager
def temporary_folder(parent: str | None = None) -> Iterator[str]:
    folder = tempfile.mkdtemp(prefix="dnarchive-", dir=parent)
    remove = partial(shutil.rmtree, folder, ignore_errors=True)
    withdraw = register(remove)
    try:
        yield folder
    finally:
        remove()
        withdraw()
