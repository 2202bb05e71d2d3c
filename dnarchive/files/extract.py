"""From a recovered container to files: read the manifest, verify each file, and only then give it its name."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import Literal

import numpy as np

from dnarchive.files.destination import Blocked, Destination, FileContent
from dnarchive.files.encryption import Keys
from dnarchive.files.listing import Damage, Listing, SeparateFile, StoredFile, list_files, read_entries, write_remains
from dnarchive.files.selection import select
from dnarchive.format.manifest import Entry, parent_names
from dnarchive.format.received import ByteRange, Received
from dnarchive.format.roles import role_of
from dnarchive.system.paths import long_path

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
    superseded_by: str = ""  # the id of an archive with a newer version, which has the name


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
    if (role := role_of(entries)) == "solid":  # any file needs the whole tar
        return not stored[0].gaps() and not list_files(stored).broken_tar
    selected = select(entries, () if role == "encrypted" else only)
    wanted = [file for file in stored if file.entry.name in selected]
    return not any(file.gaps() for file in wanted) and not any(file.damage() for file in wanted)


def matched_patterns(data: np.ndarray, row_bytes: int, row_known: np.ndarray, only: Sequence[str]) -> frozenset[str]:
    """Those that select a stored name, as far as the names can be read. Any may select an encrypted one."""
    if not only or (stored := read_entries(_received(data, row_bytes, row_known))) is None:
        return frozenset()
    return patterns_matching(list_files(stored), only)


def open_archive(data: np.ndarray, row_bytes: int, row_known: np.ndarray, keys: Keys | None = None) -> Listing | None:
    """None if the manifest is lost."""
    stored = read_entries(_received(data, row_bytes, row_known))
    return None if stored is None else list_files(stored, keys)


def patterns_matching(listing: Listing, only: Sequence[str]) -> frozenset[str]:
    if listing.is_locked or not only:
        return frozenset(only)
    entries = [file.entry for file in listing.files]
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

    def existing(self, name: str) -> Path | None:
        """The plain file of this name that is already in the folder."""
        path = self._destination and Path(long_path(self._destination.directory / name))
        return path if path and os.path.isfile(path) and not os.path.islink(path) else None

    def allow_replacing(self, path: Path) -> None:
        if self._destination:
            self._destination.replaceable.add(path)

    def extract(
        self,
        data: np.ndarray,
        row_bytes: int,
        row_known: np.ndarray,
        label: str,
        listing: Listing | None = None,
        newer: Mapping[bytes, str] = MappingProxyType({}),
    ) -> Extraction:
        """Extract one archive, whose `listing` may have been made before.

        `label` sets its files apart from those of the same name in earlier archives, and from `newer` versions, for
        each of which that has the archive's label.
        """
        if listing := listing or open_archive(data, row_bytes, row_known):
            extraction = self._extract_archive(listing, label, newer)
        else:
            extraction = Extraction(False, self._salvage_container(_received(data, row_bytes, row_known), label), False)
        if self._destination is not None:
            self._destination.sync()
        return extraction

    def _extract_archive(self, listing: Listing, label: str, newer: Mapping[bytes, str]) -> Extraction:
        files, broken_tar = listing.files, listing.broken_tar
        entries = [file.entry for file in files]
        selected = select(entries, () if listing.is_locked else self._only)
        outcomes = [
            self._extract_file(file, label, newer.get(file.entry.name, ""))
            if file.entry.name in selected
            else _outcome(file.entry, "skipped")
            for file in files
            if not file.entry.is_folder
        ]
        outcomes += [_lost(*broken_tar)] if broken_tar else self._finish_folders(entries, selected, label)
        return Extraction(True, tuple(outcomes), not any(outcome.status in FAILED for outcome in outcomes))

    def _extract_file(self, file: StoredFile, label: str, newer: str) -> FileOutcome:
        entry = file.entry
        if damage := file.damage():
            return self._salvage_file(file, label, _lost(entry, damage))
        if self._destination is None:
            return replace(_outcome(entry, "verified"), superseded_by=newer)
        content = FileContent(file.pieces(), entry.size, entry.sha256, entry.mtime, entry.executable)
        try:
            path, written = self._destination.put(entry.text, label, content, is_older=bool(newer))
        except Blocked as reason:
            return replace(_outcome(entry, "blocked"), note=str(reason))
        note = self._destination.why_renamed(entry.text, path)
        note = f"Archive {newer} has a newer version, so this one is at {path}." if newer else note
        return replace(_outcome(entry, "restored" if written else "present"), path=path, note=note, superseded_by=newer)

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
        parents = parent_names(entries)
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
