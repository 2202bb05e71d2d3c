"""Send each window, packed, to the shards of a few of its k-mers: its keys.

There, windows that have a key in about the same place are linked, if edit distance confirms it.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNKNOWN
from dnarchive.codes.kmers import hash_either_strand, roll
from dnarchive.codes.lanes import LANES, prefetch
from dnarchive.codes.packed_distance import WORD, PairLanes, copy_strand, measure_pairs, pack, put_pair
from dnarchive.codes.splitmix import mix_word
from dnarchive.decode.stages.group_reads.union_find import WEAK_RANK
from dnarchive.jit import i64, inline, kernel, u64

# A key, from the top: bits of its k-mer's hash, the k-mer's place, its strand, and the window's row in the shard.
PLACE_SHIFT, STRAND_SHIFT = 25, 24
HASH_SHIFT, ROW_MASK = PLACE_SHIFT + 9, (1 << STRAND_SHIFT) - 1
NUMBER, UNREAD = -2, -1  # the columns that follow a packed window: its number, and its unknown bases

CHANCE_RATE = 0.52  # edits a base between unrelated windows
# Similarities, beside the shared k-mer. Unrelated windows reach the first in at most 3 of 10⁵ pairs, the second in 10⁷.
WEAK, STRONG = 1.05, 1.4
_CHUNK = 1024  # keys; their windows fit the nearest caches
_AHEAD = 16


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
    room = np.empty(rows.shape[1], np.uint64), np.empty(rows.shape[1], np.uint8), np.empty(rows.shape[1], np.int64)
    count = _list_keys(rows, places, first, sketching, room, packed, keys, shards, ends)
    np.cumsum(ends[:2], axis=1, out=ends[:2])
    sent = SketchPiece(np.empty((ends[0, -1], packed.shape[1]), np.uint32), np.empty(count, np.uint64))
    _deal(SketchPiece(packed, keys[:count]), shards, ends[:2], ends[:2].copy(), sent)
    return [
        SketchPiece(sent.packed[start[0] : stop[0]], sent.keys[start[1] : stop[1]])
        for start, stop in pairwise(ends[:2].T.tolist())
    ]


@inline
def _hashed(both: np.uint64) -> np.uint64:
    """Of a k-mer in the high half, and its other strand in the low."""
    return hash_either_strand(both >> u64(32), both & u64(0xFFFFFFFF))


@inline
def _has_unknown(row: np.ndarray, start: int, bases: int) -> bool:
    symbols = 0
    for j in range(start, start + bases):
        symbols |= row[u64(j)]
    return bool(symbols & UNKNOWN)


@kernel
def _list_keys(
    rows: np.ndarray,
    places: np.ndarray,
    first: int,
    sketching: Sketching,
    room: tuple[np.ndarray, np.ndarray, np.ndarray],
    packed: np.ndarray,
    keys: np.ndarray,
    shards: np.ndarray,
    sizes: np.ndarray,
) -> int:
    """Counts each shard's windows and keys in the first two rows of `sizes`, one column on."""
    k, first_hash, hashes, most_keys, words, shard_count = sketching
    kmers, is_key, ends = room
    skip, count = (rows.shape[1] - WORD * words) // 2, 0
    for n in range(len(places)):
        row, number = rows[places[n], skip : skip + WORD * words], first + places[n]
        packed[n, NUMBER], packed[n, UNREAD] = number, pack(row, words, number, packed[n])
        forward, backward, taken = u64(0), u64(0), 0
        for j in range(len(row)):
            forward, backward = roll(forward, backward, row[j], k)
            kmers[j] = forward << u64(32) | backward
        for j in range(len(row)):  # this loop is vectorised
            is_key[j] = (_hashed(kmers[j]) >> u64(32)) - u64(first_hash) < u64(hashes)
        found = 0
        for j in range(k - 1, len(row)):
            ends[u64(found)] = j
            found += is_key[u64(j)]
        for end in ends[:found]:
            if taken == most_keys or _has_unknown(row, end + 1 - k, k):
                continue
            both, taken = kmers[end], taken + 1
            mixed, strand = mix_word(_hashed(both)), i64(both & u64(0xFFFFFFFF) < both >> u64(32))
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


class ShardRules(NamedTuple):
    k: int
    start: int  # of the stretch of a packed window that is compared
    stop: int
    drift: int  # bases by which a k-mer's places may differ in two reads
    reach: int  # the later keys that each is compared with at most, which caps the cost of a flood
    pair_rate: float  # edits a base between two reads of one oligo


class _Chunk(NamedTuple):
    """Keys that lie close, in their order."""

    keys: np.ndarray
    packed: np.ndarray  # the window of each, on its k-mer's strand
    parent: np.ndarray  # a union-find, so that windows which are linked already are not compared
    active: np.ndarray  # the keys that may have further neighbours
    waiting: np.ndarray  # (LANES, 2): the pairs in `lanes`
    lanes: PairLanes
    links: np.ndarray


def link_shard(pieces: list[SketchPiece], rules: ShardRules) -> np.ndarray:
    """Gives links as `LinkJoiner` takes them, between the windows' own numbers."""
    firsts = np.cumsum([0, *(len(piece.packed) for piece in pieces)]).astype(np.uint64)
    pieces = pieces[: np.count_nonzero(firsts[1:] <= ROW_MASK)]  # only a flood could pass that
    keys = np.concatenate([piece.keys + first for piece, first in zip(pieces, firsts, strict=False)])
    keys.sort()
    packed = np.concatenate([piece.packed for piece in pieces])
    keys = keys[: _drop_lone_keys(keys, rules.drift)]
    chunk = _Chunk(
        np.empty(_CHUNK, np.uint64),
        np.empty((_CHUNK, packed.shape[1]), np.uint32),
        np.empty(_CHUNK, np.int32),
        np.empty(_CHUNK, np.int32),
        np.zeros((LANES, 2), np.int32),
        PairLanes.empty(packed.shape[1] // 2 - 1),
        np.empty((2 * len(keys) + 1, 3), np.int32),
    )
    return chunk.links[: _link(keys, packed, rules, chunk)].copy()


@inline
def _are_close(key: np.uint64, later: np.uint64, drift: int) -> bool:
    return (later >> u64(PLACE_SHIFT)) - (key >> u64(PLACE_SHIFT)) <= u64(drift)


@kernel
def _drop_lone_keys(keys: np.ndarray, drift: int) -> int:
    count, follows = 0, False
    for at in range(len(keys)):
        leads = at + 1 < len(keys) and _are_close(keys[at], keys[at + 1], drift)
        keys[count] = keys[at]
        count, follows = count + (follows | leads), leads
    return count


@kernel
def _link(keys: np.ndarray, packed: np.ndarray, rules: ShardRules, chunk: _Chunk) -> int:
    words, start, count = packed.shape[1] // 2 - 1, 0, 0
    while start + 1 < len(keys):
        stop = min(start + _CHUNK, len(keys))
        while start + _CHUNK // 2 < stop < len(keys) and _are_close(keys[stop - 1], keys[stop], rules.drift):
            stop -= 1
        for at in range(stop - start):
            ahead = i64(keys[min(start + at + _AHEAD, len(keys) - 1)] & u64(ROW_MASK)) * packed.shape[1]
            prefetch(packed, ahead)
            prefetch(packed, ahead + packed.shape[1] - 1)
            key = keys[start + at]
            window = packed[key & u64(ROW_MASK)]
            copy_strand(window, words, key >> u64(STRAND_SHIFT) & u64(1) == 1, chunk.packed[at])
            chunk.packed[at, NUMBER], chunk.packed[at, UNREAD] = window[NUMBER], window[UNREAD]
            chunk.keys[at], chunk.parent[at], chunk.active[at] = key, at, at
        count = _link_chunk(stop - start, rules, chunk, count)
        start = stop - 1  # in a flood, the two chunks must share a window
    return count


@inline
def _root(parent: np.ndarray, at: int) -> int:
    while parent[at] != at:
        parent[at] = parent[parent[at]]
        at = i64(parent[at])
    return at


@kernel
def _link_chunk(size: int, rules: ShardRules, chunk: _Chunk, count: int) -> int:
    """Each key meets the next, then the one after that, and so on."""
    keys, packed, active = chunk.keys, chunk.packed, chunk.active
    words, left, waiting = packed.shape[1] // 2 - 1, size, 0
    for offset in range(1, rules.reach + 1):
        before, left = left, 0
        for place in range(before):
            one = i64(active[place])
            active[left] = one
            left += (one + offset < size) & _are_close(keys[one], keys[min(one + offset, size - 1)], rules.drift)
        for place in range(left):
            one, other = i64(active[place]), active[place] + offset
            if _root(chunk.parent, one) != _root(chunk.parent, other):
                put_pair(packed[one], packed[other], words, chunk.lanes, waiting)
                chunk.waiting[waiting, 0], chunk.waiting[waiting, 1], waiting = one, other, waiting + 1
                if waiting == LANES:
                    count, waiting = _judge(waiting, rules, chunk, count), 0
    return _judge(waiting, rules, chunk, count) if waiting else count


@inline
def _is_explained(distance: float, usual: float) -> bool:
    """A chimera is half like each of two groups: far closer than chance, yet further than the errors explain."""
    return bool(distance <= usual + 3 * np.sqrt(usual) + 10)


@kernel
def _judge(pairs: int, rules: ShardRules, chunk: _Chunk, count: int) -> int:
    measure_pairs(chunk.lanes, rules.start, rules.stop)
    bases = rules.stop - rules.start
    by_chance, spread = CHANCE_RATE * (bases - rules.k), np.sqrt(bases - rules.k)
    for pair in range(pairs):
        distance = chunk.lanes.distances[pair]
        if distance <= by_chance - WEAK * spread and count < len(chunk.links):
            one, other = chunk.waiting[pair, 0], chunk.waiting[pair, 1]
            unread = min(bases, i64(chunk.packed[one, UNREAD]) + i64(chunk.packed[other, UNREAD]))
            strong = distance <= by_chance - STRONG * spread
            strong &= _is_explained(distance - CHANCE_RATE * unread, rules.pair_rate * (bases - unread))
            differs = i64((chunk.keys[one] ^ chunk.keys[other]) >> u64(STRAND_SHIFT) & u64(1))
            chunk.links[count, 0] = chunk.packed[one, NUMBER]
            chunk.links[count, 1] = 2 * i64(chunk.packed[other, NUMBER]) + differs
            chunk.links[count, 2] = 0 if strong else WEAK_RANK + min(WEAK_RANK - 1, WEAK_RANK * distance // bases)
            chunk.parent[_root(chunk.parent, other)] = _root(chunk.parent, one if strong else other)
            count += 1
    return count
