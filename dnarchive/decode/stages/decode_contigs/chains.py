"""Chain contigs that overlap too little to be joined on sight, or not at all. The code judges each link.

A chain grows from the payload's start, where the checks begin to close. Each link costs the odds against it, and each
check that holds wins a bit back. So work goes to chains that are likely, and a false one soon ends. A chain with an
error fails its checks too; it lives on while its overlaps alone make it likely, for the tree search to mend.
Odds are in bits.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNKNOWN
from dnarchive.codes.beam import CodeTree
from dnarchive.codes.windows import Span
from dnarchive.decode.values.contigs import Contigs
from dnarchive.jit import i64, inline, kernel, u64
from dnarchive.reads.batch import ReadBatch

LONGEST_OVERLAP, LONGEST_GAP = 14, 2
MOST_CONTIGS = 8  # in a chain
KEPT = 3  # whole chains for each first contig
LEAST_ODDS = -11.0  # of a whole chain, and of one with an error
LEAST_RISK = 0.03  # that a contig has an error
OVERHANG, SHORTFALL = 8, 3  # bases by which a chain may pass each end of the payload, and stop short of its end
_A_START, _AN_OVERHANG, _AN_OVERLAP = -2.5, -3.0, -4.0  # that a strand starts a payload; and the odds of each size
_FEWEST_NEW = 5  # bases that a link adds
_LIKELY_START = 8  # times the work of the usual one
_LOOKUP = 8  # the work of finding the strands with one overlap, in links
_ROOM = 1 << 16  # chains from one start


class Strands(NamedTuple):
    """Strand 2c is contig c, and 2c + 1 its reverse complement."""

    symbols: np.ndarray
    offsets: np.ndarray
    risk: np.ndarray  # by strand
    heads: np.ndarray  # the first LONGEST_OVERLAP bases of each as a number, in rising order
    by_head: np.ndarray  # the strands in that order

    @staticmethod
    def of(contigs: Contigs, error_rate: float) -> "Strands":
        count, consensus = len(contigs), contigs.consensus
        both = ReadBatch.joined(
            [consensus, ReadBatch(consensus.symbols[::-1] ^ 3, consensus.offsets[-1] - consensus.offsets[::-1])]
        )
        both = both.take(np.stack([np.arange(count), 2 * count - 1 - np.arange(count)], axis=1).ravel())
        symbols, heads = np.append(both.symbols & 3, np.zeros(LONGEST_OVERLAP, np.uint8)), np.zeros(2 * count, np.int64)
        for at in range(LONGEST_OVERLAP):
            heads = heads << 2 | symbols[both.offsets[:-1] + at]
        spans = contigs.members.spans
        depth = np.add.reduceat((spans[:, 1] - spans[:, 0]).astype(np.int64), contigs.starts[:-1]) / contigs.lengths
        risk = np.clip(1 - np.exp(-error_rate * contigs.lengths / depth**1.5), LEAST_RISK, 1 - LEAST_RISK)
        by_head = np.argsort(heads, kind="stable")
        return Strands(symbols, both.offsets, np.repeat(risk, 2), heads[by_head], by_head)


class ChainEffort(NamedTuple):
    bits: float  # links are tried until they make a chain less likely than 2 ** -bits
    links: int  # and at most so many from one start

    @staticmethod
    def within(bits: float, links: float) -> "ChainEffort":
        """For about so many `links` from the usual start. A likely one takes about 2 ** bits of each size's share."""
        return ChainEffort(min(bits, np.log2(_LIKELY_START * links) - _AN_OVERLAP), int(_LIKELY_START * links))


class Chains(NamedTuple):
    strands: np.ndarray  # (n, MOST_CONTIGS), filled up with -1
    places: np.ndarray  # at which each starts in the chain
    odds: np.ndarray
    prior: np.ndarray  # the odds of its links alone

    def take(self, which: np.ndarray) -> "Chains":
        return Chains(*(column[which] for column in self))


class _Nodes(NamedTuple):
    """Chains under way, each as its last link."""

    parent: np.ndarray
    strand: np.ndarray
    end: np.ndarray  # in the payload
    checks: np.ndarray  # the parities of those that are open
    clean: np.ndarray  # 1 while every check has held
    size: np.ndarray
    odds: np.ndarray
    prior: np.ndarray


def find_chains(strands: Strands, tree: CodeTree, effort: ChainEffort, starts: Span) -> tuple[Chains, int]:
    """From a chunk of the strands. Also gives how many links were tried."""
    room = KEPT * (starts[1] - starts[0])
    rows = np.full((2, room, MOST_CONTIGS), -1)
    chains = Chains(rows[0], rows[1], np.full(room, LEAST_ODDS), np.zeros(room))
    nodes = _Nodes(*np.empty((6, _ROOM), np.int64), *np.empty((2, _ROOM)))
    links = _grow_all(strands, tree, np.append(0, np.cumsum(tree.forced)), effort, starts, nodes, chains)
    return chains.take(np.flatnonzero(chains.odds > LEAST_ODDS)), links


def distinct_chains(parts: Sequence[Chains]) -> Chains:
    """The likeliest first. A chain may be found from either end, and counts once."""
    chains = Chains(*map(np.concatenate, zip(*parts, strict=True)))
    chains = chains.take(np.argsort(-chains.odds, kind="stable"))
    keys = np.column_stack([np.sort(chains.strands >> 1, axis=1), chains.prior.round(2)])
    return chains.take(np.sort(np.unique(keys, axis=0, return_index=True)[1]))


def chained(contigs: Contigs, chains: Chains) -> Contigs:
    """A contig for each chain."""
    chain, link = np.nonzero(chains.strands >= 0)
    source, flip, places = (
        chains.strands[chain, link] >> 1,
        chains.strands[chain, link] & 1 == 1,
        chains.places[chain, link],
    )
    parts = contigs.take(source)
    lengths, ends = parts.lengths, np.flatnonzero(np.diff(chain, append=-1))
    offsets = np.append(0, np.cumsum(places[ends] + lengths[ends]))
    own = np.repeat(np.arange(len(source)), lengths)
    at, bases = np.arange(len(own)) - parts.consensus.offsets[own], parts.consensus.symbols
    symbols = np.full(offsets[-1], UNKNOWN, np.uint8)
    symbols[(offsets[chain] + places)[own] + np.where(flip[own], lengths[own] - 1 - at, at)] = (
        np.where(flip[own], bases ^ 3, bases) & 3
    )
    own = np.repeat(np.arange(len(source)), parts.sizes)
    members = parts.members.turned(flip[own], lengths[own])
    members = members._replace(spans=(members.spans + places[own, None]).astype(np.int16))
    return Contigs(ReadBatch(symbols, offsets), parts.starts[np.append(0, ends + 1)], members)


@kernel
def _grow_all(
    strands: Strands, tree: CodeTree, forced: np.ndarray, effort: ChainEffort, starts: Span, nodes: _Nodes, out: Chains
) -> int:
    """`forced` counts the bits that the code fixes before each place. Gives the links tried."""
    length, all_tried = len(tree.allowed), 0
    for first in range(starts[0], starts[1]):
        bases, count = strands.symbols[strands.offsets[first] : strands.offsets[first + 1]], 0
        if len(bases) > length - _FEWEST_NEW:
            continue
        for skipped in range(OVERHANG):
            holds, checks = _follow(bases[skipped:], 0, 0, tree)
            end = len(bases) - skipped
            odds = _A_START + _AN_OVERHANG * (skipped > 0) + _evidence(holds, forced[end], strands.risk[first])
            if holds or not skipped:
                _set(nodes, count, (-1, first, end, checks, i64(holds), 1), min(odds, 0.0), 0.0)
                count += 1
        node = tried = 0
        while node < count:
            if length - SHORTFALL - OVERHANG * (1 - nodes.clean[node]) <= nodes.end[node] and nodes.size[node] > 1:
                _keep(nodes, node, strands.offsets, KEPT * (first - starts[0]), out)
            if nodes.end[node] < length and nodes.size[node] < MOST_CONTIGS and count < _ROOM and tried < effort.links:
                # The checks that are still to come can win back only so much.
                least = max(-effort.bits, LEAST_ODDS - nodes.clean[node] * (forced[-1] - forced[nodes.end[node]]))
                count, links = _extend(node, count, strands, tree, forced, least, nodes)
                tried += links
            node += 1
        all_tried += tried
    return all_tried


@kernel
def _extend(
    node: int, count: int, strands: Strands, tree: CodeTree, forced: np.ndarray, least: float, nodes: _Nodes
) -> tuple[int, int]:
    """Add the links that carry a chain on with at `least` these odds. Gives the new count, and the links tried."""
    length, last, end, clean = len(tree.allowed), nodes.strand[node], nodes.end[node], nodes.clean[node]
    symbols, offsets = strands.symbols, strands.offsets
    tail = tried = 0
    for at in range(max(offsets[last], offsets[last + 1] - LONGEST_OVERLAP), offsets[last + 1]):
        tail = tail << 2 | symbols[at]
    for overlap in range(LONGEST_OVERLAP, -LONGEST_GAP - 1, -1):
        shared, gap = max(overlap, 0), max(-overlap, 0)
        link = min(_AN_OVERLAP + 2 * shared - np.log2(len(strands.heads)), 0.0)
        odds = nodes.odds[node] + link - 2 * gap
        if odds < least or end + gap >= length:
            break
        unshared = 2 * (LONGEST_OVERLAP - shared)
        tried += _LOOKUP
        head = tail & (1 << 2 * shared) - 1
        first, stop = _first_from(strands.heads, head << unshared), _first_from(strands.heads, head + 1 << unshared)
        for filling in range(1 << 2 * gap):
            filled, checks = clean == 1, nodes.checks[node]
            for at in range(gap):
                holds, checks = _step(filling >> 2 * at & 3, end + at, checks, tree)
                filled &= holds
            for other in strands.by_head[first : stop if filled or not gap else first]:
                tried += 1
                bases = symbols[offsets[other] + shared : offsets[other + 1]]
                new_end = end + gap + len(bases)
                if len(bases) < _FEWEST_NEW or new_end > length + OVERHANG * (2 - clean) or other >> 1 == last >> 1:
                    continue
                holds, new_checks = _follow(bases, end + gap, checks, tree) if filled else (False, 0)
                if count == _ROOM or not (holds or odds >= LEAST_ODDS):
                    continue
                risk = max(strands.risk[last], strands.risk[other])
                new_odds = odds + clean * _evidence(holds, forced[min(new_end, length)] - forced[end], risk)
                if new_odds >= (least if holds else LEAST_ODDS):
                    row = node, other, new_end, new_checks, i64(holds), nodes.size[node] + 1
                    _set(
                        nodes,
                        count,
                        row,
                        new_odds if new_end >= length else min(new_odds, 0.0),
                        nodes.prior[node] + link,
                    )
                    count += 1
    return count, tried


@inline
def _step(base: int, place: int, checks: int, tree: CodeTree) -> tuple[bool, int]:
    at = u64(place)
    checks ^= tree.toggles[at, u64(base)]
    return (checks & tree.due[at] == tree.wanted[at]) & (tree.allowed[at] >> base & 1 == 1), checks & ~tree.due[at]


@inline
def _follow(bases: np.ndarray, place: int, checks: int, tree: CodeTree) -> tuple[bool, int]:
    """Whether the code allows these bases from `place` on, and the open checks after them."""
    for i in range(min(len(bases), len(tree.allowed) - place)):
        holds, checks = _step(i64(bases[i]), place + i, checks, tree)
        if not holds:
            return False, 0
    return True, checks


@inline
def _evidence(holds: bool, forced: int, risk: float) -> float:
    return float(forced + np.log2(1 - risk) if holds else np.log2(risk))


@inline
def _first_from(heads: np.ndarray, least: int) -> int:
    low, high = 0, len(heads)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if heads[middle] < least else (low, middle)
    return low


@inline
def _set(nodes: _Nodes, at: int, row: tuple[int, int, int, int, int, int], odds: float, prior: float) -> None:
    nodes.parent[at], nodes.strand[at], nodes.end[at], nodes.checks[at], nodes.clean[at], nodes.size[at] = row
    nodes.odds[at], nodes.prior[at] = odds, prior


@inline
def _keep(nodes: _Nodes, node: int, offsets: np.ndarray, first: int, out: Chains) -> None:
    """In place of the worst of the KEPT chains from `first` on, if it is better."""
    at = first
    for other in range(first, first + KEPT):
        at = other if out.odds[other] < out.odds[at] else at
    if nodes.odds[node] <= out.odds[at]:
        return
    out.odds[at], out.prior[at] = nodes.odds[node], nodes.prior[node]
    for link in range(MOST_CONTIGS - 1, -1, -1):
        out.strands[at, link] = -1
        if link < nodes.size[node]:
            strand = out.strands[at, link] = nodes.strand[node]
            out.places[at, link] = nodes.end[node] - (offsets[strand + 1] - offsets[strand])
            node = nodes.parent[node] if link else node
    for link in range(MOST_CONTIGS - 1, -1, -1):
        out.places[at, link] -= out.places[at, 0]
