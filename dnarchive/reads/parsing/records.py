"""Reads with their names and qualities, as the parsers hand them on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dnarchive.bases import CODE_OF_LETTER, QUALITY_BINS, QUALITY_SHIFT
from dnarchive.reads.batch import ReadBatch

LOWEST_LETTER, HIGHEST_LETTER = 33, 126
LOWEST_SOLEXA = ord(";")  # Solexa's -5. A lower letter proves Phred+33.
# The best letter of a Phred+64 file lies in this range, Q20 to Q46. As Phred+33 it would be Q51 to Q77: short-read
# machines stop below that, and long-read basecallers go on to Q90 or Q93.
BEST_OF_PHRED64 = range(ord("T"), ord("n") + 1)

_scores = np.arange(256) - 64
_FROM_PHRED64 = (33 + _scores.clip(0)).astype(np.uint8)
_FROM_SOLEXA = (33 + np.rint(10 * np.log10(1 + 10 ** (_scores / 10)))).astype(np.uint8)

# A symbol's high bits, by Phred+33 letter.
SYMBOL_BITS = ((1 + (np.arange(256) - 33) // 2).clip(1, QUALITY_BINS - 1) << QUALITY_SHIFT).astype(np.uint8)
NO_QUALITY = "\0"  # stands in for a letter in a read that has none
SYMBOL_BITS[ord(NO_QUALITY)] = 0

# What a sequence may hold. Some old pipelines write an unknown base as a dot or a dash.
SEQUENCE_CLASS = r"A-Za-z.\-"
# A line that clustering tools put between reads: a rule such as `====`, or a heading such as `Cluster 7 (12 reads)`.
SEPARATOR = r"[\t\r -/:-@\[-`{-~]*+(?:(?i:cluster|group)(?![ -~]*[ACGT]{20})[ -~\r]{0,80}+)?"

MISFIT_QUALITIES = "the qualities are not as long as the bases. Such reads are used without their qualities."
JUDGED_RECORDS = 30  # from a misfit on, which show whether it is damage or the file's habit
MAX_JUDGED_BYTES = 1 << 20  # a parser waits for those records, unless it has so much of them


def are_misfits_usual(excesses: Sequence[int], is_whole_file: bool) -> bool:
    """`excesses` say for some records in a row how many more qualities than bases each has."""
    misfits = sum(map(bool, excesses))
    if is_whole_file and misfits == len(excesses):
        return misfits > 1 or excesses[0] > 0  # one that is too short may be truncated
    return misfits >= max(3, len(excesses) / 4)


class QualityScale:
    """Judges one file's scale from the range of the letters seen so far."""

    def __init__(self) -> None:
        self._lowest, self._highest = HIGHEST_LETTER, LOWEST_LETTER

    def as_phred33(self, letters: np.ndarray) -> np.ndarray:
        """`letters` itself, if that is their scale already."""
        if self._lowest >= LOWEST_SOLEXA and len(letters):
            self._lowest = min(self._lowest, int(letters.min()))
            self._highest = max(self._highest, int(letters.max()))
        if self._lowest < LOWEST_SOLEXA or self._highest not in BEST_OF_PHRED64:
            return letters
        return (_FROM_SOLEXA if self._lowest < 64 else _FROM_PHRED64)[letters]


@dataclass(frozen=True)
class Records:
    """The title of read `i` is `text[titles[i, 0]:titles[i, 1]]`."""

    reads: ReadBatch
    text: bytes
    titles: np.ndarray  # int64
    row_names: Sequence[str] = ()  # an order sheet's, which are no titles: they say nothing of mates
    samples: np.ndarray | None = None  # each read's by its read group, or "", if the file has read groups

    def __len__(self) -> int:
        return len(self.reads)

    def title(self, read: int) -> bytes:
        return self.text[self.titles[read, 0] : self.titles[read, 1]]

    def take(self, reads: np.ndarray) -> "Records":
        return Records(self.reads.take(reads), self.text, self.titles[reads])

    @staticmethod
    def packed(reads: ReadBatch, titles: bytes, offsets: np.ndarray) -> "Records":
        """With a text that is the titles alone, one after the other."""
        return Records(reads, titles, np.column_stack([offsets[:-1], offsets[1:]]))

    @staticmethod
    def of_strings(
        sequences: Sequence[str], titles: Sequence[str] = (), qualities: str = "", scale: QualityScale | None = None
    ) -> "Records":
        """`qualities` are those of all the reads, joined. They are Phred+33 unless a `scale` is to judge them."""
        symbols = CODE_OF_LETTER[_bytes_of("".join(sequences))]
        if qualities:
            letters = _bytes_of(qualities)
            known = letters > 0 if NO_QUALITY in qualities else slice(None)
            symbols[known] |= SYMBOL_BITS[scale.as_phred33(letters[known]) if scale else letters[known]]
        ends = _offsets(titles) if titles else np.zeros(len(sequences) + 1, np.int64)
        text = "".join(titles).encode("latin-1", "replace")
        return Records.packed(ReadBatch(symbols, _offsets(sequences)), text, ends)


def _bytes_of(text: str) -> np.ndarray:
    return np.frombuffer(text.encode("latin-1", "replace"), np.uint8)


def _offsets(strings: Sequence[str]) -> np.ndarray:
    return np.cumsum([0, *map(len, strings)], dtype=np.int64)
