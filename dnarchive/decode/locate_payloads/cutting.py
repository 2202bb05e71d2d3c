"""Kernels that copy a stretch of a read into a window."""

from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, COMPLEMENT, GAP, UNKNOWN
from dnarchive.codes.windows import BOUNDED, OPEN, Span
from dnarchive.decode.values.located import MARGIN
from dnarchive.jit import i64, inline, kernel, u64

MIN_BASES = 30  # a shorter piece of a payload cannot be told from chance
LONGEST_PAIR = 2000  # bases in two mates; in a longer read, a gap is no more than an unknown base


EdgeKinds = tuple[int, int]  # EXACT, BOUNDED or OPEN, for a payload's start and its end


class Geometry(NamedTuple):
    """How a payload usually lies in a read."""

    expected: int  # its length, as read
    slack: int  # by which that may be off
    lead: int  # bases before it
    trail: int  # and after it
    lacks_flank: bool  # on one side or both


class WindowBuffers(NamedTuple):
    """Room for the columns of a `Located`."""

    rows: np.ndarray
    spans: np.ndarray
    edges: np.ndarray
    read: np.ndarray
    strand_score: np.ndarray
    places: np.ndarray

    @staticmethod
    def empty(room: int, length: int) -> "WindowBuffers":
        return WindowBuffers(
            rows=np.empty((room, length + 2 * MARGIN), np.uint8),
            spans=np.empty((room, 2), np.int32),
            edges=np.empty((room, 2), np.uint8),
            read=np.empty(room, np.int64),
            strand_score=np.empty(room, np.int8),
            places=np.empty((room, 2), np.int32),
        )


@kernel
def cut(read: np.ndarray, seen: Span, span: Span, kinds: EdgeKinds, reverse: bool, out: WindowBuffers, at: int) -> int:
    """Write one window, for a payload that spans `span` of the read, of which only `seen` may be used."""
    start, end = span
    if min(end, seen[1]) - max(start, seen[0]) < MIN_BASES or at == len(out.rows):
        return 0
    row = out.rows[at]
    width = len(row)
    shift = (width - (end - start)) // 2 - start
    low = max(seen[0], -shift, start if kinds[0] != OPEN else start - MARGIN)
    high = min(seen[1], width - shift, end if kinds[1] != OPEN else end + MARGIN)
    for j in range(width):
        row[j] = UNKNOWN
    source = read[low:high]
    if reverse:
        target = row[width - high - shift : width - low - shift]
        for j in range(len(source)):
            symbol = source[u64(len(source) - 1 - j)]
            target[j] = symbol ^ (0 if symbol & UNKNOWN else 3)
        out.spans[at, 0], out.spans[at, 1] = width - end - shift, width - start - shift
    else:
        target = row[low + shift : high + shift]
        for j in range(len(source)):
            target[j] = source[j]
        out.spans[at, 0], out.spans[at, 1] = start + shift, end + shift
    out.edges[at, i64(reverse)], out.edges[at, 1 - i64(reverse)] = kinds
    out.places[at, 0], out.places[at, 1] = max(start, seen[0]), min(end, seen[1])
    return 1


@inline
def gap_in(read: np.ndarray) -> int:
    gaps = 0
    for j in range(len(read)):
        gaps += read[j] & BASE_MASK == GAP
    if gaps and len(read) <= LONGEST_PAIR:
        for j in range(len(read)):
            if read[j] & BASE_MASK == GAP:
                return j
    return -1


@kernel
def cut_mates(
    read: np.ndarray, gap: int, span: Span, kinds: EdgeKinds, expected: int, out: WindowBuffers, at: int
) -> int:
    """Mates that do not overlap: the first is placed by the payload's start, the second by its end."""
    start, end = span
    if not cut(read, (0, gap), (start, start + expected), (kinds[0], OPEN), False, out, at):
        return cut(read, (gap + 1, len(read)), (end - expected, end), (OPEN, kinds[1]), False, out, at)
    row, stop = out.rows[at], out.spans[at, 1]
    if gap - start < expected and end > gap:
        for back in range(1, min(end - gap, expected - (gap - start) + 1)):
            row[stop - back] = read[end - back]
        out.edges[at, 1], out.places[at, 1] = max(kinds[1], BOUNDED), end
    return 1


@inline
def flip(out: WindowBuffers, at: int) -> None:
    row = out.rows[at]
    for j in range((len(row) + 1) // 2):
        row[j], row[-1 - j] = COMPLEMENT[row[-1 - j]], COMPLEMENT[row[j]]
    out.spans[at, 0], out.spans[at, 1] = len(row) - out.spans[at, 1], len(row) - out.spans[at, 0]
    out.edges[at, 0], out.edges[at, 1] = out.edges[at, 1], out.edges[at, 0]
