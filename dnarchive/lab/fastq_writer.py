"""Reads as FASTQ text. A read's name is only its place in the file."""

from collections.abc import Sequence

import numpy as np

from dnarchive.bases import QUALITY_SHIFT
from dnarchive.jit import kernel
from dnarchive.reads.batch import ReadBatch

PHRED_OFFSET = 33
_PREFIX = np.frombuffer(b"@read", np.uint8)
_FRAME = len(b"@read\n\n+\n\n")
_A, _C, _G, _T, _ZERO, _SLASH, _PLUS, _NEWLINE = b"ACGT0/+\n"


def read_name(number: int, mate: int) -> str:
    """As `to_fastq` writes it."""
    return f"read{number}/{mate}" if mate else f"read{number}"


def to_fastq(batches: Sequence[ReadBatch], first: int, mates: Sequence[int]) -> np.ndarray:
    """The batches' reads in turn, numbered from `first`. `mates` gives each batch's /1 or /2, or 0 for no suffix."""
    numbers = first + np.arange(len(batches[0]), dtype=np.int64)
    digits = np.searchsorted(10 ** np.arange(1, 19, dtype=np.int64), numbers, side="right") + 1
    sizes = np.stack([2 * np.diff(batch.offsets) + digits + _FRAME for batch in batches], axis=1)
    sizes += 2 * (np.array(mates) > 0)
    starts = np.cumsum(sizes).reshape(sizes.shape) - sizes
    text = np.empty(sizes.sum(), np.uint8)
    for column, (batch, mate) in enumerate(zip(batches, mates, strict=True)):
        _write(batch.symbols, batch.offsets, first, digits, mate, starts[:, column].copy(), text)
    return text


@kernel
def _write(
    symbols: np.ndarray,
    offsets: np.ndarray,
    first: int,
    digits: np.ndarray,
    mate: int,
    starts: np.ndarray,
    text: np.ndarray,
) -> None:
    for read in range(len(starts)):
        at = starts[read]
        for i in range(len(_PREFIX)):
            text[at + i] = _PREFIX[i]
        at += len(_PREFIX) + digits[read]
        number = first + read
        for i in range(digits[read]):
            text[at - 1 - i] = _ZERO + number % 10
            number //= 10
        if mate:
            text[at], text[at + 1] = _SLASH, _ZERO + mate
            at += 2
        own = symbols[offsets[read] : offsets[read + 1]]
        length = len(own)
        letters, scores = text[at + 1 :], text[at + length + 4 :]
        # Arithmetic in place of tables, so that both loops are vectorised.
        for i in range(length):
            low, high = own[i] & 1, own[i] >> 1 & 1
            letters[i] = _A + low * (_C - _A) + high * (_G - _A) + (low & high) * (_T - _G - _C + _A)
        for i in range(length):
            scores[i] = PHRED_OFFSET + 2 * ((own[i] >> QUALITY_SHIFT) - 1)
        text[at] = letters[length] = letters[length + 2] = scores[length] = _NEWLINE
        letters[length + 1] = _PLUS
