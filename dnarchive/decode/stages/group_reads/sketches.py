"""Send each window, packed, to the shards of a few of its k-mers. Windows that share one of those meet there."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNKNOWN
from dnarchive.codes.kmers import roll
from dnarchive.codes.packed_distance import WORD, pack
from dnarchive.codes.splitmix import mix_word
from dnarchive.jit import i64, kernel, u64

# A key, from the top: bits of its k-mer's hash, the k-mer's place, its strand, and the window's row in the shard.
PLACE_SHIFT, STRAND_SHIFT = 25, 24
HASH_SHIFT, ROW_MASK = PLACE_SHIFT + 9, (1 << STRAND_SHIFT) - 1
NUMBER, UNREAD = -2, -1  # the columns that follow a packed window: its number, and its unknown bases


class Sketching(NamedTuple):
    """Which k-mers of a window are its keys."""

    k: int
    first_hash: int  # of 32 bits
    hashes: int  # the k-mers with one of so many from there on
    most_keys: int  # of one window, since a repeat may have a key at every place
    words: int  # of a packed window, which is the middle of its row
    shards: int


class SketchPiece(NamedTuple):
    """What some windows send to one shard."""

    packed: np.ndarray  # uint32 (n, 2 × words + 2)
    keys: np.ndarray  # uint64


def split_by_sketch(rows: np.ndarray, which: np.ndarray, first: int, sketching: Sketching) -> list[SketchPiece]:
    """The windows that `which` picks by its bits. Row r is window `first + r`."""
    places = np.flatnonzero(np.unpackbits(which))
    packed = np.empty((len(places), 2 * sketching.words + 2), np.uint32)
    keys = np.empty(len(places) * sketching.most_keys + 1, np.uint64)
    shards, ends = np.empty(len(keys), np.uint16), np.zeros((3, sketching.shards + 1), np.int64)
    count = _list_keys(
        rows, places, first, sketching, np.empty((rows.shape[1], 2), np.uint64), packed, keys, shards, ends
    )
    np.cumsum(ends[:2], axis=1, out=ends[:2])
    sent = SketchPiece(np.empty((ends[0, -1], packed.shape[1]), np.uint32), np.empty(count, np.uint64))
    _deal(SketchPiece(packed, keys[:count]), shards, ends[:2], ends[:2].copy(), sent)
    return [
        SketchPiece(sent.packed[start[0] : stop[0]], sent.keys[start[1] : stop[1]])
        for start, stop in pairwise(ends[:2].T.tolist())
    ]


@kernel
def _list_keys(
    rows: np.ndarray,
    places: np.ndarray,
    first: int,
    sketching: Sketching,
    chosen: np.ndarray,
    packed: np.ndarray,
    keys: np.ndarray,
    shards: np.ndarray,
    sizes: np.ndarray,
) -> int:
    """Counts each shard's windows and keys in the first two rows of `sizes`, one column on."""
    k, first_hash, hashes, most_keys, words, shard_count = sketching
    skip, count = (rows.shape[1] - WORD * words) // 2, 0
    for n in range(len(places)):
        row, number = rows[places[n], skip : skip + WORD * words], first + places[n]
        packed[n, NUMBER], packed[n, UNREAD] = number, pack(row, words, number, packed[n])
        forward = backward = u64(0)
        clean_from, found = k - 1, 0
        for j in range(len(row)):
            forward, backward = roll(forward, backward, row[j], k)
            clean_from = j + k if row[j] & UNKNOWN else clean_from
            hashed = (min(forward, backward) + u64(1)) * u64(0x9E3779B97F4A7C15)
            chosen[u64(found), 0], chosen[u64(found), 1] = hashed, 2 * j + (backward < forward)
            found += (j >= clean_from) & ((hashed >> u64(32)) - u64(first_hash) < u64(hashes))
        for one in range(min(found, most_keys)):
            mixed, end, strand = mix_word(chosen[one, 0]), i64(chosen[one, 1]) >> 1, i64(chosen[one, 1]) & 1
            place = len(row) - 1 - end if strand else end + 1 - k
            shard = i64((mixed & u64(0xFFFFFFFF)) * u64(shard_count) >> u64(32))
            keys[count] = mixed >> u64(HASH_SHIFT) << u64(HASH_SHIFT) | u64(
                place << PLACE_SHIFT | strand << STRAND_SHIFT | n
            )
            shards[count], count = shard, count + 1
            sizes[0, shard + 1] += sizes[2, shard] != n + 1
            sizes[1, shard + 1] += 1
            sizes[2, shard] = n + 1
    return count


@kernel
def _deal(whole: SketchPiece, shards: np.ndarray, starts: np.ndarray, ends: np.ndarray, sent: SketchPiece) -> None:
    """A window goes to a shard once, however many of its keys do."""
    for at in range(len(whole.keys)):
        key, shard = whole.keys[at], shards[at]
        window = whole.packed[key & u64(ROW_MASK)]
        if ends[0, shard] == starts[0, shard] or sent.packed[ends[0, shard] - 1, NUMBER] != window[NUMBER]:
            target = sent.packed[ends[0, shard]]
            for column in range(len(window)):
                target[column] = window[column]
            ends[0, shard] += 1
        sent.keys[ends[1, shard]] = key & ~u64(ROW_MASK) | u64(ends[0, shard] - 1 - starts[0, shard])
        ends[1, shard] += 1
