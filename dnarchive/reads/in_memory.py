"""Reads that a program holds, as symbols: strings, pairs of bases and qualities, and Biopython's records."""

import os
import reprlib
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import suppress
from typing import Any

import numpy as np

from dnarchive.bases import CODE_OF_LETTER
from dnarchive.errors import DnarchiveError
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.parsing.records import HIGHEST_LETTER, LOWEST_LETTER, SYMBOL_BITS

BATCH_BASES = 4 << 20  # about as many as in a chunk of a FASTQ file
MOST_SCORE = 255  # as a BAM file may hold; all from 60 up share one bin
KINDS = "a string of bases, a pair (bases, qualities) or a SeqRecord"

_BASE_LETTERS = b"ACGTURYSWKMBDHVNXacgturyswkmbdhvnx.-"  # IUPAC's, and what some pipelines write for an unknown base
_QUALITY_LETTERS = bytes(range(LOWEST_LETTER, HIGHEST_LETTER + 1))
# Tables for `bytes.translate`, which is quicker than NumPy on one read.
_CODES, _BITS_OF_LETTER = CODE_OF_LETTER.tobytes(), SYMBOL_BITS.tobytes()
_BITS_OF_SCORE = SYMBOL_BITS[np.minimum(np.arange(256) + LOWEST_LETTER, HIGHEST_LETTER)].tobytes()


def symbols_of(read: Any) -> np.ndarray:
    """Bases are a str, bytes or a Seq. Qualities are Phred+33 letters, Phred scores, or None."""
    return _symbols(*_parts(read))


def batches_of(reads: Iterable[Any]) -> Iterator[ReadBatch]:
    """Takes from `reads` only what the next batch needs. Empty reads are left out, and an error names its read."""
    codes, bits, ends = bytearray(), bytearray(), [0]
    for number, read in enumerate(reads):
        try:
            own_codes, own_bits = _parts(read)
        except DnarchiveError as error:
            raise DnarchiveError(f"`reads`, at index {number}: {error}") from None
        if own_codes:
            codes += own_codes
            bits += own_bits
            ends.append(len(codes))
        if len(codes) >= BATCH_BASES:
            yield ReadBatch(_symbols(codes, bits), np.array(ends, np.int64))
            codes, bits, ends = bytearray(), bytearray(), [0]
    if codes:
        yield ReadBatch(_symbols(codes, bits), np.array(ends, np.int64))


def _symbols(codes: bytes | bytearray, bits: bytes | bytearray) -> np.ndarray:
    return np.frombuffer(codes, np.uint8) | np.frombuffer(bits, np.uint8)


def _parts(read: Any) -> tuple[bytes, bytes]:
    """The low and the high bits of the read's symbols."""
    if isinstance(read, tuple | list) and len(read) == 2:
        bases, qualities = read
    elif hasattr(read, "letter_annotations"):
        bases, qualities = read.seq, read.letter_annotations.get("phred_quality")
    else:
        bases, qualities = read, None
    codes = _codes(bases)
    bits = bytes(len(codes)) if qualities is None else _quality_bits(qualities)
    if len(bits) != len(codes):
        raise DnarchiveError(
            f"The read has {len(codes):,} bases and {len(bits):,} qualities. Give one for each base, or None."
        )
    return codes, bits


def _codes(bases: Any) -> bytes:
    if isinstance(bases, os.PathLike):
        raise DnarchiveError(f"{bases} is a path, not a read. `restore` reads files.")
    if not isinstance(bases, str | bytes | bytearray) and not hasattr(bases, "reverse_complement"):
        raise DnarchiveError(f"{reprlib.repr(bases)} is not a read. Give {KINDS}.")
    try:
        letters = _letters(bases)
    except (TypeError, ValueError):  # a Seq may have a length and no letters
        raise DnarchiveError(f"This {type(bases).__name__} gives no bases. Give {KINDS}.") from None
    if others := letters.translate(None, _BASE_LETTERS):
        text, other = letters.decode(errors="replace"), others.decode(errors="replace")[0]
        raise DnarchiveError(
            f"{reprlib.repr(text)} holds {other!r}, which is no base. Give bases alone, without titles or file names."
        )
    return letters.translate(_CODES)


def _quality_bits(qualities: Any) -> bytes:
    if isinstance(qualities, str | bytes | bytearray):
        letters = _letters(qualities)
        if letters.translate(None, _QUALITY_LETTERS):
            raise DnarchiveError(
                "The qualities are not Phred+33 letters, from ! to ~. Give those, or a list of scores."
            )
        if not letters.strip(b"ACGTN") and set(letters) >= set(b"ACGT"):
            raise DnarchiveError("The qualities are bases. Give two mates as two reads, or merge them first.")
        return letters.translate(_BITS_OF_LETTER)
    if isinstance(qualities, Iterable) and not isinstance(qualities, Set | Mapping):
        with suppress(TypeError, ValueError):
            # As a list, since `bytes` would take an array's memory and not its numbers.
            scores = qualities.tolist() if hasattr(qualities, "tolist") else qualities
            return bytes(iter(scores)).translate(_BITS_OF_SCORE)
    raise DnarchiveError(
        f"The qualities are {reprlib.repr(qualities)}. "
        f"Give Phred+33 letters, whole Phred scores from 0 to {MOST_SCORE}, or None."
    )


def _letters(text: Any) -> bytes:
    """Without the white space around them, as a line of a file has it."""
    return (text.encode(errors="replace") if isinstance(text, str) else bytes(text)).strip()
