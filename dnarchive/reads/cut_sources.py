"""A large plain file is cut into pieces that each start with a record, which a cluster's workers read side by side."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain, islice, pairwise, starmap

from dnarchive.progress import SILENT
from dnarchive.reads.opening import text_encoding
from dnarchive.reads.pairing.detect_mates import has_stacked_mates
from dnarchive.reads.parse_file import parse_file
from dnarchive.reads.parsing import formats
from dnarchive.reads.parsing.formats import Format, format_of
from dnarchive.reads.parsing.records import SEQUENCE_CLASS
from dnarchive.reads.source import FileRange, Source

WINDOW_BYTES = 1 << 18  # searched for a record; without one, two pieces stay together
# A quality line may start with @ too, but then a title follows it, and no bases.
_FOUR_LINES = re.compile(rf"^@[^\n]*+\n([{SEQUENCE_CLASS}]++)\r?\n\+[^\n]*+\n([!-~]++)\r?\n".encode(), re.MULTILINE)

Starmap = Callable[[Callable[..., bool], Iterable[tuple[FileRange, FileRange]]], Iterator[bool]]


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


def pieces_of(source: Source, piece_bytes: int, distribute: Starmap = starmap) -> list[Source]:
    """Only a file whose reads need not meet each other is cut. To tell that, `distribute` may search all of it."""
    whole, *mates = source.parts
    if mates or whole.content or source.is_interleaved or not source.reads_alone:
        return [source]
    if not (cuts := cut_points(whole.path, whole.size or 0, piece_bytes)):
        return [source]
    found, points = cuts
    pieces = [replace(whole, start=start, size=stop - start, format=found) for start, stop in pairwise(points)]
    if source.may_have_later_mates and any(distribute(_has_mates_of_head, ((one, pieces[0]) for one in pieces))):
        return [source]
    return [
        replace(source, name=f"{whole.name} from {one.start}", parts=(one,), may_have_later_mates=False)
        for one in pieces
    ]


def _has_mates_of_head(piece: FileRange, first: FileRange) -> bool:
    own, head = (parse_file(part, SILENT, formats.CHUNK_BYTES) for part in (piece, first))
    with closing(own), closing(head):
        return has_stacked_mates(chain(islice(head, 1), own) if piece.start else own)
