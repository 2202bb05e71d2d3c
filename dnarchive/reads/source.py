"""What one worker reads from start to end: a file, a byte range of a file, two files of mates, or a stream."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum

from dnarchive.reads.opening.content import Content
from dnarchive.reads.opening.nesting import Nesting
from dnarchive.reads.parsing.formats import Format


@dataclass(frozen=True)
class FileRange:
    """A whole file, a byte range of one, or a member of a tar or zip file."""

    name: str  # as the user gave it
    path: str  # absolute, for workers that run elsewhere; a member's goes on from its container's
    size: int | None  # None for a stream
    start: int = 0
    format: Format | None = None  # only a range has one, since it does not start as its file does
    content: Content | None = None  # what is read in place of the path
    nesting: Nesting | None = None  # of a member
    is_workbook: bool = False
    sample: str | None = None  # only the reads that name this sample are taken


class Copies(IntEnum):
    """What the heads of a run's files show of reads that are there twice."""

    UNSEEN = 0
    EXACT = 1
    BY_NAME = 2  # trimmed or basecalled again, under names that no other read has


@dataclass(frozen=True)
class Source:
    name: str
    parts: tuple[FileRange, ...]  # one, or R1 and R2, or two streams that may be
    paired_by_order: bool = False  # R1 and R2 share no names
    may_have_later_mates: bool = False  # one file, whose head holds only first mates
    is_interleaved: bool = False  # its head holds mates
    copies: Copies = Copies.UNSEEN
    run_has_duplex: bool = False
    names_samples: bool = False  # its reads have read groups, or barcodes in their titles
    may_be_design: bool = False  # its head has no qualities, or the names that `archive` gives

    @property
    def is_stream(self) -> bool:
        return self.parts[0].size is None

    @property
    def has_mates(self) -> bool:
        """As far as the heads of its files show."""
        return len(self.parts) > 1 or self.is_interleaved

    @property
    def size(self) -> int | None:
        """Bytes on disk."""
        return None if self.is_stream else sum(part.size or 0 for part in self.parts)

    @property
    def is_portable(self) -> bool:
        """Whether a worker elsewhere can read it."""
        return not self.is_stream and all(part.content is None or part.content.is_portable for part in self.parts)

    @property
    def reads_alone(self) -> bool:
        """Whether that worker needs to know of no other source."""
        return self.is_portable and self.copies is Copies.UNSEEN and not self.run_has_duplex


@dataclass(frozen=True)
class InputFile:
    name: str
    path: str | None  # None for a stream
    size: int | None
    sha256: str = ""  # of a stream, if it was taken as it came


def input_files(sources: Iterable[Source]) -> tuple[InputFile, ...]:
    """A tar or zip file stands for its members."""
    files = {}
    for part in (part for source in sources for part in source.parts):
        name, path = part.name, part.path
        while part.nesting and not os.path.isfile(path) and "/" in name:
            name, path = name.rpartition("/")[0], path.rpartition("/")[0]
        is_file = part.size is not None and os.path.isfile(path)
        files[path] = InputFile(name, path, os.path.getsize(path)) if is_file else InputFile(name, None, None)
    return tuple(files.values())
