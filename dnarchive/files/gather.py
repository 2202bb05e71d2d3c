"""From paths to a container: list everything, check the limits, and only then read and compress."""

import hashlib
import io
import os
import stat
import sys
import tempfile
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

from dnarchive.errors import DnarchiveError
from dnarchive.files.destination import with_ending
from dnarchive.files.encryption import Lock
from dnarchive.files.shrink import THOROUGH_BYTES, Shrinker, read_pieces, shrink_stream
from dnarchive.files.solid_saving import suggest_solid
from dnarchive.format import limits
from dnarchive.format.compression import PIECE_BYTES, Method, Piece
from dnarchive.format.container import Container, build_container
from dnarchive.format.manifest import Entry, check_entries, tree_order
from dnarchive.format.roles import TIMES
from dnarchive.format.solid_tar import END_OF_TAR, SOLID_TIME, member_bytes, member_pieces
from dnarchive.progress import SILENT, Progress
from dnarchive.system.paths import is_link, long_path

STDIN = "-"
STDIN_NAME = b"stdin"
STDIN_MEMORY_BYTES = 32 << 20  # more of standard input than this waits in a temporary file
SEVERAL_INPUTS = "archive"  # names the tar of a solid archive that has no one input to be named after
_DESKTOP_FILES = (b".DS_Store", b"Thumbs.db", b"desktop.ini")  # and on macOS, those that start with `._`


@dataclass(frozen=True, slots=True)
class Input:
    path: str
    entry: Entry
    state: tuple[int, ...] = ()  # of the file when it was listed
    spool: IO[bytes] | None = None  # holds standard input, or bytes that a program gave


class _Meter:
    """Takes the size and the SHA-256 of the bytes that pass it."""

    def __init__(self) -> None:
        self._size = 0
        self._digest = hashlib.sha256()

    def measure(self, pieces: Iterator[Piece]) -> Iterator[Piece]:
        for piece in pieces:
            self._size += len(piece)
            self._digest.update(piece)
            yield piece

    def describe(self, entry: Entry) -> Entry:
        return replace(entry, size=self._size, sha256=self._digest.digest())


def pack(
    paths: Sequence[str | Path], progress: Progress = SILENT, *, solid: bool = False, lock: Lock | None = None
) -> Container:
    """Pack files and folders, each under the last part of its path. `-` is standard input.

    With `solid` they go into one tar, which is compressed as a whole. With a `lock`, that is then encrypted.
    """
    with gathered(paths, progress, is_secret=lock is not None) as inputs:
        [container] = pack_each([inputs], progress, solid, lock)
    if not (solid or lock):
        suggest_solid(container, progress)
    return container


def pack_bytes(name: str, content: bytes, progress: Progress, solid: bool) -> Container:
    """As `pack` does a file of this name whose time is 0."""
    item = Input(name, Entry(name.encode(), mtime=0, size=len(content)), spool=io.BytesIO(content))
    check_entries([item.entry])
    return pack_each([[item]], progress, solid, None)[0]


@contextmanager
def gathered(paths: Sequence[str | Path], progress: Progress, is_secret: bool) -> Iterator[list[Input]]:
    """The files and folders, as a tree in order. Standard input is read, and kept off the disk if it `is_secret`."""
    inputs = _list_inputs([os.fspath(path) for path in paths], progress)
    check_entries([item.entry for item in inputs])
    _warn_of_desktop_files(inputs, progress)
    with ExitStack() as spools:
        yield [spools.enter_context(_spooled(item, is_secret)) if item.path == STDIN else item for item in inputs]


def sha256_of(item: Input, progress: Progress) -> bytes:
    meter = _Meter()
    deque(meter.measure(_content(item, progress)), maxlen=0)
    return meter.describe(item.entry).sha256


def pack_each(
    groups: Sequence[Sequence[Input]], progress: Progress, solid: bool, lock: Lock | None, first_number: int = 0
) -> list[Container]:
    """A container for each. Encrypted files are numbered from `first_number` on, unless that is 0."""
    progress.stage("Packing files", sum(item.entry.size for inputs in groups for item in inputs) or None, "B")
    if solid or lock:
        thorough = sum(map(_tar_bytes, groups)) <= THOROUGH_BYTES
        numbers = (first_number and first_number + place for place in range(len(groups)))
        return [_pack_together(one, progress, thorough, lock, n) for one, n in zip(groups, numbers, strict=True)]
    shrinker, containers = Shrinker(progress.advance), []
    for inputs in groups:
        entries = [item.entry if item.entry.is_folder else _store(item, shrinker) for item in inputs]
        containers.append(build_container(entries, shrinker.take()))
    return containers


def pack_index(name: str, content: bytes) -> Container:
    method, stored = shrink_stream([content], len(content), thorough=len(content) <= THOROUGH_BYTES)
    entry = Entry(name.encode(), TIMES["index"], method=method, stored_size=len(stored))
    return build_container([_describing(entry, content)], stored)


def _tar_bytes(inputs: Sequence[Input]) -> int:
    return sum(member_bytes(item.entry) for item in inputs) + len(END_OF_TAR)


def _pack_together(
    inputs: Sequence[Input], progress: Progress, thorough: bool, lock: Lock | None, number: int
) -> Container:
    size = _tar_bytes(inputs)
    limits.check_limit(size, limits.MAX_CONTENT_BYTES, "bytes, with the tar headers of --solid,")
    members, whole = [], _Meter()

    def tar() -> Iterator[Piece]:
        for item in inputs:
            meter = _Meter()
            yield from member_pieces(item.entry, meter.measure(_content(item, progress)))
            members.append(meter.describe(item.entry))
        yield END_OF_TAR

    method, stored = shrink_stream(whole.measure(tar()), size, thorough, only=Method.XZ if lock else None)
    if lock:
        stored = bytearray(lock.encrypt(bytes(stored)))
        entry = _describing(Entry(b"", TIMES["encrypted"], stored_size=len(stored)), stored)
        name = "encrypted" + f"-{number:03}" * bool(number) + f"-{entry.sha256[:3].hex()}.tar.xz.age"
    else:
        entry = whole.describe(Entry(b"", SOLID_TIME, method=method, stored_size=len(stored)))
        tops = [member.text for member in members if b"/" not in member.name]
        name = with_ending(tops[0] if len(tops) == 1 else SEVERAL_INPUTS, ".tar")
    return replace(build_container([replace(entry, name=os.fsencode(name))], stored), entries=tuple(members))


def _describing(entry: Entry, content: bytes | bytearray) -> Entry:
    return replace(entry, size=len(content), sha256=hashlib.sha256(content).digest())


def _list_inputs(paths: list[str], progress: Progress) -> list[Input]:
    if not paths:
        raise DnarchiveError("There is nothing to archive. Name a file or a folder.")
    named: dict[bytes, str] = {}
    for path in paths:
        name = _stored_name(path)
        if name in named:
            raise DnarchiveError(
                f"{named[name]} and {path} would both be stored under the same name, {os.fsdecode(name)}. "
                "Rename one, or archive a folder that holds both."
            )
        named[name] = path
    inputs = []
    for name, path in named.items():
        for item in _walk(path, name, progress):
            inputs.append(item)
            limits.check_limit(len(inputs), limits.MAX_ENTRIES, "files and folders")
    return sorted(inputs, key=lambda item: tree_order(item.entry.name))


def _warn_of_desktop_files(inputs: list[Input], progress: Progress) -> None:
    names = ((item.path, item.entry.name.rpartition(b"/")[2]) for item in inputs)
    if found := [path for path, name in names if name in _DESKTOP_FILES or name.startswith(b"._")]:
        more = f" and {len(found) - 1:,} more" if len(found) > 1 else ""
        progress.warn(
            f"Hidden files of macOS or Windows are archived too, and cost oligos: {found[0]}{more}. "
            "Delete them if you do not want them."
        )


def _stored_name(path: str) -> bytes:
    if path == STDIN:
        return STDIN_NAME
    name = os.path.basename(path.rstrip("/" + os.sep))
    if name in (os.curdir, os.pardir):
        name = os.path.basename(os.path.realpath(path))
    if not name:
        raise DnarchiveError(f"{path!r} has no name to be stored under. Name the files or folders to archive.")
    return os.fsencode(name)


def _walk(top: str, top_name: bytes, progress: Progress) -> Iterator[Input]:
    if top == STDIN:
        yield Input(top, Entry(top_name, mtime=0))
        return
    waiting = [(top, top_name)]
    while waiting:
        path, name = waiting.pop()
        limits.check_name(name)
        with _reading(path):
            status = os.stat(long_path(path), follow_symlinks=path == top)
            is_folder = stat.S_ISDIR(status.st_mode) and not is_link(status)
            children = sorted(os.listdir(long_path(path)), reverse=True) if is_folder else []
        waiting += [(os.path.join(path, child), name + b"/" + os.fsencode(child)) for child in children]
        mtime = status.st_mtime_ns // 10**9
        if is_folder:
            yield Input(path, Entry(name, mtime, is_folder=True))
        elif stat.S_ISREG(status.st_mode):
            # Windows has no such bit. Python makes one up from the extension, which would give another pool there.
            executable = bool(status.st_mode & stat.S_IXUSR) and sys.platform != "win32"
            yield Input(path, Entry(name, mtime, executable=executable, size=status.st_size), _state(status))
        elif path == top:
            raise DnarchiveError(f"{path} is not a file or a folder. To archive a stream, pipe it in and name `-`.")
        else:
            progress.warn(f"Skipped {path}: it is a {'symbolic link' if is_link(status) else 'special file'}.")


def _store(item: Input, shrinker: Shrinker) -> Entry:
    start = len(shrinker.stored)
    with _opened(item) as source:
        method, sha256 = shrinker.add(source, item.entry.size)
    return replace(item.entry, method=method, stored_size=len(shrinker.stored) - start, sha256=sha256)


def _content(item: Input, progress: Progress) -> Iterator[Piece]:
    if not item.entry.is_folder:
        with _opened(item) as source:
            for piece in read_pieces(source, item.entry.size):
                yield piece
                progress.advance(len(piece))


@contextmanager
def _opened(item: Input) -> Iterator[IO[bytes]]:
    with _reading(item.path), nullcontext(item.spool) if item.spool else _unchanged(item) as source:
        yield source


@contextmanager
def _unchanged(item: Input) -> Iterator[IO[bytes]]:
    """The open file. It must be as it was listed, both before and after it is read."""
    changed = DnarchiveError(f"{item.path} changed while it was being archived. Try again when nothing writes to it.")
    no_wait = getattr(os, "O_NONBLOCK", 0)  # or a pipe that has taken the file's place would hang the open
    with open(long_path(item.path), "rb", opener=lambda path, flags: os.open(path, flags | no_wait)) as file:
        if _state(os.fstat(file.fileno())) != item.state:
            raise changed
        try:
            yield file
        except EOFError:
            raise changed from None
        file.seek(item.entry.size)
        if file.read(1) or _state(os.fstat(file.fileno())) != item.state:
            raise changed


@contextmanager
def _spooled(item: Input, is_secret: bool) -> Iterator[Input]:
    """Standard input, read to its end so that its size is known."""
    with io.BytesIO() if is_secret else tempfile.SpooledTemporaryFile(STDIN_MEMORY_BYTES) as spool:
        with _reading(item.path):
            while piece := sys.stdin.buffer.read(PIECE_BYTES):
                spool.write(piece)
                limits.check_limit(spool.tell(), limits.MAX_CONTENT_BYTES, "bytes")
        yield replace(item, entry=replace(item.entry, size=spool.tell()), spool=spool)


def _state(status: os.stat_result) -> tuple[int, ...]:
    """Only what a path and an open file agree on: not the inode number on every drive, nor the ctime on Windows."""
    return status.st_size, status.st_mtime_ns, 0 if sys.platform == "win32" else status.st_ctime_ns


@contextmanager
def _reading(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Check the path." if isinstance(error, FileNotFoundError) else "Fix that, or leave it out."
        raise DnarchiveError(f"Cannot read {path}: {error.strerror or error}. {remedy}") from error
