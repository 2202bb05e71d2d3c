"""Bytes that can be read at any place: a file, a member of a tar or zip file, or what either unpacks to."""

import io
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import BinaryIO, Protocol, cast

from dnarchive.reads.opening.byte_stream import BLOCK_BYTES
from dnarchive.system.spill import no_room

MAX_CURSORS = 4  # two files of mates are read side by side
LOOK_BACK_BYTES = 4 << 20  # a member's head is read more than once
MAX_PASSES = 8  # over compressed data; members in an order that needs more are read from a copy


class Content(Protocol):
    @property
    def is_portable(self) -> bool:
        """Whether another process can read it."""

    def read_at(self, position: int, size: int) -> bytes:
        """Fewer than `size` bytes only at the end."""

    def measure(self) -> int: ...


@dataclass(frozen=True)
class DiskContent:
    path: str
    size: int
    is_portable = True

    def read_at(self, position: int, size: int) -> bytes:
        if position >= self.size:
            return b""
        with open(self.path, "rb") as file:
            file.seek(position)
            return file.read(size)

    def measure(self) -> int:
        return self.size


@dataclass(frozen=True)
class Slice:
    """Part of `whole`, between a header and a trailer that it may lack there."""

    whole: Content
    start: int
    size: int
    header: bytes = b""
    trailer: bytes = b""

    @property
    def is_portable(self) -> bool:
        return self.whole.is_portable

    def read_at(self, position: int, size: int) -> bytes:
        data = self.header[position : position + size]
        start, stop = max(0, position - len(self.header)), position + size - len(self.header)
        if (wanted := min(stop, self.size) - start) > 0:
            data += (body := self.whole.read_at(self.start + start, wanted))
            if len(body) < wanted:
                return data
        return data + self.trailer[max(0, start - self.size) : max(0, stop - self.size)]

    def measure(self) -> int:
        return len(self.header) + self.size + len(self.trailer)


class Copy:
    """In a temporary file that has no name, and that goes when this does."""

    is_portable = False

    def __init__(self, blocks: Iterable[bytes]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._size = 0
        for block in blocks:
            try:
                self._size += self._file.write(block)
            except OSError as error:
                raise no_room(error) from None

    def read_at(self, position: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(min(position, self._size))
            return self._file.read(size)

    def measure(self) -> int:
        return self._size


class _Cursor:
    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks = blocks
        self._held = bytearray()
        self.start = self.stop = 0  # of the bytes held

    def read_at(self, position: int, size: int) -> bytes:
        while self.stop < position + size and (block := next(self._blocks, None)) is not None:
            self._held += block
            self.stop += len(block)
            if (stale := min(position, self.stop) - LOOK_BACK_BYTES - self.start) > 0:
                del self._held[:stale]
                self.start += stale
        return bytes(self._held[position - self.start : position - self.start + size])


class Unpacked:
    """Compressed data only reads forwards, so a few cursors go through it, and one starts again when none can serve."""

    is_portable = False

    def __init__(self, first_pass: Iterator[bytes], read_again: Callable[[], Iterator[bytes]]) -> None:
        self._read_again = read_again
        self._cursors = [_Cursor(first_pass)]  # the one used last is last
        self._copy: Copy | None = None
        self._work = self._furthest = 0
        self._lock = threading.Lock()

    def read_at(self, position: int, size: int) -> bytes:
        with self._lock:
            behind = [cursor for cursor in self._cursors if cursor.start <= position]
            if not (behind or self._copy) and self._work > MAX_PASSES * self._furthest:
                self._copy, self._cursors = Copy(self._read_again()), []
            if self._copy:
                return self._copy.read_at(position, size)
            cursor = max(behind, key=lambda one: one.stop) if behind else _Cursor(self._read_again())
            self._cursors = [*(other for other in self._cursors if other is not cursor), cursor][-MAX_CURSORS:]
            before = cursor.stop
            data = cursor.read_at(position, size)
            self._work += cursor.stop - before
            self._furthest = max(self._furthest, cursor.stop)
            return data

    def measure(self) -> int:
        size = self._furthest
        while block := self.read_at(size, BLOCK_BYTES):
            size += len(block)
        return size


class _ContentFile(io.RawIOBase):
    def __init__(self, content: Content, largest_read: int) -> None:
        self._content, self._largest_read, self._position = content, largest_read, 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        base = 0 if whence == io.SEEK_SET else self._position if whence == io.SEEK_CUR else self._content.measure()
        if base + offset < 0:
            raise OSError("it points before its own start")
        self._position = base + offset
        return self._position

    def read(self, size: int = -1) -> bytes:
        if size < 0:
            size = max(0, self._content.measure() - self._position)
        if size > self._largest_read:
            raise OSError(f"it claims a header of {size:,} bytes")
        data = self._content.read_at(self._position, size)
        self._position += len(data)
        return data


def as_file(content: Content, largest_read: int = 64 << 20) -> BinaryIO:
    """For libraries, which would read whatever size a damaged header claims."""
    return cast(BinaryIO, _ContentFile(content, largest_read))


def occurrences(content: Content, magic: bytes, start: int) -> Iterator[int]:
    """Each place of `magic`, from `start` on."""
    while len(window := content.read_at(start, 1 << 16)) >= len(magic):
        found = window.find(magic)
        while found >= 0:
            yield start + found
            found = window.find(magic, found + 1)
        start += len(window) + 1 - len(magic)
