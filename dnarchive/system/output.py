"""Output files that appear whole or not at all, and never replace another file unasked."""

import errno
import io
import os
import stat
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from dnarchive.errors import DnarchiveError
from dnarchive.system import leftovers
from dnarchive.system.paths import file_identity
from dnarchive.system.processes import writing_to_stdout
from dnarchive.system.syncing import sync_file, sync_folder

STDOUT = "-"
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
RETRY_SECONDS = (0.01, 0.04, 0.15, 0.8)  # on Windows, the pauses while a virus scanner may hold a new file


def check_output(path: str | Path, force: bool = False) -> None:
    """Refuse, before any work is done, an output that `atomic_output` would refuse."""
    if str(path) == STDOUT or _is_stream(path):
        return
    if os.path.isdir(path) or str(path).endswith(("/", os.sep)):
        raise DnarchiveError(f"{path} is a folder. Give the name of a file to write.")
    if os.path.exists(path) and not os.path.isfile(path):
        raise DnarchiveError(f"{path} is not an ordinary file. Choose another name.")
    if os.path.lexists(path) and not force:
        raise _exists_error(path)
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.isdir(folder):
        raise DnarchiveError(f"Cannot write {path}: there is no folder {folder}. Create it first.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise DnarchiveError(f"Cannot write {path}: its folder is read-only. Choose another place.")


def check_outputs(paths: Sequence[str | Path], force: bool = False) -> None:
    """`check_output` for each of a command's outputs, of which no two may be the same file."""
    for number, path in enumerate(paths):
        check_output(path, force)
        if os.path.realpath(path) in map(os.path.realpath, paths[:number]) and str(path) != os.devnull:
            raise DnarchiveError(f"{path} is named for two outputs. Give each its own file.")


def check_not_input(path: str | Path, inputs: Iterable[str | Path | None], or_inside: bool = False) -> None:
    """Refuse an output that would replace one of the inputs or, with `or_inside`, a file in one of their folders."""
    if str(path) == STDOUT or not os.path.isfile(path):
        return
    for source in inputs:
        if source and str(source) != STDOUT and os.path.exists(source):
            if _are_the_same(source, path):
                raise DnarchiveError(f"{path} is the input itself. Choose another name for the output.")
            if or_inside and any(_are_the_same(source, folder) for folder in Path(path).resolve().parents):
                raise DnarchiveError(f"{path} is among the inputs, in {source}. Put the output outside that folder.")


@contextmanager
def atomic_output(path: str | Path, force: bool = False) -> Iterator[BinaryIO]:
    """A binary file that gets the name `path` only if the block ends without an exception.

    `-` is standard output. It, pipes and devices such as /dev/null are written as the data comes.
    """
    check_output(path, force)
    if str(path) == STDOUT:
        with writing_to_stdout():
            yield sys.stdout.buffer
        with _writing("standard output"), writing_to_stdout():
            sys.stdout.buffer.flush()
    elif _is_stream(path):
        with _writing(path):
            descriptor = os.open(path, os.O_WRONLY | os.O_APPEND)
        with _buffered(descriptor, path) as stream:
            yield stream
    else:
        target = Path(os.path.realpath(path))
        with _writing(path):
            staged = StagedFile(target.parent, str(path))
        with staged:
            yield staged.file
            with _writing(path):
                with suppress(OSError):  # a private file stays private when it is replaced
                    staged.set_mode(target.stat().st_mode & 0o777)
                staged.publish(target, replace=force)
                sync_folder(target.parent)


def write_error(path: str | Path, error: OSError) -> DnarchiveError:
    """A short message for a failed write."""
    remedy = "Free some space, or write elsewhere." if error.errno in NO_ROOM else "Choose another place."
    if sys.platform == "win32" and isinstance(error, PermissionError):
        remedy = "Close any program that has it open, or choose another place."
    return DnarchiveError(f"Cannot write {path}: {error.strerror or error}. {remedy}")


class StagedFile:
    """A file in `folder` that has no proper name until `publish`, and vanishes if it never gets one.

    On Linux it has no name at all, so that even SIGKILL leaves nothing. Elsewhere it has a hidden one.
    `shown_as` stands for it in messages.
    """

    def __init__(self, folder: Path, shown_as: str, mode: int = 0o666) -> None:
        self._hidden = folder / f".dnarchive-{os.urandom(8).hex()}.tmp"
        descriptor = _open_nameless(folder, mode)
        self._nameless = descriptor is not None
        if descriptor is None:
            flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
            descriptor = os.open(self._hidden, flags, mode)
        self._descriptor = descriptor
        self._withdraw = leftovers.register(self._abandon)
        # The descriptor outlives `file`, which a wrapper such as TextIOWrapper may close.
        self.file: BinaryIO = _buffered(descriptor, shown_as, closefd=False)

    def __enter__(self) -> "StagedFile":
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            with suppress(OSError, DnarchiveError):
                self.file.close()
            self._release()
        finally:
            with suppress(OSError):
                self._hidden.unlink()
            self._withdraw()

    def set_mode(self, mode: int) -> None:
        if sys.platform != "win32":  # where it could only make the file read-only, and so hard to remove
            os.chmod(self._descriptor if self._nameless else self._hidden, mode)

    def set_time(self, mtime: int) -> None:
        """Call it after the last write. A time that the file system refuses is not applied."""
        self.file.flush()
        with suppress(OSError, OverflowError):
            os.utime(self._descriptor if self._nameless else self._hidden, (mtime, mtime))

    def publish(self, target: Path, *, replace: bool) -> None:
        """Sync the file, and give it its name in one step. The name is safe once the caller has synced the folder.

        Raises FileExistsError if the name is taken and not to be replaced.
        """
        self.file.close()
        sync_file(self._descriptor)
        if self._nameless:
            try:
                _link_descriptor(self._descriptor, target)
                return
            except FileExistsError:
                if not replace:
                    raise
            _link_descriptor(self._descriptor, self._hidden)
        self._release()  # Windows does not rename an open file
        if sys.platform == "win32":  # where a plain rename never replaces
            _rename_patiently(os.replace if replace else os.rename, self._hidden, target)
        elif replace:
            os.replace(self._hidden, target)
        else:
            _rename_unless_taken(self._hidden, target)

    def _abandon(self) -> None:
        if sys.platform == "win32":  # which does not delete an open file
            self._release()
        self._hidden.unlink()

    def _release(self) -> None:
        descriptor, self._descriptor = self._descriptor, -1
        if descriptor >= 0:
            os.close(descriptor)


class _ExplainedFile(io.FileIO):
    """Names the output in write errors, which could otherwise be taken for errors of the input."""

    shown_as = ""

    def write(self, data: Any) -> int:
        with _writing(self.shown_as):
            return super().write(data)


def _buffered(descriptor: int, shown_as: str | Path, closefd: bool = True) -> BinaryIO:
    raw = _ExplainedFile(descriptor, "wb", closefd=closefd)
    raw.shown_as = str(shown_as)
    return io.BufferedWriter(raw)


@contextmanager
def _writing(path: str | Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise  # the reader has seen enough, which needs no message
    except FileExistsError:
        raise _exists_error(path) from None
    except OSError as error:
        raise write_error(path, error) from error


def _exists_error(path: str | Path) -> DnarchiveError:
    return DnarchiveError(f"{path} already exists. Choose another name, or use --force to overwrite it.")


def _are_the_same(*paths: str | Path) -> bool:
    return len({file_identity(path, os.stat(path), any_spelling=True) for path in paths}) == 1


def _is_stream(path: str | Path) -> bool:
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False
    return stat.S_ISCHR(mode) or stat.S_ISFIFO(mode) or str(path).startswith(("/dev/stdout", "/dev/fd/"))


def _open_nameless(folder: Path, mode: int) -> int | None:
    """A descriptor of a file without a name, or None where the system cannot make one and name it later."""
    if not hasattr(os, "O_TMPFILE") or not os.path.isdir("/proc/self/fd"):
        return None
    try:
        return os.open(folder, os.O_TMPFILE | os.O_WRONLY, mode)
    except OSError:
        return None


def _link_descriptor(descriptor: int, target: Path) -> None:
    # An absolute source ignores src_dir_fd, but passing one makes Python call linkat, which can follow the link.
    os.link(f"/proc/self/fd/{descriptor}", target, src_dir_fd=descriptor, follow_symlinks=True)


def _rename_patiently(rename: Callable[[Path, Path], None], source: Path, target: Path) -> None:
    for pause in RETRY_SECONDS:
        with suppress(PermissionError):
            return rename(source, target)
        time.sleep(pause)
    rename(source, target)


def _rename_unless_taken(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except FileExistsError:
        raise
    except OSError:  # no hard links here, as on FAT: claim the name, then fill it
        os.close(os.open(target, os.O_WRONLY | os.O_CREAT | os.O_EXCL))
        try:
            os.replace(source, target)
        except OSError:
            target.unlink()
            raise
