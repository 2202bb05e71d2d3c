"""Whether reads that share a name are mates, judged on a sample: within one file, and between files.

A shared name is not enough, because simulators and pools number their reads alike. Mates are no copies of each other,
and they overlap or something vouches for them: marks in their names, names from an instrument, or files R1 and R2.
"""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from dnarchive.bases import reverse_complement
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.pairing.match_mates import match_mates
from dnarchive.reads.pairing.merge_mates import merge_mates
from dnarchive.reads.pairing.read_names import FIRST, SECOND, UNMARKED, NamedReads, NameStyle
from dnarchive.reads.parsing.records import Records

JUDGED_PAIRS = 200
MIN_OVERLAP_SHARE = 0.3  # strangers overlap only when they happen to be of one oligo
MAX_COPY_SHARE = 0.1  # mates are of opposite strands, but two reads of one oligo are of the same strand half the time
MIN_INTERLEAVED_SHARE = 0.5  # of unmarked reads, in pairs
MIN_MARK_SHARE = 0.9
MAX_INDEX_BASES = 30  # an index with a molecular identifier is still shorter
MAX_CANDIDATES = 4  # tried for a file, when many share their names

_INDEX_FILE = re.compile(r"(?<![A-Za-z0-9])I[12](?![A-Za-z0-9])")
_MATE_FILE = re.compile(r"(?<![A-Za-z0-9])([Rr]?)[12](?![A-Za-z0-9])")


@dataclass(frozen=True)
class FileHead:
    """What is kept of a file's first reads, small enough to keep for thousands of files."""

    path: str
    keys: np.ndarray
    mark: int  # the one that nearly all reads have
    unique: bool
    short: bool
    interleaved: bool

    @staticmethod
    def of(path: str, records: Records) -> "FileHead":
        style = NameStyle.of(records)
        short = bool(np.diff(records.reads.offsets).max() <= MAX_INDEX_BASES)
        if not style.named:
            return FileHead(path, np.empty(0, np.uint64), UNMARKED, False, short, False)
        named = style.apply(records)
        mark = next((mark for mark in (FIRST, SECOND) if np.mean(named.marks == mark) >= MIN_MARK_SHARE), UNMARKED)
        return FileHead(path, np.unique(named.keys), mark, style.unique, short, is_interleaved(records))


def is_interleaved(records: Records) -> bool:
    """Whether the file that starts with `records` holds both mates."""
    style = NameStyle.of(records)
    if not style.named:
        return False
    named = style.apply(records)
    if (named.marks == FIRST).any() and (named.marks == SECOND).any():
        return _are_mates(named, vouched=True)[0]
    firsts, seconds = match_mates(named)
    if 2 * len(firsts) < MIN_INTERLEAVED_SHARE * len(named):
        return False
    # Each name twice in a row and never again: no numbering does that.
    twins = bool(np.all(seconds - firsts == 1)) and len(np.unique(named.keys[firsts])) == len(firsts)
    return _are_mates(named, style.unique or twins)[0]


def index_files(heads: Sequence[FileHead]) -> set[str]:
    """Illumina's index reads: very short, and named like the reads of another file."""
    if not any(head.short for head in heads):
        return set()
    others = np.concatenate([np.empty(0, np.uint64), *(head.keys for head in heads if not head.short)])
    return {
        head.path
        for head in heads
        if head.short and len(others) and (_INDEX_FILE.search(os.path.basename(head.path)) or _shares(head, others))
    }


def mate_files(heads: Sequence[FileHead], sample: Callable[[str], Records]) -> dict[str, str]:
    """The R2 file of each R1 file. `sample` reads a file's first records again."""
    heads = [head for head in heads if len(head.keys) and not head.interleaved]
    ranked = []
    for one, other in _candidates(heads):
        alike = _named_alike(one.path, other.path)
        if one.mark == SECOND or other.mark == FIRST or (not one.mark and alike and other.path < one.path):
            one, other = other, one
        named = _marked(sample(one.path), FIRST).followed_by(_marked(sample(other.path), SECOND))
        vouched = (one.mark, other.mark) == (FIRST, SECOND) or (one.unique and other.unique) or alike == "R"
        mates, overlap_share = _are_mates(named, vouched)
        if mates:
            nearness = len(os.path.commonprefix([one.path, other.path]))
            rank = overlap_share >= MIN_OVERLAP_SHARE, bool(alike), _shares(one, other.keys), nearness
            ranked.append((rank, one.path, other.path))
    chosen: dict[str, str] = {}
    taken: set[str] = set()
    for _, first, second in sorted(ranked, key=lambda entry: entry[0], reverse=True):
        if taken.isdisjoint((first, second)):
            chosen[first] = second
            taken.update((first, second))
    return chosen


def named_as_mates(one: str, other: str) -> bool:
    return _named_alike(one, other) == "R"


def _shares(head: FileHead, keys: np.ndarray) -> bool:
    return bool(np.isin(head.keys, keys).any())


def _candidates(heads: Sequence[FileHead]) -> list[tuple[FileHead, FileHead]]:
    """Files that share a name, or that may be mates so far out of order that their heads share none."""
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
    groups = defaultdict(list)
    for number, head in enumerate(heads):
        groups[_MATE_FILE.sub("", head.path)].append(number)
    for group in groups.values():
        found.update(pair for pair in combinations(group, 2) if _named_alike(*(heads[n].path for n in pair)))
    marked = [number for number, head in enumerate(heads) if head.mark]
    if len(marked) == 2:
        found.add((marked[0], marked[1]))
    return [(heads[a], heads[b]) for a, b in sorted(found) if not heads[a].mark == heads[b].mark != UNMARKED]


def _named_alike(one: str, other: str) -> str:
    """Whether two paths differ as R1 and R2 do ("R"), as a bare 1 and 2 do ("1"), or otherwise ("")."""
    one, other = sorted((one, other))
    for found in _MATE_FILE.finditer(one):
        if other == f"{one[: found.end() - 1]}2{one[found.end() :]}":
            in_file_name = os.sep not in one[found.end() :]
            return "R" if found[1] and in_file_name else "1"
    return ""


def _marked(records: Records, mark: int) -> NamedReads:
    return NameStyle.of(records).apply(records, mark)


def _are_mates(named: NamedReads, vouched: bool) -> tuple[bool, float]:
    """The verdict on the reads that share a name, and the share of them that overlap."""
    firsts, seconds = (reads[:JUDGED_PAIRS] for reads in match_mates(named))
    count = len(firsts)
    if not count:
        return vouched, 0.0
    overlap_share = merge_mates(named.reads, firsts, seconds)[1] / count
    turned = ReadBatch.of_arrays(
        [*(named.reads[read] for read in firsts), *(reverse_complement(named.reads[read]) for read in seconds)]
    )
    copy_share = merge_mates(turned, np.arange(count), np.arange(count, 2 * count))[1] / count
    return copy_share <= MAX_COPY_SHARE and (vouched or overlap_share >= MIN_OVERLAP_SHARE), overlap_share
