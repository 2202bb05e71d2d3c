"""Find the fixed sequences of a run by the words that are far commoner than any oligo's."""

from collections.abc import Sequence

import numpy as np

from dnarchive.bases import UNKNOWN, reverse_complement
from dnarchive.codes.kmers import roll
from dnarchive.format.descriptor import TAGS
from dnarchive.jit import kernel, u64

WORD = 11
LONGEST_ADAPTER = 100
MOST_ADAPTERS = 24
TIMES_USUAL = 8  # an adapter's words are so much commoner than those of the usual oligo
BRANCH = 1 / 8  # of an adapter's reads: a sequence with fewer may be that adapter with an error
GOES_ON = 0.75  # of the reads that go on past a word, so many must show one base
FEWEST_NEW_WORDS, _NEW_WORD = 5, 8  # that no known adapter holds; so an adapter has 12 bases or more
_RECURRING = 3  # a word with fewer hits may be of a foreign read, or an error
_FEWEST_HITS = 16  # for a share of a word's reads to tell
_MOST_KIT_WORDS = 600  # the commonest words, which tell nothing of the usual oligo
_MASK = 4**WORD - 1


class WordCounts:
    """Of both strands of some stretches of reads."""

    def __init__(self, symbols: np.ndarray, spans: np.ndarray) -> None:
        self.counts = np.zeros(4**WORD, np.uint16)
        recurring = np.empty(2 * len(symbols) // _RECURRING + 2, np.int64)
        recurring = recurring[: _count(symbols, spans, self.counts, recurring)]
        self._words = recurring[np.argsort(-self.counts[recurring].astype(np.int64), kind="stable")]

    def least_for_an_adapter(self) -> int:
        counts = np.append(self.counts[self._words[_MOST_KIT_WORDS:]], _RECURRING).astype(np.int64)
        return TIMES_USUAL * int(counts[np.searchsorted(np.cumsum(counts), counts.sum() / 2)])

    def common_words(self, least: float) -> list[int]:
        """The commonest first. A tail has no fixed sequence."""
        words = self._words[:_MOST_KIT_WORDS]
        return [word for word in words[self.counts[words] >= least].tolist() if not _is_plain(word)]

    def is_inside_a_sequence(self, word: int) -> bool:
        """Not so if its first or last base is one of several that are common there, as a payload's is."""
        others = (word & ~(3 << shift) | np.arange(4) << shift for shift in (0, 2 * WORD - 2))
        return all(self.counts[word] >= GOES_ON * self.counts[words].sum() for words in others)

    def sequence_around(self, word: int) -> np.ndarray:
        """As far as most of the word's reads go on alike."""
        other = int(reverse_complement(_bases(word)) @ 4 ** np.arange(WORD - 1, -1, -1))
        return np.concatenate([reverse_complement(self._behind(other)), _bases(word), self._behind(word)])

    def _behind(self, word: int) -> np.ndarray:
        words, floor = [word], max(self.counts[word] * BRANCH, _FEWEST_HITS)
        while len(words) <= (LONGEST_ADAPTER - WORD) // 2:
            first = word << 2 & _MASK
            hits = self.counts[first : first + 4].tolist()
            word = first + hits.index(max(hits))
            if max(hits) < max(floor, GOES_ON * sum(hits)) or _is_plain(word) or word in words:
                break
            words.append(word)
        return (np.array(words[1:], np.int64) & 3).astype(np.uint8)


def more_adapters(
    known: Sequence[np.ndarray], everywhere: WordCounts, left: WordCounts, least: int
) -> tuple[np.ndarray, ...]:
    """The commonest new one in what the `known` have `left` of the reads, and others that are nearly as common.

    Those may share a part with it, as the default primers do, and would not show once it is cut out.
    """
    found: list[np.ndarray] = []
    strands = [_strands(one) for one in (*TAGS, *known)]  # a descriptor's tags recur too

    def take(word: int) -> bool:
        if len(known) + len(found) == MOST_ADAPTERS or any(_bases(word).tobytes() in one for one in strands):
            return False
        if not everywhere.is_inside_a_sequence(word):
            return False
        bases = everywhere.sequence_around(word)
        words = (bases[at : at + _NEW_WORD].tobytes() for at in range(len(bases) - _NEW_WORD + 1))
        if sum(not any(part in one for one in strands) for part in words) < FEWEST_NEW_WORDS:
            return False
        found.append(bases)
        strands.append(_strands(bases))
        return True

    if (first := next(filter(take, left.common_words(least)), None)) is not None:
        for word in everywhere.common_words(max(least, BRANCH * everywhere.counts[first])):
            if everywhere.counts[word] <= everywhere.counts[first]:
                take(word)
    return tuple(found)


def _strands(bases: np.ndarray) -> bytes:
    return bases.tobytes() + bytes([UNKNOWN]) + reverse_complement(bases).tobytes()


def _bases(word: int) -> np.ndarray:
    return (word >> np.arange(2 * WORD - 2, -1, -2) & 3).astype(np.uint8)


def _is_plain(word: int) -> bool:
    return len({word >> shift & 3 for shift in range(0, 2 * WORD, 2)}) <= 2


@kernel
def _count(symbols: np.ndarray, spans: np.ndarray, counts: np.ndarray, recurring: np.ndarray) -> int:
    """Also lists the words that recur, and gives their number."""
    listed = 0
    for n in range(len(spans)):
        forward, backward, run = u64(0), u64(0), 0
        for j in range(spans[n, 0], spans[n, 1]):
            forward, backward = roll(forward, backward, symbols[j], WORD)
            run = 0 if symbols[j] & UNKNOWN else run + 1
            if run >= WORD:
                for word in forward, backward:
                    counts[word] += counts[word] < 0xFFFF
                    recurring[listed] = word
                    listed += counts[word] == _RECURRING
    return listed
