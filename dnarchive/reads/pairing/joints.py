"""Where the first mate ends in a read that holds both: at a spacer of Ns, or where a hairpin's first arm does."""

from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, COMPLEMENT, UNKNOWN
from dnarchive.jit import inline, kernel
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.pairing.merge_mates import MIN_SCORE, MISMATCH_COST, SEED
from dnarchive.reads.pairing.stacked_mates import MAX_MATE_BASES

MIN_MATE_BASES = 30
SLACK = 4  # an arm's end is uncertain by so many bases, since bases match by chance
MAX_STEMS = 8  # tried for a read; only repeats propose more


class Joints(NamedTuple):
    """Where in each read the first mate ends, and the second starts. Both are the read's length if it is one mate."""

    first_end: np.ndarray
    second_start: np.ndarray


def spacer_in(read: bytes) -> tuple[int, int]:
    """The longest run of Ns that leaves a mate on either side."""
    inner, run = read[MIN_MATE_BASES : len(read) - MIN_MATE_BASES], b""
    while run + bytes([UNKNOWN]) in inner:
        run += bytes([UNKNOWN])
    start = MIN_MATE_BASES + inner.find(run) if run else len(read)
    return start, start + len(run)


def at_spacers(reads: ReadBatch) -> Joints:
    joints = Joints(np.diff(reads.offsets), np.diff(reads.offsets))
    _find_spacers(reads.symbols, reads.offsets, joints)
    return joints


def at_one_cut(cut: int, reads: ReadBatch) -> Joints:
    """Only of the reads that have a hairpin."""
    cuts = np.where(hairpin_cuts(reads) > 0, cut, np.inf).clip(max=np.diff(reads.offsets)).astype(np.int64)
    return Joints(cuts, cuts)


def at_hairpins(usual_length: int, usual_cut: int, reads: ReadBatch) -> Joints:
    """Only reads that were trimmed need a cut of their own."""
    lengths = np.diff(reads.offsets)
    cuts, trimmed = np.minimum(lengths, usual_cut), np.flatnonzero(lengths != usual_length)
    own = hairpin_cuts(reads.take(trimmed))
    cuts[trimmed] = np.where(own > 0, own, lengths[trimmed])
    return Joints(cuts, cuts)


def hairpin_cuts(reads: ReadBatch) -> np.ndarray:
    """0 for a read without a hairpin."""
    cuts = np.zeros(len(reads), np.int64)
    _find_hairpins(reads.symbols, reads.offsets, np.full(4**SEED, -1, np.int64), cuts)
    return cuts


@kernel
def _find_spacers(symbols: np.ndarray, offsets: np.ndarray, joints: Joints) -> None:
    """As `spacer_in` does."""
    for read in range(len(offsets) - 1):
        run = longest = 0
        for place in range(MIN_MATE_BASES, offsets[read + 1] - offsets[read] - MIN_MATE_BASES):
            run = run + 1 if symbols[offsets[read] + place] & BASE_MASK == UNKNOWN else 0
            if run > longest:
                longest, joints.first_end[read], joints.second_start[read] = run, place + 1 - run, place + 1


@kernel
def _find_hairpins(symbols: np.ndarray, offsets: np.ndarray, seeds: np.ndarray, cuts: np.ndarray) -> None:
    """`seeds` holds the last place of each word in all the reads, so it is never cleared."""
    for number in range(len(cuts)):
        read = symbols[offsets[number] : offsets[number + 1]]
        word = turned = tried = 0
        best_score, previous = MIN_SCORE - 1, -1
        for place in range(len(read) if len(read) <= 2 * MAX_MATE_BASES else 0):
            word = (word << 2 | read[place] & 3) & (4**SEED - 1)
            turned = turned >> 2 | (3 - (read[place] & 3)) << 2 * (SEED - 1)
            if place < SEED - 1 or word >> 4 == word & (4 ** (SEED - 2) - 1):
                continue
            partner = seeds[turned] - offsets[number]
            seeds[word] = offsets[number] + place
            fold = partner + place - (SEED - 1)  # the sum of any two places that pair
            if partner < 0 or fold == previous or tried == MAX_STEMS:
                continue
            score, start, stop = _best_stem(read, fold)
            previous, tried = fold, tried + (score >= MIN_SCORE)
            # Where both mates run past the insert, the second starts with the second arm.
            cut = fold + 1 - stop if start < MIN_SCORE and fold + 1 < len(read) - SLACK else stop
            if score > best_score and len(read) <= 4 * cut <= 3 * len(read):
                best_score, cuts[number] = score, cut


@inline
def _best_stem(read: np.ndarray, fold: int) -> tuple[int, int, int]:
    """The score of the best stretch in which place `i` pairs with `fold - i`, and its first arm's start and stop."""
    start = best_start = best_stop = max(0, fold + 1 - len(read))
    score = best = 0
    for i in range(start, (fold + 1) // 2):
        score += 1 if read[i] & BASE_MASK == COMPLEMENT[read[fold - i]] & BASE_MASK else -MISMATCH_COST
        if score > best:
            best, best_start, best_stop = score, start, i + 1
        elif score < 0:
            score, start = 0, i + 1
    return best, best_start, best_stop
