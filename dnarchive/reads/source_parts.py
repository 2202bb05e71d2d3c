"""A worker reads a source that cannot be cut, such as a compressed file, a part in each task.

The reader stays open from one task to the next. Reading always gives the same batches, so a task that finds no reader
opens the source again, and skips the parts before its own.
"""

import threading
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, field
from typing import NamedTuple

from dnarchive.progress import Progress
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.read_batches import read_run
from dnarchive.reads.source import Source

IDLE_SECONDS = 600  # after which a reader is closed, in case its client has died
TURN_SECONDS = 0.1  # that a task gives the one before it, which another thread may have started a moment later


class Reading(NamedTuple):
    restore: str  # tells the restores on one cluster apart
    sources: tuple[Source, ...]  # several only if their reads must meet, as copies must
    eager: bool
    part_bases: int


@dataclass
class ReadingNotes(Progress):
    """It listens to the reading, whose warnings and progress the client passes on."""

    warnings: list[str] = field(default_factory=list)
    bytes_read: float = 0
    is_last: bool = False

    def warn(self, message: str) -> None:
        self.warnings.append(message)

    def advance(self, amount: float) -> None:
        self.bytes_read += amount

    def taken(self, is_last: bool) -> "ReadingNotes":
        """Those so far, which it then forgets."""
        notes, self.warnings, self.bytes_read = ReadingNotes(self.warnings, self.bytes_read, is_last), [], 0
        return notes


class Part(NamedTuple):
    batches: list[ReadBatch]
    notes: ReadingNotes


def read_part(reading: Reading, number: int) -> Part:
    """Past the source's end, parts are empty."""
    key = reading.restore, reading.sources[0].parts[0].path
    return _readers.setdefault(key, _Reader(key, reading)).read(number)


def close_readers(restore: str) -> None:
    """Without waiting for one that is at work."""
    for (owner, _), reader in _readers.copy().items():
        if owner == restore:
            reader.close_after(0)


class _Reader:
    def __init__(self, key: tuple[str, str], reading: Reading) -> None:
        self._key, self._reading = key, reading
        self._parts, self._next = _parts_of(reading), 0
        self._turn = threading.Condition()
        self._wanted: list[int] = []  # by the tasks that wait or read
        self._is_busy = False
        self._timer: threading.Timer | None = None
        self._idle_seconds: float = IDLE_SECONDS

    def read(self, number: int) -> Part:
        """Tasks on several threads take turns, in the order of their parts."""
        with self._turn:
            self._wanted.append(number)
            self._turn.wait_for(lambda: self._next >= number, TURN_SECONDS)
            self._turn.wait_for(lambda: not self._is_busy and number == min(self._wanted))
            self._is_busy = True
        try:
            return self._skip_to(number)
        except BaseException:
            self._rewind()  # so that a later part fails too, and does not seem to lie past the end
            raise
        finally:
            with self._turn:
                self._wanted.remove(number)
                self._is_busy = False
                self._turn.notify_all()
                self.close_after(self._idle_seconds)

    def close_after(self, seconds: float) -> None:
        with self._turn:
            if self._timer:
                self._timer.cancel()
            self._idle_seconds, self._timer = seconds, threading.Timer(seconds, self._close_if_idle)
            self._timer.daemon = True
            self._timer.start()

    def _skip_to(self, number: int) -> Part:
        if number < self._next:
            self._rewind()
        for part in self._parts:
            self._next += 1
            if self._next > number:
                return part
        return Part([], ReadingNotes(is_last=True))

    def _rewind(self) -> None:
        self._parts.close()
        self._parts, self._next = _parts_of(self._reading), 0

    def _close_if_idle(self) -> None:
        with self._turn:
            if not self._wanted:
                self._rewind()
                _readers.pop(self._key, None)


_readers: dict[tuple[str, str], _Reader] = {}


def _parts_of(reading: Reading) -> Generator[Part, None, None]:
    """It opens the source only when the first is drawn."""
    notes, batches = ReadingNotes(), []
    with closing(read_run(reading.sources, notes, reading.eager)) as read:
        for batch in read:
            batches.append(batch)
            if sum(len(one.symbols) for one in batches) >= reading.part_bases:
                yield Part(batches, notes.taken(is_last=False))
                batches = []
    yield Part(batches, notes.taken(is_last=True))
