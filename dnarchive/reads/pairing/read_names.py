"""What a read's title says about its mate: a key that both mates share, and a mark for which of them it is."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dnarchive.bases import BASE_MASK
from dnarchive.jit import inline, kernel
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.parsing.records import Records

UNMARKED, FIRST, SECOND = 0, 1, 2  # marks go up to 4 where index reads are numbered too; the lower is the first mate
STYLE_SAMPLE = 200  # titles that show how a file names its reads
MIN_MARKED_SHARE = 0.9  # reads that are merely numbered end in 5, 6 and 7 as often as in 1 and 2
MIN_SLASHED_SHARE = 0.3  # a BAM file may hold single reads beside its pairs
MIN_DISTINCT_SHARE = 0.2  # of what stands before a mark, since a lane's number may look like one
SURE_SEPARATORS = b"/."  # in front of a mark. The others also stand in front of the numbers of copies and parts.
SEPARATORS = SURE_SEPARATORS + b"_-:|#"

_SRA_SPOT = re.compile(rb"[SED]RR\d+\.\d+(\s|$)")  # here the number counts the spots, and is no mate mark
# The SRA's, Illumina's, which end in lane, tile, x and y, and MGI's.
_SHORT_READ_NAME = re.compile(rb"[SED]RR\d+\.\d+|\S+(:\d+){4}|\w+L\dC\d{3}R\d{3}")
_LONG_READ_NAME = re.compile(rb"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|m\d\w+/\d+/")  # nanopore's and PacBio's
_CASAVA = re.compile(rb"\S+\s[1-4]:[YN]:")
_MARKED = {
    separator: re.compile(rb"(\S+)%b([Rr]?[1-4]|[FR])(?![A-Za-z0-9])(\S*)" % re.escape(bytes([separator])))
    for separator in SEPARATORS
}
_MARK_OF_LETTER = np.zeros(256, np.uint8)
_MARK_OF_LETTER[list(b"1234FR")] = 1, 2, 3, 4, FIRST, SECOND
_IS_ALPHANUMERIC = np.array([bytes([letter]).isalnum() for letter in range(256)])
SPACE, SLASH, COLON, ONE, FOUR, YES, NO, UPPER_R, LOWER_R = b" /:14YNRr"


@dataclass(frozen=True)
class NamedReads:
    reads: ReadBatch
    keys: np.ndarray  # uint64, a hash of the name without its mark
    marks: np.ndarray  # uint8
    style: "NameStyle"

    def __len__(self) -> int:
        return len(self.reads)

    def take(self, reads: np.ndarray) -> "NamedReads":
        return NamedReads(self.reads.take(reads), self.keys[reads], self.marks[reads], self.style)

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.reads.offsets)

    def where(self, wanted: np.ndarray) -> "NamedReads":
        return self if wanted.all() else self.take(np.flatnonzero(wanted))

    def followed_by(self, *others: "NamedReads") -> "NamedReads":
        parts = [part for part in (self, *others) if len(part)]
        if len(parts) < 2:
            return parts[0] if parts else self
        keys, marks = np.concatenate([part.keys for part in parts]), np.concatenate([part.marks for part in parts])
        return NamedReads(ReadBatch.joined([part.reads for part in parts]), keys, marks, self.style)


@dataclass(frozen=True)
class NameStyle:
    named: bool  # rows have no titles
    separator: int  # the letter in front of the mark in a name; 0 if names hold none
    sure_marks: bool  # they hardly mean anything but mates
    may_have_mates: bool  # given by a short-read instrument or an archive, so that only a read's mate has the same
    unique: bool  # given by any instrument or archive, so that no other run has them

    @staticmethod
    def of(records: Records) -> "NameStyle":
        titles = [records.title(read) for read in range(min(len(records), STYLE_SAMPLE))]
        separators = SURE_SEPARATORS if any(map(_CASAVA.match, titles)) else SEPARATORS
        long_reads = all(map(_LONG_READ_NAME.match, titles))  # `_1` and `_2` are the pieces of a read that was split
        separators = b"/" if long_reads else separators
        separator = next((letter for letter in separators if _precedes_marks(letter, titles)), 0)
        # A pool's parts may be numbered 1 and 2 as well, but a pool has no qualities.
        sure = not separator or separator in SURE_SEPARATORS or bool(records.reads.symbols.max(initial=0) > BASE_MASK)
        short_reads = all(map(_SHORT_READ_NAME.match, titles))
        return NameStyle(any(titles), separator, sure, short_reads, short_reads or long_reads)

    def apply(self, records: Records, mark: int | None = None) -> NamedReads:
        """With `mark`, the file says which mates these are, whatever their names say."""
        keys, marks = np.empty(len(records), np.uint64), np.empty(len(records), np.uint8)
        _hash_names(np.frombuffer(records.text, np.uint8), records.titles, self.separator, keys, marks)
        if mark is not None:
            marks[:] = mark
        return NamedReads(records.reads, keys, marks, self)


def named_reads(records: Records, mark: int | None = None) -> NamedReads:
    return NameStyle.of(records).apply(records, mark)


def name_chunks(chunks: Iterator[Records], mark: int | None = None) -> Iterator[NamedReads]:
    """All in the style of the first."""
    style = None
    for records in chunks:
        style = style or NameStyle.of(records)
        yield style.apply(records, mark)


def are_among(keys: np.ndarray, known: np.ndarray) -> np.ndarray:
    """`np.isin` for keys that are `known` in sorted order, which it would sort again on every call."""
    if not len(known):
        return np.zeros(len(keys), bool)
    return known[np.searchsorted(known, keys).clip(max=len(known) - 1)] == keys


def _precedes_marks(separator: int, titles: list[bytes]) -> bool:
    found = [match for title in titles if (match := _MARKED[separator].match(title)) and not _SRA_SPOT.match(title)]
    if not found or len(found) < (MIN_SLASHED_SHARE if separator == SLASH else MIN_MARKED_SHARE) * len(titles):
        return False
    if separator in SURE_SEPARATORS and not any(match[3] for match in found):
        return True
    distinct = len({match[1] for match in found})
    share = MIN_MARKED_SHARE if len({match[2] for match in found}) == 1 else MIN_DISTINCT_SHARE
    return distinct >= share * len(found) and (distinct > 1 or separator == SLASH)


@kernel
def _hash_names(text: np.ndarray, titles: np.ndarray, separator: int, keys: np.ndarray, marks: np.ndarray) -> None:
    for read in range(len(titles)):
        title = text[titles[read, 0] : titles[read, 1]]
        end = 0
        while end < len(title) and title[end] > SPACE:
            end += 1
        mark, stem_end = _last_mark(title[:end], separator)
        key = np.uint64(0xCBF29CE484222325)  # FNV-1a
        for i in range(stem_end):
            key = (key ^ np.uint64(title[i])) * np.uint64(0x100000001B3)
        keys[read], marks[read] = key, mark or _mark_in_comment(title[end + 1 :])


@inline
def _last_mark(name: np.ndarray, separator: int) -> tuple[int, int]:
    """The mark, and where its separator stands. What follows the mark may differ between mates."""
    for place in range(len(name) - 2 if separator else 0, 0, -1):
        if name[place] == separator:
            at = place + 1
            if (name[at] == UPPER_R or name[at] == LOWER_R) and at + 1 < len(name) and ONE <= name[at + 1] <= FOUR:
                at += 1
            if _MARK_OF_LETTER[name[at]] and (at + 1 == len(name) or not _IS_ALPHANUMERIC[name[at + 1]]):
                return int(np.int64(_MARK_OF_LETTER[name[at]])), place
    return UNMARKED, len(name)


@inline
def _mark_in_comment(comment: np.ndarray) -> int:
    """Casava's `1:N:0:index`, or the instrument's name with `/1`, as the ENA writes it."""
    if len(comment) > 3 and comment[1] == COLON and comment[3] == COLON and (comment[2] == NO or comment[2] == YES):
        return int(np.int64(_MARK_OF_LETTER[comment[0]]))
    if len(comment) > 1 and comment[-2] == SLASH and ONE <= comment[-1] <= FOUR:
        return int(np.int64(_MARK_OF_LETTER[comment[-1]]))
    return UNMARKED
