"""From a recovered container to files: read the manifest, verify each file, and only then give it its name."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from dnarchive.files.destination import Blocked, Destination, FileContent
from dnarchive.files.listing import Damage, SeparateFile, StoredFile, list_files, read_entries, write_remains
from dnarchive.files.selection import select
from dnarchive.format.manifest import Entry
from dnarchive.format.received import ByteRange, Received
from dnarchive.format.solid_tar import is_solid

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
    sha256: str  # in hex, as the archive has it; empty if it is not known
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
    stored = read_entries(_received(data, row_bytes, row_known))
    if stored is None:
        return False
    entries = [file.entry for file in stored]
    if is_solid(entries):  # any file needs the whole tar
        return not stored[0].gaps() and not list_files(stored).broken_tar
    selected = select(entries, only)
    wanted = [file for file in stored if file.entry.name in selected]
    return not any(file.gaps() for file in wanted) and not any(file.damage() for file in wanted)


def matched_patterns(data: np.ndarray, row_bytes: int, row_known: np.ndarray, only: Sequence[str]) -> frozenset[str]:
    """Those that select a stored name, as far as the names can be read."""
    if not only or (stored := read_entries(_received(data, row_bytes, row_known))) is None:
        return frozenset()
    entries = [file.entry for file in list_files(stored)[0]]
    names = {entry.text for entry in entries}
    return frozenset(pattern for pattern in only if pattern in names or select(entries, [pattern]))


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
        stored = read_entries(received)
        if stored is None:
            return Extraction(False, self._salvage_container(received, label), False)
        files, broken_tar = list_files(stored)
        entries = [file.entry for file in files]
        selected = select(entries, self._only)
        outcomes = [
            self._extract_file(file, label) if file.entry.name in selected else _outcome(file.entry, "skipped")
            for file in files
            if not file.entry.is_folder
        ]
        outcomes += [_lost(*broken_tar)] if broken_tar else self._finish_folders(entries, selected, label)
        return Extraction(True, tuple(outcomes), not any(outcome.status in FAILED for outcome in outcomes))

    def _extract_file(self, file: StoredFile, label: str) -> FileOutcome:
        entry = file.entry
        if damage := file.damage():
            return self._salvage_file(file, label, _lost(entry, damage))
        if self._destination is None:
            return _outcome(entry, "verified")
        content = FileContent(file.pieces(), entry.size, entry.sha256, entry.mtime, entry.executable)
        try:
            path, written = self._destination.put(entry.text, label, content)
        except Blocked as reason:
            return replace(_outcome(entry, "blocked"), note=str(reason))
        note = self._destination.why_renamed(entry.text, path)
        return replace(_outcome(entry, "restored" if written else "present"), path=path, note=note)

    def _salvage_file(self, file: StoredFile, label: str, lost: FileOutcome) -> FileOutcome:
        if not self._salvage or self._destination is None:
            return lost
        remains = file.remains()
        if remains is None:
            return replace(lost, note=f"{lost.note} Nothing of it can be salvaged.")
        try:
            path = write_remains(self._destination, file.entry.text, label, remains)
        except Blocked as reason:
            return replace(lost, note=f"{lost.note} {reason}")
        return replace(lost, status="salvaged", path=path, missing=remains.missing)

    def _salvage_container(self, received: Received, label: str) -> tuple[FileOutcome, ...]:
        if not self._salvage or self._destination is None:
            return ()
        size = len(received.data)
        whole = Entry(b"container", 0, size=size, stored_size=size, sha256=b"")
        damage = Damage(
            "The manifest, which lists the files, is lost, so they cannot be told apart.", received.missing(0, size)
        )
        return (self._salvage_file(SeparateFile(whole, received, 0), label, _lost(whole, damage)),)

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


def _outcome(entry: Entry, status: Status) -> FileOutcome:
    return FileOutcome(entry.text, entry.size, entry.sha256.hex(), status)


def _lost(entry: Entry, damage: Damage) -> FileOutcome:
    return replace(_outcome(entry, "lost"), missing=damage.missing, note=damage.note)
