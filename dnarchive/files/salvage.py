"""What is left of a file that does not verify, written under a name that cannot be taken for the file."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from dnarchive.files.destination import Content, Destination, with_ending
from dnarchive.format.compression import DamagedStream, Method, decompress
from dnarchive.format.manifest import Entry
from dnarchive.format.received import ByteRange, Received


@dataclass(frozen=True)
class Remains:
    content: Content
    missing: tuple[ByteRange, ...]


def find_remains(received: Received, entry: Entry, offset: int) -> Remains | None:
    """A stored file with zeros in its gaps, or a compressed one up to its first gap. None if nothing is left."""
    stored = received.view(offset, offset + entry.stored_size)
    gaps = received.missing(offset, offset + entry.stored_size)
    if gaps == ((0, entry.stored_size),):
        return None
    if entry.method is Method.STORED:
        return Remains(_measured(lambda: _zero_filled(stored, gaps)), gaps)
    start = _measured(lambda: _readable_start(entry, stored[: gaps[0][0]] if gaps else stored))
    return Remains(start, ((start.size, entry.size),) if start.size < entry.size else ()) if start.size else None


def write_remains(destination: Destination, name: str, label: str, remains: Remains) -> Path:
    """Write `NAME.LABEL.partial`, and its missing ranges in `NAME.LABEL.missing`."""
    parent, slash, part = name.rpartition("/")
    path, _ = destination.put(parent + slash + with_ending(part, f".{label}.partial"), label, remains.content)
    lines = ["# Missing bytes: the first, counted from 0, and the one after the last. The rest is not verified.\n"]
    lines += [f"{start}\t{stop}\n" for start, stop in remains.missing]
    listing = _measured(lambda: iter(["".join(lines).encode()]))
    destination.put(parent + slash + with_ending(part, f".{label}.missing"), label, listing)
    return path


def _measured(pieces: Callable[[], Iterator[bytes | memoryview]]) -> Content:
    digest, size = hashlib.sha256(), 0
    for piece in pieces():
        digest.update(piece)
        size += len(piece)
    return Content(pieces(), size, digest.digest())


def _zero_filled(stored: memoryview, gaps: tuple[ByteRange, ...]) -> Iterator[bytes | memoryview]:
    position = 0
    for start, stop in gaps:
        yield stored[position:start]
        yield bytes(stop - start)
        position = stop
    yield stored[position:]


def _readable_start(entry: Entry, stored: memoryview) -> Iterator[bytes | memoryview]:
    with suppress(DamagedStream):
        yield from decompress(entry.method, stored, entry.size)
