"""Recognise further reads of decoded oligos: a 16-mer lookup, confirmed against the stored payload."""

from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNKNOWN, UNPACKED
from dnarchive.codes.memory import eight_bytes, prefetch
from dnarchive.codes.windows import WindowArrays, Windows
from dnarchive.decode.values.decoded import TRUSTED
from dnarchive.decode.values.oligo_table import EIGHT_BASES, KEY, OligoTable, index_mask, slot_of
from dnarchive.jit import i64, inline, kernel, u64

WORTH_LOOKING = 0.05  # with a smaller share of the oligos found, lookups cost more than they save
_AHEAD = 4  # windows
_SHIFTS = np.array([0, -1, 1, -2, 2])


class Matches(NamedTuple):
    oligo: np.ndarray  # the index of each window's oligo, or -1
    flipped: np.ndarray  # whether the window shows the oligo's other strand


def recognise(table: OligoTable, windows: Windows, either_strand: np.ndarray, drift: float) -> Matches:
    """`drift` is the spread of the reads' lengths, which sets how far from its place a key is sought."""
    matches = Matches(np.full(len(windows), -1), np.zeros(len(windows), np.bool_))
    if np.mean(table.confidence[:: 1 + len(table.confidence) // 2000] > 0) >= WORTH_LOOKING:
        other, spread = np.zeros(windows.rows.shape[1], np.uint8), np.zeros(table.packed.shape[1] + 2, np.uint32)
        _recognise(table, windows.arrays, either_strand, _SHIFTS[: 1 + 2 * min(2, int(drift))], other, spread, matches)
    return matches


@inline
def _resembles(table: OligoTable, at: np.uint64, row: np.ndarray, start: int, end: int, spread: np.ndarray) -> bool:
    """Whether a third of the payload's blocks of eight bases are in the row, near where each should be."""
    for byte in range(table.packed.shape[1]):
        spread[byte] = UNPACKED[table.packed[at, byte]]
    payload = spread.view(np.uint8)
    stretch = (end - start) / table.length
    blocks = matches = drift = 0
    for i in range(0, table.length - 7, 8):
        block, aim = eight_bytes(payload, i), start + i64(i * stretch)
        blocks += not row[min(aim + 4, len(row) - 1)] & UNKNOWN
        for shift in (0, -1, 1, -2, 2, -3, 3):
            place = aim + drift + shift
            if 0 <= place <= len(row) - 8 and eight_bytes(row, place) & EIGHT_BASES == block:
                matches, drift = matches + 1, drift + shift
                break
        if matches >= max(4, table.length // 24):
            return True
    return matches >= max(4, blocks // 3)


@inline
def _look_up(
    table: OligoTable, mask: np.uint64, row: np.ndarray, start: int, end: int, shift: int, spread: np.ndarray
) -> int:
    stretch = (end - start - KEY) / (table.length - KEY)
    for key in range(len(table.key_places)):
        place = table.key_places[key]
        at = start + shift + i64(place * stretch + 0.5)
        if 0 <= at <= len(row) - KEY:
            slot, bits = slot_of(table, row, at, key)
            entry = u64(table.slots[slot])
            if entry and (entry ^ bits) & ~mask == 0:
                index = (entry & mask) - u64(1)
                if table.confidence[index] >= TRUSTED and _resembles(table, index, row, start, end, spread):
                    return i64(index)
    return -1


@inline
def _fetch_ahead(table: OligoTable, mask: np.uint64, rows: np.ndarray, spans: np.ndarray, n: int) -> None:
    """A lookup waits for memory twice. So ask early for later windows' first two keys, and then for their oligos."""
    for key in range(2):
        if n + 2 * _AHEAD < len(rows):
            later = n + 2 * _AHEAD
            prefetch(table.slots, slot_of(table, rows[later], i64(spans[later, key]) - KEY * key, key)[0])
            soon = n + _AHEAD
            index = i64(table.slots[slot_of(table, rows[soon], i64(spans[soon, key]) - KEY * key, key)[0]] & mask) - 1
            prefetch(table.confidence, index)
            prefetch(table.packed, index * table.packed.shape[1])


@kernel
def _recognise(
    table: OligoTable,
    windows: WindowArrays,
    either_strand: np.ndarray,
    shifts: np.ndarray,
    other: np.ndarray,
    spread: np.ndarray,
    matches: Matches,
) -> None:
    """`other` is room for a row's other strand, and `spread` for a payload at a byte a base."""
    rows, spans, index, flipped = windows.rows, windows.spans, matches.oligo, matches.flipped
    mask, width = index_mask(table), rows.shape[1]
    for n in range(len(rows)):
        _fetch_ahead(table, mask, rows, spans, n)
        row, start, end = rows[n], i64(spans[n, 0]), i64(spans[n, 1])
        if either_strand[n]:
            for j in range(width):
                other[j] = row[u64(width - 1 - j)] ^ 3
        for shift in shifts:
            index[n] = _look_up(table, mask, row, start, end, shift, spread)
            if index[n] < 0 and either_strand[n]:
                index[n] = _look_up(table, mask, other, width - end, width - start, shift, spread)
                flipped[n] = index[n] >= 0
            if index[n] >= 0:
                break
