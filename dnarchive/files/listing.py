"""The files in a recovered container. Each can verify itself and give its bytes, or what is left of them."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from dnarchive.errors import DnarchiveError
from dnarchive.files.destination import Destination, FileContent, with_ending
from dnarchive.format.compression import DamagedStream, Method, Piece, decompress
from dnarchive.format.container import read_container
from dnarchive.format.manifest import Entry
from dnarchive.format.received import ByteRange, Received
from dnarchive.format.solid_tar import Member, TarReader, is_solid


@dataclass(frozen=True)
class Remains:
    content: FileContent
    missing: tuple[ByteRange, ...]


def with_zeros(stored: memoryview, gaps: tuple[ByteRange, ...]) -> Remains | None:
    """A file that is stored as it is, with zeros in its gaps. None if nothing is left."""
    return None if gaps == ((0, len(stored)),) else Remains(_measured(lambda: _zero_filled(stored, gaps)), gaps)


def until_damage(pieces: Callable[[], Iterator[Piece]]) -> FileContent:
    """What a compressed file gives before its stream fails."""

    def readable() -> Iterator[Piece]:
        with suppress(DamagedStream):
            yield from pieces()

    return _measured(readable)


def start_of_file(start: FileContent, size: int) -> Remains | None:
    """The first bytes of a file of `size` bytes, or None if there are none."""
    return Remains(start, ((start.size, size),) if start.size < size else ()) if start.size else None


def write_remains(destination: Destination, name: str, label: str, remains: Remains) -> Path:
    """Write `NAME.LABEL.partial`, and its missing ranges in `NAME.LABEL.missing`."""
    parent, slash, part = name.rpartition("/")
    path, _ = destination.put(parent + slash + with_ending(part, f".{label}.partial"), label, remains.content)
    lines = ["# Missing bytes: the first, counted from 0, and the one after the last. The rest is not verified.\n"]
    lines += [f"{start}\t{stop}\n" for start, stop in remains.missing]
    listing = _measured(lambda: iter(["".join(lines).encode()]))
    destination.put(parent + slash + with_ending(part, f".{label}.missing"), label, listing)
    return path


def _measured(pieces: Callable[[], Iterator[Piece]]) -> FileContent:
    digest, size = hashlib.sha256(), 0
    for piece in pieces():
        digest.update(piece)
        size += len(piece)
    return FileContent(pieces(), size, digest.digest())


def _zero_filled(stored: memoryview, gaps: tuple[ByteRange, ...]) -> Iterator[Piece]:
    position = 0
    for start, stop in gaps:
        yield stored[position:start]
        yield bytes(stop - start)
        position = stop
    yield stored[position:]


class Damage(NamedTuple):
    """Why a file does not verify."""

    note: str
    missing: tuple[ByteRange, ...] = ()


WRONG_BYTES = Damage("Its SHA-256 does not match: some of its bytes are wrong.")


@dataclass(frozen=True, slots=True)
class SeparateFile:
    """An entry of the manifest, with its own stored bytes and SHA-256."""

    entry: Entry
    received: Received
    offset: int

    def gaps(self) -> tuple[ByteRange, ...]:
        return self.received.missing(self.offset, self.offset + self.entry.stored_size)

    def pieces(self) -> Iterator[Piece]:
        """Up to the first gap. Raises DamagedStream if that is not all."""
        stop = gaps[0][0] if (gaps := self.gaps()) else self.entry.stored_size
        yield from decompress(self.entry.method, self.received.view(self.offset, self.offset + stop), self.entry.size)

    def damage(self) -> Damage | None:
        if gaps := self.gaps():
            missing = sum(stop - start for start, stop in gaps)
            note = f"{missing:,} of its {self.entry.stored_size:,} stored bytes are missing."
            return Damage(note, gaps if self.entry.method is Method.STORED else ((0, self.entry.size),))
        digest = hashlib.sha256()
        try:
            for piece in self.pieces():
                digest.update(piece)
        except DamagedStream:
            return WRONG_BYTES
        return None if digest.digest() == self.entry.sha256 else WRONG_BYTES

    def remains(self) -> Remains | None:
        if self.entry.method is Method.STORED:
            return with_zeros(self.received.view(self.offset, self.offset + self.entry.stored_size), self.gaps())
        return start_of_file(until_damage(self.pieces), self.entry.size)


@dataclass(frozen=True, slots=True)
class SolidFile:
    """A member of a solid archive's tar. It verifies if the whole tar does."""

    member: Member
    reader: TarReader  # shared by all members, so they give their bytes once, and in order
    verified: bool

    @property
    def entry(self) -> Entry:
        return self.member.entry if self.verified else replace(self.member.entry, sha256=b"")

    def pieces(self) -> Iterator[Piece]:
        return self.reader.content(self.member)

    def damage(self) -> Damage | None:
        return None if self.verified else Damage("Its solid archive is damaged.", ((0, self.member.entry.size),))

    def remains(self) -> Remains | None:
        entry = self.member.entry
        return start_of_file(FileContent(self.pieces(), self.member.bytes_read, entry.sha256), entry.size)


StoredFile = SeparateFile | SolidFile


class Listing(NamedTuple):
    files: Sequence[StoredFile]  # and folders, in order
    broken_tar: tuple[Entry, Damage] | None = None  # of a solid archive; `files` are then those before the damage


def read_entries(received: Received) -> list[SeparateFile] | None:
    """What the manifest lists, or None if it is lost."""
    listed = read_container(received)
    return None if listed is None else [SeparateFile(entry, received, offset) for entry, offset in listed]


def list_files(stored: Sequence[SeparateFile]) -> Listing:
    """The user's files: the manifest's entries, or the members of the tar that stands for them."""
    if not is_solid([file.entry for file in stored]):
        return Listing(stored)
    [tar] = stored
    scan, members, refusal = TarReader(tar.pieces()), [], None
    try:
        for member in scan.members():
            members.append(member)
    except DnarchiveError as error:
        refusal = error
    verified = not tar.gaps() and scan.matches(tar.entry.sha256)
    if verified and refusal:  # in a tar that does not verify, a fault is only where the damage begins
        raise refusal
    reader = TarReader(tar.pieces())
    files = [SolidFile(member, reader, verified) for member in members]
    if verified:
        return Listing(files)
    note, missing = tar.damage() or WRONG_BYTES
    note += " It holds all files of a solid archive, which verify only together."
    if refusal:
        note += " Those after the damage cannot be listed."
    return Listing(files, (tar.entry, Damage(note, missing)))
