"""Find the reads of descriptors: those that show a tag, and the fragments that overlap such reads."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, GAP, UNKNOWN, reverse_complement
from dnarchive.codes.edit_distance import best_match, pattern_masks
from dnarchive.codes.kmers import kmer_bits
from dnarchive.codes.lanes import least_words, load_words, splat_words, word
from dnarchive.codes.windows import BOUNDED, OPEN, Span, Windows
from dnarchive.decode.values.located import PADDING, Fold
from dnarchive.decode.values.used_bases import ROOM, unmarked
from dnarchive.format.descriptor import BODY, BODY_CODES, TAG_LENGTH, TAGS, Descriptor
from dnarchive.format.profile import LENGTHS
from dnarchive.jit import kernel, u64
from dnarchive.reads.batch import ReadBatch

SURE_TAG = 1
CLEAR_TAG = 4  # edits; about one foreign read in a thousand comes so close
FAINT_TAG = 6  # about one in ten does, but it takes this to see most tags at 24% errors
LONG_READ, SEGMENT = 512, 128  # a long read is searched in segments of about so many bases, each for its best hit
_OVERLAP = TAG_LENGTH + FAINT_TAG
_MASKS = np.stack([pattern_masks(tag) for tag in TAGS], axis=1).astype(np.uint32)
_MASKS[UNKNOWN] = _MASKS[1] | _MASKS[2]  # N counts as C or G, so that dead cycles cost half and a read of Ns is no tag
# Row 8 × a base of one strand + the base as far from the read's other end: the tags' masks for both strands.
_BOTH_STRANDS = np.array([[*_MASKS[a], *_MASKS[b ^ 3 if b < UNKNOWN else b]] for a in range(8) for b in range(8)])

_CONTEXT = LENGTHS[-1] + 120  # bases kept on each side of the longest payload, to learn flanks and neighbours from
_END_PROBE = 32  # bases that find a payload's end
_NEARBY = np.array(sorted(range(-8, 9), key=abs))

WORD = 12
MOST_PROBES = 64
BEHIND_BODY = 24  # bases of filler, which prove a body
SMALL_RUN = 4e6  # bases; in a larger one, a read must share more than one word with a probe


class TagHits(NamedTuple):
    """The places in a batch's reads that come close to a tag."""

    read: np.ndarray
    edits: np.ndarray
    tag: np.ndarray
    strand: np.ndarray
    end: np.ndarray  # of the tag, on that strand


def spot_tags(batch: ReadBatch) -> TagHits:
    sizes = np.diff(batch.offsets)
    counts = np.where(sizes < LONG_READ, 1, sizes // SEGMENT)
    read = np.repeat(np.arange(len(batch)), counts)
    number, size, count = np.arange(len(read)) - (np.cumsum(counts) - counts)[read], sizes[read], counts[read]
    starts, stops = np.maximum(number * size // count - _OVERLAP, 0), (number + 1) * size // count
    details = np.empty((len(read), 4), np.int32)
    _spot(batch.symbols, batch.offsets[read] + starts, batch.offsets[read] + stops, _BOTH_STRANDS, details)
    edits, tag, strand, end = details.T
    hits = TagHits(read, edits, tag, strand, end + np.where(strand, size - stops, starts))
    kept = (edits <= FAINT_TAG) & ~_seen_better(hits)
    return TagHits(*(column[kept] for column in hits))


def spot_bare_bodies(batch: ReadBatch) -> TagHits:
    """In reads that were cropped of all or most of a tag: the bodies without an error, right at a read's end."""
    prints = np.stack([code.fingerprints[0, 0] for code in BODY_CODES])
    found = np.full((len(batch), 3), -1, np.int64)
    _spot_bodies(batch.symbols, batch.offsets, BODY_CODES[0].fingerprints, prints ^ prints[0], found)
    reads = np.flatnonzero(found[:, 0] >= 0)
    hits = TagHits(reads, np.zeros_like(reads), *found[reads].T)
    tagged = (TaggedBatch(batch, hits, 0).tagged_read(hit) for hit in range(len(reads)))
    bodies = ((one.tag, one.read[None, one.body_start : one.body_start + BODY.length] & 3) for one in tagged)
    are_valid = np.array([BODY_CODES[tag].parse(body).valid[0] for tag, body in bodies], np.bool_)
    return TagHits(*(column[are_valid] for column in hits))


@kernel
def _spot_bodies(
    symbols: np.ndarray, offsets: np.ndarray, fingerprints: np.ndarray, cosets: np.ndarray, found: np.ndarray
) -> None:
    """The tags' codes differ only in the sum that their words have. `found` takes a tag, a strand and a start."""
    for number in range(len(found)):
        read = symbols[offsets[number] : offsets[number + 1]]
        for start in range(min(TAG_LENGTH, len(read) - len(fingerprints) + 1)):
            forward = backward = u64(0)
            for i in range(len(fingerprints)):
                forward ^= fingerprints[i, u64(read[u64(start + i)] & BASE_MASK)]
                backward ^= fingerprints[i, u64(read[u64(len(read) - 1 - start - i)] & BASE_MASK ^ 3)]
            for tag in range(len(cosets)):
                if cosets[tag] == forward or cosets[tag] == backward:
                    found[number, 0], found[number, 1], found[number, 2] = tag, cosets[tag] == backward, start


def _seen_better(hits: TagHits) -> np.ndarray:
    """Where two segments overlap, both may show one tag."""
    same = (np.diff(hits.read) == 0) & (np.diff(hits.strand) == 0) & (np.abs(np.diff(hits.end)) < TAG_LENGTH)
    worse = np.zeros(len(hits.read), np.bool_)
    worse[1:] = same & (np.diff(hits.edits) >= 0)
    worse[:-1] |= same & (np.diff(hits.edits) < 0)
    return worse


@kernel
def _spot(symbols: np.ndarray, starts: np.ndarray, stops: np.ndarray, both: np.ndarray, details: np.ndarray) -> None:
    """Myers' search for every tag on both strands at once: lane t is tag t, and lane 8 + t its other strand.

    `details` takes the edits, tag, strand and end of each segment's best hit.
    """
    for number in range(len(details)):
        read = symbols[starts[number] : stops[number]]
        up, down, edits, best = splat_words(0xFFFFFFFF), splat_words(0), splat_words(TAG_LENGTH), splat_words(1 << 30)
        for j in range(len(read)):
            match = load_words(both, 8 * (read[j] & BASE_MASK) + (read[len(read) - 1 - j] & BASE_MASK))
            across = (((match & up) + up) ^ up) | match
            rise, fall = down | (across | up) ^ 0xFFFFFFFF, up & across
            edits = edits + (rise >> TAG_LENGTH - 1 & 1) - (fall >> TAG_LENGTH - 1 & 1)
            rise, fall, match = rise << 1, fall << 1, match | down
            up, down = fall | (match | rise) ^ 0xFFFFFFFF, rise & match
            best = least_words(best, edits << 24 | j + 1)
        winner = 0
        for other in range(16):
            winner = other if word(best, other) < word(best, winner) else winner
        details[number, 0], details[number, 3] = word(best, winner) >> 24, word(best, winner) & 0xFFFFFF
        details[number, 1], details[number, 2] = winner & 7, winner >> 3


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

    @property
    def body_as_read(self) -> bytes:
        """Its base codes, if it had no insertion or deletion."""
        return (self.read[self.body_start : self.body_start + BODY.length] & BASE_MASK).tobytes()

    @property
    def gap(self) -> int:
        """Its place, or -1."""
        return (self.read & BASE_MASK).tobytes().find(GAP)

    def with_gap_of(self, bases: int) -> "TaggedRead":
        """With so many unknown bases between its mates. Below 0, they overlap."""
        gap, unknown = self.gap, np.full(max(bases, 0), UNKNOWN, np.uint8)
        if gap < self.body_start:
            return self
        return self._replace(read=np.concatenate([self.read[:gap], unknown, self.read[gap + 1 - min(bases, 0) :]]))

    @property
    def as_it_came(self) -> np.ndarray:
        return reverse_complement(self.read) if self.reverse else self.read

    def rewritten(self, read: np.ndarray, reverse: bool, payload: np.ndarray) -> "TaggedRead":
        """With a whole other `read` of this payload, as it came."""
        read = reverse_complement(read) if reverse else read
        end = best_match(payload[TAG_LENGTH : TAG_LENGTH + BODY.length], read)[1]
        body_start = _body_start(read, payload[: 2 * TAG_LENGTH], end - BODY.length)
        return self._replace(read=read, reverse=reverse, body_start=body_start, size=len(read))

    def anchored(self) -> "TaggedRead":
        """With the body where the tag fits best without gaps. A tag whose last bases are bad seems to end early."""
        return self._replace(body_start=_body_start(self.read, TAGS[self.tag], self.body_start))

    def in_other_mate(self) -> "TaggedRead | None":
        """For a read with a gap. Mates that overlap, and were only joined, show the tag twice."""
        gap = self.gap
        start, stop = (gap + 1, len(self.read)) if self.body_start <= gap else (0, gap)
        edits, end = best_match(TAGS[self.tag], self.read[start:stop])
        return self._replace(edits=edits, body_start=start + end) if edits <= FAINT_TAG else None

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
        edits, size = best_match(payload[-_END_PROBE:], self.read[start : start + len(payload) + PADDING])
        start += self.skipped
        end = min(self.size, start + (size if edits <= _END_PROBE // 4 else len(payload)))
        return (self.size - end, self.size - start) if self.reverse else (start, end)


def _body_start(read: np.ndarray, start: np.ndarray, about: int) -> int:
    """Where, within a few bases of `about`, the `start` of a descriptor's payload has most bases right."""
    padded = np.full(len(read) + 8 * TAG_LENGTH, UNKNOWN, np.uint8)
    padded[4 * TAG_LENGTH : -4 * TAG_LENGTH] = read & BASE_MASK
    places = max(about, 0) + _NEARBY
    fits = (padded[places[:, None] + 3 * TAG_LENGTH + np.arange(len(start))] == start).sum(axis=1)
    return max(0, int(places[fits.argmax()]))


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
    count, size, unknown = len(reads), BODY.length + PADDING, bytes([UNKNOWN])
    behind = b"".join(one.read[one.body_start : one.body_start + size].tobytes().ljust(size, unknown) for one in reads)
    rows = np.full((count, PADDING + size), UNKNOWN, np.uint8)
    rows[:, PADDING:] = np.frombuffer(behind, np.uint8).reshape(count, size)
    return Windows.as_read(
        rows, np.full((count, 2), (PADDING, size), np.int32), np.full((count, 2), (BOUNDED, OPEN), np.uint8)
    )


def descriptor_probes(consensus: ReadBatch) -> list[np.ndarray]:
    """The tags, and the descriptors' starts in these contigs, the clearest and longest first."""
    batch = TaggedBatch(consensus, spot_tags(consensus), 0)
    tagged = [batch.tagged_read(hit) for hit in np.flatnonzero(batch.hits.edits <= CLEAR_TAG).tolist()]
    tagged.sort(key=lambda one: (one.edits, one.body_start - len(one.read)))
    size = TAG_LENGTH + BODY.length + BEHIND_BODY
    return [*TAGS, *(one.read[max(0, one.body_start - TAG_LENGTH) :][:size] for one in tagged[:MOST_PROBES])]


def probe_words(probes: Iterable[np.ndarray]) -> np.ndarray:
    return kmer_bits(probes, WORD)


def recruited(batch: ReadBatch, words: np.ndarray, run_bases: int) -> np.ndarray:
    """The reads that share a stretch with a probe, the longer the more bases the whole run has."""
    is_recruited = np.zeros(len(batch), np.bool_)
    _recruit(batch.symbols, batch.offsets, words, 1 + int(np.log2(1 + run_bases / SMALL_RUN) / 2), is_recruited)
    return np.flatnonzero(is_recruited)


@kernel
def _recruit(
    symbols: np.ndarray, offsets: np.ndarray, words: np.ndarray, in_a_row: int, is_recruited: np.ndarray
) -> None:
    for number in range(len(is_recruited)):
        word = known = hits = most = 0
        for j in range(offsets[number], offsets[number + 1]):
            symbol = symbols[u64(j)]
            word, known = (word << 2 | symbol & 3) & (4**WORD - 1), 0 if symbol & UNKNOWN else known + 1
            hits = (hits + 1) * (words[u64(word >> 3)] >> (word & 7) & (known >= WORD))
            most = max(most, hits)
        is_recruited[number] = most >= in_a_row
