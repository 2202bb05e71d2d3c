"""The table of `simulate --truth`: each read's oligo, and the edits that the simulator made to it."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import BinaryIO, NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK
from dnarchive.lab.coverage import FOREIGN
from dnarchive.lab.fastq_writer import read_name
from dnarchive.lab.origins import PART_SHIFT, Traced
from dnarchive.reads.batch import ReadBatch
from dnarchive.system.escaping import as_cell_text

COLUMNS = "read", "kind", "oligo", "number", "strand", "start", "end", "cigar", "further"
STRANDS = "forward", "reverse"  # in words, since a spreadsheet may take a sign for a formula


class _Alignment(NamedTuple):
    """Of one part of a read."""

    number: int  # of its oligo, from 1
    strand: str
    start: int
    end: int
    cigar: str


class TruthTable:
    """`pool` holds the oligos' codes as they were given, and `name_of` names one by its place there."""

    def __init__(self, file: BinaryIO, pool: ReadBatch, name_of: Callable[[int], str]) -> None:
        self._file, self._pool, self._name_of = file, pool, name_of
        self._write([COLUMNS])

    def add(self, batches: Sequence[ReadBatch], first: int, mates: Sequence[int]) -> None:
        """Takes what `to_fastq` does, and gives the rows the same order."""
        rows = (self._rows(batch, first, mate) for batch, mate in zip(batches, mates, strict=True))
        self._write(row for together in zip(*rows, strict=True) for row in together)

    def _rows(self, reads: ReadBatch, first: int, mate: int) -> Iterator[tuple]:
        assert isinstance(reads, Traced)
        oligos, alignments = reads.oligos.tolist(), _alignments(reads, self._pool)
        for read, (start, stop) in enumerate(pairwise(reads.first_parts.tolist())):
            name, own = read_name(first + read, mate), [oligo for oligo in oligos[start:stop] if oligo != FOREIGN]
            kind = "foreign" if not own else "concatemer" if stop - start > 1 else "oligo"
            if alignments[read]:
                main, *others = alignments[read]
                further = ";".join(",".join(map(str, other)) for other in others)
                yield name, kind, as_cell_text(self._name_of(main.number - 1)), *main, further
            else:
                source = (as_cell_text(self._name_of(own[0])), own[0] + 1) if own else ("", "")
                yield name, kind, *source, "", "", "", _step(len(reads[read]), "S"), ""

    def _write(self, rows: Iterable[Sequence]) -> None:
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
        self._file.write(text.getvalue().encode())


def _alignments(reads: Traced, pool: ReadBatch) -> list[list[_Alignment]]:
    """For each read, those of the parts that it shows a base of, in the read's order."""
    found: list[list[_Alignment]] = [[] for _ in range(len(reads))]
    at = np.flatnonzero(reads.origins >= 0)  # the bases that are of an oligo; all arrays below are of those
    if not len(at):
        return found
    origins = reads.origins[at]
    parts, places, flips = origins >> PART_SHIFT, (origins & (1 << PART_SHIFT) - 1) >> 1, origins & 1
    oligos = reads.oligos[parts]
    is_wrong = (reads.symbols[at] & BASE_MASK) ^ 3 * flips != pool.symbols[pool.offsets[oligos] + places]
    is_first = np.diff(parts, prepend=-1) != 0
    inserted, deleted = (np.where(is_first, 0, np.abs(np.diff(one, prepend=0)) - 1) for one in (at, places))

    # A run is a stretch of right bases, or of wrong ones, with no gap in it.
    runs = np.flatnonzero(is_first | (inserted > 0) | (deleted > 0) | np.diff(is_wrong, prepend=False))
    counts = np.column_stack([inserted[runs], deleted[runs], np.diff(runs, append=len(at))])
    letters = np.column_stack([np.zeros_like(runs), np.ones_like(runs), 2 + is_wrong[runs]])
    steps = [
        f"{n}{'ID=X'[kind]}" for n, kind in zip(counts[counts > 0].tolist(), letters[counts > 0].tolist(), strict=True)
    ]
    steps_of_run = np.count_nonzero(counts, axis=1)
    first_steps = np.append((np.cumsum(steps_of_run) - steps_of_run)[is_first[runs]], len(steps))

    firsts = np.flatnonzero(is_first)
    lasts = np.append(firsts[1:], len(at)) - 1
    owners = np.searchsorted(reads.offsets, at[firsts], side="right") - 1
    clipped = at[firsts] - reads.offsets[owners], reads.offsets[owners + 1] - 1 - at[lasts]
    span = np.minimum(places[firsts], places[lasts]), np.maximum(places[firsts], places[lasts]) + 1
    table = np.column_stack([owners, oligos[firsts], flips[firsts], *span, *clipped, first_steps[:-1], first_steps[1:]])
    for read, oligo, flip, start, end, lead, trail, first_step, last_step in table.tolist():
        cigar = [_step(lead, "S"), *steps[first_step:last_step], _step(trail, "S")]
        found[read].append(_Alignment(oligo + 1, STRANDS[flip], start, end, "".join(cigar[::-1] if flip else cigar)))
    return found


def _step(count: int, letter: str) -> str:
    return f"{count}{letter}" if count else ""
