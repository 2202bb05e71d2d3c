"""Copy stretches of reads into windows: at a given place, or by the usual distance from a read's ends.

A concatemer, which is a read with room for several payloads, gives many windows to choose among.
"""

from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, COMPLEMENT, GAP, QUALITY_SHIFT, UNKNOWN
from dnarchive.codes.windows import BOUNDED, OPEN, Span
from dnarchive.decode.values.cycles import WORTHLESS
from dnarchive.decode.values.located import PADDING, Located, ReadModel
from dnarchive.decode.values.used_bases import ROOM, USED, is_used
from dnarchive.jit import i64, inline, kernel, u64
from dnarchive.reads.batch import ReadBatch

MIN_BASES = 30  # a shorter piece of a payload cannot be told from chance
BETTER_MATE = 2  # quality bins by which a second mate must beat the first, to stand for the pair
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
    turned: np.ndarray
    read: np.ndarray
    strand_score: np.ndarray
    places: np.ndarray

    @staticmethod
    def empty(room: int, length: int) -> "WindowBuffers":
        return WindowBuffers(
            rows=np.empty((room, length + 2 * PADDING), np.uint8),
            spans=np.empty((room, 2), np.int32),
            edges=np.empty((room, 2), np.uint8),
            turned=np.empty((room, 1), np.bool_),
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
    low = max(seen[0], -shift, start if kinds[0] != OPEN else start - PADDING)
    high = min(seen[1], width - shift, end if kinds[1] != OPEN else end + PADDING)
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
    out.turned[at, 0] = reverse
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


@inline
def _mean_bin(mate: np.ndarray) -> float:
    total = 0
    for j in range(len(mate)):
        total += mate[j] >> QUALITY_SHIFT
    return total / max(len(mate), 1)


@kernel
def cut_mates(
    read: np.ndarray, gap: int, span: Span, kinds: EdgeKinds, expected: int, out: WindowBuffers, at: int
) -> int:
    """Mates that are not merged: the first is placed by the payload's start, the second by its end."""
    start, end = span
    first_bin = _mean_bin(read[:gap])
    is_replaceable = end - gap > expected or first_bin <= WORTHLESS
    if (is_replaceable and _mean_bin(read[gap + 1 :]) > first_bin + BETTER_MATE) or not cut(
        read, (0, gap), (start, start + expected), (kinds[0], OPEN), False, out, at
    ):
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
    out.turned[at, 0] = not out.turned[at, 0]


@kernel
def cut_by_ends(
    symbols: np.ndarray, offsets: np.ndarray, reads: np.ndarray, geometry: Geometry, out: WindowBuffers
) -> int:
    """Gives the number of windows. A read that is too short gets one for each end that it may have kept."""
    expected, slack, lead, trail, lacks_flank = geometry
    front, back = BOUNDED if lead == 0 else OPEN, BOUNDED if trail == 0 else OPEN
    count = 0
    for number in reads:
        read, first = symbols[offsets[number] : offsets[number + 1]], count
        size, gap = len(read), gap_in(read)
        if gap >= 0:
            count += cut_mates(read, gap, (lead, size - trail), (front, back), expected, out, count)
        elif abs(size - lead - trail - expected) <= slack:
            count += cut(read, (0, size), (lead, size - trail), (front, back), False, out, count)
        elif abs(size - expected) <= slack:
            count += cut(read, (0, size), (0, size), (BOUNDED, BOUNDED), False, out, count)
        elif lead == 0 or lacks_flank:
            count += cut(read, (lead, size), (lead, lead + expected), (front, OPEN), False, out, count)
            if trail == 0 or (lacks_flank and size < lead + expected + trail):
                end = size - trail
                count += cut(read, (0, end), (end - expected, end), (OPEN, back), False, out, count)
        for at in range(first, count):
            out.read[at], out.strand_score[at] = number, 0
    return count


def find_concatemers(batch: ReadBatch, model: ReadModel) -> np.ndarray:
    """For each read, whether it has room for a second payload or has one used."""
    usual = model.layouts[0]
    least = usual.lead + usual.trail + int((1 + ROOM) * model.descriptor.length)
    found = np.zeros(len(batch), np.bool_)
    _find(batch.symbols, batch.offsets, least, found)
    return found


def unused_windows(located: Located, batch: ReadBatch) -> Located:
    """Without the windows whose middle is marked as used in `batch`."""
    middles = batch.offsets[located.read] + located.places.sum(axis=1) // 2
    return located.take(np.flatnonzero(~is_used(batch.symbols[middles])))


def distinct_windows(located: Located) -> Located:
    """Of two windows that share most of their bases, keep the one with the surer edges, or else the earlier."""
    order = np.lexsort((located.places.sum(axis=1), located.read))
    doubt = located.windows.edges.sum(axis=1, dtype=np.int64) * len(located) + np.arange(len(located))
    kept = np.ones(len(order), np.bool_)
    _drop_overlapping(located.read[order], located.places[order], doubt[order], kept)
    return located.take(order[kept])


@kernel
def _find(symbols: np.ndarray, offsets: np.ndarray, least: int, found: np.ndarray) -> None:
    marked = False
    for j in range(len(symbols)):
        marked |= symbols[j] & BASE_MASK == USED
    for number in range(len(found)):
        if marked or offsets[number + 1] - offsets[number] >= least:
            read = symbols[offsets[number] : offsets[number + 1]]
            is_found = len(read) >= least and gap_in(read) < 0
            for j in range(len(read)):
                is_found |= read[j] & BASE_MASK == USED
            found[number] = is_found


@kernel
def _drop_overlapping(read: np.ndarray, places: np.ndarray, doubt: np.ndarray, kept: np.ndarray) -> None:
    last = 0
    for n in range(1, len(read)):
        shared = min(places[n, 1], places[last, 1]) - max(places[n, 0], places[last, 0])
        if read[n] == read[last] and 2 * shared > places[n, 1] - places[n, 0]:
            kept[n if doubt[n] > doubt[last] else last] = False
        last = n if kept[n] else last
