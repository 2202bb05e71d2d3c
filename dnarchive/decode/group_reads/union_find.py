"""Join links into groups, best first, so that a doubtful link never merges two large groups."""

import numpy as np

from dnarchive.decode.group_reads.links import WEAK_RANK
from dnarchive.decode.values.groups import Groups
from dnarchive.jit import i64, inline, kernel

SMALL_GROUP = 2  # a weak link may attach a group of this size at most


def join_links(links: np.ndarray, count: int) -> Groups:
    """Each of the `count` windows is in one group, perhaps alone."""
    roots, flipped = _join(links[np.argsort(links[:, 2].astype(np.uint8), kind="stable")], count)
    members = np.argsort(roots, kind="stable")
    starts = np.flatnonzero(np.diff(roots[members], prepend=-1, append=count))
    return Groups(members, starts, flipped[members])


@inline
def _root(parent: np.ndarray, flipped: np.ndarray, n: int) -> tuple[int, bool]:
    turned = False
    while parent[n] != n:
        turned ^= flipped[n]
        n = parent[n]
    return n, turned


@kernel
def _join(links: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Union-find that also tracks strands. Gives each window's root, and whether their strands differ."""
    parent, size, flipped = np.arange(count), np.ones(count, np.int64), np.zeros(count, np.bool_)
    for link in range(len(links)):
        a, a_turned = _root(parent, flipped, i64(links[link, 0]))
        b, b_turned = _root(parent, flipped, i64(links[link, 1] >> 1))
        if a != b and (links[link, 2] < WEAK_RANK or min(size[a], size[b]) <= SMALL_GROUP):
            a, b = (a, b) if size[a] >= size[b] else (b, a)
            parent[b], flipped[b] = a, a_turned ^ b_turned ^ (links[link, 1] & 1 == 1)
            size[a] += size[b]
    for n in range(count):
        parent[n], flipped[n] = _root(parent, flipped, n)
    return parent, flipped
