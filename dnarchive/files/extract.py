"""From a recovered container to files: read the manifest, verify each file, and only then give it its name."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from dnarchive.files.destination import Blocked, Content, Destination
from dnarchive.files.salvage import find_remains, write_remains
from dnarchive.files.selection import select
from dnarchive.format.compression import DamagedStream, Method, decompress
from dnarchive.format.container import read_container
from dnarchive.format.manifest import Entry
from dnarchive.format.received import ByteRange, Received

Status = Literal[
    "restored",  # verified and written
    "verified",  # verified, with no folder to write to
    "present",  # verified, and an identical file was already in its place
    "salvaged",  # not verified; its remains are written under another name
    "lost",  # not verified
    "skipped",  # not selected
    "blocked",  # verified, but something is in its way
]
FAILED: tuple[Status, ...] = ("salvaged", "lost", "blocked")


@dataclass(frozen=True)
class FileOutcome:
    name: str
    size: int
    sha256: str  # in hex, as the manifest has it
    status: Status
    path: Path | None = None
    missing: tuple[ByteRange, ...] = ()
    note: str = ""


@dataclass(frozen=True)
class Extraction:
    manifest_read: bool
    files: tuple[FileOutcome, ...]
    complete: bool  # the manifest was read, and every selected file is verified and in place


def verifies(data: np.ndarray, row_bytes: int, row_known: np.ndarray, only: Sequence[str] = ()) -> bool:
    """Whether the manifest can be read and every selected file matches its SHA-256. Writes nothing."""
    received = _received(data, row_bytes, row_known)
    listing = read_container(received)
    if listing is None:
        return False
    selected = select([entry for entry, _ in listing], only)
    wanted = [(entry, offset) for entry, offset in listing if entry.name in selected]
    if any(received.missing(offset, offset + entry.stored_size) for entry, offset in wanted):
        return False
    return all(_matches(received, entry, offset) for entry, offset in wanted)


class Extractor:
    """Writes the files of each archive in a tube into one folder. With no folder, it only verifies them.

    `only` holds glob patterns over stored names. A folder that matches brings its content.
    """

    def __init__(
        self, directory: Path | None, *, force: bool = False, salvage: bool = False, only: Sequence[str] = ()
    ) -> None:
        self._destination = None if directory is None else Destination(Path(directory), force)
        self._salvage = salvage
        self._only = tuple(only)

    def extract(self, data: np.ndarray, row_bytes: int, row_known: np.ndarray, label: str) -> Extraction:
        """Extract one archive. `label` sets its files apart from those of the same name in earlier archives."""
        extraction = self._extract_archive(_received(data, row_bytes, row_known), label)
        if self._destination is not None:
            self._destination.sync()
        return extraction

    def _extract_archive(self, received: Received, label: str) -> Extraction:
        listing = read_container(received)
        if listing is None:
            return Extraction(False, self._salvage_container(received, label), False)
        entries = [entry for entry, _ in listing]
        selected = select(entries, self._only)
        outcomes = [
            self._extract_file(received, entry, offset, label) if entry.name in selected else _outcome(entry, "skipped")
            for entry, offset in listing
            if not entry.is_folder
        ]
        outcomes += self._finish_folders(entries, selected, label)
        return Extraction(True, tuple(outcomes), not any(outcome.status in FAILED for outcome in outcomes))

    def _extract_file(self, received: Received, entry: Entry, offset: int, label: str) -> FileOutcome:
        gaps = received.missing(offset, offset + entry.stored_size)
        if gaps or not _matches(received, entry, offset):
            return self._salvage_file(received, entry, offset, label, _lost(entry, gaps))
        if self._destination is None:
            return _outcome(entry, "verified")
        content = Content(_pieces(received, entry, offset), entry.size, entry.sha256, entry.mtime, entry.executable)
        try:
            path, written = self._destination.put(entry.text, label, content)
        except Blocked as reason:
            return replace(_outcome(entry, "blocked"), note=str(reason))
        renamed = path != self._destination.directory / entry.text
        note = f"Its name was taken earlier in this run, so it is at {path}." if renamed else ""
        return replace(_outcome(entry, "restored" if written else "present"), path=path, note=note)

    def _salvage_file(
        self, received: Received, entry: Entry, offset: int, label: str, lost: FileOutcome
    ) -> FileOutcome:
        if not self._salvage or self._destination is None:
            return lost
        remains = find_remains(received, entry, offset)
        if remains is None:
            return replace(lost, note=f"{lost.note} Nothing of it can be salvaged.")
        try:
            path = write_remains(self._destination, entry.text, label, remains)
        except Blocked as reason:
            return replace(lost, note=f"{lost.note} {reason}")
        return replace(lost, status="salvaged", path=path, missing=remains.missing)

    def _salvage_container(self, received: Received, label: str) -> tuple[FileOutcome, ...]:
        if not self._salvage or self._destination is None:
            return ()
        size = len(received.data)
        whole = Entry(b"container", 0, size=size, stored_size=size, sha256=b"")
        note = "The manifest is lost, so the files cannot be told apart."
        lost = replace(_outcome(whole, "lost"), missing=received.missing(0, size), note=note)
        return (self._salvage_file(received, whole, 0, label, lost),)

    def _finish_folders(self, entries: list[Entry], selected: set[bytes], label: str) -> list[FileOutcome]:
        """Make the empty folders and set every folder's time. Returns the empty folders that are blocked."""
        if self._destination is None:
            return []
        parents = {entry.name.rpartition(b"/")[0] for entry in entries}
        folders = [entry for entry in entries if entry.is_folder]
        blocked = []
        for entry in folders:
            if entry.name in selected and entry.name not in parents:
                try:
                    self._destination.folder(entry.text, label)
                except Blocked as reason:
                    blocked.append(FileOutcome(entry.text + "/", 0, "", "blocked", note=str(reason)))
        for entry in folders:
            self._destination.date_folder(entry.text, label, entry.mtime)
        return blocked


def _received(data: np.ndarray, row_bytes: int, row_known: np.ndarray) -> Received:
    return Received(np.ascontiguousarray(data, np.uint8).ravel(), row_bytes, np.asarray(row_known, bool))


def _pieces(received: Received, entry: Entry, offset: int) -> Iterator[bytes | memoryview]:
    return decompress(entry.method, received.view(offset, offset + entry.stored_size), entry.size)


def _matches(received: Received, entry: Entry, offset: int) -> bool:
    digest = hashlib.sha256()
    try:
        for piece in _pieces(received, entry, offset):
            digest.update(piece)
    except DamagedStream:
        return False
    return digest.digest() == entry.sha256


def _outcome(entry: Entry, status: Status) -> FileOutcome:
    return FileOutcome(entry.text, entry.size, entry.sha256.hex(), status)


def _lost(entry: Entry, gaps: tuple[ByteRange, ...]) -> FileOutcome:
    if not gaps:
        return replace(_outcome(entry, "lost"), note="Its SHA-256 does not match: some of its bytes are wrong.")
    note = f"{sum(stop - start for start, stop in gaps):,} of its {entry.stored_size:,} stored bytes are missing."
    missing = gaps if entry.method is Method.STORED else ((0, entry.size),)
    return replace(_outcome(entry, "lost"), missing=missing, note=note)
