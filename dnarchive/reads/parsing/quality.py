"""Quality letters: which of FASTQ's three scales a file uses, and the bin of each score."""

import numpy as np

from dnarchive.bases import QUALITY_BINS, QUALITY_SHIFT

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
