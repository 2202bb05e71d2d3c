"""What must be removed even if the process ends without unwinding, as it does when a kernel outlasts Ctrl-C."""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from dnarchive.system.paths import is_link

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


def _remove_tree(top: str) -> None:
    """The deepest folders go first, since `rmtree` recurses."""
    folders = [top]
    for folder in folders:
        with suppress(OSError), os.scandir(folder) as entries:
            below = (entry for entry in entries if entry.is_dir(follow_symlinks=False))
            folders += [entry.path for entry in below if not is_link(entry.stat(follow_symlinks=False))]
    for folder in reversed(folders):
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def temporary_folder(parent: str | None = None) -> Iterator[str]:
    folder = tempfile.mkdtemp(prefix="dnarchive-", dir=parent)
    remove = partial(_remove_tree, folder)
    withdraw = register(remove)
    try:
        yield folder
    finally:
        remove()
        withdraw()
