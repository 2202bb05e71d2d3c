"""Learn from a sample of a run's reads what they hold besides payload.

Fixed sequences show as words that are far commoner than any oligo's. Tails, such as the C and T that a kit for single
strands adds, show as ends of low complexity.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from dnarchive.bases import BASE_MASK, GAP, UNKNOWN, reverse_complement
from dnarchive.codes.kmers import roll
from dnarchive.decode.stages.trim_reads.trimming import LONGEST_TAIL, Kit, Pieces, Tails, find_pieces
from dnarchive.decode.values.contigs import Fragments, Placed
from dnarchive.format.descriptor import TAG_LENGTH, TAGS
from dnarchive.jit import kernel, u64
from dnarchive.reads.batch import ReadBatch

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

FEWEST_ENDS = 40
LEAST_GAIN = 0.5  # bits an end by which a tail must explain the runs better than chance does
LEFT_ON = 0.15  # the chance that a trimmed end still holds a base of its tail
_ALPHABETS = [letters for size in (1, 2) for letters in combinations(range(4), size)]

SAMPLED_BASES = 800_000
SHORTEST_SPACER, SPACER_SPREAD = 2, 4
FEWEST_CLIPS, COMMON_END = 12, 0.15  # at a rare kind of end, what does not fit is an adapter that was missed
SURE_BASES = 16
FIXED_LENGTH = 0.03  # with this share of the reads as long as the longest, that is where the sequencer stops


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


def learn_tails(symbols: np.ndarray, pieces: Pieces) -> Tails:
    """From pieces whose tails are still on."""
    tails, inward = Tails(), np.arange(LONGEST_TAIL)
    for kind in range(len(tails.letters)):
        side, beside = divmod(kind, 2)
        spans = pieces.spans[pieces.beside[:, side] == beside]
        if len(spans) < FEWEST_ENDS:
            continue
        places = spans[:, 1:] - 1 - inward if side else spans[:, :1] + inward
        inside = inward < spans[:, 1:] - spans[:, :1]
        ends = np.where(inside, symbols[places.clip(0, len(symbols) - 1)] & BASE_MASK, UNKNOWN)
        letters, runs = max(((one, _run_shares(ends, one)) for one in _ALPHABETS), key=lambda pair: _gain(*pair))
        if _gain(letters, runs) >= LEAST_GAIN + 8 / np.sqrt(len(spans)):
            tails.letters[kind] = sum(1 << base for base in letters)
            tails.trims[kind] = _trims(runs, len(letters) / 4, len(spans))
    return tails


def _run_shares(ends: np.ndarray, letters: tuple[int, ...]) -> np.ndarray:
    """How often an end has 0, 1, 2, ... of these letters in a row."""
    runs = np.logical_and.accumulate((ends == letters[0]) | (ends == letters[-1]), axis=1).sum(axis=1)
    return np.bincount(runs, minlength=LONGEST_TAIL + 1) / len(runs)


def _gain(letters: tuple[int, ...], runs: np.ndarray) -> float:
    """Only runs that are commoner than by chance count: a tail of C also makes runs of A rare."""
    chance, seen = len(letters) / 4, np.flatnonzero(runs[1:]) + 1
    return float(runs[seen] @ np.log2(runs[seen] / ((1 - chance) * chance**seen)).clip(0))


def _trims(runs: np.ndarray, chance: float, ends: int) -> np.ndarray:
    """A run is the tail and then bases of the fragment that fit by `chance`. Undoing that gives the tails' lengths."""
    lengths = (runs - chance * np.append(0, runs[:-1])).clip(0)
    lengths[lengths < 3 * np.sqrt(2 * runs / ends)] = 0
    trims = np.arange(len(runs))
    for run in range(len(runs)):
        odds = np.cumsum(lengths[: run + 1] * chance ** np.arange(run, -1, -1.0))
        trims[run] = np.searchsorted(odds, (1 - LEFT_ON) * odds[-1]) if odds[-1] else run
    return trims


def learn_kit(sample: ReadBatch) -> Kit:
    """`sample` is in a random order. Each adapter that is cut out lays bare the next, and the tails behind it."""
    sample = sample.take(np.flatnonzero(sample.offsets[:-1] < SAMPLED_BASES))
    kit = Kit(read_length=_read_length(sample))
    everywhere = left = WordCounts(sample.symbols, find_pieces(sample, kit).spans)
    least = everywhere.least_for_an_adapter()
    while adapters := more_adapters(kit.adapters, everywhere, left, least):
        kit = replace(kit, adapters=kit.adapters + adapters)
        left = WordCounts(sample.symbols, find_pieces(sample, kit).spans)
    return replace(kit, tails=learn_tails(sample.symbols, find_pieces(sample, kit)))


def _read_length(sample: ReadBatch) -> int:
    """0 if the sequencer stops at none. Mates with a gap between them end where their molecule does."""
    gaps = np.flatnonzero(sample.symbols & BASE_MASK == GAP)
    lengths = np.delete(np.diff(sample.offsets), np.searchsorted(sample.offsets, gaps, side="right") - 1)
    longest = int(lengths.max(initial=0))
    return longest * bool(np.sum(lengths == longest) >= FIXED_LENGTH * len(sample))


def learn_spacers(kit: Kit, fragments: Fragments, placed: Placed, length: int) -> Kit:
    """Random bases, such as a UMI, show only in that they do not fit the oligos of `length` bases that are known."""
    placed = placed.take(placed.in_payload[:, 1] > TAG_LENGTH + SURE_BASES)  # a tag alone fits the wrong descriptor
    clips = np.stack([placed.in_fragment[:, 0], fragments.lengths[placed.fragment] - placed.in_fragment[:, 1]], axis=1)
    goes_on = np.stack([placed.in_payload[:, 0], length - placed.in_payload[:, 1]], axis=1) > 2 * SHORTEST_SPACER
    goes_on[placed.flipped] = goes_on[placed.flipped, ::-1]
    spacers = list(kit.spacers)
    for kind in range(len(spacers)):
        side, beside = divmod(kind, 2)
        own = clips[goes_on[:, side] & (fragments.beside[placed.fragment, side] == beside), side]
        if len(own) >= max(FEWEST_CLIPS, COMMON_END * len(clips)) and _is_of_one_length(own):
            spacers[kind] += int(np.quantile(own, 0.7))  # its inner bases often fit by chance
    return replace(kit, spacers=tuple(spacers))


def _is_of_one_length(clips: np.ndarray) -> bool:
    low, high = np.quantile(clips, [0.3, 0.8])
    return bool(low >= max(SHORTEST_SPACER, high - SPACER_SPREAD))
