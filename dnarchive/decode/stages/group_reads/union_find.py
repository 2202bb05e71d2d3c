"""Join links into groups. The doubtful ones come last, best first, and never merge two large groups.

A link is a row of three numbers: a node, 2 × the other + whether their strands differ, and a rank. A lower rank is
better, and those from WEAK_RANK on are doubtful.
"""

from collections.abc import Iterable

import numpy as np

from dnarchive.codes.lanes import prefetch
from dnarchive.decode.values.located import Grouping
from dnarchive.errors import DnarchiveError
from dnarchive.jit import i64, inline, kernel

MOST_NODES = 1 << 30  # a link holds a node's number and a strand in 32 bits
WEAK_RANK = 32  # there are as many ranks for strong links as for weak ones
SMALL_GROUP = 2  # a weak link may attach a group of this size at most
_AHEAD = 12  # links


class LinkJoiner:
    """Each of `count` nodes ends in one group, perhaps alone. No link makes a group's `sizes` add up past `largest`."""

    def __init__(self, count: int, sizes: np.ndarray | int = 1, largest: int = MOST_NODES) -> None:
        # Of a root, minus its size; else 2 × its parent + whether their strands differ.
        self._nodes = np.empty(count, np.int32)
        self._nodes[:] = -sizes
        self._largest, self._weak = largest, [np.empty((0, 3), np.int32)]
        self.joins = 0  # that strong links have made

    def add(self, links: np.ndarray) -> None:
        self.joins += _join(links, WEAK_RANK, self._largest, self._nodes)
        self._weak.append(links[links[:, 2] >= WEAK_RANK])

    def are_in_smaller(self, size: int) -> np.ndarray:
        """For each node, whether its group is of less than this size so far."""
        mask = np.empty(len(self._nodes), np.bool_)
        _mark_smaller(self._nodes, size, mask)
        return mask

    def grouping(self) -> Grouping:
        links = np.concatenate(self._weak)
        _join(links[np.argsort(links[:, 2].astype(np.uint8), kind="stable")], 2 * WEAK_RANK, self._largest, self._nodes)
        labels = np.empty(len(self._nodes), np.int32)
        return Grouping(labels, _label(self._nodes, labels))


def check_node_count(count: int, what: str) -> None:
    if count > MOST_NODES:
        raise DnarchiveError(
            f"More than {MOST_NODES:,} {what}, which is past the limit. Restore fewer files of reads at a time."
        )


def join_links(
    parts: Iterable[np.ndarray], count: int, sizes: np.ndarray | int = 1, largest: int = MOST_NODES
) -> Grouping:
    joiner = LinkJoiner(count, sizes, largest)
    for links in parts:
        joiner.add(links)
    return joiner.grouping()


@inline
def _root(nodes: np.ndarray, n: int) -> tuple[int, int]:
    turned = 0
    while nodes[n] >= 0:
        turned, n = turned ^ nodes[n] & 1, i64(nodes[n] >> 1)
    return n, turned


@kernel
def _join(links: np.ndarray, below_rank: int, largest: int, nodes: np.ndarray) -> int:
    joins = 0
    for link in range(len(links)):
        if link + 2 * _AHEAD < len(links):
            for side in range(2):
                prefetch(nodes, links[link + 2 * _AHEAD, side] >> side)
                prefetch(nodes, nodes[links[link + _AHEAD, side] >> side] >> 1)
        a, a_turned = _root(nodes, i64(links[link, 0]))
        b, b_turned = _root(nodes, i64(links[link, 1] >> 1))
        a, b = (a, b) if nodes[a] <= nodes[b] else (b, a)
        fits = a != b and -i64(nodes[a]) - i64(nodes[b]) <= largest
        if fits and links[link, 2] < (below_rank if -nodes[b] <= SMALL_GROUP else WEAK_RANK):
            nodes[a] += nodes[b]
            nodes[b] = 2 * a + (a_turned ^ b_turned ^ links[link, 1] & 1)
            joins += 1
    return joins


@kernel
def _mark_smaller(nodes: np.ndarray, size: int, mask: np.ndarray) -> None:
    for n in range(len(nodes)):
        prefetch(nodes, nodes[min(n + _AHEAD, len(nodes) - 1)] >> 1)
        mask[n] = -nodes[_root(nodes, n)[0]] < size


@kernel
def _label(nodes: np.ndarray, labels: np.ndarray) -> int:
    """Gives the number of groups."""
    groups = 0
    for n in range(len(nodes)):
        labels[n] = 2 * groups
        groups += nodes[n] < 0
    for n in range(len(nodes)):
        if n + _AHEAD < len(nodes):
            prefetch(nodes, nodes[n + _AHEAD] >> 1)
            prefetch(labels, nodes[n + _AHEAD] >> 1)
        root, turned = _root(nodes, n)
        labels[n] = labels[root] + turned
    return groups
