"""Spot the descriptor's tags in reads."""

from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, UNKNOWN
from dnarchive.codes.edit_distance import pattern_masks
from dnarchive.codes.word_lanes import least_words, load_words, splat_words, word
from dnarchive.format.descriptor import TAG_LENGTH, TAGS
from dnarchive.jit import kernel
from dnarchive.reads.batch import ReadBatch

CLEAR_TAG = 4  # edits; about one foreign read in a thousand comes so close
FAINT_TAG = 6  # about one in ten does, but it takes this to see most tags at 24% errors
_MASKS = np.stack([pattern_masks(tag) for tag in TAGS], axis=1).astype(np.uint32)


class TagHits(NamedTuple):
    """The reads of a batch that come close to a tag."""

    read: np.ndarray
    edits: np.ndarray
    tag: np.ndarray
    strand: np.ndarray
    end: np.ndarray  # of the tag, on that strand


def spot_tags(batch: ReadBatch) -> TagHits:
    details = _spot(batch.symbols, batch.offsets, _MASKS)
    reads = np.flatnonzero(details[:, 0] <= FAINT_TAG)
    return TagHits(reads, *details[reads].T)


@kernel
def _spot(symbols: np.ndarray, offsets: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """Myers' search for every tag on both strands at once: lane t is tag t, and lane 8 + t its other strand.

    Gives the edits, tag, strand and end of each read's best hit.
    """
    details = np.empty((len(offsets) - 1, 4), np.int32)
    both = np.zeros((64, 16), np.uint32)
    for forward in range(8):
        for backward in range(8):
            both[8 * forward + backward, :8] = masks[forward]
            both[8 * forward + backward, 8:] = masks[backward ^ 3 if backward < UNKNOWN else backward]
    for number in range(len(details)):
        read = symbols[offsets[number] : offsets[number + 1]]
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
    return details
