"""Which files are each other's mates, and which hold index reads."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dnarchive.reads.pairing.detect_mates import FileHead, evidence_of_mates, sharing_names
from dnarchive.reads.pairing.merge_mates import MIN_OVERLAP_SHARE
from dnarchive.reads.pairing.read_names import FIRST, SECOND, UNMARKED, NamedReads, named_reads
from dnarchive.reads.parsing.records import Records

UNPAIRED = "they are named as mates, but their reads do not pair. They are used as single reads."

_INDEX_FILE = re.compile(r"(?<![A-Za-z0-9])I[12](?![A-Za-z0-9])")
_MATE_FILE = re.compile(r"(?<![A-Za-z0-9])([Rr]?)[12](?![A-Za-z0-9])")


class MateFiles(NamedTuple):
    first: str
    second: str
    by_order: bool  # they share no names, but reads in the same places overlap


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


def mate_files(heads: Sequence[FileHead], sample: Callable[[str], Records]) -> list[MateFiles]:
    """`sample` reads a file's first records again."""
    ranked = []
    for one, other in _candidates([head for head in heads if not head.interleaved]):
        alike = _named_alike(one.path, other.path)
        if _is_second(one, other, bool(alike)):
            one, other = other, one
        samples = sample(one.path), sample(other.path)
        firsts, seconds = named_reads(samples[0], FIRST), named_reads(samples[1], SECOND)
        marked = UNMARKED != one.mark != other.mark != UNMARKED and one.style.sure_marks
        vouched = marked or alike == "R" or (one.style.may_have_mates and _are_of_one_run(*samples))
        evidence = evidence_of_mates(firsts.followed_by(seconds)) if one.style.named and other.style.named else None
        by_order = False
        if (marked or alike) and not (evidence and evidence.pairs):
            in_order = evidence_of_mates(numbered(firsts).followed_by(numbered(seconds)))
            by_order = in_order.shows_mates(vouched=False)
            evidence = in_order if by_order else evidence
        surely = (marked and (one.style.may_have_mates or bool(alike))) or (bool(alike) and one.style.may_have_mates)
        if evidence and evidence.shows_mates(vouched, may_be_turned=surely or alike == "R"):
            nearness = len(os.path.commonprefix([one.path, other.path]))
            rank = evidence.overlap_share >= MIN_OVERLAP_SHARE, bool(alike), _shares(one, other.keys), nearness
            ranked.append((rank, MateFiles(one.path, other.path, by_order)))
    chosen = []
    taken: set[str] = set()
    for _, pair in sorted(ranked, key=lambda entry: entry[0], reverse=True):
        if taken.isdisjoint((pair.first, pair.second)):
            chosen.append(pair)
            taken.update((pair.first, pair.second))
    return chosen


def numbered(named: NamedReads, start: int = 0) -> NamedReads:
    """With each read's place in its file for a name."""
    keys = np.arange(start, start + len(named), dtype=np.uint64)
    return replace(named, keys=keys, style=replace(named.style, unique=False))


def unpaired_files(heads: Sequence[FileHead], pairs: Sequence[MateFiles]) -> Iterator[tuple[str, str]]:
    """Files that are named R1 and R2, and were not found to be mates."""
    paired = {path for pair in pairs for path in (pair.first, pair.second)}
    left = {head.path for head in heads if head.path not in paired and not head.interleaved}
    for path in sorted(left):
        if path in left and (mate := next((one for one, how in _mate_paths(path) if how == "R" and one in left), None)):
            left -= {path, mate}
            yield path, mate


def _mate_paths(path: str) -> Iterator[tuple[str, str]]:
    """`path` with a 2 for one of its 1s, and how the two differ, as `_named_alike` says it."""
    for found in _MATE_FILE.finditer(path):
        if found[0].endswith("1"):
            rest = path[found.end() :]
            yield f"{path[: found.end() - 1]}2{rest}", "R" if found[1] and not os.path.dirname(rest) else "1"


def _are_of_one_run(one: Records, other: Records) -> bool:
    """By the accession or the instrument that their names start with."""
    return len({re.split(rb"[.:]|L\dC", records.title(0))[0] for records in (one, other) if len(records)}) == 1


def _is_second(one: FileHead, other: FileHead, alike: bool) -> bool:
    if one.mark == other.mark:
        return alike and other.path < one.path
    return (one.mark or 1.5) > (other.mark or 1.5)  # a file without marks comes between first and second


def named_as_mates(one: str, other: str) -> bool:
    return _named_alike(one, other) == "R"


def _shares(head: FileHead, keys: np.ndarray) -> bool:
    return bool(np.isin(head.keys, keys).any())


def _candidates(heads: Sequence[FileHead]) -> list[tuple[FileHead, FileHead]]:
    """Files that share a name, or that may be mates so far out of order that their heads share none."""
    found = set(sharing_names(heads))
    groups = defaultdict(list)
    for number, head in enumerate(heads):
        groups[_MATE_FILE.sub("", head.path)].append(number)
    for group in groups.values():
        found.update(pair for pair in combinations(group, 2) if _named_alike(*(heads[n].path for n in pair)))
    marked = [number for number, head in enumerate(heads) if head.mark]
    if len(marked) == 2:
        found.add((marked[0], marked[1]))
    pairs = ((heads[a], heads[b]) for a, b in sorted(found))
    return [(a, b) for a, b in pairs if not a.mark == b.mark != UNMARKED or named_as_mates(a.path, b.path)]


def _named_alike(one: str, other: str) -> str:
    """Whether two paths differ as R1 and R2 do ("R"), as a bare 1 and 2 do ("1"), or otherwise ("")."""
    one, other = sorted((one, other))
    return dict(_mate_paths(one)).get(other, "")
