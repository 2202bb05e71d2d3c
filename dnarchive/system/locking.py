"""Locks on files, which the system releases when their process ends, however it ends."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from dnarchive.system import leftovers
from dnarchive.system.output import write_error

RETRY_SECONDS = 0.1


def try_lock(file: BinaryIO) -> bool:
    """False if another holds the lock. It lasts until the file is closed, or the process ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(0)  # the lock is on the bytes from here on
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # any other means that this file system has no locks
        return not isinstance(error, PermissionError if sys.platform == "win32" else BlockingIOError)
    return True


@contextmanager
def sole_writer(path: str | Path, on_waiting: Callable[[], None]) -> Iterator[None]:
    """Wait until no other process is within this block for `path`.

    That file is replaced when it is written, so the lock is on a hidden one beside it.
    """
    target = Path(os.path.realpath(path))
    lock = target.with_name(f".{target.name[:60]}.lock")
    if (file := _locked(lock, path)) is None:
        on_waiting()
    while file is None:
        time.sleep(RETRY_SECONDS)
        file = _locked(lock, path)
    withdraw = leftovers.register(lock.unlink)
    try:
        yield
    finally:
        withdraw()
        if sys.platform == "win32":  # which deletes no open file, and so none that another has locked since
            file.close()
        with suppress(OSError):
            lock.unlink()
        file.close()


def _locked(lock: Path, shown_as: str | Path) -> BinaryIO | None:
    try:
        file = lock.open("a+b")
    except OSError as error:
        raise write_error(shown_as, error) from error
    with suppress(FileNotFoundError):
        # The last holder may have removed the file between the opening and the locking.
        if try_lock(file) and (sys.platform == "win32" or os.path.samestat(os.fstat(file.fileno()), lock.stat())):
            return file
    file.close()
    return None
