"""Joint decoding of any number of reads of one word, by a beam search through the code's tree.

The search writes the word from the left. Each prefix carries the forward coefficients of every read, a band
of 16 in the SIMD lanes, so its score is the exact likelihood of all the reads together. Markers and the checks
of a banded LDPC graph cut off wrong prefixes as they go by. What survives is a list for a checksum to choose from.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dnarchive.codes.lanes import (
    LANES,
    aligned_zeros,
    lane,
    load,
    maximum,
    shift_down,
    shift_up,
    splat,
    store,
    totals,
)
from dnarchive.codes.ldpc import InnerCode
from dnarchive.codes.markers import FREE, symbol_priors
from dnarchive.codes.noise import EDGE_REACH, Noise, Windows
from dnarchive.jit import inline, kernel

MAX_READS = 36  # a group's further reads are ignored: the product of more likelihoods could overflow float32
MAX_LIST = 32  # words listed for a group; each is one more chance for a checksum to pass a wrong one
STRAY_READ = 1e-3  # the prior odds that a read does not belong to its group
HOPELESS_BITS = -20.0  # a search ends when the evidence for the code falls this low
TRUSTED_BITS = 8.0  # evidence beyond this does not rule out a near miss, so it earns no more confidence
_DRIFT = 128  # the lookahead table covers reads this much longer or shorter than the rest of the word
_ODD_LENGTH = 1e-5  # floor under the lookahead, for reads that lost a long stretch
_TINY = 1e-22
_PAD = 2 * LANES
_BINS, _BIN_SHIFT = 1024, 19  # the histogram that trims the beam: 16 bins for each halving of the score


class Beam(NamedTuple):
    width: int  # prefixes kept at most
    depth: float  # and none that is more than this many nats behind the best


class Candidates(NamedTuple):
    """Listed words, by group and best first."""

    words: np.ndarray  # uint8 (n, L)
    group: np.ndarray  # (n,)
    confidence: np.ndarray  # (n,): log2 of the odds that the word is right, before any checksum


class _Tree(NamedTuple):
    allowed: np.ndarray  # bool (L, 4): the symbols that the markers allow
    toggles: np.ndarray  # int64 (L, 4): the checks that each symbol flips; check c is bit c % 64
    due: np.ndarray  # int64 (L,): the checks that close at each symbol
    wanted: np.ndarray  # int64 (L,): their parities
    forced: np.ndarray  # int64 (L,): the number of bits that markers and checks fix there


class _Space(NamedTuple):
    bands: np.ndarray  # (2, width × reads, 2, LANES): per prefix and read, "about to send" and "just deleted"
    weights: np.ndarray  # (reads, 5, padded width): each base's weight if 0 to 3 was sent, and if it was inserted
    step: np.ndarray  # (reads, 7, LANES): what all prefixes share at one symbol
    origin: np.ndarray  # int64 (reads, 3): the band's place in the read, the word's end, and that edge's kind
    stray: np.ndarray  # float32 (reads,): the weight of "this read is a stranger"
    prefixes: np.ndarray  # int64 (2, width, 2): open checks, and 4 × the last run's length + its base
    scores: np.ndarray  # float32 (4 × width,)
    children: np.ndarray  # int32 (4 × width,): 4 × parent + symbol
    paths: np.ndarray  # int32 (L, width): the children that were kept
    histogram: np.ndarray


@lru_cache(maxsize=16)
def _tree(code: InnerCode) -> _Tree:
    flag = np.left_shift(1, np.arange(len(code.parity)) % 64)
    columns = np.bitwise_xor.reduce(code.matrix * flag[:, None], axis=0).reshape(-1, 2)
    toggles = np.stack([0 * columns[:, 0], columns[:, 1], columns[:, 0], columns[:, 0] ^ columns[:, 1]], axis=1)
    closes = code.check_bits[code.check_starts[1:] - 1] // 2
    opens = code.check_bits[code.check_starts[:-1]] // 2
    if (opens[64:] <= closes[: max(0, len(closes) - 64)]).any():
        raise ValueError("the tree search needs a banded graph, with at most 64 checks open at once")
    due, wanted = np.zeros((2, code.length), np.int64)
    np.bitwise_or.at(due, closes, flag)
    np.bitwise_or.at(wanted, closes, flag * code.parity)
    forced = (code.template != FREE).reshape(-1, 2).sum(axis=1) + np.bincount(closes, minlength=code.length)
    return _Tree(symbol_priors(code.template) > 0, toggles, due, wanted, forced)


@lru_cache(maxsize=16)
def _lookahead(noise: Noise, length: int) -> np.ndarray:
    """At [edge kind, r, _DRIFT + d]: the chance that the last r symbols give r - d bases."""
    table = np.zeros((3, length + 1, 2 * _DRIFT + LANES), np.float32)
    mean = noise.deletion - noise.insertion
    # One symbol's drift, with the true mean and the variance that bursts add.
    variance = min(0.9, noise.length_spread(1) ** 2)
    one = np.array([(variance - mean) / 2, 1 - variance, (variance + mean) / 2]).clip(0)
    for kind, edge in enumerate(noise.edges):
        row = np.zeros(table.shape[2])
        row[_DRIFT - EDGE_REACH : _DRIFT + EDGE_REACH + 1] = edge
        for remaining in range(length + 1):
            table[kind, remaining] = row + _ODD_LENGTH
            row = np.convolve(row, one, "same")
    return table


def _transitions(noise: Noise) -> tuple[float, float, float, float]:
    """The chances that a run of insertions starts and goes on, and the same for deletions."""
    more_inserted, more_deleted = max(noise.insertion, noise.insertion_burst), max(noise.deletion, noise.deletion_burst)
    start_deleting = noise.deletion * (1 - more_deleted) / (1 - noise.deletion)
    return float(noise.insertion * (1 - more_inserted)), float(more_inserted), start_deleting, float(more_deleted)


def search(
    windows: Windows, starts: np.ndarray, code: InnerCode, noise: Noise, beam: Beam, least_confidence: float,
    max_run: int = 1 << 30,
) -> Candidates:  # fmt: skip
    """List the likely words of each group. Group g is windows `starts[g]` to `starts[g + 1]`, all on one strand."""
    groups = len(starts) - 1
    reads = min(MAX_READS, int(np.diff(starts).max(initial=1)))
    space = _Space(
        aligned_zeros(2, beam.width * reads, 2),
        np.ones((reads, 5, windows.rows.shape[1] + 2 * _PAD), np.float32),
        aligned_zeros(reads, 7),
        np.zeros((reads, 3), np.int64),
        np.zeros(reads, np.float32),
        np.zeros((2, beam.width, 2), np.int64),
        np.zeros(4 * beam.width, np.float32),
        np.zeros(4 * beam.width, np.int32),
        np.empty((code.length, beam.width), np.int32),
        np.zeros(_BINS, np.int64),
    )
    room = groups * MAX_LIST
    listed = Candidates(np.empty((room, code.length), np.uint8), np.empty(room, np.int64), np.empty(room, np.float32))
    count = _search_groups(
        (windows.rows, windows.spans, windows.edges), starts.astype(np.int64), _tree(code),
        (noise.emission, noise.inserted, noise.edges), _lookahead(noise, code.length), _transitions(noise),
        float(np.exp(-beam.depth)), float(least_confidence), max_run, space, listed,
    )  # fmt: skip
    return Candidates(*(column[:count] for column in listed))


@inline
def _advance(bands: np.ndarray, side: int, at: int, sent: Any, deleted: Any, inserted: Any, rates: Any) -> None:
    """Store what follows from "just sent" and "just deleted": up to three insertions, or a deletion."""
    insert, insert_more, delete, delete_more = rates
    one = shift_up((sent + deleted) * inserted) * insert
    two = shift_up(one * inserted) * insert_more
    three = shift_up(two * inserted) * insert_more
    ready = sent * (1.0 - insert) + (one + two + three) * (1.0 - insert_more)
    deleted = deleted * (1.0 - insert)
    store(bands, (side, at, 0), ready * (1.0 - delete) + deleted * (1.0 - delete_more) + _TINY)
    store(bands, (side, at, 1), shift_down(ready * delete + deleted * delete_more))


@kernel
def _start(windows: Any, first: int, reads: int, tables: Any, rates: Any, space: _Space) -> None:
    """Load a group's reads, and make the empty prefix."""
    rows, spans, kinds = windows
    emission, inserted, edges = tables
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
        where = load(edges, (kinds[first + read, 0], 0))
        _advance(space.bands, 0, read, where, splat(0.0), load(weights, (read, 4, origin[read, 0])), rates)
    space.prefixes[0, 0, :] = 0


@inline
def _ahead(lookahead: np.ndarray, origin: np.ndarray, read: int, remaining: int) -> Any:
    """The lookahead for the band of `read` after the coming symbol."""
    drift = remaining - (origin[read, 1] - origin[read, 0] - 1)
    return load(lookahead, (origin[read, 2], remaining, min(max(_DRIFT + drift, 0), 2 * _DRIFT)))


@kernel
def _trim(space: _Space, count: int, best: float, cut: float) -> int:
    """Keep the best children, at the front. The very best comes first."""
    scores, children, histogram = space.scores, space.children, space.histogram
    width = space.paths.shape[1]
    kept = top = 0
    for child in range(count):
        scores[kept], children[kept] = scores[child], children[child]
        top = kept if scores[child] == best else top
        kept += scores[child] >= best * cut
    scores[0], scores[top] = scores[top], scores[0]
    children[0], children[top] = children[top], children[0]
    if kept <= width:
        return kept
    bits = scores.view(np.int32)
    histogram[:] = 0
    for child in range(kept):
        histogram[min(bits[0] - bits[child] >> _BIN_SHIFT, _BINS - 1)] += 1
    last, room = 0, width
    while histogram[last] <= room:
        room -= histogram[last]
        last += 1
    count, kept = kept, 0
    for child in range(count):
        level = min(bits[0] - bits[child] >> _BIN_SHIFT, _BINS - 1)
        scores[kept], children[kept] = scores[child], children[child]
        tied = (level == last) & (room > 0)
        room -= tied
        kept += (level < last) | tied
    return kept


@kernel
def _search(
    reads: int, tree: _Tree, lookahead: np.ndarray, rates: Any, cut: float, max_run: int, space: _Space
) -> tuple[int, float]:
    """Gives the number of whole words left in `space`, and log2 of the odds that the reads come from this code."""
    allowed, toggles, due, wanted, forced = tree
    bands, weights, step, origin, stray, prefixes, scores, children, paths, _ = space
    length = len(allowed)
    place = np.arange(LANES).astype(np.float32) - np.float32(LANES / 2 - 0.5)
    count, evidence = 1, 0.0
    for read in range(reads):
        ahead = _ahead(lookahead, origin, read, length - 1)
        weight = load(bands, (0, read, 0)) * ahead
        stray[read] = lane(totals(weight, weight, weight, weight), 0) * (STRAY_READ if reads > 1 else 0.0)

    for i in range(length):
        now, then = i & 1, ~i & 1
        for read in range(reads):
            ahead = _ahead(lookahead, origin, read, length - 1 - i)
            for x in range(4):
                store(step, (read, x), load(weights, (read, x, origin[read, 0])) * ahead)
            store(step, (read, 4), ahead)

        # Score the four children of each prefix.
        made, best, everything = 0, np.float32(0.0), 0.0
        for parent in range(count):
            product = splat(1.0)
            for read in range(reads):
                ready = load(bands, (now, parent * reads + read, 0))
                gone = load(bands, (now, parent * reads + read, 1)) * load(step, (read, 4))
                sums = totals(
                    ready * load(step, (read, 0)) + gone, ready * load(step, (read, 1)) + gone,
                    ready * load(step, (read, 2)) + gone, ready * load(step, (read, 3)) + gone,
                )  # fmt: skip
                product = maximum(product * (sums + stray[read]), 1e-30)
            checks, run = prefixes[now, parent, 0], prefixes[now, parent, 1]
            for x in range(4):
                score = lane(product, x)
                everything += score
                fits = allowed[i, x] & ((checks ^ toggles[i, x]) & due[i] == wanted[i]) & (run != 4 * max_run + x)
                scores[made], children[made] = score, 4 * parent + x
                best = max(best, score * np.float32(fits))
                made += fits
        if made == 0:
            return 0, evidence
        count = _trim(space, made, best, cut)
        evidence += forced[i] + np.log2(scores[:count].sum() / everything)
        if not evidence > HOPELESS_BITS:
            return 0, evidence

        # Rescale each read by the best child, and see whether its band should slide.
        leader, symbol = children[0] >> 2, children[0] & 3
        for read in range(reads):
            at = leader * reads + read
            weight = load(bands, (now, at, 0)) * load(step, (read, symbol))
            weight += load(bands, (now, at, 1)) * load(step, (read, 4))
            moments = totals(weight, weight * load(place, 0), weight, weight)
            mass, lean = lane(moments, 0), lane(moments, 1)
            scale = np.float32(1.0) / (mass + stray[read])
            stray[read] = max(stray[read] * scale, _TINY) if reads > 1 else 0.0
            slide = np.int64(lean > 1.25 * mass) - np.int64(lean < -1.25 * mass)
            j = origin[read, 0]
            slide = max(-j - 1, min(slide, weights.shape[2] - LANES - 1 - j))
            for x in range(4):
                store(step, (read, x), load(weights, (read, x, j)) * scale)
            store(step, (read, 4), scale)
            store(step, (read, 5), load(weights, (read, 4, j + 1 + slide)))
            step[read, 6, 0] = slide
            origin[read, 0] = j + 1 + slide

        for child in range(count):
            parent, x = children[child] >> 2, children[child] & 3
            paths[i, child] = children[child]
            run = prefixes[now, parent, 1]
            prefixes[then, child, 0] = (prefixes[now, parent, 0] ^ toggles[i, x]) & ~due[i]
            prefixes[then, child, 1] = run + 4 if run & 3 == x else 4 + x
            for read in range(reads):
                sent = load(bands, (now, parent * reads + read, 0)) * load(step, (read, x))
                deleted = load(bands, (now, parent * reads + read, 1)) * load(step, (read, 4))
                if step[read, 6, 0] > 0:
                    sent, deleted = shift_down(sent), shift_down(deleted)
                elif step[read, 6, 0] < 0:
                    sent, deleted = shift_up(sent), shift_up(deleted)
                _advance(bands, then, child * reads + read, sent, deleted, load(step, (read, 5)), rates)
    return count, evidence


@kernel
def _search_groups(
    windows: Any, starts: np.ndarray, tree: _Tree, tables: Any, lookahead: np.ndarray, rates: Any, cut: float,
    least_confidence: float, max_run: int, space: _Space, listed: Candidates,
) -> int:  # fmt: skip
    scores, paths = space.scores, space.paths
    total = 0
    for group in range(len(starts) - 1):
        reads = min(starts[group + 1] - starts[group], MAX_READS)
        _start(windows, starts[group], reads, tables, rates, space)
        count, evidence = _search(reads, tree, lookahead, rates, cut, max_run, space)
        mass = scores[:count].sum()
        for _ in range(min(count, MAX_LIST)):
            child = np.argmax(scores[:count])
            confidence = min(evidence, TRUSTED_BITS) + np.log2(scores[child] / mass)
            if not confidence >= least_confidence:
                break
            scores[child] = 0.0
            listed.group[total], listed.confidence[total] = group, confidence
            for i in range(len(paths) - 1, -1, -1):
                listed.words[total, i] = paths[i, child] & 3
                child = paths[i, child] >> 2
            total += 1
    return total
