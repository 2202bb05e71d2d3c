"""Splice the sequences of each layout into a draft of its consensus. One that does not fit is left out."""

from typing import NamedTuple

import numpy as np

from dnarchive.codes.overlaps import LONGEST, OverlapSpace, align, fetch
from dnarchive.decode.join_fragments.layout import Layouts
from dnarchive.jit import inline, kernel
from dnarchive.reads.batch import ReadBatch

LEAST_CORE = 16  # the score of an overlap whose place a link has shown already
DRIFT = 5  # bases by which that place may be off
SHORT_CLIP = 8  # bases; a longer stretch that does not fit is of another molecule
_LONGEST_DRAFT = LONGEST - 48  # leaves room for the bases that a vote inserts
_ORIGIN = LONGEST  # of a draft in its buffer, since it may grow at both ends


class Drafts(NamedTuple):
    symbols: np.ndarray
    offsets: np.ndarray
    fits: np.ndarray  # for each sequence of the layouts
    place: np.ndarray  # at which each starts in its draft


class _Space(NamedTuple):
    draft: np.ndarray
    depth: np.ndarray  # the reads behind each of its bases
    turned: np.ndarray
    overlap: OverlapSpace


def make_drafts(layouts: Layouts, sequences: ReadBatch, reads: np.ndarray) -> Drafts:
    """`reads` is how many stand behind each of the layouts' sequences."""
    count, size = len(layouts.starts) - 1, len(layouts.sequence)
    out = Drafts(
        np.empty(count * LONGEST, np.uint8),
        np.zeros(count + 1, np.int64),
        np.ones(size, np.bool_),
        np.zeros(size, np.int64),
    )
    space = _Space(
        np.zeros(3 * LONGEST, np.uint8),
        np.zeros(3 * LONGEST, np.int64),
        np.zeros(LONGEST, np.uint8),
        OverlapSpace.empty(),
    )
    _draft(layouts, sequences.symbols, sequences.offsets, reads, space, out)
    return out


@kernel
def _draft(
    layouts: Layouts, symbols: np.ndarray, offsets: np.ndarray, reads: np.ndarray, space: _Space, out: Drafts
) -> None:
    draft, depth = space.draft, space.depth
    for layout in range(len(layouts.starts) - 1):
        first, stop = layouts.starts[layout], layouts.starts[layout + 1]
        low = high = origin = _ORIGIN  # `origin` follows the drift between the layout and the draft
        for n in range(first, stop):
            bases = space.turned[: fetch(symbols, offsets, layouts.sequence[n], layouts.flipped[n], space.turned)]
            if n == first:
                high, out.place[n] = low + len(bases), low
                _write(bases, low, reads[n], space)
                continue
            found = align(draft[low:high], bases, origin + layouts.place[n] - low, DRIFT, space.overlap)
            start, end = low + found.a_start, low + found.a_end
            before, after = found.b_start, len(bases) - found.b_end
            new_low, new_high = min(low, start - before), max(high, end + after)
            if found.core < LEAST_CORE or new_high - new_low > _LONGEST_DRAFT or new_low < 0 or new_high > len(draft):
                out.fits[n] = False
                continue
            out.place[n] = (start + end - found.b_start - found.b_end) // 2
            origin = start - before - layouts.place[n]
            for at in range(start, end):
                depth[at] += reads[n]
            if _replaces(before, start - low, reads[n], depth[max(low, start - SHORT_CLIP // 2)]):
                low = start - before
                _write(bases[:before], low, reads[n], space)
            if _replaces(after, high - end, reads[n], depth[min(high - 1, end + SHORT_CLIP // 2)]):
                high = end + after
                _write(bases[found.b_end :], end, reads[n], space)
        for n in range(first, stop):
            out.place[n] -= low
        out.offsets[layout + 1] = out.offsets[layout] + high - low
        for at in range(low, high):
            out.symbols[out.offsets[layout] + at - low] = draft[at]


@inline
def _replaces(new: int, old: int, new_reads: int, old_reads: int) -> bool:
    """Whether a sequence's `new` bases beyond an overlap take the place of the draft's `old` ones."""
    return new > old if min(new, old) <= SHORT_CLIP else new_reads >= old_reads


@inline
def _write(bases: np.ndarray, at: int, reads: int, space: _Space) -> None:
    for i in range(len(bases)):
        space.draft[at + i], space.depth[at + i] = bases[i] & 7, reads
