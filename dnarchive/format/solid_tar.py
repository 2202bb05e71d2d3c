"""A solid archive: its manifest lists one tar, which holds the files. kit/container.md gives the layout."""

import hashlib
import tarfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from dnarchive.errors import DnarchiveError
from dnarchive.format import limits
from dnarchive.format.compression import DamagedStream, Piece
from dnarchive.format.manifest import Entry, EntryChecker
from dnarchive.format.roles import TIMES

SOLID_TIME = TIMES["solid"]  # the tar's, in the manifest

BLOCK_BYTES = tarfile.BLOCKSIZE
END_OF_TAR = bytes(2 * BLOCK_BYTES)
AS_BYTES = "latin-1"  # passes a name's bytes through tarfile, whatever the locale


class Member(NamedTuple):
    entry: Entry  # with the SHA-256 of the bytes that were read
    offset: int  # of its content in the tar
    bytes_read: int  # less than its size if the tar ends within it


def member_pieces(entry: Entry, content: Iterable[Piece]) -> Iterator[Piece]:
    """One file or folder as a tar holds it. The GNU form takes any name, size and time."""
    header = tarfile.TarInfo(entry.name.decode(AS_BYTES))
    header.type = tarfile.DIRTYPE if entry.is_folder else tarfile.REGTYPE
    header.mode = 0o755 if entry.is_folder or entry.executable else 0o644
    header.size, header.mtime = entry.size, entry.mtime
    yield header.tobuf(tarfile.GNU_FORMAT, AS_BYTES)
    yield from content
    yield bytes(_padded(entry.size) - entry.size)


def member_bytes(entry: Entry) -> int:
    """The size of `member_pieces`."""
    name_bytes = len(entry.name) + entry.is_folder
    long_name = BLOCK_BYTES + _padded(name_bytes + 1) if name_bytes > tarfile.LENGTH_NAME else 0
    return long_name + BLOCK_BYTES + _padded(entry.size)


def _padded(size: int) -> int:
    return size + -size % BLOCK_BYTES


class TarReader:
    """Reads a tar forwards while it is decompressed. A damaged one ends early.

    `tarfile` parses single headers only: its own reader would take a long name or a pax header of any size into memory.
    """

    def __init__(self, pieces: Iterator[Piece]) -> None:
        self._pieces = pieces
        self._held = memoryview(b"")
        self._position = 0
        self._digest = hashlib.sha256()
        self._damaged = False

    def members(self) -> Iterator[Member]:
        """Raises DnarchiveError at the first thing that an archive may not hold."""
        checker = EntryChecker()
        while entry := self._next_entry():
            checker.add(entry)
            offset, digest = self._position, hashlib.sha256()
            for piece in self._read(entry.size):
                digest.update(piece)
            yield Member(replace(entry, sha256=digest.digest()), offset, self._position - offset)
            self._take(_padded(entry.size) - entry.size)
        if any(bytes(piece).strip(b"\0") for piece in self._read(limits.MAX_CONTENT_BYTES)):
            raise _malformed("it goes on after its end")

    def content(self, member: Member) -> Iterator[Piece]:
        """Members can be asked for in their order only."""
        self._skip(member.offset - self._position)
        yield from self._read(member.bytes_read)

    def matches(self, sha256: bytes | None) -> bool:
        """Read to the end, and tell whether the whole tar has this SHA-256 or, with None, is undamaged."""
        self._skip(limits.MAX_CONTENT_BYTES + 1)
        return not self._damaged and sha256 in (None, self._digest.digest())

    def _next_entry(self) -> Entry | None:
        block = self._take(BLOCK_BYTES)
        if block == bytes(BLOCK_BYTES):
            return None
        header = _parse(block)
        name = header.name.encode(AS_BYTES)
        if header.type == tarfile.GNUTYPE_LONGNAME:
            if header.size > limits.MAX_NAME_BYTES + len(b"/\0"):
                raise _malformed(f"a name is longer than {limits.MAX_NAME_BYTES:,} bytes")
            name = self._take(_padded(header.size)).rstrip(b"\0")
            header = _parse(self._take(BLOCK_BYTES))
        if header.type == tarfile.REGTYPE:
            return Entry(name, int(header.mtime), executable=bool(header.mode & 0o100), size=header.size)
        if header.type == tarfile.DIRTYPE and not header.size:
            return Entry(name.removesuffix(b"/"), int(header.mtime), is_folder=True)
        raise _malformed("it holds something other than plain files and folders")

    def _take(self, count: int) -> bytes:
        data = b"".join(self._read(count))
        if len(data) < count:
            raise _malformed("it ends early")
        return data

    def _skip(self, count: int) -> None:
        for _ in self._read(count):
            pass

    def _read(self, count: int) -> Iterator[memoryview]:
        """Up to `count` bytes."""
        while count and self._refill():
            piece, self._held = self._held[:count], self._held[count:]
            self._position += len(piece)
            count -= len(piece)
            yield piece

    def _refill(self) -> bool:
        """Whether any bytes are left."""
        if not self._held:
            try:
                self._held = memoryview(next(filter(len, self._pieces), b""))
            except DamagedStream:
                self._damaged = True
            self._digest.update(self._held)
        return bool(self._held)


def _parse(block: bytes) -> tarfile.TarInfo:
    try:
        header = tarfile.TarInfo.frombuf(block, AS_BYTES, "strict")
    except tarfile.HeaderError:
        raise _malformed("a header cannot be read") from None
    if header.size < 0:
        raise _malformed("a size is negative")
    return header


def _malformed(fault: str) -> DnarchiveError:
    return DnarchiveError(f"The solid archive's tar is malformed: {fault}. dnarchive did not write it.")
