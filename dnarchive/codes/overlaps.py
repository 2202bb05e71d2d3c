"""Align two sequences where they overlap. Ends that do not fit, such as what a kit has added, are clipped at a cost.

Scores are in bits: about log2 of the odds that both are of one molecule, against chance.
"""

from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, UNKNOWN
from dnarchive.jit import i64, inline, kernel, u64

MATCH, MISMATCH, GAP_COST = 2, -4, 5
OPEN_CLIP = 4  # a score also loses a bit for each base that is clipped, but that does not move the alignment
LONGEST = 512  # bases in the second sequence
INSERTED = -1  # in a path
_MOST_DRIFT = 24
_NEAR = 6  # two mismatches so close may hide an insertion or a deletion
_NONE = -(1 << 20)
_START, _BOTH, _ONLY_B, _ONLY_A = range(4)


class Overlap(NamedTuple):
    score: int  # with the cost of clipping
    core: int  # without it
    a_start: int
    a_end: int
    b_start: int
    b_end: int


class OverlapSpace(NamedTuple):
    path: np.ndarray  # int32, out: for each aligned base of b, its place in a, or INSERTED
    scores: np.ndarray
    moves: np.ndarray

    @staticmethod
    def empty() -> "OverlapSpace":
        band = 2 * _MOST_DRIFT + 2
        return OverlapSpace(
            np.zeros(LONGEST, np.int32), np.zeros(band, np.int32), np.zeros((LONGEST + 1, band), np.uint8)
        )


@inline
def _pair_score(one: int, other: int) -> int:
    return 0 if (one | other) & UNKNOWN else MISMATCH if (one ^ other) & BASE_MASK else MATCH


@inline
def best_stretch(a: np.ndarray, b: np.ndarray, shift: int) -> int:
    """The best score of any stretch without gaps, if `b` starts `shift` bases into `a`."""
    score = best = 0
    for i in range(max(0, -shift), min(len(b), len(a) - shift)):
        score = max(0, score + (MISMATCH if (a[u64(i + shift)] ^ b[u64(i)]) & BASE_MASK else MATCH))
        best = max(best, score)
    return best


@kernel
def align(a: np.ndarray, b: np.ndarray, shift: int, drift: int, space: OverlapSpace) -> Overlap:
    """`b` starts about `shift` bases into `a`. That may be off by `drift`, and by more in a long overlap."""
    first, stop = max(0, -shift), min(len(b), len(a) - shift)
    score, last_miss = 0, -_NEAR
    for i in range(first, stop):
        gain = _pair_score(a[u64(i + shift)], b[u64(i)])
        if gain < 0:
            if i - last_miss < _NEAR:
                return _align_in_band(a, b, shift, min(drift + (stop - first) // 16, _MOST_DRIFT), space)
            last_miss = i
        score += gain
        space.path[u64(i)] = i + shift
    if stop - first < _NEAR:  # too short to show that the shift is right
        return _align_in_band(a, b, shift, min(drift, _MOST_DRIFT), space)
    return Overlap(score, score, first + shift, stop + shift, first, stop)


@kernel
def _align_in_band(a: np.ndarray, b: np.ndarray, shift: int, reach: int, space: OverlapSpace) -> Overlap:
    """Cell (i, d) has used i bases of b and i + low + d of a."""
    scores, moves = space.scores, space.moves
    band, low = 2 * reach + 1, shift - reach
    best, best_i, best_d = _NONE, 0, 0
    for d in range(band + 1):
        scores[d] = _NONE
    for i in range(max(0, -low - band + 1), min(len(b), len(a) - low) + 1):
        symbol, left, row = b[u64(max(i - 1, 0))], _NONE, moves[u64(i)]
        for d in range(max(0, -i - low), min(band, len(a) - i - low + 1)):
            j = i + low + d
            score, move = -OPEN_CLIP * (min(i, j) > 0), _START
            if min(i, j) > 0:
                both = scores[u64(d)] + _pair_score(a[u64(j - 1)], symbol)
                only_b, only_a = scores[u64(d + 1)] - GAP_COST, left - GAP_COST
                gapped, gap = max(only_a, only_b), _ONLY_A if only_a > only_b else _ONLY_B
                move = _BOTH if both >= max(score, gapped) else gap if gapped > score else _START
                score = max(score, both, gapped)
                ended = score - OPEN_CLIP * (i < len(b) and j < len(a))
                if ended > best:
                    best, best_i, best_d = ended, i, d
            scores[u64(d)], row[u64(d)], left = score, move, score
    if best == _NONE:
        return Overlap(_NONE, _NONE, 0, 0, 0, 0)
    i, d = best_i, best_d
    while moves[i, d] != _START:
        move = i64(moves[i, d])
        if move != _ONLY_A:
            i -= 1
            space.path[i] = i + low + d if move == _BOTH else INSERTED
        d += i64(move == _ONLY_B) - i64(move == _ONLY_A)
    a_start, a_end = i + low + d, best_i + low + best_d
    before, after = min(i, a_start), min(len(b) - best_i, len(a) - a_end)
    core = best + OPEN_CLIP * (i64(before > 0) + i64(after > 0))
    return Overlap(best - before - after, core, a_start, a_end, i, best_i)


@inline
def fetch(symbols: np.ndarray, offsets: np.ndarray, number: int, flip: bool, room: np.ndarray) -> int:
    """Copy one sequence of a batch to `room`, on its other strand if `flip`. Gives its length."""
    bases = symbols[offsets[number] : offsets[number + 1]]
    if flip:
        for i in range(len(bases)):
            symbol = bases[u64(len(bases) - 1 - i)]
            room[i] = symbol ^ (0 if symbol & UNKNOWN else 3)
    else:
        for i in range(len(bases)):
            room[i] = bases[i]
    return len(bases)
