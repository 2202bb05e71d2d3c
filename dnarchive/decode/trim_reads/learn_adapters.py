"""Find the fixed sequences of a run by the words that are far commoner than any oligo's."""

import numpy as np

from dnarchive.bases import UNKNOWN, reverse_complement
from dnarchive.jit import bare_kernel, u64

WORD = 11
LONGEST_ADAPTER = 100
TIMES_USUAL = 8  # an adapter's words are so much commoner than those of the usual oligo
_RECURRING = 3  # a word with fewer hits may be of a foreign read, or an error
_MOST_KIT_WORDS = 600  # the commonest words, which tell nothing of the usual oligo
_GOES_ON, _FORKS = 0.6, 0.3  # shares of a word's reads that show the next base; by chance, a quarter do
_PAST_A_FORK = 4  # bases that must go on behind it. Inside a tail of two letters, every base is a fork.
_FEWEST_HITS = 16  # for those shares to tell
_SEEDS = 200
_MASK = 4**WORD - 1


class WordCounts:
    """Of both strands of some stretches of reads."""

    def __init__(self, symbols: np.ndarray, spans: np.ndarray) -> None:
        self._counts = np.zeros(4**WORD, np.uint16)
        recurring = np.empty(2 * len(symbols) // _RECURRING + 2, np.int64)
        recurring = recurring[: _count(symbols, spans, self._counts, recurring)]
        self._words = recurring[np.argsort(-self._counts[recurring].astype(np.int64), kind="stable")]

    def least_for_an_adapter(self) -> int:
        counts = np.append(self._counts[self._words[_MOST_KIT_WORDS:]], _RECURRING).astype(np.int64)
        return TIMES_USUAL * int(counts[np.searchsorted(np.cumsum(counts), counts.sum() / 2)])

    def common_words(self, least: int) -> list[int]:
        """The commonest first. A tail has no fixed sequence."""
        words = self._words[:_SEEDS][self._counts[self._words[:_SEEDS]] >= least].tolist()
        return [word for word in words if not _is_plain(word)]

    def sequence_around(self, word: int) -> np.ndarray:
        """As far as most of the word's reads go on alike."""
        before = reverse_complement(np.array(self._behind(_word(reverse_complement(_bases(word)))), np.uint8))
        return np.concatenate([before, _bases(word), self._behind(word)]).astype(np.uint8)

    def _behind(self, word: int) -> list[int]:
        words = [word]
        floor = max(self._counts[word] / TIMES_USUAL, _FEWEST_HITS)
        while len(words) <= (LONGEST_ADAPTER - WORD) // 2:
            word, share = self._next(word)
            is_sure = share >= _GOES_ON or (share >= _FORKS and self._goes_on(word))
            if not is_sure or self._counts[word] < floor or _is_plain(word) or word in words:
                break
            words.append(word)
        return [word & 3 for word in words[1:]]

    def _goes_on(self, word: int) -> bool:
        for _ in range(_PAST_A_FORK):
            word, share = self._next(word)
            if share < _GOES_ON:
                return False
        return True

    def _next(self, word: int) -> tuple[int, float]:
        first = word << 2 & _MASK
        best = first + int(self._counts[first : first + 4].argmax())
        return best, float(self._counts[best]) / max(float(self._counts[word]), 1.0)


def _bases(word: int) -> np.ndarray:
    return (word >> np.arange(2 * WORD - 2, -1, -2) & 3).astype(np.uint8)


def _is_plain(word: int) -> bool:
    return len(set(_bases(word))) <= 2


def _word(bases: np.ndarray) -> int:
    return int(bases @ 4 ** np.arange(WORD - 1, -1, -1))


@bare_kernel
def _count(symbols: np.ndarray, spans: np.ndarray, counts: np.ndarray, recurring: np.ndarray) -> int:
    """Also lists the words that recur, and gives their number."""
    listed = 0
    for n in range(len(spans)):
        forward = backward = run = 0
        for j in range(spans[n, 0], spans[n, 1]):
            base = symbols[j] & 3
            forward, backward = (forward << 2 | base) & _MASK, backward >> 2 | (base ^ 3) << 2 * WORD - 2
            run = 0 if symbols[j] & UNKNOWN else run + 1
            if run >= WORD:
                for word in forward, backward:
                    counts[u64(word)] += counts[u64(word)] < 0xFFFF
                    recurring[listed] = word
                    listed += counts[u64(word)] == _RECURRING
    return listed
