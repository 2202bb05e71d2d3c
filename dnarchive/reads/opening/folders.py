"""The files that the user's paths stand for, each once."""

import os
import stat
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from dnarchive.errors import DnarchiveError
from dnarchive.reads.faults import NoReads, UnusableFile
from dnarchive.reads.opening.byte_stream import STDIN
from dnarchive.system.escaping import printable
from dnarchive.system.paths import file_identity

DESCRIPTOR_PATHS = ("/dev/stdin", "/dev/fd/", "/proc/self/fd/")  # only this process can read them, and only once


@dataclass(frozen=True)
class ListedFile:
    path: str
    size: int | None  # None for a stream
    explicit: bool  # named by the user, not found in a folder


def list_files(paths: Sequence[str | Path], skipped: list[UnusableFile]) -> list[ListedFile]:
    seen: set[object] = set()
    files = []
    for path in map(str, paths):
        if path == STDIN:
            files += [] if STDIN in seen else [ListedFile(STDIN, None, True)]
            seen.add(STDIN)
            continue
        try:
            files += _walk(path, seen, skipped)
        except OSError as error:
            raise DnarchiveError(
                f"Cannot read {printable(path)}: {error.strerror}. Check the path and its permissions."
            ) from None
    return files


def _walk(top: str, seen: set[object], skipped: list[UnusableFile]) -> Iterator[ListedFile]:
    waiting = [top]
    while waiting:
        path = waiting.pop()
        try:
            status = os.stat(path)
            if (identity := file_identity(path, status)) in seen:
                continue
            seen.add(identity)
            if stat.S_ISDIR(status.st_mode):
                waiting += [os.path.join(path, name) for name in sorted(os.listdir(path), reverse=True)]
            elif stat.S_ISREG(status.st_mode) and not path.startswith(DESCRIPTOR_PATHS):
                yield ListedFile(path, status.st_size, path == top)
            elif path == top:
                yield ListedFile(path, None, True)
            else:
                skipped.append(NoReads(printable(path), "it is not a regular file."))
        except OSError as error:
            if path == top:
                raise
            skipped.append(unreadable(printable(path), error))


def unreadable(name: str, error: OSError) -> UnusableFile:
    return UnusableFile(name, f"{error.strerror or error}.", "Check the file and its permissions.")
