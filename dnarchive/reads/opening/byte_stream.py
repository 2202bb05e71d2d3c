"""The bytes of a file, a range of it or a stream, as they are stored."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO, cast

from dnarchive.progress import SILENT, Progress

STDIN = "-"
BLOCK_BYTES = 1 << 20  # read at a time


class ByteStream:
    """A reader that can look ahead, and that counts each byte towards the progress once."""

    def __init__(self, file: BinaryIO, progress: Progress, seekable: bool, start: int = 0, stop: int | None = None):
        self.file = file
        self.seekable = seekable
        self.position = start
        self._progress = progress
        self._stop = stop
        self._counted = start
        self._ahead = b""

    def read(self, size: int) -> bytes:
        """Fewer than `size` bytes only at the end."""
        data = self.peek(size)
        self._ahead = self._ahead[len(data) :]
        self.position += len(data)
        self.count_to(self.position)
        return data

    def peek(self, size: int) -> bytes:
        if self._stop is not None:
            size = min(size, self._stop - self.position)
        while len(self._ahead) < size and (more := self.file.read(size - len(self._ahead))):
            self._ahead += more
        return self._ahead[:size]

    def unread(self, data: bytes) -> None:
        """Put back the bytes read last."""
        self._ahead = data + self._ahead
        self.position -= len(data)

    def seek(self, position: int) -> None:
        self.position = self.file.seek(position)
        self._ahead = b""

    def skip_to(self, magic: bytes) -> bool:
        """Stop just before the next `magic`. False if there is none."""
        while len(window := self.read(1 << 16)) >= len(magic):
            if (found := window.find(magic)) >= 0:
                self.unread(window[found:])
                return True
            self.unread(window[1 - len(magic) :])
        return False

    def count_to(self, position: int) -> None:
        if position > self._counted:
            self._progress.advance(position - self._counted)
            self._counted = position


class _BlockFile(io.RawIOBase):
    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks = filter(None, blocks)
        self._block = io.BytesIO()

    def read(self, size: int = -1) -> bytes:
        if data := self._block.read(size):
            return data
        self._block = io.BytesIO(next(self._blocks, b""))
        return self._block.read(size)


def stream_of(blocks: Iterator[bytes]) -> ByteStream:
    return ByteStream(cast(BinaryIO, _BlockFile(blocks)), SILENT, seekable=False)


@contextmanager
def open_stream(
    path: str, progress: Progress, is_stream: bool = False, start: int = 0, stop: int | None = None
) -> Iterator[ByteStream]:
    if path == STDIN:
        yield ByteStream(sys.stdin.buffer, progress, seekable=False)
        return
    with open(path, "rb") as file:
        if start:
            file.seek(start)
        yield ByteStream(file, progress, not is_stream, start, stop)
