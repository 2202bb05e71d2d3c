"""Copy streams to temporary files, for a job that reads its input twice."""

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from dnarchive.errors import DnarchiveError
from dnarchive.progress import SILENT, Progress
from dnarchive.reads.faults import Relay
from dnarchive.reads.opening.byte_stream import BLOCK_BYTES, STDIN, open_stream
from dnarchive.reads.opening.folders import list_files
from dnarchive.system.escaping import printable
from dnarchive.system.leftovers import temporary_folder


@contextmanager
def spooled(paths: Sequence[str | Path], progress: Progress) -> Iterator[tuple[Sequence[str | Path], "Renaming"]]:
    """`paths` with a copy in place of each stream, and a listener. Warnings and errors name the streams."""
    streams = sorted(file.path for file in list_files(paths, []) if file.size is None)
    if not streams:
        yield paths, Renaming(progress, {})
        return
    with temporary_folder() as folder:
        # A copy's path ends as its stream's does, since names help to pair mates.
        copies = {stream: os.path.join(folder, *Path(os.path.abspath(stream)).parts[1:]) for stream in streams}
        progress.stage("Copying the stream", None, "B")
        _copy_all(copies, progress)
        renaming = Renaming(progress, copies)
        try:
            yield [copies.get(str(path), path) for path in paths], renaming
        except DnarchiveError as error:
            raise DnarchiveError(renaming.renamed(str(error))) from None


def _copy_all(copies: dict[str, str], progress: Progress) -> None:
    """All at once, since one writer may fill two pipes by turns."""
    failures = []

    def copy(stream: str, listener: Progress) -> None:
        try:
            os.makedirs(os.path.dirname(copies[stream]), exist_ok=True)
            with open_stream(stream, listener, is_stream=True) as data, open(copies[stream], "wb") as file:
                while block := data.read(BLOCK_BYTES):
                    file.write(block)
        except OSError as error:
            failures.append(f"Cannot copy {_name(stream)} to a temporary file: {error.strerror}. Give a file instead.")

    first, *others = copies
    threads = [threading.Thread(target=copy, args=(stream, SILENT), daemon=True) for stream in others]
    for thread in threads:
        thread.start()
    copy(first, progress)
    for thread in threads:
        if not failures:
            thread.join()
    if failures:
        raise DnarchiveError(failures[0])


def _name(stream: str) -> str:
    return "standard input" if stream == STDIN else printable(stream)


class Renaming(Relay):
    def __init__(self, listener: Progress, copies: dict[str, str]) -> None:
        super().__init__(listener)
        self._copies = copies

    def renamed(self, message: str) -> str:
        for stream, copy in self._copies.items():
            message = message.replace(copy, _name(stream))
        return message

    def warn(self, message: str) -> None:
        super().warn(self.renamed(message))
