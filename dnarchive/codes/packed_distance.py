"""Edit distances of 16 pairs at once, between sequences that are packed at two bits a base.

A packed sequence is its bases' low bits in some 32-bit words, and then their high bits in as many.
"""

from typing import NamedTuple

import numpy as np

from dnarchive.codes.lanes import LANES, eight_bytes, load_words, splat_words, word
from dnarchive.codes.splitmix import mix_word
from dnarchive.jit import i64, inline, kernel, u32, u64

WORD = 32  # bases
_MIDDLE = 16  # the bit of the band that lies on the diagonal
_ALL = 0xFFFFFFFF


class PairLanes(NamedTuple):
    """Row 2 × (w + 1) has word w's low bits and the next its high bits, with a spare pair of rows at each end."""

    ones: np.ndarray  # uint32 (rows, LANES)
    others: np.ndarray
    distances: np.ndarray  # int64 (LANES,), out

    @staticmethod
    def empty(words: int) -> "PairLanes":
        ones, others = np.zeros((2, 2 * words + 4, LANES), np.uint32)
        return PairLanes(ones, others, np.zeros(LANES, np.int64))


@inline
def _bit_of_each(eight: np.uint64, bit: int) -> np.uint64:
    return (eight >> u64(bit) & u64(0x0101010101010101)) * u64(0x0102040810204080) >> u64(56)


@inline
def pack(symbols: np.ndarray, words: int, seed: int, packed: np.ndarray) -> int:
    """Unknown bases become random ones, so they are like no others. Gives their number."""
    unknown = 0
    for at in range(words):
        low = high = unread = u64(0)
        for byte in range(4):
            eight, shift = eight_bytes(symbols, WORD * at + 8 * byte), u64(8 * byte)
            low |= _bit_of_each(eight, 0) << shift
            high |= _bit_of_each(eight, 1) << shift
            unread |= _bit_of_each(eight, 2) << shift
        noise = mix_word(u64(seed * words + at))
        packed[at], packed[words + at] = low ^ noise & unread, high ^ noise >> u64(32) & unread
        while unread:
            unread, unknown = unread & unread - u64(1), unknown + 1
    return unknown


@inline
def _backwards(bits: np.uint64) -> np.uint64:
    bits = bits >> u64(1) & u64(0x55555555) | (bits & u64(0x55555555)) << u64(1)
    bits = bits >> u64(2) & u64(0x33333333) | (bits & u64(0x33333333)) << u64(2)
    bits = bits >> u64(4) & u64(0x0F0F0F0F) | (bits & u64(0x0F0F0F0F)) << u64(4)
    bits = bits >> u64(8) & u64(0x00FF00FF) | (bits & u64(0x00FF00FF)) << u64(8)
    return bits >> u64(16) | (bits & u64(0xFFFF)) << u64(16)


@inline
def copy_strand(packed: np.ndarray, words: int, flipped: bool, target: np.ndarray) -> None:
    for at in range(words):
        if flipped:
            target[at] = ~_backwards(u64(packed[words - 1 - at]))
            target[words + at] = ~_backwards(u64(packed[2 * words - 1 - at]))
        else:
            target[at], target[words + at] = packed[at], packed[words + at]


@inline
def put_pair(one: np.ndarray, other: np.ndarray, words: int, lanes: PairLanes, lane: int) -> None:
    for at in range(words):
        lanes.ones[2 * at + 2, lane], lanes.ones[2 * at + 3, lane] = one[at], one[words + at]
        lanes.others[2 * at + 2, lane], lanes.others[2 * at + 3, lane] = other[at], other[words + at]


@kernel
def measure_pairs(lanes: PairLanes, start: int, stop: int) -> None:
    """From bases `start` to `stop` of the other to a stretch of the one that ends at `stop` and starts near `start`.

    The band is that of `edit_distance`, with 32 bits.
    """
    ones, others = lanes.ones, lanes.others
    up = down = same = splat_words(0)
    for j in range(start, stop):
        row, shift = (j + WORD - _MIDDLE) >> 5 << 1, u32((j + WORD - _MIDDLE) & 31)
        low = load_words(ones, row) >> shift | load_words(ones, row + 2) << 1 << 31 - shift
        high = load_words(ones, row + 1) >> shift | load_words(ones, row + 3) << 1 << 31 - shift
        row, shift = (j + WORD) >> 5 << 1, u32(j & 31)
        low = low ^ (load_words(others, row) >> shift & 1) - 1
        high = high ^ (load_words(others, row + 1) >> shift & 1) - 1
        match = low & high
        level = (((match & up) + up) ^ up) | match | down
        rise, fall = down | (level | up) ^ _ALL, level & up
        up, down = fall | (level >> 1 | rise) ^ _ALL, level >> 1 & rise
        same = same + (level & 1 << _MIDDLE)
    for lane in range(LANES):
        lanes.distances[lane] = stop - start - (i64(word(same, lane)) >> _MIDDLE)
