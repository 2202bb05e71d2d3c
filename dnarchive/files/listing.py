"""The files in a recovered container. Each can verify itself and give its bytes, or what is left of them."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from dnarchive.errors import DnarchiveError
from dnarchive.files.destination import Destination, FileContent, with_ending
from dnarchive.files.encryption import Keys, WrongKeyError
from dnarchive.format.compression import DamagedStream, Method, Piece, decompress, decompress_all
from dnarchive.format.container import read_container
from dnarchive.format.manifest import Entry
from dnarchive.format.received import ByteRange, Received
from dnarchive.format.roles import Role, role_of
from dnarchive.format.solid_tar import Member, TarReader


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


@dataclass(frozen=True, slots=True)
class MadeFile:
    """One that is made from verified bytes, as a catalogue is whose sealed parts have been opened."""

    entry: Entry
    content: bytes

    def pieces(self) -> Iterator[Piece]:
        yield self.content

    def damage(self) -> Damage | None:
        return None

    def remains(self) -> Remains | None:
        return None


StoredFile = SeparateFile | SolidFile | MadeFile


class Listing(NamedTuple):
    files: Sequence[StoredFile]  # and folders, in order
    broken_tar: tuple[Entry, Damage] | None = None  # of a solid archive; `files` are then those before the damage
    role: Role = "files"
    encrypted: Entry | None = None  # the age file, if there is one. Unless it was opened, it is also the only file.
    wrong_key: str = ""  # why the keys did not open it

    @property
    def is_locked(self) -> bool:
        return self.encrypted is not None and [file.entry for file in self.files[:2]] == [self.encrypted]


def read_entries(received: Received) -> list[SeparateFile] | None:
    """What the manifest lists, or None if it is lost."""
    listed = read_container(received)
    return None if listed is None else [SeparateFile(entry, received, offset) for entry, offset in listed]


def list_files(stored: Sequence[SeparateFile], keys: Keys | None = None) -> Listing:
    """The user's files: the manifest's entries, or the members of the tar that stands for them."""
    role = role_of([file.entry for file in stored])
    if role == "encrypted":
        return _list_encrypted(stored[0], keys)
    if role != "solid":
        return Listing(stored, role=role)
    [tar] = stored
    files, verified, refusal = _list_tar(tar.pieces, tar.entry.sha256, not tar.gaps())
    if verified:
        return Listing(files, role=role)
    note, missing = tar.damage() or WRONG_BYTES
    note += " It holds all files of a solid archive, which verify only together."
    if refusal:
        note += " Those after the damage cannot be listed."
    return Listing(files, (tar.entry, Damage(note, missing)), role)


def _list_encrypted(file: SeparateFile, keys: Keys | None) -> Listing:
    """The plain bytes stay in memory. age has authenticated them, so they need no SHA-256 of their own."""
    locked = Listing([file], role="encrypted", encrypted=file.entry)
    if not keys or file.damage():
        return locked
    try:
        plain = memoryview(keys.decrypt(b"".join(file.pieces())))
    except WrongKeyError as reason:
        return locked._replace(wrong_key=str(reason))
    try:
        files, verified, _ = _list_tar(lambda: decompress_all(Method.XZ, plain), None, True)
    except DnarchiveError:  # its words may hold a secret name
        verified = False
    return (
        locked._replace(files=files) if verified else locked._replace(wrong_key="it holds no tar that dnarchive wrote")
    )


def _list_tar(
    pieces: Callable[[], Iterator[Piece]], sha256: bytes | None, is_whole: bool
) -> tuple[list[SolidFile], bool, DnarchiveError | None]:
    """Its members, whether it verifies, and what was refused in it if it does not."""
    scan, members, refusal = TarReader(pieces()), [], None
    try:
        for member in scan.members():
            members.append(member)
    except DnarchiveError as error:
        refusal = error
    verified = is_whole and scan.matches(sha256)
    if verified and refusal:  # in a tar that does not verify, a fault is only where the damage begins
        raise refusal
    reader = TarReader(pieces())
    return [SolidFile(member, reader, verified) for member in members], verified, refusal
