"""What one worker reads from start to end: a file, a byte range of a file, two files of mates, or a stream."""

from dataclasses import dataclass

from dnarchive.reads.parsing.formats import Format


@dataclass(frozen=True)
class FileRange:
    """A whole file, or a byte range of one."""

    name: str  # as the user gave it
    path: str  # absolute, for workers that run elsewhere
    size: int | None  # None for a stream
    start: int = 0
    format: Format | None = None  # only a range has one, since it does not start as its file does


@dataclass(frozen=True)
class Source:
    name: str
    parts: tuple[FileRange, ...]  # one, or R1 and R2, or two streams that may be

    @property
    def is_stream(self) -> bool:
        return self.parts[0].size is None

    @property
    def size(self) -> int | None:
        """Bytes on disk."""
        return None if self.is_stream else sum(part.size or 0 for part in self.parts)
