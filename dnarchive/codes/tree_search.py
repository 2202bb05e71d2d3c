"""Joint decoding of any number of reads of one word, by a beam search through the code's tree.

The search writes the word from the left. Each prefix carries the forward coefficients of every read, a band
of 16 in the SIMD lanes, so its score is the exact likelihood of all the reads together. Markers and the checks
of a banded LDPC graph cut off wrong prefixes as they go by. What survives is a list for a checksum to choose from.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dnarchive.codes.lanes import (
    LANES,
    Lanes,
    aligned_zeros,
    lane,
    load,
    maximum,
    minimum,
    rough_exp,
    rough_log_ratio,
    shift_down,
    shift_up,
    splat,
    store,
    totals,
)
from dnarchive.codes.ldpc import InnerCode
from dnarchive.codes.markers import FREE, symbol_priors
from dnarchive.codes.noise import EDGE_REACH, Noise
from dnarchive.codes.windows import WindowArrays, Windows
from dnarchive.errors import DnarchiveError
from dnarchive.jit import f32, i64, inline, kernel, u32

MAX_READS = 36  # a group's further reads are ignored: the product of more likelihoods could overflow float32
MAX_READS_AS_ONE = 10  # more would hardly change their mean
MAX_LIST = 32  # words listed for a group; each is one more chance for a checksum to pass a wrong one
STRAY_READ = 1e-3  # the prior odds that a read does not belong to its group
HOPELESS_BITS = -20.0  # a search ends when the evidence for the code falls this low
TRUSTED_BITS = 8.0  # evidence beyond this does not rule out a near miss, so it earns no more confidence
_DRIFT = 128  # the lookahead table covers reads this much longer or shorter than the rest of the word
_ODD_LENGTH = 1e-5  # floor under the lookahead, for reads that lost a long stretch
_TINY = 1e-22
_HUGE = 1e30  # caps a score, NaN included: `_trim` indexes its histogram by the bits of finite ones
_PAD = 2 * LANES
_OFF_CENTRE = np.arange(LANES, dtype=np.float32) - (LANES - 1) / 2
_MOST_LEAN = 1.25  # a band slides when the best prefix sits further than this from its middle
_BINS, _BIN_SHIFT = 256, 20  # the histogram that trims the beam: 8 bins for each halving of the score
_SUBSETS = (np.arange(16)[:, None] >> np.arange(LANES) & 1).astype(np.float32)
# A read's rows in `step`. Rows 0 to 3 weigh the band for each symbol; _STRAY weighs "this read is a stranger".
_AHEAD, _STRAY, _SCALE, _INSERTED, _SLIDE, _SHARED = range(4, 10)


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


class CodeTree(NamedTuple):
    allowed: np.ndarray  # int64 (L,): bit x is set if the markers allow symbol x
    toggles: np.ndarray  # int64 (L, 4): the checks that each symbol flips; check c is bit c % 64
    due: np.ndarray  # int64 (L,): the checks that close at each symbol
    wanted: np.ndarray  # int64 (L,): their parities
    forced: np.ndarray  # int64 (L,): the number of bits that markers and checks fix there


class _Transitions(NamedTuple):
    """The chances that a run of insertions starts and goes on, and the same for deletions."""

    insert: float
    insert_more: float
    delete: float
    delete_more: float


class _ErrorTables(NamedTuple):
    """What the search needs of a `Noise`."""

    emission: np.ndarray
    inserted: np.ndarray
    starts: np.ndarray  # `Noise.edges`, from left to right at a word's start
    lookahead: np.ndarray
    rates: _Transitions


class _Pruning(NamedTuple):
    cut: float  # the share of the best score below which a prefix is dropped
    least_confidence: float  # of a word that is listed
    max_run: int  # of one base
    as_one: bool


class _Rule(NamedTuple):
    """Which symbols may come next."""

    allowed: int  # bit x is set if the markers allow symbol x
    due: int  # the checks that close here
    needs: tuple[int, int, int, int]  # for each symbol, the parities that a prefix must have in those checks
    max_run: int


class _Space(NamedTuple):
    bands: np.ndarray  # (2, width × reads × 2, LANES): per prefix and read, "about to send" and "just deleted"
    weights: np.ndarray  # (reads, 5, padded width): each base's weight if 0 to 3 was sent, and if it was inserted
    step: np.ndarray  # (reads × _SHARED, LANES): what all prefixes share at one symbol
    origin: np.ndarray  # int64 (reads, 3): the band's place in the read, the word's end, and that edge's kind
    prefixes: np.ndarray  # int64 (2, width, 2): open checks, and 4 × the last run's length + its base
    scores: np.ndarray  # float32: of each child, which is numbered 4 × parent + symbol
    paths: np.ndarray  # int32 (L, width): the children that were kept
    histogram: np.ndarray


@lru_cache(maxsize=16)
def code_tree(code: InnerCode) -> CodeTree:
    flag = np.left_shift(1, np.arange(len(code.parity)) % 64)
    columns = np.bitwise_xor.reduce(code.matrix * flag[:, None], axis=0).reshape(-1, 2)
    toggles = np.stack([0 * columns[:, 0], columns[:, 1], columns[:, 0], columns[:, 0] ^ columns[:, 1]], axis=1)
    closes = code.check_bits[code.check_starts[1:] - 1] // 2
    opens = code.check_bits[code.check_starts[:-1]] // 2
    if (opens[64:] <= closes[: max(0, len(closes) - 64)]).any():
        raise DnarchiveError("The tree search needs at most 64 checks open at once. Give a shorter `window`.")
    due, wanted = np.zeros((2, code.length), np.int64)
    np.bitwise_or.at(due, closes, flag)
    np.bitwise_or.at(wanted, closes, flag * code.parity)
    forced = (code.template != FREE).reshape(-1, 2).sum(axis=1) + np.bincount(closes, minlength=code.length)
    return CodeTree((symbol_priors(code.template) > 0) @ (1 << np.arange(4)), toggles, due, wanted, forced)


@lru_cache(maxsize=16)
def _lookahead(noise: Noise, length: int) -> np.ndarray:
    """At [edge kind, r, _DRIFT + d]: the chance that the last r symbols give r - d bases."""
    table = np.zeros((3, length + 1, 2 * _DRIFT + LANES), np.float32)
    mean = noise.deletion - noise.insertion
    # One symbol's drift, with the true mean and the variance that bursts add.
    variance = min(0.9, noise.length_spread(1) ** 2)
    one = np.array([(variance - mean) / 2, 1 - variance, (variance + mean) / 2]).clip(0)
    for kind, edge in enumerate(noise.edges[1]):
        row = np.zeros(table.shape[2])
        row[_DRIFT - EDGE_REACH : _DRIFT + EDGE_REACH + 1] = edge
        for remaining in range(length + 1):
            table[kind, remaining] = row + _ODD_LENGTH
            row = np.convolve(row, one, "same")
    return table


def _transitions(noise: Noise) -> _Transitions:
    more_inserted, more_deleted = max(noise.insertion, noise.insertion_burst), max(noise.deletion, noise.deletion_burst)
    start_deleting = noise.deletion * (1 - more_deleted) / (1 - noise.deletion)
    start_inserting = noise.insertion * (1 - more_inserted)
    return _Transitions(float(start_inserting), float(more_inserted), float(start_deleting), float(more_deleted))


def search(
    windows: Windows,
    starts: np.ndarray,
    code: InnerCode,
    noise: Noise,
    beam: Beam,
    least_confidence: float,
    max_run: int = 1 << 30,
) -> Candidates:
    """List the likely words of each group. Group g is windows `starts[g]` to `starts[g + 1]`, all on one strand."""
    groups = len(starts) - 1
    reads = min(MAX_READS_AS_ONE if beam.as_one else MAX_READS, int(np.diff(starts).max(initial=1)))
    space = _Space(
        aligned_zeros(2, 2 * beam.width * reads),
        np.ones((reads, 5, windows.rows.shape[1] + 2 * _PAD), np.float32),
        aligned_zeros(_SHARED * reads),
        np.zeros((reads, 3), np.int64),
        np.zeros((2, beam.width, 2), np.int64),
        np.zeros(4 * beam.width + LANES, np.float32),
        np.empty((code.length, beam.width + 1), np.int32),
        np.zeros((4, _BINS), np.int32),
    )
    room = groups * MAX_LIST
    listed = Candidates(
        np.empty((room, code.length), np.uint8), np.empty(room, np.int64), *np.empty((2, room), np.float32)
    )
    errors = _ErrorTables(
        noise.emission,
        noise.inserted,
        noise.edges[0, :, ::-1].copy(),
        _lookahead(noise, code.length),
        _transitions(noise),
    )
    pruning = _Pruning(float(np.exp(-beam.depth)), float(least_confidence), max_run, beam.as_one)
    count = _search_groups(windows.arrays, starts.astype(np.int64), code_tree(code), errors, pruning, space, listed)
    return Candidates(*(column[:count] for column in listed))


@inline
def _advance(bands: np.ndarray, at: int, sent: Lanes, deleted: Lanes, inserted: Lanes, rates: _Transitions) -> None:
    """Store what follows from "just sent" and "just deleted": up to three insertions, or a deletion."""
    insert, insert_more, delete, delete_more = rates
    one = shift_up((sent + deleted) * inserted) * insert
    two = shift_up(one * inserted) * insert_more
    three = shift_up(two * inserted) * insert_more
    ready = sent * (1.0 - insert) + (one + two + three) * (1.0 - insert_more)
    deleted = deleted * (1.0 - insert)
    store(bands, at, ready * (1.0 - delete) + deleted * (1.0 - delete_more) + _TINY)
    store(bands, at + 1, shift_down(ready * delete + deleted * delete_more))


@kernel
def _start(windows: WindowArrays, first: int, reads: int, errors: _ErrorTables, space: _Space) -> None:
    """Load a group's reads, and make the empty prefix."""
    rows, spans, kinds = windows
    emission, inserted, starts, rates = errors.emission, errors.inserted, errors.starts, errors.rates
    weights, origin = space.weights, space.origin
    for read in range(reads):
        row = rows[first + read]
        for j in range(len(row)):
            symbol = row[j]
            for x in range(4):
                weights[read, x, _PAD + j] = emission[symbol, x]
            weights[read, 4, _PAD + j] = inserted[symbol]
        origin[read, 0] = _PAD + spans[first + read, 0] - EDGE_REACH
        origin[read, 1] = _PAD + spans[first + read, 1]
        origin[read, 2] = kinds[first + read, 1]
        where = load(starts, (kinds[first + read, 0], 0))
        _advance(space.bands[0], 2 * read, where, splat(0.0), load(weights, (read, 4, origin[read, 0])), rates)
    space.prefixes[0, 0, :] = 0


@inline
def _ahead(lookahead: np.ndarray, origin: np.ndarray, read: int, remaining: int) -> Lanes:
    """The lookahead for the band of `read` after the coming symbol."""
    drift = remaining - (origin[read, 1] - origin[read, 0] - 1)
    return load(lookahead, (origin[read, 2], remaining, min(max(_DRIFT + drift, 0), 2 * _DRIFT)))


@inline
def _bounded(score: Lanes) -> Lanes:
    return maximum(minimum(score, _HUGE), 1 / _HUGE)


@kernel
def _score(
    count: int,
    reads: int,
    bands: np.ndarray,
    step: np.ndarray,
    prefixes: np.ndarray,
    rule: _Rule,
    as_one: bool,
    scores: np.ndarray,
) -> tuple[float, float]:
    """Score the four children of each prefix, with 0 for those that the code forbids.

    Gives the best score, and the sum that the scores would have with nothing forbidden.
    """
    need0, need1, need2, need3 = rule.needs
    best = everything = splat(0.0)
    at = 0
    for parent in range(count):
        product, logarithm = splat(1.0), splat(0.0)
        for shared in range(0, _SHARED * reads, _SHARED):
            ready, gone = load(bands, at), load(bands, at + 1) * load(step, shared + _AHEAD)
            sums = totals(
                ready * load(step, shared) + gone,
                ready * load(step, shared + 1) + gone,
                ready * load(step, shared + 2) + gone,
                ready * load(step, shared + 3) + gone,
            )
            sums += load(step, shared + _STRAY)
            if as_one:
                logarithm += rough_log_ratio(_bounded(sums), splat(1.0))
            else:
                product = _bounded(product * sums)
            at += 2
        if as_one:
            product = rough_exp(logarithm * (1.0 / reads))
        checks, run = prefixes[parent, 0] & rule.due, prefixes[parent, 1]
        fits = (checks == need0) + 2 * (checks == need1) + 4 * (checks == need2) + 8 * (checks == need3)
        fits &= rule.allowed & ~((run >> 2 == rule.max_run) << (run & 3))
        everything += product
        product *= load(_SUBSETS, fits)
        best = maximum(best, product)
        store(scores, 4 * parent, product)
    return (
        max(max(lane(best, 0), lane(best, 1)), max(lane(best, 2), lane(best, 3))),
        lane(everything, 0) + lane(everything, 1) + lane(everything, 2) + lane(everything, 3),
    )


@kernel
def _trim(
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
def _extend(
    children: np.ndarray, reads: int, old: np.ndarray, new: np.ndarray, step: np.ndarray, rates: _Transitions
) -> None:
    """The forward coefficients of the children that were kept."""
    for read in range(reads):
        shared = _SHARED * read
        scale, inserted, slide = load(step, shared + _SCALE), load(step, shared + _INSERTED), step[shared + _SLIDE, 0]
        for place in range(len(children)):
            at = 2 * ((children[place] >> 2) * reads + read)
            sent, deleted = load(old, at) * load(step, shared + (children[place] & 3)), load(old, at + 1) * scale
            if slide > 0:
                sent, deleted = shift_down(sent), shift_down(deleted)
            elif slide < 0:
                sent, deleted = shift_up(sent), shift_up(deleted)
            _advance(new, 2 * (place * reads + read), sent, deleted, inserted, rates)


@inline
def _follow(
    leader: int, reads: int, bands: np.ndarray, step: np.ndarray, weights: np.ndarray, origin: np.ndarray
) -> None:
    """Rescale each read by the best child, and slide its band to keep that child in the middle."""
    for read in range(reads):
        at, shared, j = 2 * ((leader >> 2) * reads + read), _SHARED * read, origin[read, 0]
        weight = load(bands, at) * load(step, shared + (leader & 3)) + load(bands, at + 1) * load(step, shared + _AHEAD)
        moments = totals(weight, weight * load(_OFF_CENTRE, 0), weight, weight)
        mass, lean = lane(moments, 0), lane(moments, 1)
        scale = 1.0 / (mass + load(step, shared + _STRAY))
        store(step, shared + _STRAY, maximum(load(step, shared + _STRAY) * scale, _TINY))
        slide = i64(lean > _MOST_LEAN * mass) - i64(lean < -_MOST_LEAN * mass)
        slide = max(-j - 1, min(slide, weights.shape[2] - LANES - 1 - j))
        for x in range(4):
            store(step, shared + x, load(weights, (read, x, j)) * scale)
        store(step, shared + _SCALE, scale)
        store(step, shared + _INSERTED, load(weights, (read, 4, j + 1 + slide)))
        store(step, shared + _SLIDE, slide)
        origin[read, 0] = j + 1 + slide


@kernel
def _search(reads: int, tree: CodeTree, errors: _ErrorTables, pruning: _Pruning, space: _Space) -> tuple[int, float]:
    """Gives the number of whole words left in `space`, and log2 of the odds that the reads come from this code."""
    allowed, toggles, due, wanted, forced = tree
    bands, weights, step, origin, prefixes, scores, paths, histogram = space
    length, lookahead = len(allowed), errors.lookahead
    count, evidence = 1, 0.0
    for read in range(reads):
        weight = load(bands, (0, 2 * read)) * _ahead(lookahead, origin, read, length - 1)
        alone = lane(totals(weight, weight, weight, weight), 0)
        store(step, _SHARED * read + _STRAY, alone * STRAY_READ * (reads > 1))

    for i in range(length):
        now, then = i & 1, ~i & 1
        for read in range(reads):
            ahead = _ahead(lookahead, origin, read, length - 1 - i)
            for x in range(4):
                store(step, _SHARED * read + x, load(weights, (read, x, origin[read, 0])) * ahead)
            store(step, _SHARED * read + _AHEAD, ahead)
        closing, want = due[i], wanted[i]
        needs = want, want ^ toggles[i, 1] & closing, want ^ toggles[i, 2] & closing, want ^ toggles[i, 3] & closing
        rule = _Rule(allowed[i], closing, needs, pruning.max_run)
        best, everything = _score(count, reads, bands[now], step, prefixes[now], rule, pruning.as_one, scores)
        count, leader, mass = _trim(4 * count, best, pruning.cut, scores, histogram, paths[i])
        evidence += forced[i] + np.log2(mass / everything)
        if not evidence > HOPELESS_BITS:
            return 0, evidence
        _follow(leader, reads, bands[now], step, weights, origin)
        _extend(paths[i, :count], reads, bands[now], bands[then], step, errors.rates)
        for place in range(count):
            parent, x = u32(paths[i, place] >> 2), u32(paths[i, place] & 3)
            run = prefixes[now, parent, 1]
            prefixes[then, place, 0] = (prefixes[now, parent, 0] ^ toggles[i, x]) & ~closing
            prefixes[then, place, 1] = (run & -4) * (run & 3 == x) + 4 + x
    return count, evidence


@kernel
def _search_groups(
    windows: WindowArrays,
    starts: np.ndarray,
    tree: CodeTree,
    errors: _ErrorTables,
    pruning: _Pruning,
    space: _Space,
    listed: Candidates,
) -> int:
    scores, paths = space.scores, space.paths
    total = 0
    for group in range(len(starts) - 1):
        reads = min(starts[group + 1] - starts[group], len(space.origin))
        _start(windows, starts[group], reads, errors, space)
        count, evidence = _search(reads, tree, errors, pruning, space)
        mass = 0.0
        for child in paths[-1, :count]:
            mass += scores[child]
        for _ in range(min(count, MAX_LIST)):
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
