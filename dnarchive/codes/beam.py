"""The beam of a tree search: which prefixes the code allows, which are kept, and the list of words at the end.

It knows nothing of reads or errors. A search scores the children of the prefixes, and this does the rest.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dnarchive.codes.lanes import LANES, Lanes, lane, load, maximum, minimum, rough_exp, rough_log_ratio, splat, store
from dnarchive.codes.ldpc import InnerCode
from dnarchive.codes.markers import FREE, symbol_priors
from dnarchive.errors import DnarchiveError
from dnarchive.jit import f32, inline, kernel, u32

MAX_LIST = 32  # words listed for a group; each is one more chance for a checksum to pass a wrong one
HOPELESS_ODDS = 2.0**-20  # for the code: a word that is found after that is hardly ever right
TRUSTED_BITS = 8.0  # evidence beyond this does not rule out a near miss, so it earns no more confidence
_HUGE = 1e30  # caps a score, NaN included: `trim` indexes its histogram by the bits of finite ones
_BINS, _BIN_SHIFT = 256, 20  # the histogram that trims the beam: 8 bins for each halving of the score
_SUBSETS = (np.arange(16)[:, None] >> np.arange(LANES) & 1).astype(np.float32)


class Beam(NamedTuple):
    width: int  # prefixes kept at most
    depth: float  # and none that is more than this many nats behind the best
    # Reads amplified from a few molecules share their errors. This scores a group as one read, by the geometric mean.
    as_one: bool = False


class Candidates(NamedTuple):
    """Listed words, by group and best first."""

    words: np.ndarray  # uint8 (n, L)
    group: np.ndarray  # (n,)
    confidence: np.ndarray  # (n,): log2 of the odds that the word is right, before any checksum
    evidence: np.ndarray  # (n,): log2 of the odds that its group's reads are of this code at all

    @staticmethod
    def room_for(count: int, length: int) -> "Candidates":
        return Candidates(np.empty((count, length), np.uint8), np.empty(count, np.int64), *np.empty((2, count), f32))

    def take(self, which: np.ndarray | slice) -> "Candidates":
        return Candidates(*(column[which] for column in self))


class CodeTree(NamedTuple):
    allowed: np.ndarray  # int64 (L,): bit x is set if the markers allow symbol x
    toggles: np.ndarray  # int64 (L, 4): the checks that each symbol flips; check c is bit c % 64
    due: np.ndarray  # int64 (L,): the checks that close at each symbol
    wanted: np.ndarray  # int64 (L,): their parities
    forced: np.ndarray  # int64 (L,): the number of bits that markers and checks fix there


class Pruning(NamedTuple):
    cut: float  # the share of the best score below which a prefix is dropped
    least_odds: float  # for the code, at which a search ends
    least_confidence: float  # of a word that is listed
    most_listed: int  # for each group
    max_run: int  # of one base
    as_one: bool


class Rule(NamedTuple):
    """Which symbols may come next."""

    allowed: int  # bit x is set if the markers allow symbol x
    due: int  # the checks that close here
    needs: tuple[int, int, int, int]  # for each symbol, the parities that a prefix must have in those checks
    max_run: int


class Prefixes(NamedTuple):
    states: np.ndarray  # int64 (2, width, 2): open checks, and 4 × the last run's length + its base
    scores: np.ndarray  # float32: of each child, which is numbered 4 × parent + symbol
    paths: np.ndarray  # int32 (L, width + 1): the children that were kept
    histogram: np.ndarray

    @staticmethod
    def room_for(width: int, length: int) -> "Prefixes":
        states, scores = np.zeros((2, width, 2), np.int64), np.zeros(4 * width + LANES, np.float32)
        return Prefixes(states, scores, np.empty((length, width + 1), np.int32), np.zeros((4, _BINS), np.int32))


@lru_cache(maxsize=16)
def code_tree(code: InnerCode) -> CodeTree:
    flag = np.left_shift(1, np.arange(len(code.parity)) % 64)
    columns = np.bitwise_xor.reduce(code.matrix * flag[:, None], axis=0).reshape(-1, 2)
    toggles = np.stack([0 * columns[:, 0], columns[:, 1], columns[:, 0], columns[:, 0] ^ columns[:, 1]], axis=1)
    closes = code.check_bits[code.check_starts[1:] - 1] // 2
    opens = code.check_bits[code.check_starts[:-1]] // 2
    if (opens[64:] <= closes[: max(0, len(closes) - 64)]).any():
        raise DnarchiveError(
            "The tree search needs at most 64 checks open at once. "
            "Give fewer checks, or a banded graph with a shorter `window`."
        )
    due, wanted = np.zeros((2, code.length), np.int64)
    np.bitwise_or.at(due, closes, flag)
    np.bitwise_or.at(wanted, closes, flag * code.parity)
    forced = (code.template != FREE).reshape(-1, 2).sum(axis=1) + np.bincount(closes, minlength=code.length)
    return CodeTree((symbol_priors(code.template) > 0) @ (1 << np.arange(4)), toggles, due, wanted, forced)


@inline
def rule_at(tree: CodeTree, i: int, max_run: int) -> Rule:
    due, want, toggles = tree.due[i], tree.wanted[i], tree.toggles
    needs = want, want ^ toggles[i, 1] & due, want ^ toggles[i, 2] & due, want ^ toggles[i, 3] & due
    return Rule(tree.allowed[i], due, needs, max_run)


@inline
def _bounded(score: Lanes) -> Lanes:
    return maximum(minimum(score, _HUGE), 1 / _HUGE)


@inline
def no_reads(as_one: bool) -> Lanes:
    """The joint likelihood of a prefix's four children, to begin with. It is a logarithm if the reads count as one."""
    return splat(0.0 if as_one else 1.0)


@inline
def with_read(joint: Lanes, likelihoods: Lanes, as_one: bool) -> Lanes:
    if as_one:
        return joint + rough_log_ratio(_bounded(likelihoods), splat(1.0))
    return _bounded(joint * likelihoods)


@inline
def of_all_reads(joint: Lanes, reads: int, as_one: bool) -> Lanes:
    if as_one:
        return rough_exp(joint * (1.0 / reads))
    return joint


@inline
def store_allowed(children: Lanes, parent: int, states: np.ndarray, rule: Rule, scores: np.ndarray) -> Lanes:
    """Store and give the scores of a prefix's children, with 0 for those that the code forbids."""
    run = states[parent, 1]
    fits = rule.allowed & ~((run >> 2 == rule.max_run) << (run & 3))
    if rule.due:
        (need0, need1, need2, need3), checks = rule.needs, states[parent, 0] & rule.due
        fits &= (checks == need0) + 2 * (checks == need1) + 4 * (checks == need2) + 8 * (checks == need3)
    children *= load(_SUBSETS, fits)
    store(scores, 4 * parent, children)
    return children


@inline
def best_and_sum(best: Lanes, everything: Lanes) -> tuple[float, float]:
    """Over the four lanes that hold children."""
    return (
        max(max(lane(best, 0), lane(best, 1)), max(lane(best, 2), lane(best, 3))),
        lane(everything, 0) + lane(everything, 1) + lane(everything, 2) + lane(everything, 3),
    )


@kernel
def trim(
    count: int, best: float, cut: float, scores: np.ndarray, histogram: np.ndarray, kept: np.ndarray
) -> tuple[int, int, float]:
    """List the best children in `kept`, which has one spare place. Gives their number, the very best and their sum."""
    bits = scores.view(np.int32)
    width, top, floor = len(kept) - 1, f32(best).view(np.int32), f32(best * cut).view(np.int32)
    above = 0
    for child in range(count):
        above += bits[child] >= floor
    if above > width:
        for level in range(_BINS):
            histogram[0, level] = histogram[1, level] = histogram[2, level] = histogram[3, level] = 0
        for child in range(count):
            histogram[child & 3, u32(min(top - bits[child] >> _BIN_SHIFT, _BINS - 1))] += 1
        room = width
        for level in range(_BINS):
            room -= histogram[0, level] + histogram[1, level] + histogram[2, level] + histogram[3, level]
            if room < 0:
                floor = max(floor, top - (max(level, 1) << _BIN_SHIFT) + 1)
                break
    number = 0
    for child in range(count):
        kept[u32(min(number, width))] = child
        number += bits[child] >= max(floor, 1)
    number, leader, mass = min(number, width), 0, f32(0.0)
    for place in range(number):
        score = scores[u32(kept[place])]
        mass += score
        leader = kept[place] if score == best else leader
    return number, leader, mass


@kernel
def keep_children(children: np.ndarray, toggles: np.ndarray, due: int, old: np.ndarray, new: np.ndarray) -> None:
    """Their states, from their parents'."""
    for place in range(len(children)):
        parent, x = u32(children[place] >> 2), u32(children[place] & 3)
        run = old[parent, 1]
        new[place, 0] = (old[parent, 0] ^ toggles[x]) & ~due
        new[place, 1] = (run & -4) * (run & 3 == x) + 4 + x


@kernel
def list_words(
    group: int, count: int, odds: float, prefixes: Prefixes, pruning: Pruning, listed: Candidates, total: int
) -> int:
    """Add the best of the `count` whole words to the `total` listed so far. Gives the new total."""
    scores, paths = prefixes.scores, prefixes.paths
    mass, evidence = 0.0, np.log2(odds)
    for child in paths[-1, :count]:
        mass += scores[child]
    for _ in range(min(count, pruning.most_listed)):
        place, best = 0, f32(0.0)
        for other in range(count):
            if scores[paths[-1, other]] > best:
                place, best = other, scores[paths[-1, other]]
        confidence = min(evidence, TRUSTED_BITS) + np.log2(best / mass)
        if not confidence >= pruning.least_confidence:
            break
        scores[paths[-1, place]] = 0.0
        listed.group[total], listed.confidence[total], listed.evidence[total] = group, confidence, evidence
        for i in range(len(paths) - 1, -1, -1):
            listed.words[total, i] = paths[i, place] & 3
            place = paths[i, place] >> 2
        total += 1
    return total
