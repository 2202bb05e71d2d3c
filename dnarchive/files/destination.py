"""The output folder: where each restored file goes, and under which name, so that nothing leaves it or is lost."""

import hashlib
import itertools
import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from dnarchive.format.compression import Piece
from dnarchive.format.limits import MAX_PART_BYTES
from dnarchive.system.output import NO_ROOM, StagedFile, write_error
from dnarchive.system.paths import Identity, file_identity, is_link, long_path
from dnarchive.system.syncing import make_folders, sync_folder

MAX_EXTENSION_BYTES = 16  # a longer ending is not an extension worth keeping last

_NOT_UTF8 = r"[\udc80-\udcff]"  # as Python holds such bytes
# Separators, drive letters, streams, endings that Windows drops, and the first letter of a device's name.
_ON_WINDOWS = r'[\x00-\x1f\\:*?"<>|]|[. ]\Z|^(?=(con|conin\$|conout\$|prn|aux|nul|(com|lpt)[0-9¹²³]) *(\.|\Z)).'
_FORBIDDEN = {"win32": f"{_ON_WINDOWS}|{_NOT_UTF8}", "darwin": _NOT_UTF8}

# The years 1902 to 9999. Tools fail on times outside them, so such a file keeps the time of its restore.
SANE_TIMES = range(-(2**31), 253_402_300_800)


def allowed_name(part: str) -> str:
    """With each character that this system forbids spelt as in a URL: `12:30.txt` is `12%3A30.txt` on Windows."""
    if sys.platform not in _FORBIDDEN:
        return part
    allowed = re.sub(_FORBIDDEN[sys.platform], lambda found: f"%{ord(found[0]) & 0xFF:02X}", part, flags=re.I)
    # A name that is cut short may have a forbidden ending.
    return part if allowed == part else allowed_name(with_tag(allowed, ""))


def with_tag(part: str, tag: str) -> str:
    """`tag` goes before the extension."""
    stem, extension = os.path.splitext(part)
    if len(os.fsencode(extension)) > MAX_EXTENSION_BYTES:
        stem, extension = part, ""
    return with_ending(stem, tag + extension)


def with_ending(part: str, ending: str) -> str:
    """`part` and then `ending`, with `part` cut short if the two would be too long for a name."""
    while len(os.fsencode(part + ending)) > MAX_PART_BYTES:
        part = part[:-1]
    return part + ending


class Blocked(Exception):
    """A file cannot be put in its place. The message says why."""


@dataclass(frozen=True)
class FileContent:
    """A file to write. `pieces` is read only if it has to be written."""

    pieces: Iterable[Piece]
    size: int
    sha256: bytes
    mtime: int | None = None
    executable: bool = False


class Destination:
    """One run's output folder, which several archives may share."""

    def __init__(self, directory: Path, force: bool) -> None:
        self.directory = directory
        self._force = force
        self.replaceable: set[Path] = set()  # even without `force`
        # What this run has put in place, not by name, since a file system may take two spellings for one name.
        self._ours: set[Identity] = set()
        self._folders: dict[tuple[str, str], Path] = {}
        self._folder_times: dict[Path, int] = {}  # the latest that any archive gives
        self._unsynced: set[Path] = set()

    def folder(self, name: str, label: str) -> Path:
        """Make the folder `name` of the archive `label`, with its parents. No link is followed."""
        if (label, name) in self._folders:
            return self._folders[label, name]
        path = self._root()
        parts = name.split("/") if name else []
        for depth, part in enumerate(parts, 1):
            key = label, "/".join(parts[:depth])
            if key not in self._folders:
                with _placing(path / allowed_name(part)):
                    self._folders[key] = self._make_folder(path, part, label)
                self._unsynced |= {path, self._folders[key]}
            path = self._folders[key]
        return path

    def put(self, name: str, label: str, content: FileContent, is_older: bool = False) -> tuple[Path, bool]:
        """Put a file in place, or beside it if it `is_older`. Returns its path, and whether it had to be written."""
        parent, _, part = name.rpartition("/")
        folder = self.folder(parent, label)
        with _placing(folder / allowed_name(part)):
            for path, found in itertools.islice(_candidates(folder, part, label), is_older, None):
                present = found is not None and _is_identical(path, found, content)
                if present or found is None or _identity(path, found) not in self._ours:
                    break
            if not present:
                self._check_replaceable(path, found)
                _write(path, content, replace=found is not None)
            self._ours.add(_identity(path, path.lstat()))
        self._unsynced.add(folder)  # also for a file that is present, which a killed run may have left
        return path, not present

    def why_renamed(self, name: str, path: Path) -> str:
        """Of a file that `put` gave this path. Empty if that is its stored name."""
        if any(allowed_name(part) != part for part in name.split("/")):
            return f"This system does not allow its name, so it is at {path}."
        is_in_place = path == Path(long_path(self.directory / name))
        return "" if is_in_place else f"Its name was taken earlier in this run, so it is at {path}."

    def date_folder(self, name: str, label: str, mtime: int) -> None:
        """Set a folder's time, if it was made. Call it last, since writing into a folder changes its time."""
        if path := self._folders.get((label, name)):
            self._folder_times[path] = max(mtime, self._folder_times.get(path, mtime))
            _set_time(path, self._folder_times[path])
            self._unsynced.add(path)

    def sync(self) -> None:
        """Make the names and times given so far survive a power cut. Call it before they are reported."""
        while self._unsynced:
            folder = self._unsynced.pop()
            try:
                sync_folder(folder)
            except OSError as error:
                raise write_error(folder, error) from error

    def _root(self) -> Path:
        try:
            make_folders(self.directory)
        except OSError as error:
            raise write_error(self.directory, error) from error
        return self.directory

    def _make_folder(self, parent: Path, part: str, label: str) -> Path:
        for path, found in _candidates(parent, part, label):
            if found is None:
                path.mkdir()
            elif is_link(found):
                raise Blocked(f"{path} is a link, which is never followed. Remove it, or restore elsewhere.")
            elif not stat.S_ISDIR(found.st_mode):
                if _identity(path, found) in self._ours:
                    continue
                raise Blocked(f"{path} is a file, where a folder belongs. Move it, or restore elsewhere.")
            break
        self._ours.add(_identity(path, path.lstat()))
        return path

    def _check_replaceable(self, path: Path, found: os.stat_result | None) -> None:
        if found is not None and stat.S_ISDIR(found.st_mode):
            raise Blocked(f"{path} is a folder, where a file belongs. Move it, or restore elsewhere.")
        if found is not None and not (self._force or path in self.replaceable):
            raise Blocked(f"{path} already exists and differs. Use --force to overwrite it, or restore elsewhere.")


def _candidates(folder: Path, part: str, label: str) -> Iterator[tuple[Path, os.stat_result | None]]:
    """`a.txt`, `a.LABEL.txt`, `a.LABEL-2.txt` and so on, each with what is there now."""
    part = allowed_name(part)
    for attempt in itertools.count():
        tag = label if attempt == 1 else f"{label}-{attempt}"
        path = Path(long_path(folder / (with_tag(part, f".{tag}") if attempt else part)))
        try:
            found = path.lstat()
        except FileNotFoundError:
            found = None
        yield path, found


def _write(path: Path, content: FileContent, replace: bool) -> None:
    with StagedFile(path.parent, str(path), 0o777 if content.executable else 0o666) as staged:
        for piece in content.pieces:
            staged.file.write(piece)
        if content.mtime is not None and content.mtime in SANE_TIMES:
            staged.set_time(content.mtime)
        staged.publish(path, replace=replace)
    if sys.platform == "win32" and content.mtime is not None:  # where closing a file may change its time
        _set_time(path, content.mtime)


def _set_time(path: Path, mtime: int) -> None:
    if mtime in SANE_TIMES:
        with suppress(OSError, OverflowError):
            os.utime(path, (mtime, mtime))


def _is_identical(path: Path, found: os.stat_result, content: FileContent) -> bool:
    if not stat.S_ISREG(found.st_mode) or found.st_size != content.size:
        return False
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest() == content.sha256
    except PermissionError:
        return False


def _identity(path: Path, found: os.stat_result) -> Identity:
    return file_identity(path, found, any_spelling=True)


@contextmanager
def _placing(path: Path) -> Iterator[None]:
    """A full disk ends the run. Any other refusal concerns one file."""
    try:
        yield
    except OSError as error:
        if error.errno in NO_ROOM:
            raise write_error(path, error) from error
        raise Blocked(f"Cannot write {path}: {error.strerror or error}.") from error
