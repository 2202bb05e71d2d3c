"""Whether reads that share a name are mates, judged on a sample.

A shared name is not enough, because simulators and pools number their reads alike. Mates are no copies of each other,
and they overlap or something vouches for them: marks in their names, names from an instrument, or files R1 and R2.
"""

from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, reverse_complement
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.pairing.match_mates import match_mates
from dnarchive.reads.pairing.merge_mates import merge_mates
from dnarchive.reads.pairing.read_names import UNMARKED, NamedReads

JUDGED_PAIRS = 200
SEARCHED_PAIRS = 5000  # for so many that differ
TELLING_BASES = slice(24, 40)  # past a primer
MIN_OVERLAP_SHARE = 0.3  # strangers overlap only when they happen to be of one oligo
MAX_COPY_SHARE = 0.1  # mates are of opposite strands, but two reads of one oligo are of the same strand half the time
MIN_INTERLEAVED_SHARE = 0.5  # of unmarked reads, in pairs
MAX_INDEX_BASES = 30  # an index with a molecular identifier is still shorter


class Evidence(NamedTuple):
    """From the pairs of reads that share a name."""

    pairs: int
    overlap_share: float
    copy_share: float

    def shows_mates(self, vouched: bool) -> bool:
        return self.copy_share <= MAX_COPY_SHARE and (vouched or self.overlap_share >= MIN_OVERLAP_SHARE)


def evidence_of_mates(named: NamedReads) -> Evidence:
    firsts, seconds = match_mates(named)
    judged = distinct_pairs(named.reads, firsts, seconds)
    firsts, seconds, count = firsts[judged], seconds[judged], len(judged)
    if not count:
        return Evidence(0, 0.0, 0.0)
    turned = ReadBatch.of_arrays(
        [*(named.reads[read] for read in firsts), *(reverse_complement(named.reads[read]) for read in seconds)]
    )
    copies = merge_mates(turned, np.arange(count), np.arange(count, 2 * count))[1]
    return Evidence(count, merge_mates(named.reads, firsts, seconds)[1] / count, copies / count)


def distinct_pairs(reads: ReadBatch, firsts: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """The numbers of some pairs to judge. A flood of dimers would outvote the others, so its like count once."""
    chosen: dict[tuple[bytes, ...], int] = {}
    for number in range(min(len(firsts), SEARCHED_PAIRS)):
        mates = reads[firsts[number]], reads[seconds[number]]
        chosen.setdefault(tuple((mate[TELLING_BASES] & BASE_MASK).tobytes() for mate in mates), number)
        if len(chosen) == JUDGED_PAIRS:
            break
    return np.array(list(chosen.values()), np.int64)


def has_index_reads(named: NamedReads) -> bool:
    """Whether very short reads stand between the mates, under the same names."""
    is_short = named.lengths <= MAX_INDEX_BASES
    if is_short.all() or not is_short.any():
        return False
    names, counts = np.unique(named.keys[~is_short], return_counts=True)
    return bool(np.isin(names[counts == 2], named.keys[is_short]).sum() > len(names) / 2)


def without_index_reads(named: NamedReads) -> NamedReads:
    return named.where(named.lengths > MAX_INDEX_BASES)


def is_interleaved(named: NamedReads) -> bool:
    """Whether the file that starts with these reads holds both mates."""
    if not named.style.named:
        return False
    named = without_index_reads(named) if has_index_reads(named) else named
    marks = np.count_nonzero(np.bincount(named.marks)[UNMARKED + 1 :])
    if marks > 1:  # more than two are the numbers of copies
        return marks == 2 and evidence_of_mates(named).shows_mates(named.style.sure_marks)
    firsts, seconds = match_mates(named)
    if 2 * len(firsts) < MIN_INTERLEAVED_SHARE * len(named):
        return False
    # Each name twice in a row and never again: no numbering does that.
    twins = bool(np.all(seconds - firsts == 1)) and len(np.unique(named.keys[firsts])) == len(firsts)
    return evidence_of_mates(named).shows_mates(named.style.may_have_mates or twins)
