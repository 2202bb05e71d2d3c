"""What a read's title says about its mate: a key that both mates share, and a mark for which of them it is."""

import re
from dataclasses import dataclass

import numpy as np

from dnarchive.jit import bare_kernel
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.parsing.records import Records

UNMARKED, FIRST, SECOND = 0, 1, 2
STYLE_SAMPLE = 200  # titles that show how a file names its reads
MIN_SUFFIX_SHARE = 0.9  # reads that are merely numbered end in 3, 4 and 5 as often as in 1 and 2

_SUFFIXED = re.compile(rb"\S+[./][12](\s|$)")
_SRA_SPOT = re.compile(rb"[SED]RR\d+\.\d+(\s|$)")  # here the number counts the spots, and is no mate mark
_INSTRUMENT = re.compile(rb"\S+(:\d+){4}\S*(\s|$)")  # ends in lane, tile, x and y
SPACE, DOT, SLASH, COLON, ONE, TWO, FOUR, YES, NO = b" ./:124YN"


@dataclass(frozen=True)
class NamedReads:
    reads: ReadBatch
    keys: np.ndarray  # uint64, a hash of the name without its mark
    marks: np.ndarray  # uint8

    def __len__(self) -> int:
        return len(self.reads)

    def take(self, reads: np.ndarray) -> "NamedReads":
        return NamedReads(self.reads.take(reads), self.keys[reads], self.marks[reads])

    def followed_by(self, other: "NamedReads") -> "NamedReads":
        if not len(self):
            return other
        keys, marks = np.concatenate([self.keys, other.keys]), np.concatenate([self.marks, other.marks])
        symbols = np.concatenate([self.reads.symbols, other.reads.symbols])
        offsets = np.concatenate([self.reads.offsets, other.reads.offsets[1:] + self.reads.offsets[-1]])
        return NamedReads(ReadBatch(symbols, offsets), keys, marks)


@dataclass(frozen=True)
class NameStyle:
    named: bool  # rows have no titles
    suffixed: bool  # names end in /1 and /2, or in .1 and .2
    unique: bool  # given by an instrument or an archive, so that no other run has them

    @staticmethod
    def of(records: Records) -> "NameStyle":
        titles = [records.title(read) for read in range(min(len(records), STYLE_SAMPLE))]
        suffixed = sum(bool(_SUFFIXED.match(title)) and not _SRA_SPOT.match(title) for title in titles)
        unique = all(_SRA_SPOT.match(title) or _INSTRUMENT.match(title) for title in titles)
        return NameStyle(any(titles), suffixed >= MIN_SUFFIX_SHARE * len(titles), unique)

    def apply(self, records: Records, mark: int | None = None) -> NamedReads:
        """With `mark`, the file says which mates these are, whatever their names say."""
        keys, marks = np.empty(len(records), np.uint64), np.empty(len(records), np.uint8)
        _hash_names(np.frombuffer(records.text, np.uint8), records.titles, self.suffixed, keys, marks)
        if mark is not None:
            marks[:] = mark
        return NamedReads(records.reads, keys, marks)


@bare_kernel
def _hash_names(text: np.ndarray, titles: np.ndarray, suffixed: bool, keys: np.ndarray, marks: np.ndarray) -> None:
    for read in range(len(titles)):
        title = text[titles[read, 0] : titles[read, 1]]
        end = 0
        while end < len(title) and title[end] > SPACE:
            end += 1
        mark = UNMARKED
        if suffixed and end > 2 and ONE <= title[end - 1] <= TWO and DOT <= title[end - 2] <= SLASH:
            mark = title[end - 1] - ONE + FIRST
            end -= 2
        elif end + 4 < len(title) and title[end + 2] == COLON and title[end + 4] == COLON:
            # Casava's `1:N:0:index`. The mate is read 3 or 4 where index reads are numbered too.
            if ONE <= title[end + 1] <= FOUR and (title[end + 3] == NO or title[end + 3] == YES):
                mark = FIRST if title[end + 1] == ONE else SECOND
        elif end + 2 < len(title) and title[-2] == SLASH and ONE <= title[-1] <= TWO:  # as the ENA writes it
            mark = title[-1] - ONE + FIRST
        key = np.uint64(0xCBF29CE484222325)  # FNV-1a
        for i in range(end):
            key = (key ^ np.uint64(title[i])) * np.uint64(0x100000001B3)
        keys[read], marks[read] = key, mark
