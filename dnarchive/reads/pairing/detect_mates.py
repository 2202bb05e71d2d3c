"""Whether reads that share a name are mates, judged on a sample.

A shared name is not enough, because simulators and pools number their reads alike. Mates are no copies of each other,
and they overlap or something vouches for them: marks in their names, names from an instrument, or files R1 and R2.
Mates are stacked where all the first come before all the second, as `cat R1 R2` gives.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, QUALITY_BINS, QUALITY_SHIFT
from dnarchive.errors import DnarchiveError
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.faults import Faults
from dnarchive.reads.opening.shelves import Shelves
from dnarchive.reads.pairing.match_mates import in_step, match_mates, paired_batches
from dnarchive.reads.pairing.merge_mates import MAX_MATE_BASES, MIN_OVERLAP_SHARE, copy_share, merge_mates
from dnarchive.reads.pairing.read_names import (
    FIRST,
    MIN_MARKED_SHARE,
    SLASH,
    UNMARKED,
    NamedReads,
    NameStyle,
    are_among,
    name_chunks,
    named_reads,
)
from dnarchive.reads.parsing.duplex import shows_duplex
from dnarchive.reads.parsing.read_groups import samples_in
from dnarchive.reads.parsing.records import Records

JUDGED_PAIRS = 200
SEARCHED_PAIRS = 5000  # for so many that differ
TELLING_BASES = slice(24, 40)  # past a primer
MAX_COPY_SHARE = 0.1  # mates are of opposite strands, but two reads of one oligo are of the same strand half the time
MIN_INTERLEAVED_SHARE = 0.5  # of unmarked reads, in pairs
MAX_INDEX_BASES = 30  # an index with a molecular identifier is still shorter

LOOKED_UP = 1000  # names of a chunk; if none is among the first chunk's, a later chunk will show one
MAX_JUDGEMENTS = 8  # names that keep coming back and are no mates are only numbers

MAX_CANDIDATES = 4  # tried for a file, when many share their names
# What a base of each quality bin is worth to the decoder. One without a quality is taken for Phred 17.
_ERROR_RATES = np.append(0.02, 10 ** (-0.2 * np.arange(QUALITY_BINS - 1)))
_WORTH = (1 - 4 * _ERROR_RATES).clip(0)


class Evidence(NamedTuple):
    """From the pairs of reads that share a name."""

    pairs: int
    overlap_share: float
    copy_share: float

    def shows_mates(self, vouched: bool, may_be_turned: bool = False) -> bool:
        """Second mates that a tool has turned round look like copies, so it takes the surest names to allow them."""
        if may_be_turned and self.overlap_share <= MAX_COPY_SHARE < self.copy_share:
            return True
        return self.copy_share <= MAX_COPY_SHARE and (vouched or self.overlap_share >= MIN_OVERLAP_SHARE)


def evidence_of_mates(named: NamedReads) -> Evidence:
    firsts, seconds = match_mates(named)
    judged = distinct_pairs(named.reads, firsts, seconds)
    firsts, seconds, count = firsts[judged], seconds[judged], len(judged)
    if not count:
        return Evidence(0, 0.0, 0.0)
    return Evidence(
        count, merge_mates(named.reads, firsts, seconds)[1] / count, copy_share(named.reads, firsts, seconds)
    )


def distinct_pairs(reads: ReadBatch, firsts: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """The numbers of some pairs to judge. A flood of dimers would outvote the others, so its like count once."""
    chosen: dict[tuple[bytes, ...], int] = {}
    for number in range(min(len(firsts), SEARCHED_PAIRS)):
        mates = reads[firsts[number]], reads[seconds[number]]
        chosen.setdefault(tuple((mate[TELLING_BASES] & BASE_MASK).tobytes() for mate in mates), number)
        if len(chosen) == JUDGED_PAIRS:
            break
    return np.array(list(chosen.values()), np.int64)


def has_index_reads(named: NamedReads) -> bool:
    """Whether very short reads stand between the mates, under the same names."""
    is_short = named.lengths <= MAX_INDEX_BASES
    if is_short.all() or not is_short.any():
        return False
    names, counts = np.unique(named.keys[~is_short], return_counts=True)
    return bool(np.isin(names[counts == 2], named.keys[is_short]).sum() > len(names) / 2)


def without_index_reads(named: NamedReads) -> NamedReads:
    return named.where(named.lengths > MAX_INDEX_BASES)


def is_interleaved(named: NamedReads) -> bool:
    """Whether the file that starts with these reads holds both mates."""
    if not named.style.named:
        return False
    named = without_index_reads(named) if has_index_reads(named) else named
    marks = np.count_nonzero(np.bincount(named.marks)[UNMARKED + 1 :])
    if marks > 1:  # more than two are the numbers of copies
        sure, is_usual = named.style.sure_marks, named.style.may_have_mates or named.style.separator == SLASH
        return marks == 2 and evidence_of_mates(named).shows_mates(sure, may_be_turned=sure and is_usual)
    firsts, seconds = match_mates(named)
    if 2 * len(firsts) < MIN_INTERLEAVED_SHARE * len(named):
        return False
    # Each name twice in a row and never again: no numbering does that.
    twins = bool(np.all(seconds - firsts == 1)) and len(np.unique(named.keys[firsts])) == len(firsts)
    return evidence_of_mates(named).shows_mates(named.style.may_have_mates or twins)


def may_have_later_mates(head: NamedReads) -> bool:
    marked = head.style.sure_marks and head.marks.all()
    return bool((marked or head.style.may_have_mates) and head.lengths.max() <= MAX_MATE_BASES)


def has_stacked_mates(chunks: Iterator[Records]) -> bool:
    named = name_chunks(chunks)
    return (head := next(named, None)) is not None and any(map(_Watch(head).sees_mates, named))


def pair_stacked(
    head: NamedReads, rest: Iterator[NamedReads], faults: Faults, keep: bool, wait: bool
) -> Iterator[NamedReads]:
    """With `keep`, reads are kept in case their mates come. With `wait`, they are not given until that is known."""
    watch = _Watch(head)
    with closing(Shelves[NamedReads]()) as kept:
        for chunk in chain([head], rest):
            if chunk is not head and watch.sees_mates(chunk):
                if keep:
                    yield from paired_batches(in_step(kept.take(), chain([chunk], rest)), faults)
                    return
                faults.lose("its reads have mates far on, and were not paired. Give R1 and R2 as two files.")
                yield from chain([chunk], rest)
                return
            if keep:
                try:
                    kept.add(chunk)
                except DnarchiveError:  # no room, which single reads would not need
                    yield from kept.take() if wait else ()
                    kept.close()
                    keep = wait = False
            if not wait:
                yield chunk
        if may_have_later_mates(head) and head.marks.min() > FIRST:
            faults.lose("it holds second mates, and the first were not found. They are used as single reads.")
        if wait:
            yield from kept.take()


class _Watch:
    """Looks out for the mates of a file's first reads."""

    def __init__(self, head: NamedReads) -> None:
        self._head, self._keys = head, np.sort(head.keys)
        self._judgements = 0

    def sees_mates(self, chunk: NamedReads) -> bool:
        keys = chunk.keys[:: 1 + len(chunk) // LOOKED_UP]
        if self._judgements == MAX_JUDGEMENTS or not are_among(keys, self._keys).any():
            return False
        both = self._head.followed_by(chunk.where(are_among(chunk.keys, self._keys)))
        evidence = evidence_of_mates(both)
        self._judgements += evidence.pairs > 0
        vouched, are_marked = may_have_later_mates(self._head), chunk.marks.max() > self._head.marks.max() > UNMARKED
        return evidence.pairs > 0 and evidence.shows_mates(
            vouched, vouched and are_marked and both.style.may_have_mates
        )


@dataclass(frozen=True)
class FileHead:
    """What is kept of a file's first reads, small enough to keep for thousands of files."""

    path: str
    style: NameStyle
    keys: np.ndarray
    mark: int  # the one that nearly all reads have
    short: bool
    interleaved: bool
    may_have_later_mates: bool
    shows_duplex: bool
    worth: float  # of a read, in sure bases
    names_samples: bool
    may_be_design: bool

    @staticmethod
    def of(path: str, records: Records) -> "FileHead":
        named = named_reads(records)
        marks, interleaved = np.bincount(named.marks), is_interleaved(named)
        bins = np.bincount(records.reads.symbols[: 1 << 14] >> QUALITY_SHIFT, minlength=QUALITY_BINS)
        return FileHead(
            path=path,
            style=named.style,
            keys=np.unique(named.keys) if named.style.named else np.empty(0, np.uint64),
            mark=int(marks.argmax()) if marks.max() >= MIN_MARKED_SHARE * len(named) else UNMARKED,
            short=bool(named.lengths.max() <= MAX_INDEX_BASES),
            interleaved=interleaved,
            may_have_later_mates=may_have_later_mates(named),
            shows_duplex=shows_duplex(records),
            worth=float(bins @ _WORTH / max(1, bins.sum()) * named.lengths.mean() * (1 + interleaved)),
            names_samples=samples_in(records, 1) is not None,
            may_be_design=not bins[1:].any() or records.title(0).startswith(b"dnarchive_"),
        )


def sharing_names(heads: Sequence[FileHead]) -> list[tuple[int, int]]:
    """The numbers of the files whose heads have a name in common."""
    if len(heads) < 2:
        return []
    keys = np.concatenate([head.keys for head in heads])
    owners = np.repeat(np.arange(len(heads)), [len(head.keys) for head in heads])
    order = np.argsort(keys, kind="stable")
    keys, owners = keys[order], owners[order]
    found: set[tuple[int, int]] = set()
    for distance in range(1, MAX_CANDIDATES + 1):
        same = keys[distance:] == keys[:-distance]
        found.update(zip(owners[:-distance][same].tolist(), owners[distance:][same].tolist(), strict=True))
    return sorted(found)
