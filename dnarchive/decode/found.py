"""The oligos of one archive that are decoded so far, and a quick way to recognise further reads of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dnarchive.bases import UNKNOWN, UNPACKED
from dnarchive.codes.memory import eight_bytes, prefetch
from dnarchive.codes.splitmix import mix_word
from dnarchive.codes.windows import Windows
from dnarchive.format.descriptor import Descriptor
from dnarchive.jit import bare_kernel, i64, inline, u64

TRUSTED = 9.0  # bits of confidence at which an oligo's reads are settled; below, a better decoding may replace it
MOST_CONFIDENCE = 1000.0
KEY = 16  # bases in a key of the lookup table
MOST_KEYS = 8  # for each oligo; a single one without an error recognises a read
LARGE_POOL = 1 << 22  # from so many oligos on, half as many keys keep the table small
WORTH_LOOKING = 0.05  # with a smaller share of the oligos found, lookups cost more than they save
_AHEAD = 4  # windows
_SHIFTS = np.array([0, -1, 1, -2, 2])
_BASES = u64(0x0707070707070707)


class Oligos(NamedTuple):
    """Decoded oligos on their way into `Found`."""

    indices: np.ndarray  # int64 (n,)
    rows: np.ndarray  # uint16 (n, columns)
    payloads: np.ndarray  # uint8 (n, L)
    confidence: np.ndarray  # float32 (n,): log2 of the odds that it is right
    reads: np.ndarray  # int64 (n,)

    def take(self, which: np.ndarray) -> "Oligos":
        return Oligos(*(column[which] for column in self))

    @staticmethod
    def joined(parts: Sequence["Oligos"]) -> "Oligos":
        return Oligos(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


class Found(NamedTuple):
    """One thread may add while others recognise: a hit counts only once it is compared with the payload."""

    rows: np.ndarray  # uint16 (oligos, columns)
    confidence: np.ndarray  # float32 (oligos,), 0 where nothing is decoded
    reads: np.ndarray  # uint32 (oligos,)
    packed: np.ndarray  # uint8 (oligos, ⌈L / 4⌉): the payloads
    table: np.ndarray  # uint32: by a key's hash, some more of that hash above 1 + the oligo's index
    key_places: np.ndarray
    length: int

    @staticmethod
    def empty(descriptor: Descriptor) -> "Found":
        count, length = descriptor.oligos, descriptor.length
        keys = min(length // KEY, MOST_KEYS // (1 + (count >= LARGE_POOL)))
        places = np.linspace(0, length - KEY, keys).astype(np.int64)
        return Found(
            np.zeros((count, descriptor.columns), np.uint16), np.zeros(count, np.float32), np.zeros(count, np.uint32),
            np.zeros((count, -(-length // 4)), np.uint8), np.zeros(max(2 * keys * count, 1 << 16), np.uint32),
            places[np.argsort(np.minimum(places, length - KEY - places), kind="stable")], length,
        )  # fmt: skip

    def add(self, oligos: Oligos) -> None:
        _add(self, oligos)

    def count_reads(self, index: np.ndarray) -> None:
        _count_reads(self, index)

    def recognise(self, windows: Windows, either_strand: np.ndarray, drift: float) -> tuple[np.ndarray, np.ndarray]:
        """The index of each window's oligo or -1, and whether the window shows its other strand.

        `drift` is the spread of the reads' lengths, which sets how far from its place a key is sought.
        """
        index, flipped = np.full(len(windows), -1), np.zeros(len(windows), np.bool_)
        work = np.zeros(windows.rows.shape[1], np.uint8), np.zeros(self.packed.shape[1] + 2, np.uint32)
        if np.mean(self.confidence[:: 1 + len(self.confidence) // 2000] > 0) >= WORTH_LOOKING:
            _recognise(
                self,
                windows.rows,
                windows.spans,
                either_strand,
                _SHIFTS[: 1 + 2 * min(2, int(drift))],
                *work,
                index,
                flipped,
            )
        return index, flipped

    def payloads(self, index: np.ndarray) -> np.ndarray:
        bases = UNPACKED[self.packed[index]].view(np.uint8)
        return np.ascontiguousarray(bases[:, : self.length])


@inline
def _slot(found: Found, bases: np.ndarray, at: int, key: int) -> tuple[Any, Any]:
    """The table's place for the key at `at`, and the hash bits that an entry holds."""
    both = (eight_bytes(bases, at) & _BASES) + ((eight_bytes(bases, at + 8) & _BASES) << u64(3))
    hashed = mix_word(both ^ u64(key) << u64(6))
    return (hashed >> u64(32)) * u64(len(found.table)) >> u64(32), hashed & u64(0xFFFFFFFF)


@inline
def _index_mask(found: Found) -> Any:
    mask = u64(1)
    while mask < len(found.rows):
        mask = mask << u64(1) | u64(1)
    return mask


@bare_kernel
def _add(found: Found, oligos: Oligos) -> None:
    mask = _index_mask(found)
    for n in range(len(oligos.indices)):
        at, new, payload = oligos.indices[n], oligos.confidence[n], oligos.payloads[n]
        old, same = found.confidence[at], found.confidence[at] > 0
        for column in range(found.rows.shape[1]):
            same &= found.rows[at, column] == oligos.rows[n, column]
        if same:
            # A doubtful decoding may come again from the same reads, so only trusted ones add up.
            found.confidence[at] = min(old + new, MOST_CONFIDENCE) if min(old, new) >= TRUSTED else max(old, new)
        elif new > old:
            found.confidence[at], found.reads[at] = new - old if old >= TRUSTED else new, 0
            for column in range(found.rows.shape[1]):
                found.rows[at, column] = oligos.rows[n, column]
            for byte in range(found.packed.shape[1]):
                four = 0
                for i in range(4 * byte, min(4 * byte + 4, len(payload))):
                    four |= payload[i] << 2 * (i & 3)
                found.packed[at, byte] = four
        else:
            found.confidence[at] = max(old - new * (new >= TRUSTED), 1.0)
            continue
        if new >= TRUSTED:
            found.reads[at] += oligos.reads[n]
            for key in range(len(found.key_places)):
                slot, bits = _slot(found, payload, found.key_places[key], key)
                found.table[slot] = bits & ~mask | u64(at + 1)


@bare_kernel
def _count_reads(found: Found, index: np.ndarray) -> None:
    for at in index:
        found.reads[at] += 1
        if found.confidence[at] > 0:  # a replayed journal may count reads before their oligo is decoded again
            found.confidence[at] = min(found.confidence[at] + TRUSTED, MOST_CONFIDENCE)


@inline
def _resembles(found: Found, at: Any, row: np.ndarray, start: int, end: int, spread: np.ndarray) -> bool:
    """Whether a third of the payload's blocks of eight bases are in the row, near where each should be."""
    for byte in range(found.packed.shape[1]):
        spread[byte] = UNPACKED[found.packed[at, byte]]
    payload = spread.view(np.uint8)
    stretch = (end - start) / found.length
    blocks = matches = drift = 0
    for i in range(0, found.length - 7, 8):
        block, aim = eight_bytes(payload, i), start + i64(i * stretch)
        blocks += not row[min(aim + 4, len(row) - 1)] & UNKNOWN
        for shift in (0, -1, 1, -2, 2, -3, 3):
            place = aim + drift + shift
            if 0 <= place <= len(row) - 8 and eight_bytes(row, place) & _BASES == block:
                matches, drift = matches + 1, drift + shift
                break
        if matches >= max(4, found.length // 24):
            return True
    return matches >= max(4, blocks // 3)


@inline
def _look_up(found: Found, mask: Any, row: np.ndarray, start: int, end: int, shift: int, spread: np.ndarray) -> int:
    stretch = (end - start - KEY) / (found.length - KEY)
    for key in range(len(found.key_places)):
        place = found.key_places[key]
        at = start + shift + i64(place * stretch + 0.5)
        if 0 <= at <= len(row) - KEY:
            slot, bits = _slot(found, row, at, key)
            entry = u64(found.table[slot])
            if entry and (entry ^ bits) & ~mask == 0:
                index = (entry & mask) - u64(1)
                if found.confidence[index] >= TRUSTED and _resembles(found, index, row, start, end, spread):
                    return i64(index)
    return -1


@inline
def _fetch_ahead(found: Found, mask: Any, rows: np.ndarray, spans: np.ndarray, n: int) -> None:
    """A lookup waits for memory twice. So ask early for later windows' first two keys, and then for their oligos."""
    for key in range(2):
        if n + 2 * _AHEAD < len(rows):
            later = n + 2 * _AHEAD
            prefetch(found.table, _slot(found, rows[later], i64(spans[later, key]) - KEY * key, key)[0])
            soon = n + _AHEAD
            index = i64(found.table[_slot(found, rows[soon], i64(spans[soon, key]) - KEY * key, key)[0]] & mask) - 1
            prefetch(found.confidence, index)
            prefetch(found.packed, index * found.packed.shape[1])


@bare_kernel
def _recognise(
    found: Found, rows: np.ndarray, spans: np.ndarray, either_strand: np.ndarray, shifts: np.ndarray, other: np.ndarray,
    spread: np.ndarray, index: np.ndarray, flipped: np.ndarray,
) -> None:  # fmt: skip
    mask, width = _index_mask(found), rows.shape[1]
    for n in range(len(rows)):
        _fetch_ahead(found, mask, rows, spans, n)
        row, start, end = rows[n], i64(spans[n, 0]), i64(spans[n, 1])
        if either_strand[n]:
            for j in range(width):
                other[j] = row[u64(width - 1 - j)] ^ 3
        for shift in shifts:
            index[n] = _look_up(found, mask, row, start, end, shift, spread)
            if index[n] < 0 and either_strand[n]:
                index[n] = _look_up(found, mask, other, width - end, width - start, shift, spread)
                flipped[n] = index[n] >= 0
            if index[n] >= 0:
                break
