"""What a watched folder holds, and whether MinKNOW has finished every run in it.

Names and layout are those of Oxford Nanopore's output specification.
"""

import os
import re
import stat
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from dnarchive.errors import DnarchiveError
from dnarchive.progress import Progress
from dnarchive.system.escaping import printable
from dnarchive.system.paths import is_link

_SUMMARY = re.compile(r"final_summary.*\.txt")
_RUN_FOLDER = re.compile(r"\d{8}_\d{4}_.+_[0-9a-f]{8}")
_READS_FOLDER = re.compile(r"(fastq|bam)(_(pass|fail|skip|simplex|duplex))*")
_SIGNAL_FOLDER = re.compile(r"(pod5|fast5)(_(pass|fail|skip))?")
_PROTOCOL_ID = re.compile(r"_([0-9a-f]{8})(?:_[0-9a-f]{8}(?:_\d+)?)?\.")

MINUTES = 10  # that a folder has to appear in


class Stamp(NamedTuple):
    """It changes whenever its file does."""

    size: int
    modified: int


@dataclass
class FolderListing:
    files: dict[str, Stamp] = field(default_factory=dict)
    summaries: list[str] = field(default_factory=list)
    run_folders: list[str] = field(default_factory=list)  # named as a run's or as a part of one, or still empty
    faults: dict[str, OSError] = field(default_factory=dict)  # of what could not be looked at


class RunFolder:
    """That of one run, one of its subfolders, or an experiment's with several runs."""

    def __init__(self, path: str | Path, left_alone: Iterable[str | Path] = ()) -> None:
        self.path = os.path.normpath(path)
        self.listing = FolderListing()
        self._left_alone = {_identity(one) for one in left_alone}
        self._names_left_alone = {os.path.basename(one) for one in self._left_alone}

    def look(self) -> None:
        self.listing = FolderListing(summaries=self._summaries_above())
        seen = self._left_alone - {identity := _identity(self.path)}
        entered = [self._list(self.path, identity, seen)]
        while entered:
            if subfolder := next(entered[-1], None):
                entered.append(self._list(*subfolder, seen))
            else:
                entered.pop()

    def has_ended(self, reads_files: Collection[str]) -> bool:
        """Whether there is a final summary, and no sign of a run that lacks one."""
        listing = self.listing
        if not listing.summaries:
            return False
        finished = {_parent(summary) for summary in listing.summaries}
        around = {above for folder in finished for above in _ancestors(folder)}
        used = {os.path.dirname(path) for path in reads_files if path in listing.files} | {*listing.run_folders}
        folders = {os.path.abspath(folder) for folder in used} - around
        are_finished = all(finished.intersection(_ancestors(folder)) for folder in folders)
        return are_finished and not any(map(self._pools_a_live_run, finished))

    def is_of_an_ended_run(self, path: str) -> bool:
        summaries, above = self.listing.summaries, _ancestors(_parent(path))
        finished = next((folder for folder in map(_parent, summaries) if folder in above), None)
        if finished is None:
            return False
        return _protocol_ids([path]) <= _protocol_ids(summaries) or not self._pools_a_live_run(finished)

    def _pools_a_live_run(self, folder: str) -> bool:
        """Pooled runs share a folder, and only the ids in their files' names tell them apart."""
        inside, ended = os.path.join(folder, ""), _protocol_ids(self.listing.summaries)
        files = (path for path in self.listing.files if _is_of_one_protocol(path))
        begun = _protocol_ids(path for path in files if os.path.abspath(path).startswith(inside))
        return bool(begun & ended and begun - ended)

    def _summaries_above(self) -> list[str]:
        """Whoever watches `fastq_pass`, or a barcode's folder in it, means the run that holds it."""
        for folder in _ancestors(os.path.abspath(self.path))[:2]:
            if _READS_FOLDER.fullmatch(os.path.basename(folder)):
                with suppress(OSError):
                    run = os.path.dirname(folder)
                    return [os.path.join(run, name) for name in os.listdir(run) if _SUMMARY.fullmatch(name)]
        return []

    def _list(self, folder: str, identity: str, seen: set[str]) -> Iterator[tuple[str, str]]:
        """Adds its files to the listing, and gives its subfolders, each with its identity."""
        if identity in seen:
            return
        seen.add(identity)
        listing, own_name = self.listing, os.path.basename(folder)
        try:
            names = sorted(os.listdir(folder))
        except OSError as error:
            listing.faults[folder] = error
            return
        is_signal = folder != self.path and _SIGNAL_FOLDER.fullmatch(own_name)
        if is_signal or not names or _RUN_FOLDER.fullmatch(own_name) or _READS_FOLDER.fullmatch(own_name):
            listing.run_folders.append(folder)
        for name in () if is_signal else names:
            path = os.path.join(folder, name)
            try:
                status = os.stat(path)  # on Windows, a folder's entry keeps a file's old size while it is written
                is_linked = stat.S_ISDIR(status.st_mode) and is_link(os.lstat(path))
            except OSError as error:
                listing.faults[path] = error
                continue
            if stat.S_ISDIR(status.st_mode):
                yield path, _identity(path) if is_linked else os.path.normcase(os.path.join(identity, name))
            elif _SUMMARY.fullmatch(name):
                listing.summaries.append(path)
            elif stat.S_ISREG(status.st_mode) and not self._is_left_alone(path, name):
                listing.files[path] = Stamp(status.st_size, status.st_mtime_ns)

    def _is_left_alone(self, path: str, name: str) -> bool:
        return name in self._names_left_alone and _identity(path) in self._left_alone


def _identity(path: str | Path) -> str:
    return os.path.normcase(os.path.realpath(path))


def _parent(path: str) -> str:
    return os.path.dirname(os.path.abspath(path))


def _ancestors(folder: str) -> list[str]:
    """Itself first."""
    return [folder, *map(str, Path(folder).parents)]


def _is_of_one_protocol(path: str) -> bool:
    return path.endswith((".fastq", ".fastq.gz", ".bam")) or os.path.basename(path).startswith("sample_sheet_")


def _protocol_ids(paths: Iterable[str]) -> set[str]:
    return {found[1] for path in paths if (found := _PROTOCOL_ID.search(os.path.basename(path)))}


class MissingFolders:
    """A watched folder may be made late, or lie on a drive that drops out. Its name may also be a typo."""

    def __init__(self, paths: Sequence[str | Path], progress: Progress) -> None:
        self._paths, self._progress = paths, progress
        self._told_of: list[str | Path] = []
        self._never_seen = set(paths)

    def check(self, seconds_waited: float) -> None:
        missing = [path for path in self._paths if not os.path.isdir(path)]
        self._never_seen.intersection_update(missing)
        for path in missing:
            name, is_new = printable(str(path)), path in self._never_seen
            if is_new and seconds_waited > 60 * MINUTES:
                raise DnarchiveError(f"No folder {name} has appeared in {MINUTES} minutes. Check the path.")
            if path not in self._told_of:
                self._progress.warn(
                    f"There is no folder {name} yet. If that is a typo, press Ctrl-C. Waiting up to {MINUTES} minutes."
                    if is_new
                    else f"The folder {name} has gone. Its reads so far are kept. Waiting for it to come back."
                )
        self._told_of = missing
