"""Make what is written survive a power cut. A file's content is synced with the file, and its name with its folder."""

import errno
import os
import sys
import threading
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

PAUSE_SECONDS = 1.0  # between two syncs of a growing file. More spares the disk, and loses more in a power cut.
# How file systems say that they do not sync such a thing. Any other error means that data may be lost.
_UNSUPPORTED = {errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EROFS, errno.EBADF}


def sync_file(descriptor: int) -> None:
    if sys.platform == "darwin":  # whose fsync leaves the data in the drive's cache
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


def sync_folder(folder: Path) -> None:
    """Does nothing where the folder may not be opened, as on Windows or without the right to list it."""
    if sys.platform == "win32":
        return
    with suppress(PermissionError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync_file(descriptor)
        finally:
            os.close(descriptor)


def make_folders(folder: Path) -> None:
    """Make `folder` and its parents, as far as they are missing, and sync their names."""
    missing = list(takewhile(lambda path: not path.exists(), [folder, *folder.parents]))
    for path in reversed(missing or [folder]):  # one by one, since `makedirs` recurses
        os.makedirs(path, exist_ok=True)
    for path in missing:
        sync_folder(path.parent)


class BackgroundSync:
    """Syncs a growing file soon after each write, on a thread, so that the writer never waits for the disk."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._wanted, self._closing = threading.Event(), threading.Event()
        self._error: OSError | None = None
        self._thread = threading.Thread(target=self._run, name="dnarchive-sync", daemon=True)
        self._thread.start()

    def request(self) -> None:
        """Call it after a write has been flushed. Raises the error of an earlier sync."""
        if self._error:
            raise self._error
        self._wanted.set()

    def close(self) -> None:
        """Sync one last time, and wait for that."""
        self._closing.set()
        self._wanted.set()
        self._thread.join()
        if self._error:  # the system reports a lost write only once
            raise self._error
        sync_file(self._descriptor)

    def _run(self) -> None:
        while self._wanted.wait():
            self._wanted.clear()
            if self._closing.is_set():
                return
            try:
                sync_file(self._descriptor)
            except OSError as error:
                self._error = error
                return
            self._closing.wait(PAUSE_SECONDS)
