"""What is left of a file that does not verify, written under a name that cannot be taken for the file."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from dnarchive.files.destination import Content, Destination
from dnarchive.files.local_names import with_ending
from dnarchive.format.compression import DamagedStream, Piece
from dnarchive.format.received import ByteRange


@dataclass(frozen=True)
class Remains:
    content: Content
    missing: tuple[ByteRange, ...]


def with_zeros(stored: memoryview, gaps: tuple[ByteRange, ...]) -> Remains | None:
    """A file that is stored as it is, with zeros in its gaps. None if nothing is left."""
    return None if gaps == ((0, len(stored)),) else Remains(_measured(lambda: _zero_filled(stored, gaps)), gaps)


def until_damage(pieces: Callable[[], Iterator[Piece]]) -> Content:
    """What a compressed file gives before its stream fails."""

    def readable() -> Iterator[Piece]:
        with suppress(DamagedStream):
            yield from pieces()

    return _measured(readable)


def start_of_file(start: Content, size: int) -> Remains | None:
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


def _measured(pieces: Callable[[], Iterator[Piece]]) -> Content:
    digest, size = hashlib.sha256(), 0
    for piece in pieces():
        digest.update(piece)
        size += len(piece)
    return Content(pieces(), size, digest.digest())


def _zero_filled(stored: memoryview, gaps: tuple[ByteRange, ...]) -> Iterator[Piece]:
    position = 0
    for start, stop in gaps:
        yield stored[position:start]
        yield bytes(stop - start)
        position = stop
    yield stored[position:]
