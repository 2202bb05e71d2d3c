"""Spot the descriptor's tags in reads."""

from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, UNKNOWN
from dnarchive.codes.edit_distance import pattern_masks
from dnarchive.codes.word_lanes import least_words, load_words, splat_words, word
from dnarchive.format.descriptor import TAG_LENGTH, TAGS
from dnarchive.jit import kernel
from dnarchive.reads.batch import ReadBatch

SURE_TAG = 1
CLEAR_TAG = 4  # edits; about one foreign read in a thousand comes so close
FAINT_TAG = 6  # about one in ten does, but it takes this to see most tags at 24% errors
LONG_READ, SEGMENT = 512, 128  # a long read is searched in segments of about so many bases, each for its best hit
_OVERLAP = TAG_LENGTH + FAINT_TAG
_MASKS = np.stack([pattern_masks(tag) for tag in TAGS], axis=1).astype(np.uint32)
# Row 8 × a base of one strand + the base as far from the read's other end: the tags' masks for both strands.
_BOTH_STRANDS = np.array([[*_MASKS[a], *_MASKS[b ^ 3 if b < UNKNOWN else b]] for a in range(8) for b in range(8)])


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
