"""Join links into layouts, best first: a union-find that keeps each sequence's strand and place."""

from typing import NamedTuple

import numpy as np

from dnarchive.decode.join_fragments.find_overlaps import Links
from dnarchive.jit import i64, inline, kernel


class Layouts(NamedTuple):
    """Layout l has the sequences from `starts[l]` to `starts[l + 1]`, from left to right."""

    starts: np.ndarray
    sequence: np.ndarray
    flipped: np.ndarray
    place: np.ndarray  # at which each starts, from 0

    def part(self, first: int, stop: int) -> "Layouts":
        own = slice(self.starts[first], self.starts[stop])
        return Layouts(
            self.starts[first : stop + 1] - own.start, self.sequence[own], self.flipped[own], self.place[own]
        )


class _Forest(NamedTuple):
    """Place x of a sequence is place `offset + sign × x` of its parent."""

    parent: np.ndarray
    sign: np.ndarray
    offset: np.ndarray
    size: np.ndarray
    low: np.ndarray  # of a root: where its tree starts and ends
    high: np.ndarray


def lay_out(links: Links, lengths: np.ndarray, longest: int) -> tuple[Layouts, np.ndarray]:
    """Those of two sequences or more, and the sequences that stay alone. No layout grows past `longest` bases."""
    count = len(lengths)
    zeros, ones = np.zeros(count, np.int32), np.ones(count, np.int32)
    forest = _Forest(
        np.arange(count, dtype=np.int32), ones.astype(np.int8), zeros, ones, zeros.copy(), lengths.astype(np.int32)
    )
    _join(links, np.argsort(-links.score.astype(np.int16), kind="stable"), lengths, longest, forest)
    is_alone = forest.size[forest.parent] == 1
    joined = np.flatnonzero(~is_alone)
    root, flipped = forest.parent[joined].astype(np.int64), forest.sign[joined] < 0
    place = forest.offset[joined] - flipped * lengths[joined] - forest.low[root]
    order = np.argsort((root << 12 | place) << 12 | 0xFFF - lengths[joined])
    starts = np.flatnonzero(np.diff(root[order], prepend=-1, append=count))
    return Layouts(starts, joined[order], flipped[order], place[order]), np.flatnonzero(is_alone)


@inline
def _root(forest: _Forest, n: int) -> tuple[int, int, int]:
    sign, offset = 1, 0
    while forest.parent[n] != n:
        sign, offset, n = sign * forest.sign[n], forest.offset[n] + forest.sign[n] * offset, i64(forest.parent[n])
    return n, sign, offset


@kernel
def _join(links: Links, order: np.ndarray, lengths: np.ndarray, longest: int, forest: _Forest) -> None:
    """In the end, each sequence's parent is its root."""
    for link in order:
        other, flip = i64(links.other[link] >> 1), links.other[link] & 1
        a, a_sign, a_offset = _root(forest, i64(links.one[link]))
        b, b_sign, b_offset = _root(forest, other)
        if a == b:
            continue
        sign = a_sign * (1 - 2 * flip) * b_sign
        offset = a_offset + a_sign * (links.shift[link] + flip * lengths[other]) - sign * b_offset
        if forest.size[a] < forest.size[b]:
            a, b, offset = b, a, -sign * offset
        one_end, other_end = offset + sign * forest.low[b], offset + sign * forest.high[b]
        low, high = min(forest.low[a], one_end, other_end), max(forest.high[a], one_end, other_end)
        if high - low <= max(longest, forest.high[a] - forest.low[a], abs(one_end - other_end)):
            forest.parent[b], forest.sign[b], forest.offset[b] = a, sign, offset
            forest.low[a], forest.high[a], forest.size[a] = low, high, forest.size[a] + forest.size[b]
    for n in range(len(lengths)):
        forest.parent[n], forest.sign[n], forest.offset[n] = _root(forest, n)
