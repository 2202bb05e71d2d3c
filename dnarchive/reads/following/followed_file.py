"""One file of a live run. Its faults are kept to the run's end, since until then it may only be half written."""

import os
from collections.abc import Iterator

from dnarchive.progress import SILENT
from dnarchive.reads.faults import Relay, UnusableFile
from dnarchive.reads.following.run_folder import Stamp
from dnarchive.reads.following.tail import Replaced, Tail
from dnarchive.reads.opening.folders import unreadable
from dnarchive.reads.parse_file import parse_file
from dnarchive.reads.parsing import formats
from dnarchive.reads.parsing.records import Records
from dnarchive.reads.source import FileRange
from dnarchive.reads.survey import Survey
from dnarchive.system.escaping import printable

MOST_PASSES = 3  # over a file that is only read whole, while more reads are coming

Numbered = tuple[Records, int]  # with the number of the first in its file


class FollowedFile:
    def __init__(self, path: str) -> None:
        self.path = path
        self._begin()

    def _begin(self) -> None:
        self.tail = Tail(self.path)
        self.has_given_reads = False
        self.warnings: list[str] = []
        self.skipped: list[UnusableFile] = []
        self.refusal: UnusableFile | None = None  # as while its writer has it locked
        self._tailed: Stamp | None = None  # the file as it was then
        self._read_whole: Stamp | None = None
        self._tailed_reads = self._bytes_read_whole = 0

    def part(self, size: int) -> FileRange:
        return FileRange(printable(self.path), os.path.abspath(self.path), size)

    def new_records(self, stamp: Stamp, leave_nothing: bool, is_final: bool) -> Iterator[Numbered]:
        """Some may have been given before."""
        has_changed = stamp != self._tailed
        if has_changed:
            yield from self._from_tail(stamp)
        if self.refusal or (stamp == self._read_whole and not (is_final and self.skipped)):
            return
        is_affordable = self._bytes_read_whole <= (MOST_PASSES - 1) * stamp.size and not has_changed
        if (self.tail.is_stuck and (is_affordable or leave_nothing)) or (is_final and not self.tail.is_sound):
            yield from self._from_whole(stamp)

    def _from_tail(self, stamp: Stamp) -> Iterator[Numbered]:
        self.warnings, self.skipped = [], []
        try:
            for records in self.tail.new_records():
                self.has_given_reads = True
                self._tailed_reads += len(records)
                yield records, self._tailed_reads - len(records)
        except Replaced:
            self._begin()
            yield from self._from_tail(stamp)
        except OSError as error:
            self.refusal = unreadable(printable(self.path), error)
        else:
            self._tailed, self.refusal = stamp, None

    def _from_whole(self, stamp: Stamp) -> Iterator[Numbered]:
        heard = Relay(SILENT)
        survey = Survey(heard)
        survey.add(self.part(stamp.size), explicit=False)
        self.warnings, self.skipped, self._read_whole = heard.warnings, survey.skipped, stamp
        self._bytes_read_whole += stamp.size
        for part in survey.parts.values():
            self.has_given_reads, number = True, 0
            try:
                for records in parse_file(part, heard, formats.CHUNK_BYTES):
                    yield records, number
                    number += len(records)
            except UnusableFile as error:
                self.skipped.append(error)
