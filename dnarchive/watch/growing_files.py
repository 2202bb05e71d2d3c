"""The whole records that a growing file has gained. Where it ends for now, the next look goes on.

A file is read by its tail if it can be, and else whole now and then. Its faults are kept to the run's end, since
until then it may only be half written: one that is not `is_sound` then goes to the usual readers.
"""

import os
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from dnarchive.progress import SILENT
from dnarchive.reads.cut_sources import is_one_record
from dnarchive.reads.faults import MAX_READ_BASES, BarrenStretch, Faults, Relay, UnusableFile
from dnarchive.reads.opening import text_encoding
from dnarchive.reads.opening.decompression import OUTPUT_STEP, Codec, codec_of
from dnarchive.reads.opening.folders import unreadable
from dnarchive.reads.parse_file import parse_file
from dnarchive.reads.parsing import bam, formats
from dnarchive.reads.parsing.fastq import FastqParser
from dnarchive.reads.parsing.records import Records
from dnarchive.reads.source import FileRange
from dnarchive.reads.survey import Survey
from dnarchive.system.escaping import printable
from dnarchive.watch.run_folders import Stamp

STEP_BYTES = 1 << 17  # read at a time. The file is closed in between, since Windows cannot rename an open one.
EDGE_BYTES = 256  # at each end of what has been read, by which a file is known to be still the same
MAGIC_BYTES = 8

MOST_PASSES = 3  # over a file that is only read whole, while more reads are coming

Numbered = tuple[Records, int]  # with the number of the first in its file


class Parser(Protocol):
    def parse(self, chunk: bytes, last: bool) -> tuple[Records, bytes]: ...


class Replaced(Exception):
    """The file no longer starts with what has been read of it."""


class Tail:
    def __init__(self, path: str) -> None:
        self.is_stuck = False  # the file is of a kind that is only read whole, or its compression is corrupt
        self._path, self._faults = path, Faults(path, SILENT)
        self._position, self._first, self._last = 0, b"", b""
        self._codec: Codec | None = None
        self._member: Any = None  # the decompressor of one that has not ended
        self._parser: Parser | None = None
        self._unparsed: list[bytes] = []
        self._barren = BarrenStretch()

    @property
    def holds_reads(self) -> bool:
        return self._parser is not None

    @property
    def is_unfinished(self) -> bool:
        """Whether it ends where no whole file does."""
        lacks_marker = isinstance(self._parser, bam.BamParser) and not self._last.endswith(bam.END_MARKER)
        return not self.is_stuck and bool(self._member or lacks_marker or any(map(bytes.strip, self._unparsed)))

    @property
    def is_sound(self) -> bool:
        return self.holds_reads and not (self.is_stuck or self.is_unfinished or self._faults.count)

    def new_records(self) -> Iterator[Records]:
        """May raise `Replaced` or `OSError`. After the latter, the next call goes on."""
        size = 0
        while (data := self._next_bytes()) and not self.is_stuck:
            for text in self._unpacked(data):
                self._unparsed.append(text)
                if (size := size + len(text)) >= (formats.CHUNK_BYTES if self._parser else text_encoding.HEAD_BYTES):
                    yield from self._parsed()
                    size = 0
                if self.is_stuck:
                    return
        yield from self._parsed()

    def _next_bytes(self) -> bytes:
        with open(self._path, "rb") as file:
            first = file.read(EDGE_BYTES)
            file.seek(self._position - len(self._last))
            if not first.startswith(self._first) or file.read(len(self._last)) != self._last:
                raise Replaced
            data = b"" if self.is_stuck or len(first) < MAGIC_BYTES else file.read(STEP_BYTES)
        if not self._position:
            self._codec = codec_of(data)
        self._position += len(data)
        self._first = self._first + data[: EDGE_BYTES - len(self._first)]
        self._last = (self._last + data[-EDGE_BYTES:])[-EDGE_BYTES:]
        return data

    def _unpacked(self, data: bytes) -> Iterator[bytes]:
        if not self._codec:
            yield data
            return
        while data or (self._member and not self._member.needs_input):
            member = self._member = self._member or self._codec.decompressor()
            try:
                text = member.decompress(data, OUTPUT_STEP)
            except Exception:  # each library has an error class of its own
                self._give_up()
                return
            data, self._member = (member.unused_data, None) if member.eof else (b"", member)
            yield text

    def _parsed(self) -> Iterator[Records]:
        if not (text := b"".join(self._unparsed)):
            return
        head = text[: text_encoding.HEAD_BYTES]
        if not (parser := self._parser or _parser_for(head, self._faults)):
            self._unparsed = [text]
            if len(head) == text_encoding.HEAD_BYTES or not _is_plain_text(head):
                self._give_up()
            return
        records, rest = parser.parse(text, False)
        found = [records]
        is_misfit = isinstance(parser, FastqParser) and parser.takes_misfits and rest.count(b"\n") == 4
        if is_one_record(rest) or (is_misfit and rest.endswith(b"\n")):
            # The parser waits to see whether more lines of qualities follow.
            found, rest = [records, parser.parse(rest, True)[0]], b""
        self._parser, self._unparsed = parser, [rest]
        longest = max(np.diff(one.reads.offsets).max(initial=0) for one in found)
        is_barren = self._barren.is_too_long([text[: len(text) - len(rest)]], longest > 0)
        if len(rest) > formats.MAX_RECORD_BYTES or longest > MAX_READ_BASES or is_barren:
            self._give_up()
        else:
            yield from filter(None, found)

    def _give_up(self) -> None:
        self.is_stuck, self._member, self._unparsed = True, None, []


def _parser_for(head: bytes, faults: Faults) -> Parser | None:
    if head.startswith(bam.BAM_MAGIC):
        return bam.BamParser(faults)
    found = formats.format_of(head) if b"\n" in head and _is_plain_text(head) else None
    return found.value(faults) if found else None


def _is_plain_text(head: bytes) -> bool:
    return b"\0" not in head and text_encoding.is_plain(head)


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
