"""Two mates become one read, in the first one's direction.

The second mate is turned round and slid along the first. Shared 8-mers propose shifts, and each shift is scored over
the whole overlap, so that a match of the primers alone convinces nobody. Illumina hardly makes insertions or deletions
of its own, and those of synthesis are in both mates, so the overlap has no gaps.

A merge must not lose what one mate alone holds. One pair cannot tell adapter from insert, nor which mate is wrong,
so `merge_run` judges by many.
"""

from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, COMPLEMENT, GAP, QUALITY_SHIFT, UNKNOWN, reverse_complement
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
MAX_MATE_BASES = 700  # above the longest that short-read instruments give
MIN_OVERLAP_SHARE = 0.3  # of pairs; strangers overlap only when they happen to be of one oligo

SURVEYED_PAIRS, FEWEST_SURVEYED = 400, 16
LONGEST_OVERHANG = 128
ADAPTER_SHARE = 0.7  # of the overhangs, that have the same base at one place of an adapter
ONE_LENGTH = 0.15  # of the inserts, if molecules are whole
DISPUTED_PLACE = 0.1  # of the pairs, that disagree at one place where qualities do not settle it
SETTLED_WEIGHT = 0.25  # of a disagreement that they settle
DISPUTED_PAIRS, MANY_DISPUTES = 0.3, 3  # or such a share has so many, anywhere


class _Rules(NamedTuple):
    first_overhang: int = 0  # bases to keep of what the first mate reads beyond the second's start
    second_overhang: int = 0
    leaves_disputes: bool = False  # mates that disagree are not merged


class _Survey(NamedTuple):
    """Of some pairs that overlap."""

    overhangs: np.ndarray  # uint8 (2, n, LONGEST_OVERHANG): what each mate reads beyond the other's start, then UNKNOWN
    disputes: np.ndarray  # (2 × MAX_MATE_BASES,): by their place in the insert
    pairs: np.ndarray  # (n, 2): the insert's length, or 0, and its disputes

    def rules(self) -> _Rules:
        lengths, disputes = self.pairs[self.pairs[:, 0] > 0].T
        if len(lengths) < FEWEST_SURVEYED:
            return _Rules()
        first, second = (_insert_bases(own, self.pairs[:, 0]) for own in self.overhangs)
        are_disputed = np.mean(disputes >= MANY_DISPUTES) >= DISPUTED_PAIRS
        are_disputed |= self.disputes.max() >= max(DISPUTED_PLACE * len(lengths), FEWEST_SURVEYED / 2)
        return _Rules(first, second, bool(are_disputed and np.bincount(lengths).max() >= ONE_LENGTH * len(lengths)))


def _insert_bases(overhangs: np.ndarray, lengths: np.ndarray) -> int:
    """How far they go before the adapter, in the pairs with a pool's insert: one length, and many different bases."""
    words = np.ascontiguousarray(overhangs[:, :8]).view(np.uint64).ravel()
    distinct = np.unique(words, return_index=True)[1]
    own = overhangs[lengths == np.bincount(lengths[distinct], overhangs[distinct, 1] != UNKNOWN).argmax()]
    if np.count_nonzero(own[:, 1] != UNKNOWN) < FEWEST_SURVEYED:
        return 0
    counts = np.array([np.count_nonzero(own == base, axis=0) for base in range(4)])
    seen = counts.sum(axis=0)
    is_insert = (2 * seen > len(own)) & (counts.max(axis=0) < ADAPTER_SHARE * seen)
    bases = int(np.append(is_insert, False).argmin())
    return bases if bases > 1 else 0  # one is what an indel in one mate leaves


def merge_mates(reads: ReadBatch, firsts: np.ndarray, seconds: np.ndarray) -> tuple[ReadBatch, int]:
    """One read for each pair `firsts[i]`, `seconds[i]`, and how many of the pairs overlap.

    Mates that overlap give their consensus, without what either read beyond the other's start. The others are joined
    by a `GAP`. A mate that is empty adds nothing.
    """
    return _merged(reads, firsts, seconds, _Rules())[:2]


def merge_run(reads: ReadBatch, firsts: np.ndarray, seconds: np.ndarray, leave_disputes: bool = True) -> ReadBatch:
    """The same, but mindful of the faults that these pairs share.

    Second mates that came turned round are turned back. Where the mates' starts were cropped, each keeps what the other
    has lost. If mates often disagree, those that do are only joined, for the decoder to learn which is right.
    """
    merged, overlapping, survey = _merged(reads, firsts, seconds, _Rules())
    if overlapping < MIN_OVERLAP_SHARE * len(firsts):
        some = slice(0, None, 1 + 4 * len(firsts) // SURVEYED_PAIRS)
        if copy_share(reads, firsts[some], seconds[some]) >= MIN_OVERLAP_SHARE:
            reads, firsts, seconds = with_seconds_turned(reads, firsts, seconds)
            merged, _, survey = _merged(reads, firsts, seconds, _Rules())
    rules = survey.rules() if leave_disputes else survey.rules()._replace(leaves_disputes=False)
    return _merged(reads, firsts, seconds, rules)[0] if any(rules) else merged


def copy_share(reads: ReadBatch, firsts: np.ndarray, seconds: np.ndarray) -> float:
    """Of the pairs, those that overlap on the same strand."""
    return merge_mates(*with_seconds_turned(reads, firsts, seconds))[1] / len(firsts)


def with_seconds_turned(
    reads: ReadBatch, firsts: np.ndarray, seconds: np.ndarray
) -> tuple[ReadBatch, np.ndarray, np.ndarray]:
    backwards, count = reads.take(seconds[::-1]), len(firsts)
    turned = ReadBatch(reverse_complement(backwards.symbols), backwards.offsets[-1] - backwards.offsets[::-1])
    return ReadBatch.joined([reads.take(firsts), turned]), np.arange(count), np.arange(count, 2 * count)


def _merged(reads: ReadBatch, firsts: np.ndarray, seconds: np.ndarray, rules: _Rules) -> tuple[ReadBatch, int, _Survey]:
    lengths = np.diff(reads.offsets)
    symbols = np.empty(lengths[firsts].sum() + lengths[seconds].sum() + len(firsts), np.uint8)
    offsets = np.zeros(len(firsts) + 1, np.int64)
    turned, seeds = np.empty(lengths.max(initial=0), np.uint8), np.full(4**SEED, -1, np.int64)
    surveyed = np.zeros((SURVEYED_PAIRS, 2), np.int64)
    survey = _Survey(
        np.full((2, SURVEYED_PAIRS, LONGEST_OVERHANG), UNKNOWN, np.uint8), np.zeros(2 * MAX_MATE_BASES), surveyed
    )
    overlapping = _merge(reads.symbols, reads.offsets, firsts, seconds, rules, turned, seeds, symbols, offsets, survey)
    return ReadBatch(symbols[: offsets[-1]], offsets), overlapping, survey


@kernel
def _merge(
    source: np.ndarray,
    starts: np.ndarray,
    firsts: np.ndarray,
    seconds: np.ndarray,
    rules: _Rules,
    turned: np.ndarray,
    seeds: np.ndarray,
    target: np.ndarray,
    offsets: np.ndarray,
    survey: _Survey,
) -> int:
    overlapping, stride, surveyed = 0, 1 + len(firsts) // len(survey.pairs), 0
    for pair in range(len(firsts)):
        first = source[starts[firsts[pair]] : starts[firsts[pair] + 1]]
        mate = source[starts[seconds[pair]] : starts[seconds[pair] + 1]]
        second = turned[: len(mate)]
        for i in range(len(mate)):
            second[i] = COMPLEMENT[mate[np.uint64(len(mate) - 1 - i)]]
        lit_first, lit_second = first[: _lit_length(first)], second[len(mate) - _lit_length(mate) :]
        shift = _best_shift(lit_first, lit_second, seeds, pair << 32)
        into, is_merged = target[offsets[pair] :], shift != NO_OVERLAP
        if is_merged:
            overlapping += 1
            goes_dark = len(lit_first) < min(len(first), shift + len(lit_second))  # within the insert
            goes_dark |= len(lit_second) < len(second) and shift > 0
            if pair >= surveyed * stride:
                _add_to_survey(lit_first, lit_second, shift, survey, surveyed)
                survey.pairs[surveyed, 1] += MANY_DISPUTES * goes_dark
                surveyed = pair // stride + 1
            if rules.leaves_disputes:
                is_merged = not goes_dark and _agree(lit_first[max(0, shift) :], lit_second[max(0, -shift) :])
        if is_merged:
            before = lit_second[max(0, -shift - rules.second_overhang) : max(0, -shift)]
            _copy(before, into)
            insert = _consensus(lit_first, lit_second, shift, into[len(before) :])
            after = lit_first[insert : insert + rules.first_overhang]
            _copy(after, into[len(before) + insert :])
            length = len(before) + insert + len(after)
        else:
            length = _join(first, second, into)
        offsets[pair + 1] = offsets[pair] + length
    return overlapping


@inline
def _add_to_survey(first: np.ndarray, second: np.ndarray, shift: int, survey: _Survey, row: int) -> None:
    length = shift + len(second)
    if max(len(first), len(second)) <= MAX_MATE_BASES:
        survey.pairs[row, 0] = length
        for beyond in range(min(len(first) - length, LONGEST_OVERHANG)):
            survey.overhangs[0, row, beyond] = first[length + beyond] & 3
        for beyond in range(min(-shift, LONGEST_OVERHANG)):
            survey.overhangs[1, row, beyond] = second[-shift - 1 - beyond] & 3
        for place in range(max(0, shift), min(len(first), length)):
            one, other = first[place], second[place - shift]
            if (one ^ other) & BASE_MASK:
                worse, better = min(one, other) >> QUALITY_SHIFT, max(one, other) >> QUALITY_SHIFT
                is_settled = 0 < worse <= MAX_DOUBTFUL_BIN < better
                survey.disputes[place] += SETTLED_WEIGHT if is_settled else 1.0
                survey.pairs[row, 1] += not is_settled


@inline
def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    differences = 0
    for i in range(min(len(first), len(second))):
        differences |= first[i] ^ second[i]
    return differences & BASE_MASK == 0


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
