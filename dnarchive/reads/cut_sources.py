"""A large plain file is cut into pieces, which a cluster's workers read side by side."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain, islice, pairwise, starmap

from dnarchive.progress import SILENT
from dnarchive.reads.pairing.stacked_mates import has_stacked_mates
from dnarchive.reads.parse_file import parse_file
from dnarchive.reads.parsing import formats
from dnarchive.reads.parsing.splitting import cut_points
from dnarchive.reads.source import FileRange, Source

Starmap = Callable[[Callable[..., bool], Iterable[tuple[FileRange, FileRange]]], Iterator[bool]]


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
