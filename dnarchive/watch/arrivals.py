"""The reads that have come into some folders since the last look, each once."""

import os
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from dnarchive.progress import Progress
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.counting.duplex_parents import ParentFilter
from dnarchive.reads.counting.known_reads import KnownReads, NewReads
from dnarchive.reads.faults import NoReads, UnusableFile, report_skipped
from dnarchive.reads.opening.folders import unreadable
from dnarchive.reads.pairing.read_names import NameStyle
from dnarchive.reads.parsing.other_formats import NAMED_AS_READS
from dnarchive.reads.parsing.records import Records
from dnarchive.reads.source import Source
from dnarchive.system.escaping import printable
from dnarchive.tube.designs import has_own_titles
from dnarchive.watch.growing_files import FollowedFile
from dnarchive.watch.run_folders import RunFolder, Stamp

SAMPLED_READS = 1000


class Arrivals:
    def __init__(self, folders: Sequence[RunFolder], progress: Progress) -> None:
        self._folders, self._progress = folders, progress
        self._files: dict[str, FollowedFile] = {}
        self._stamps: dict[str, Stamp] = {}
        self._designs: set[str] = set()
        self._parents = ParentFilter(untagged_wait=False)
        self.live_reads = 0  # given by the files of runs that go on, whether they were known or not
        self.live_sample = ReadBatch.of_arrays([])  # the latest of those
        self._has_told_of_mates = self._has_told_of_refusals = False

    def close(self) -> None:
        self._parents.close()

    def look(self) -> bool:
        """List the folders. Gives whether a file has come, or one that may hold reads has changed."""
        before, self._stamps = self._stamps, _look_into(self._folders)
        if self._stamps == before:
            return False
        self._files = {path: self._files.get(path) or FollowedFile(path) for path in self._stamps}
        changed = (path for path, stamp in self._stamps.items() if stamp != before.get(path))
        return any(path not in before or _may_hold_reads(self._files[path]) for path in changed)

    def growth_since_look(self) -> float:
        """Of the files of reads, as a share of their bytes. It does not count as a look."""
        now = _look_into([copy(folder) for folder in self._folders])
        return _bytes_of_reads(now) / max(_bytes_of_reads(self._stamps), 1) - 1

    @property
    def has_ended_runs(self) -> bool:
        return any(folder.listing.summaries for folder in self._folders)

    @property
    def run_has_ended(self) -> bool:
        if not all(folder.listing.summaries for folder in self._folders):
            return False
        reads_files = [path for path, file in self._files.items() if _may_hold_reads(file)]
        return all(folder.has_ended(reads_files) for folder in self._folders)

    @property
    def has_unfinished_files(self) -> bool:
        return any(file.refusal or (file.tail.holds_reads and file.tail.is_unfinished) for file in self._files.values())

    def new_reads(self, known: KnownReads, leave_nothing: bool = False, is_final: bool = False) -> Iterator[NewReads]:
        """Of the files as last listed. Unless it is to `leave_nothing`, some wait for what may still come."""
        for path, file in self._files.items():
            if os.path.basename(path).startswith(".") and not leave_nothing:
                continue  # rsync writes under such a name, and starts anew each time that the original has grown
            for records, first in file.new_records(self._stamps[path], leave_nothing, is_final):
                if has_own_titles(records):  # a design would stop the sequencer before the tube is read
                    self._tell_of_design(path)
                    continue
                if not any(folder.is_of_an_ended_run(path) for folder in self._folders):
                    self._note_live(records.reads)
                for kept in self._parents.without_parents(iter([records])):
                    yield self._fresh(kept, first, known)
        for records in self._parents.childless() if leave_nothing else ():
            yield self._fresh(records, 0, known)

    def sources(self) -> list[Source]:
        parts = (file.part(self._stamps[path].size) for path, file in self._files.items() if file.has_given_reads)
        return [Source(part.name, (part,)) for part in parts]

    def tell_of_refusals(self) -> None:
        """While the run is quiet, and so hardly has a file locked. It is no loss yet."""
        if not self._has_told_of_refusals and (refusals := self._refusals()):
            self._has_told_of_refusals = True
            self._progress.warn(f"Cannot read {refusals[0]} It is tried again at each look.")

    def _refusals(self) -> list[UnusableFile]:
        faults = (fault for folder in self._folders for fault in folder.listing.faults.items())
        unlisted = [unreadable(printable(path), error) for path, error in faults if os.path.lexists(path)]
        return unlisted + [file.refusal for file in self._files.values() if file.refusal]

    def tell_of_faults(self) -> None:
        """Once the run has ended. That a run folder holds other files than reads is no fault."""
        for file in self._files.values():
            for warning in file.warnings:
                self._progress.warn(warning)
        skipped = [one for file in self._files.values() for one in file.skipped if not isinstance(one, NoReads)]
        report_skipped(self._refusals() + skipped, self._progress)

    def _tell_of_design(self, path: str) -> None:
        if path not in self._designs:
            self._designs.add(path)
            self._progress.warn(f"{printable(path)}: this is a design, not reads, so --watch leaves it out.")

    def _note_live(self, reads: ReadBatch) -> None:
        self.live_reads += len(reads)
        self.live_sample = _latest(ReadBatch.joined([self.live_sample, _latest(reads)]))

    def _fresh(self, records: Records, first: int, known: KnownReads) -> NewReads:
        # Chunks are cut by chance here, so a name must not be read in the light of its neighbours.
        style = replace(NameStyle.of(records), separator=0)
        if style.may_have_mates and not self._has_told_of_mates:
            self._has_told_of_mates = True
            self._progress.warn("These seem to be short reads. --watch uses each alone: without it, mates are paired.")
        return known.new(style.apply(records), first)


def _look_into(folders: Sequence[RunFolder]) -> dict[str, Stamp]:
    for folder in folders:
        folder.look()
    return {path: stamp for folder in folders for path, stamp in folder.listing.files.items()}


def _latest(reads: ReadBatch) -> ReadBatch:
    return reads.take(np.arange(len(reads))[-SAMPLED_READS:])


def _bytes_of_reads(stamps: dict[str, Stamp]) -> int:
    return sum(stamp.size for path, stamp in stamps.items() if NAMED_AS_READS.search(path))


def _may_hold_reads(file: FollowedFile) -> bool:
    return file.has_given_reads or file.tail.holds_reads or bool(NAMED_AS_READS.search(file.path))
