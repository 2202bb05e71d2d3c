"""Find decoded oligos anywhere in long reads. Where no flank parts the payloads, they show where the others lie."""

from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, COMPLEMENT, UNPACKED
from dnarchive.codes.edit_distance import edit_distance, search_step, similarity
from dnarchive.decode.values.decoded import TRUSTED
from dnarchive.decode.values.groups import STRONG_LINK
from dnarchive.decode.values.oligo_table import KEY, OligoTable, index_mask, slot_of
from dnarchive.decode.values.used_bases import unmarked, used_stretches
from dnarchive.jit import bare_kernel, i64, inline, kernel, u64
from dnarchive.reads.batch import ReadBatch

_PROBE = 32  # bases from each end of a payload that find that end in a read
_DRIFT = 16  # bases by which that end may lie off the place that a key implies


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


@bare_kernel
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


@bare_kernel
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
