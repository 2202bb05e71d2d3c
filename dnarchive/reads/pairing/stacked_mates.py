"""All the first mates and then all the second, as `cat R1 R2` gives. Such a file starts as one of single reads does."""

from collections.abc import Iterator
from contextlib import closing
from itertools import chain

import numpy as np

from dnarchive.errors import DnarchiveError
from dnarchive.reads.faults import Faults
from dnarchive.reads.opening.shelves import Shelves
from dnarchive.reads.pairing.detect_mates import evidence_of_mates
from dnarchive.reads.pairing.match_mates import in_step, paired_batches
from dnarchive.reads.pairing.read_names import FIRST, NamedReads, are_among, name_chunks
from dnarchive.reads.parsing.records import Records

MAX_MATE_BASES = 700  # above the longest that short-read instruments give
LOOKED_UP = 1000  # names of a chunk; if none is among the first chunk's, a later chunk will show one
MAX_JUDGEMENTS = 8  # names that keep coming back and are no mates are only numbers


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
        return evidence.pairs > 0 and evidence.shows_mates(may_have_later_mates(self._head))
