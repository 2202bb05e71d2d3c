"""Reads that show a descriptor's tag."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNKNOWN, reverse_complement
from dnarchive.codes.edit_distance import best_match
from dnarchive.codes.windows import BOUNDED, OPEN, Span, Windows
from dnarchive.decode.find_archives.tags import TagHits
from dnarchive.decode.values.fold import Fold
from dnarchive.decode.values.located import MARGIN
from dnarchive.decode.values.used_bases import ROOM, unmarked
from dnarchive.format.descriptor import BODY, TAG_LENGTH, Descriptor
from dnarchive.format.profile import LENGTHS
from dnarchive.reads.batch import ReadBatch

_CONTEXT = LENGTHS[-1] + 120  # bases kept on each side of the longest payload, to learn flanks and neighbours from
_END_PROBE = 32  # bases that find a payload's end


class TaggedRead(NamedTuple):
    """A read that may hold a descriptor, turned so that the tag reads forwards."""

    read: np.ndarray
    reverse: bool
    tag: int
    edits: int
    body_start: int
    read_id: int
    skipped: int  # bases of the whole read, turned alike, that come before `read`
    size: int  # of the whole read

    @property
    def holds_body(self) -> bool:
        """All of it but the last few bases, which the checksum can find."""
        return len(self.read) - self.body_start >= BODY.length - 3

    def unfolded(self, fold: Fold | None = None) -> "TaggedRead | None":
        """As two pasted mates, by default of equal length. None if it cannot be: such mates show a tag forwards."""
        fold = fold or Fold(self.size, self.size // 2)
        if self.reverse or not self.size == len(self.read) == fold.size:
            return None
        one = self._replace(read=fold.unfold(self.read), size=self.size + 1)
        if self.body_start <= fold.first:
            return one
        return one._replace(read=reverse_complement(one.read), reverse=True, body_start=self.body_start - fold.first)

    def has_room_beside(self, length: int) -> bool:
        """Whether the whole read may hold a further payload of this length."""
        start = self.skipped + self.body_start - TAG_LENGTH
        return max(start, self.size - start - length) >= ROOM * length

    def place_of(self, payload: np.ndarray) -> Span:
        """Where the descriptor's `payload` lies in the whole read, as that came."""
        start = max(0, self.body_start - TAG_LENGTH)
        edits, size = best_match(payload[-_END_PROBE:], self.read[start : start + len(payload) + MARGIN])
        start += self.skipped
        end = min(self.size, start + (size if edits <= _END_PROBE // 4 else len(payload)))
        return (self.size - end, self.size - start) if self.reverse else (start, end)


class TaggedBatch(NamedTuple):
    """Reads that no known archive explains, and the tags among them."""

    reads: ReadBatch
    hits: TagHits
    first_id: int  # that of read 0; the others count on from it
    steps: np.ndarray | None = None  # from that to each read's id, if they were picked from several batches

    def tagged_read(self, hit: int) -> TaggedRead:
        place, edits, tag, strand, end = (int(column[hit]) for column in self.hits)
        read = self.reads[place]
        start, stop = max(0, end - TAG_LENGTH - _CONTEXT), end + LENGTHS[-1] + _CONTEXT
        kept = unmarked(read[max(0, len(read) - stop) : len(read) - start] if strand else read[start:stop])
        kept = reverse_complement(kept) if strand else kept
        read_id = self.first_id + (place if self.steps is None else int(self.steps[place]))
        return TaggedRead(kept, bool(strand), tag, edits, end - start, read_id, start, len(read))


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
    count, size, unknown = len(reads), BODY.length + MARGIN, bytes([UNKNOWN])
    behind = b"".join(one.read[one.body_start : one.body_start + size].tobytes().ljust(size, unknown) for one in reads)
    rows = np.full((count, MARGIN + size), UNKNOWN, np.uint8)
    rows[:, MARGIN:] = np.frombuffer(behind, np.uint8).reshape(count, size)
    return Windows(rows, np.full((count, 2), (MARGIN, size), np.int32), np.full((count, 2), (BOUNDED, OPEN), np.uint8))
