"""Learn from reads of the descriptor whether a run's reads are two mates pasted together, and where."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, reverse_complement
from dnarchive.decode.values.fold import Fold

WORD = 12  # bases that a read must share with a payload
FEWEST_WORDS = 8  # in each mate
MOST_SHARED = 0.5  # of the words of a mate, that the other may hold too; copies on both strands share them all
FEWEST_FOLDED = 2
FOLDED_SHARE = 0.85  # of the reads of one size, for all of that size to be unfolded
# A chance match after the fold makes it seem later, and an error before it earlier. The first is the more common.
FOLD_QUANTILE = 0.35


class Turning(NamedTuple):
    size: int  # of a read
    place: int | None  # where it goes over to the payload's other strand


def turning_of(read: np.ndarray, payload: np.ndarray) -> Turning:
    """A read turns if it shows one part of `payload` on one strand, and after that another part on the other."""
    bases, own, other = ((one & BASE_MASK).tobytes() for one in (read, payload, reverse_complement(payload)))
    if not any(other[at : at + WORD] in bases for at in range(0, len(other) - WORD, FEWEST_WORDS)):
        return Turning(len(read), None)
    words = _words(bases)
    forward, backward = _places(words, _words(own)), _places(words, _words(other)[::-1])
    if min(len(forward), len(backward)) < FEWEST_WORDS:
        return Turning(len(read), None)
    first, second = sorted((forward, backward), key=min)
    shared = len(set(first.values()) & set(second.values()))
    turns = max(first) < min(second) and shared <= MOST_SHARED * min(len(first), len(second))
    return Turning(len(read), max(first) + WORD if turns else None)


def learn_fold(reads: Sequence[Turning]) -> Fold | None:
    """For the commonest size among the reads that turn, if nearly all reads of that size do."""
    for size, count in Counter(read.size for read in reads if read.place).most_common(1):
        if count >= max(FEWEST_FOLDED, FOLDED_SHARE * sum(read.size == size for read in reads)):
            places = sorted(read.place for read in reads if read.size == size and read.place)
            first = places[int(FOLD_QUANTILE * count)]
            return Fold(size, size // 2 if size % 2 == 0 and abs(first - size // 2) <= 1 else first)
    return None


def _words(bases: bytes) -> list[bytes]:
    return [bases[at : at + WORD] for at in range(len(bases) - WORD + 1)]


def _places(words: list[bytes], among: list[bytes]) -> dict[int, int]:
    """For each of `words` that is `among` the others, and follows one that is: its place, and its place there."""
    known = {word: at for at, word in enumerate(among)}
    return {at: known[word] for at, word in enumerate(words) if at and word in known and words[at - 1] in known}
