"""Where a plain file can be cut, so that each piece starts with a record."""

import re

from dnarchive.reads.opening import text_encoding
from dnarchive.reads.parsing.formats import Format, format_of
from dnarchive.reads.parsing.records import SEQUENCE_CLASS

WINDOW_BYTES = 1 << 18  # searched for a record; without one, two pieces stay together
# A quality line may start with @ too, but then a title follows it, and no bases.
_FOUR_LINES = re.compile(rf"^@[^\n]*+\n([{SEQUENCE_CLASS}]++)\r?\n\+[^\n]*+\n([!-~]++)\r?\n".encode(), re.MULTILINE)


def cut_points(path: str, size: int, piece_bytes: int) -> tuple[Format, list[int]] | None:
    """The file's format and the borders of its pieces, from 0 to `size`. None if it has to be read whole."""
    with open(path, "rb") as file:
        head = file.read(text_encoding.HEAD_BYTES)
        found = format_of(head) if text_encoding.is_plain(head) and head.startswith((b"@", b">")) else None
        if found is not Format.FASTA and not (found is Format.FASTQ and _FOUR_LINES.match(head)):
            return None
        points = [0]
        for target in range(piece_bytes, size, piece_bytes):
            if target > points[-1]:
                file.seek(target - 1)
                if start := _first_record(file.read(WINDOW_BYTES), found):
                    points.append(target - 1 + start)
    return (found, [*points, size]) if len(points) > 1 else None


def is_one_record(text: bytes) -> bool:
    """Whether it is four lines of FASTQ, with all their qualities."""
    return bool((record := _FOUR_LINES.fullmatch(text)) and len(record[1]) == len(record[2]))


def _first_record(window: bytes, found: Format) -> int:
    """Where the first record after a line break starts, or 0."""
    if found is Format.FASTA:
        return window.find(b"\n>") + 1
    return next((record.start() for record in _FOUR_LINES.finditer(window, 1) if len(record[1]) == len(record[2])), 0)
