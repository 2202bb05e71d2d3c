"""Reads with their names, as the parsers hand them on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dnarchive.bases import CODE_OF_LETTER
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.parsing.quality import SYMBOL_BITS, QualityScale

# What a sequence may hold. Some old pipelines write an unknown base as a dot or a dash.
SEQUENCE_CLASS = r"A-Za-z.\-"


@dataclass(frozen=True)
class Records:
    """The title of read `i` is `text[titles[i, 0]:titles[i, 1]]`."""

    reads: ReadBatch
    text: bytes
    titles: np.ndarray  # int64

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
            symbols |= SYMBOL_BITS[scale.as_phred33(letters) if scale else letters]
        ends = _offsets(titles) if titles else np.zeros(len(sequences) + 1, np.int64)
        text = "".join(titles).encode("latin-1", "replace")
        return Records.packed(ReadBatch(symbols, _offsets(sequences)), text, ends)


def _bytes_of(text: str) -> np.ndarray:
    return np.frombuffer(text.encode("latin-1", "replace"), np.uint8)


def _offsets(strings: Sequence[str]) -> np.ndarray:
    return np.cumsum([0, *map(len, strings)], dtype=np.int64)
