"""Reads that show a descriptor's tag."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNKNOWN, reverse_complement
from dnarchive.codes.windows import BOUNDED, OPEN, Windows
from dnarchive.decode.find_archives.tags import TagHits
from dnarchive.decode.values.located import MARGIN
from dnarchive.format.descriptor import BODY, TAG_LENGTH, Descriptor
from dnarchive.format.profile import LENGTHS
from dnarchive.reads.batch import ReadBatch

_CONTEXT = 120  # bases kept beyond the longest payload, to learn flanks from


class TaggedRead(NamedTuple):
    """A read that may hold a descriptor, turned so that the tag reads forwards."""

    read: np.ndarray
    reverse: bool
    tag: int
    edits: int
    body_start: int
    read_id: int


class TaggedBatch(NamedTuple):
    """Reads that no known archive explains, and the tags among them."""

    reads: ReadBatch
    hits: TagHits
    first_id: int  # that of read 0; the others count on from it

    def tagged_read(self, hit: int) -> TaggedRead:
        place, edits, tag, strand, end = (int(column[hit]) for column in self.hits)
        read = self.reads[place]
        start, stop = max(0, end - TAG_LENGTH - _CONTEXT), end + LENGTHS[-1] + _CONTEXT
        kept = (
            reverse_complement(read[max(0, len(read) - stop) : len(read) - start])
            if strand
            else read[start:stop].copy()
        )
        return TaggedRead(kept, bool(strand), tag, edits, end - start, self.first_id + place)


@dataclass
class DescriptorOligo:
    """A decoded descriptor oligo, with reads of it."""

    descriptor: Descriptor
    payload: np.ndarray
    reads: list[TaggedRead] = field(default_factory=list)

    @property
    def body(self) -> np.ndarray:
        return self.payload[TAG_LENGTH : TAG_LENGTH + BODY.length]


def body_windows(reads: list[TaggedRead]) -> Windows:
    rows = np.full((len(reads), BODY.length + 2 * MARGIN), UNKNOWN, np.uint8)
    for row, one in zip(rows, reads, strict=True):
        behind = one.read[one.body_start : one.body_start + BODY.length + MARGIN]
        row[MARGIN : MARGIN + len(behind)] = behind
    spans = np.tile(np.array([MARGIN, MARGIN + BODY.length], np.int32), (len(rows), 1))
    return Windows(rows, spans, np.tile(np.array([BOUNDED, OPEN], np.uint8), (len(rows), 1)))
