"""Two mates become one read, in the first one's direction.

The second mate is turned round and slid along the first. Shared 8-mers propose shifts, and each shift is scored over
the whole overlap, so that a match of the primers alone convinces nobody. Illumina hardly makes insertions or deletions
of its own, and those of synthesis are in both mates, so the overlap has no gaps.
"""

import numpy as np

from dnarchive.bases import BASE_MASK, COMPLEMENT, GAP, QUALITY_SHIFT, UNKNOWN
from dnarchive.jit import inline, kernel
from dnarchive.reads.batch import ReadBatch

SEED = 8
MIN_SCORE = 16  # a point a match; more than the 13 bases that the default primers share
CERTAIN_SCORE = 40  # no other shift is tried after this
MISMATCH_COST = 4  # so an overlap needs over 80% of matches
DOUBTFUL_MISMATCH_COST = 1  # where either base has a low quality
MAX_DOUBTFUL_BIN = 8  # Phred 15
MAX_SCORING_RUN = 4  # the longest run in a payload; matches deeper into a run score nothing
MIN_DARK_TAIL = 10  # so many G at a read's end are a two-colour machine seeing no signal
MAX_SHIFTS = 16  # tried for a pair; only repeats propose more, and they would take quadratic time
NO_OVERLAP = -(1 << 40)
G = 2


def merge_mates(reads: ReadBatch, firsts: np.ndarray, seconds: np.ndarray) -> tuple[ReadBatch, int]:
    """One read for each pair `firsts[i]`, `seconds[i]`, and how many of the pairs overlap.

    Mates that overlap give their consensus, without what either read beyond the insert. The others are joined by a
    `GAP`. A mate that is empty adds nothing.
    """
    lengths = np.diff(reads.offsets)
    symbols = np.empty(lengths[firsts].sum() + lengths[seconds].sum() + len(firsts), np.uint8)
    offsets = np.zeros(len(firsts) + 1, np.int64)
    turned, seeds = np.empty(lengths.max(initial=0), np.uint8), np.full(4**SEED, -1, np.int64)
    overlapping = _merge(reads.symbols, reads.offsets, firsts, seconds, turned, seeds, symbols, offsets)
    return ReadBatch(symbols[: offsets[-1]], offsets), overlapping


@kernel
def _merge(
    source: np.ndarray,
    starts: np.ndarray,
    firsts: np.ndarray,
    seconds: np.ndarray,
    turned: np.ndarray,
    seeds: np.ndarray,
    target: np.ndarray,
    offsets: np.ndarray,
) -> int:
    overlapping = 0
    for pair in range(len(firsts)):
        first = source[starts[firsts[pair]] : starts[firsts[pair] + 1]]
        mate = source[starts[seconds[pair]] : starts[seconds[pair] + 1]]
        second = turned[: len(mate)]
        for i in range(len(mate)):
            second[i] = COMPLEMENT[mate[np.uint64(len(mate) - 1 - i)]]
        lit_first, lit_second = first[: _lit_length(first)], second[len(mate) - _lit_length(mate) :]
        shift = _best_shift(lit_first, lit_second, seeds, pair << 32)
        into = target[offsets[pair] :]
        if shift == NO_OVERLAP:
            length = _join(first, second, into)
        else:
            length = _consensus(lit_first, lit_second, shift, into)
            overlapping += 1
        offsets[pair + 1] = offsets[pair] + length
    return overlapping


@inline
def _lit_length(read: np.ndarray) -> int:
    """The read's length without a poly-G tail."""
    end = len(read)
    while end and read[end - 1] & BASE_MASK == G:
        end -= 1
    return end if len(read) - end >= MIN_DARK_TAIL else len(read)


@inline
def _best_shift(first: np.ndarray, second: np.ndarray, seeds: np.ndarray, stamp: int) -> int:
    """Where in `first` `second` starts. `seeds` holds positions plus `stamp`, which grows, so it is never cleared."""
    word = 0
    for i in range(len(first)):
        word = (word << 2 | first[i] & 3) & (4**SEED - 1)
        if i >= SEED - 1:
            seeds[word] = stamp + i
    best, best_score, previous, tried = NO_OVERLAP, MIN_SCORE - 1, NO_OVERLAP, 0
    for i in range(len(second)):
        word = (word << 2 | second[i] & 3) & (4**SEED - 1)
        shift = seeds[word] - stamp - i
        if i < SEED - 1 or seeds[word] < stamp or shift in (previous, best):
            continue
        if word >> 4 == word & (4 ** (SEED - 2) - 1):  # one or two bases, repeated
            continue
        score = _score(first[max(0, shift) :], second[max(0, -shift) :])
        if score > best_score:
            best, best_score = shift, score
        previous = shift
        tried += 1
        if tried == MAX_SHIFTS or best_score >= CERTAIN_SCORE:
            break
    return best


@inline
def _score(first: np.ndarray, second: np.ndarray) -> int:
    score = run = 0
    last = UNKNOWN
    for i in range(min(len(first), len(second))):
        base, other = first[i] & BASE_MASK, second[i] & BASE_MASK
        run = (run if base == last else 0) + 1
        last = base
        if (base | other) & UNKNOWN:
            continue
        if base == other:
            score += run <= MAX_SCORING_RUN
        else:
            doubtful = 0 < min(first[i], second[i]) >> QUALITY_SHIFT <= MAX_DOUBTFUL_BIN
            score -= DOUBTFUL_MISMATCH_COST if doubtful else MISMATCH_COST
    return score


@inline
def _consensus(first: np.ndarray, second: np.ndarray, shift: int, into: np.ndarray) -> int:
    """The insert runs from the first mate's start to the turned second's end."""
    length = shift + len(second)
    start, stop = max(0, shift), min(len(first), length)
    _copy(first[:start], into)
    ones, others, shared = first[start:stop], second[start - shift :], into[start:]
    for i in range(len(ones)):
        one, other = ones[i], others[i]
        if (one ^ other) & BASE_MASK == 0:
            shared[i] = max(one, other)
        elif (one | other) & UNKNOWN:
            shared[i] = other if one & UNKNOWN else one
        else:
            # The better base wins, and is as sure as its lead. In a tie, the one read earlier does.
            lead = np.int64(one >> QUALITY_SHIFT) - np.int64(other >> QUALITY_SHIFT)
            winner = one if lead > 0 or (lead == 0 and 2 * (start + i) < length) else other
            quality_bin = min(np.int64(winner >> QUALITY_SHIFT), 1 + abs(lead))
            shared[i] = winner & BASE_MASK | quality_bin << QUALITY_SHIFT
    _copy(second[stop - shift :], into[stop:])
    return length


@inline
def _join(first: np.ndarray, second: np.ndarray, into: np.ndarray) -> int:
    _copy(first, into)
    into[len(first)] = GAP
    start = len(first) + (len(first) > 0 and len(second) > 0)
    _copy(second, into[start:])
    return start + len(second)


@inline
def _copy(source: np.ndarray, into: np.ndarray) -> None:
    for i in range(len(source)):
        into[i] = source[i]
