"""Place payloads that lie back to back, with no flank between them, by counting off from anchors: decoded oligos.

Insertions and deletions add up, so only the tiles near an anchor are likely to fit. Each oligo that is decoded is a
further anchor in every read that holds it, so the reads are tiled again for as long as that gains oligos.
"""

from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, COMPLEMENT, UNPACKED
from dnarchive.codes.edit_distance import edit_distance, search_step, similarity
from dnarchive.codes.windows import BOUNDED, OPEN, Span
from dnarchive.decode.stages.locate_payloads.by_flanks import FlankPatterns, outer_edge
from dnarchive.decode.stages.locate_payloads.cutting import Geometry, WindowBuffers, cut
from dnarchive.decode.values.located import STRONG_LINK, SURE_STRAND
from dnarchive.decode.values.oligos import KEY, TRUSTED, OligoTable, index_mask, slot_of
from dnarchive.decode.values.used_bases import unmarked, used_stretches
from dnarchive.jit import i64, inline, kernel, u64
from dnarchive.reads.batch import ReadBatch

_PROBE = 32  # bases from each end of a payload that find that end in a read
_DRIFT = 16  # bases by which that end may lie off the place that a key implies

LONGEST_JOINT = 40  # bases between two payloads: a restriction site, short primers or a UMI
FEWEST_JOINTS = 5  # seen between two anchors, for their length to be taken from those alone
END_DRIFT = 40  # bases by which an adapter may reach further into a read than is usual
EVEN_FIT = 0.6  # of the slack, by which a stretch may miss a whole number of payloads and still be tiled evenly
END_TILES = 3  # counted off from each end of a read without anchors
NEAR, SPARSE = 6, 4  # deeper than NEAR tiles into a long stretch, few fit, and only one in SPARSE is cut
STAGGER = 5  # bases by which each tile between those is shifted further, so that some fit wherever the payloads start

_GUESS, _READ_END, _ANCHOR = range(3)  # what borders a stretch, from the least sure to the surest


class Anchors(NamedTuple):
    """In the order of the reads, and from each read's start to its end."""

    read: np.ndarray
    start: np.ndarray
    end: np.ndarray
    reverse: np.ndarray  # 1 where the read shows the oligo's other strand


def find_anchors(batch: ReadBatch, table: OligoTable) -> Anchors:
    """A descriptor's payload is not in `table`, so a lone used stretch that is not found counts where it is marked."""
    found = _known_oligos(unmarked(batch.symbols), batch.offsets, table)
    marked = used_stretches(batch)
    marked = marked[np.abs(marked[:, 2] - marked[:, 1] - table.length) <= _DRIFT]
    starts = np.append(batch.offsets[found[:, 0]] + found[:, 1], len(batch.symbols) + table.length)
    middles = batch.offsets[marked[:, 0]] + marked[:, 1] + table.length // 2
    marked = marked[starts[np.searchsorted(starts, middles - table.length)] > middles]
    found = np.concatenate([found, np.pad(marked, ((0, 0), (0, 1)))])
    return Anchors(*np.ascontiguousarray(found[np.lexsort((found[:, 1], found[:, 0]))].T))


def _known_oligos(symbols: np.ndarray, offsets: np.ndarray, table: OligoTable) -> np.ndarray:
    found = np.empty((2 * len(symbols) // table.length + len(offsets), 4), np.int64)
    spread, masks = np.zeros(table.packed.shape[1], np.uint32), np.zeros(8, np.uint64)
    turned = np.empty(np.diff(offsets).max(initial=0), np.uint8)
    return found[: _scan(symbols, offsets, table, spread, masks, turned, found)]


@kernel
def _scan(
    symbols: np.ndarray,
    offsets: np.ndarray,
    table: OligoTable,
    spread: np.ndarray,
    masks: np.ndarray,
    turned: np.ndarray,
    found: np.ndarray,
) -> int:
    count = 0
    for number in range(len(offsets) - 1):
        read = symbols[offsets[number] : offsets[number + 1]]
        other = turned[: len(read)]
        for j in range(len(read)):
            other[j] = COMPLEMENT[read[len(read) - 1 - j]]
        at = 0
        while True:
            start, end, reverse = _next_anchor(read, other, at, table, spread, masks)
            if end < 0:
                break
            found[count, 0], found[count, 1], found[count, 2], found[count, 3] = number, start, end, reverse
            count, at = count + 1, end
    return count


@kernel
def _next_anchor(
    read: np.ndarray, other: np.ndarray, first: int, table: OligoTable, spread: np.ndarray, masks: np.ndarray
) -> tuple[int, int, int]:
    """The start, end and strand of the next oligo from `first` on, or an end of -1. `other` is the other strand."""
    mask, size = index_mask(table), len(read)
    for j in range(first, size - KEY + 1):
        for reverse in range(2):
            bases, at = (other, size - KEY - j) if reverse else (read, j)
            for key in range(len(table.key_places)):
                slot, bits = slot_of(table, bases, at, key)
                entry = u64(table.slots[slot])
                if (entry ^ bits) & ~mask == 0 and entry and table.confidence[(entry & mask) - u64(1)] >= TRUSTED:
                    for byte in range(len(spread)):
                        spread[byte] = UNPACKED[table.packed[(entry & mask) - u64(1), byte]]
                    payload = spread.view(np.uint8)[: table.length]
                    start, end = _align(bases, at - table.key_places[key], payload, masks)
                    start, end = (size - end, size - start) if reverse else (start, end)
                    if start < end and start >= first - _DRIFT:
                        return start, end, reverse
    return -1, -1, 0


@kernel
def _align(read: np.ndarray, near: int, payload: np.ndarray, masks: np.ndarray) -> tuple[int, int]:
    """The span of `payload`, which starts about `near`. It is empty unless the read holds the whole of it."""
    length = len(payload)
    start = _edge(read, near, -1, payload[:_PROBE], masks)
    end = _edge(read, near + length, 1, payload[length - _PROBE :], masks)
    if abs(end - start - length) > _DRIFT + length // 20:
        return 0, 0
    is_alike = similarity(edit_distance(read[start:end], payload), length) >= STRONG_LINK
    return (start, end) if is_alike else (0, 0)


@inline
def _edge(read: np.ndarray, near: int, way: int, probe: np.ndarray, masks: np.ndarray) -> int:
    """Where the best match of `probe` ends (`way` 1) or starts (-1). In a tie, the place nearest to `near`."""
    for code in range(len(masks)):
        masks[code] = 0
    for i in range(_PROBE):
        masks[probe[i if way > 0 else _PROBE - 1 - i]] |= u64(1) << u64(i)
    up, down, edits = ~u64(0), u64(0), _PROBE
    best, edge = 1 << 30, min(max(near, 0), len(read))
    for step in range(-_PROBE - _DRIFT, _DRIFT + 1):
        place = near + way * step
        at = place - i64(way > 0)
        if 0 <= at < len(read):
            up, down, change = search_step(masks[read[at] & BASE_MASK], up, down, u64(1) << u64(_PROBE - 1))
            edits += change
            if (edits << 8) + abs(step) < best:
                best, edge = (edits << 8) + abs(step), place
    return edge


class Tiling(NamedTuple):
    length: int  # of a payload as it was written
    read_length: float  # and as it is read, on average
    joint: int  # the usual number of bases between two
    phase: int  # of staggered and sparse tiles; it changes as oligos are decoded, so each attempt tries others

    @staticmethod
    def of(length: int, read_length: float, anchors: Anchors, lead: int, phase: int) -> "Tiling":
        """Where few anchors are neighbours, those that are second in their reads show the joint."""
        joints = (anchors.start[1:] - anchors.end[:-1])[anchors.read[1:] == anchors.read[:-1]]
        if np.count_nonzero(joints <= LONGEST_JOINT) < FEWEST_JOINTS:
            joints = np.concatenate([joints, anchors.start - lead - round(read_length)])
        joints = joints[np.abs(joints) <= LONGEST_JOINT]
        joint = max(0, round(float(np.median(joints)))) if len(joints) else 0
        return Tiling(length, read_length, joint, phase)


@kernel
def cut_by_neighbours(
    symbols: np.ndarray,
    offsets: np.ndarray,
    anchors: Anchors,
    tiling: Tiling,
    flanks: FlankPatterns,
    geometry: Geometry,
    out: WindowBuffers,
) -> int:
    """Gives the number of windows: one for each anchor, and tiles between them. `flanks` may end the reads."""
    count = anchor = 0
    for number in range(len(offsets) - 1):
        read, first = symbols[offsets[number] : offsets[number + 1]], count
        low, low_kind = _read_end(read, 0, geometry.lead, flanks)
        while anchor < len(anchors.read) and anchors.read[anchor] == number:
            span, reverse = (anchors.start[anchor], anchors.end[anchor]), anchors.reverse[anchor] == 1
            count = _tile(read, (low, span[0] - tiling.joint), (low_kind, _ANCHOR), tiling, geometry.slack, out, count)
            if cut(read, (0, len(read)), span, (BOUNDED, BOUNDED), reverse, out, count):
                out.strand_score[count] = SURE_STRAND
                count += 1
            low, low_kind, anchor = span[1] + tiling.joint, _ANCHOR, anchor + 1
        trail, high_kind = _read_end(read, 1, geometry.trail, flanks)
        count = _tile(read, (low, len(read) - trail), (low_kind, high_kind), tiling, geometry.slack, out, count)
        for at in range(first, count):
            out.read[at] = number
    return count


@inline
def _read_end(read: np.ndarray, side: int, usual: int, flanks: FlankPatterns) -> tuple[int, int]:
    """How far from one end of the read its payloads begin, and how well that is known."""
    edge = outer_edge(read, side, usual + END_DRIFT, flanks)
    return (edge, _READ_END) if edge >= 0 else (usual, _GUESS if usual else _READ_END)


@kernel
def _tile(
    read: np.ndarray, stretch: Span, borders: tuple[int, int], tiling: Tiling, slack: int, out: WindowBuffers, at: int
) -> int:
    """Tile a stretch evenly if it holds a whole number of payloads, and else from its surer border on.

    Gives the new number of windows.
    """
    (low, high), joint = stretch, tiling.joint
    room, pitch = high - low + joint, tiling.read_length + joint
    is_exact = room % (tiling.length + joint) == 0 and abs(tiling.read_length - tiling.length) < 0.5
    tiles = room // (tiling.length + joint) if is_exact else i64(room / pitch + 0.5)
    if tiles <= 0:
        return at
    fits = is_exact or abs(room - tiles * pitch) <= slack * max(1.0, EVEN_FIT * np.sqrt(tiles))
    is_even = fits and min(borders) > _GUESS
    pitch = room / tiles if is_even else pitch
    end_tiles = tiles if max(borders) == _ANCHOR else END_TILES if fits else 1
    from_low = (tiles + 1) // 2 if borders[0] == borders[1] else tiles * (borders[0] > borders[1])
    is_sparse = tiles > SPARSE * 2 * NEAR and not is_exact
    for tile in range(tiles):
        if is_sparse and NEAR <= tile < tiles - NEAR and (tile + tiling.phase) % SPARSE:
            continue
        start = low + tile * pitch if tile < from_low else low + room - (tiles - tile) * pitch
        if end_tiles <= tile < tiles - end_tiles:
            start = low + tile * pitch + (tiling.phase + STAGGER * tile) % pitch - pitch / 2
        span = i64(np.rint(start)), i64(np.rint(start + pitch)) - joint
        opening = BOUNDED if span[0] == low and borders[0] > _GUESS else OPEN
        closing = BOUNDED if span[1] == high and borders[1] > _GUESS else OPEN
        if cut(read, (0, len(read)), span, (opening, closing), False, out, at):
            out.strand_score[at] = 0
            at += 1
    return at
