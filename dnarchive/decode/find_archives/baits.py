"""Fish for the fragments of descriptors: first with the tags, and then with what is known to lie behind them."""

from collections.abc import Iterable

import numpy as np

from dnarchive.bases import UNKNOWN, reverse_complement
from dnarchive.decode.find_archives.tagged_reads import TaggedBatch
from dnarchive.decode.find_archives.tags import CLEAR_TAG, spot_tags
from dnarchive.format.descriptor import BODY, TAG_LENGTH, TAGS
from dnarchive.jit import kernel, u64
from dnarchive.reads.batch import ReadBatch

WORD = 12
MOST_BAITS = 64
BEHIND_BODY = 24  # bases of filler, which prove a body
SMALL_RUN = 4e6  # bases; in a larger one, a read must share more than one word with a bait


def baits_from(consensus: ReadBatch) -> list[np.ndarray]:
    """The tags, and the descriptors' starts in these contigs, the clearest and longest first."""
    batch = TaggedBatch(consensus, spot_tags(consensus), 0)
    tagged = [batch.tagged_read(hit) for hit in np.flatnonzero(batch.hits.edits <= CLEAR_TAG).tolist()]
    tagged.sort(key=lambda one: (one.edits, one.body_start - len(one.read)))
    size = TAG_LENGTH + BODY.length + BEHIND_BODY
    return [*TAGS, *(one.read[max(0, one.body_start - TAG_LENGTH) :][:size] for one in tagged[:MOST_BAITS])]


def bait_words(baits: Iterable[np.ndarray]) -> np.ndarray:
    """A bit for each word, set for those of either strand."""
    bits = np.zeros(4**WORD // 8, np.uint8)
    for bait in baits:
        for strand in bait, reverse_complement(bait):
            words = np.lib.stride_tricks.sliding_window_view(strand & 3, WORD) @ 4 ** np.arange(WORD - 1, -1, -1)
            np.bitwise_or.at(bits, words >> 3, (1 << (words & 7)).astype(np.uint8))
    return bits


def caught(batch: ReadBatch, words: np.ndarray, run_bases: int) -> np.ndarray:
    """The reads that share a stretch with a bait, the longer the more bases the whole run has."""
    is_caught = np.zeros(len(batch), np.bool_)
    _catch(batch.symbols, batch.offsets, words, 1 + int(np.log2(1 + run_bases / SMALL_RUN) / 2), is_caught)
    return np.flatnonzero(is_caught)


@kernel
def _catch(symbols: np.ndarray, offsets: np.ndarray, words: np.ndarray, in_a_row: int, is_caught: np.ndarray) -> None:
    for number in range(len(is_caught)):
        word = known = hits = most = 0
        for j in range(offsets[number], offsets[number + 1]):
            symbol = symbols[u64(j)]
            word, known = (word << 2 | symbol & 3) & (4**WORD - 1), 0 if symbol & UNKNOWN else known + 1
            hits = (hits + 1) * (words[u64(word >> 3)] >> (word & 7) & (known >= WORD))
            most = max(most, hits)
        is_caught[number] = most >= in_a_row
