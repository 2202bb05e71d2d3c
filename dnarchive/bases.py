"""Bases as small integers.

A symbol is one byte: the base's code in the low three bits, and its quality bin in the high five.
"""

import numpy as np

LETTERS = "ACGT"  # codes 0 to 3, so that the complement of a code is 3 minus it
UNKNOWN = 4  # N, or any other ambiguous letter
GAP = 5  # an unread stretch of unknown length, between two mates that do not overlap
BASE_MASK = 7
QUALITY_SHIFT = 3
QUALITY_BINS = 32  # bin 0 is "no quality given"; Phred score q falls in bin min(31, 1 + q // 2)

CODE_OF_LETTER = np.full(256, UNKNOWN, np.uint8)
for _letters, _code in (("Aa", 0), ("Cc", 1), ("Gg", 2), ("TtUu", 3)):
    CODE_OF_LETTER[list(_letters.encode())] = _code

LETTER_OF_CODE = np.frombuffer(b"ACGTNNNN", np.uint8)

# Complements a symbol and keeps its quality.
COMPLEMENT = np.array([symbol ^ 3 if symbol & BASE_MASK < 4 else symbol for symbol in range(256)], np.uint8)

# The four codes that a packed byte holds, lowest bits first, as the four bytes of one word.
UNPACKED = (np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3).astype(np.uint8).view(np.uint32).ravel()


def to_codes(letters: str) -> np.ndarray:
    return CODE_OF_LETTER[np.frombuffer(letters.encode("ascii", "replace"), np.uint8)]


def to_letters(symbols: np.ndarray) -> str:
    return LETTER_OF_CODE[symbols & BASE_MASK].tobytes().decode()


def reverse_complement(symbols: np.ndarray) -> np.ndarray:
    """The other strand of one sequence, or of each row."""
    return np.ascontiguousarray(COMPLEMENT[symbols[..., ::-1]])
