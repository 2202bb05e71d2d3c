"""LDPC graphs to compare. A graph is a list of checks, and a check lists its bits."""

from collections.abc import Iterator, Sequence

import numpy as np

from dnarchive.arguments import checked
from dnarchive.codes.checked_numbers import check_sizes
from dnarchive.errors import DnarchiveError
from dnarchive.study.transmission import Seed

GALLAGER_WEIGHT = 3
GALLAGER_SPARE_CHECKS = GALLAGER_WEIGHT - 1  # every band sums to the same check, so these add no parity bit


@checked
def gallager_graph(bits: int, checks: int, seed: Seed = 0) -> list[list[int]]:
    """Gallager's three bands, each of which deals all bits evenly to its checks, with few cycles of length 4."""
    if not GALLAGER_WEIGHT <= checks <= bits:
        raise DnarchiveError(f"Cannot lay {checks} checks over {bits} bits. Give from {GALLAGER_WEIGHT} to {bits}.")
    check_sizes(1, bits=bits, checks=checks)
    rng = np.random.default_rng(seed)
    meetings = np.zeros((bits, bits), np.int8)  # how many checks two bits share
    graph = []
    for band in range(GALLAGER_WEIGHT):
        count = (checks + band) // GALLAGER_WEIGHT
        check_of = np.arange(bits) * count // bits
        if band:
            check_of = _without_short_cycles(rng.permutation(check_of), meetings)
        meetings += check_of[:, None] == check_of
        np.fill_diagonal(meetings, 0)
        graph += [np.flatnonzero(check_of == check).tolist() for check in range(count)]
    return graph


def _without_short_cycles(check_of: np.ndarray, meetings: np.ndarray) -> np.ndarray:
    """Swap bits between a band's checks for as long as that parts bits that have met before."""
    bits = np.arange(len(check_of))
    clashes = np.stack([meetings[:, check_of == check].sum(axis=1) for check in range(check_of.max() + 1)], axis=1)
    improved = True
    while improved:
        improved = False
        for bit in np.flatnonzero(clashes[bits, check_of]):
            own = check_of[bit]
            change = clashes[bit, check_of] + clashes[:, own] - clashes[bit, own] - clashes[bits, check_of]
            change = np.where(check_of == own, 0, change - 2 * meetings[bit])
            other = change.argmin()
            if change[other] < 0:
                clashes[:, own] += meetings[other] - meetings[bit]
                clashes[:, check_of[other]] += meetings[bit] - meetings[other]
                check_of[bit], check_of[other], improved = check_of[other], own, True
    return check_of


@checked
def peg_graph(bits: int, checks: int, weights: Sequence[int], seed: Seed = 0) -> list[list[int]]:
    """Progressive edge growth: each new edge goes to the emptiest of the checks furthest from its bit.

    The column weights come in the proportions of `weights`, so (2, 3, 3, 6) gives half of the bits 3 checks.
    """
    if not weights or not 1 <= min(weights) <= max(weights) <= checks:
        raise DnarchiveError(f"Cannot use the column weights {tuple(weights)}. Give some from 1 to {checks}.")
    check_sizes(0, bits=bits, checks=checks)
    rng = np.random.default_rng(seed)
    graph: list[list[int]] = [[] for _ in range(checks)]
    neighbours = [0] * checks  # sets of checks are bit masks
    load = rng.random(checks).tolist()  # a check's degree, and a fraction that breaks ties
    for bit, weight in zip(rng.permutation(bits).tolist(), np.sort(np.resize(weights, bits)), strict=True):
        joined = 0
        for _ in range(weight):
            check = min(_members(_furthest(joined, neighbours)), key=load.__getitem__)
            graph[check].append(bit)
            load[check] = len(graph[check]) + rng.random()
            joined |= 1 << check
            for other in _members(joined):
                neighbours[other] |= joined
    return [sorted(check) for check in graph]


def _furthest(start: int, neighbours: list[int]) -> int:
    """The checks that a breadth-first search from `start` reaches last, or never."""
    unseen, front = (1 << len(neighbours)) - 1 & ~start, start
    while True:
        reached = 0
        for check in _members(front):
            reached |= neighbours[check]
        front = reached & unseen
        if front in (0, unseen):
            return unseen
        unseen &= ~front


def _members(mask: int) -> Iterator[int]:
    while mask:
        top = mask.bit_length() - 1
        yield top
        mask ^= 1 << top
