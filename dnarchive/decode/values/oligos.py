"""What a decoder gives, and the table of an archive's decoded oligos, whose 16-mer index recognises further reads."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNPACKED
from dnarchive.codes.lanes import eight_bytes, prefetch
from dnarchive.codes.learning import Examples
from dnarchive.codes.splitmix import mix_word
from dnarchive.decode.values.error_counts import ErrorCounts
from dnarchive.format.descriptor import Descriptor
from dnarchive.jit import inline, kernel, u64

LEAST_CONFIDENCE = 3.0  # bits; a wrong oligo costs the outer code twice what a right one brings
BITS_PER_ERROR = 7.5  # of redundancy that it takes to place and mend one error
TRUSTED = 9.0  # bits of confidence at which reads are assigned to an oligo; below, a better decoding may replace it
SURE = 14.0  # two words with so much, and the same index, are a clash

MOST_CONFIDENCE = 1000.0
KEY = 16  # bases in a key of the lookup table
MOST_KEYS = 8  # for each oligo; a single one without an error recognises a read
LARGE_POOL = 1 << 22  # from so many oligos on, half as many keys keep the table small
_AHEAD = 4  # oligos
EIGHT_BASES = u64(0x0707070707070707)  # masks the qualities of eight symbols


class Origin(IntEnum):
    """How a word was decoded. State journals hold these values."""

    UNRECORDED = 0  # by a version whose journal did not say
    CLEAN = 1  # one read was the word
    MENDED = 2  # one read was within two edits of it
    FORWARD_BACKWARD = 3
    CONSENSUS = 4  # the vote of several reads, as it stood or mended
    TREE_SEARCH = 5

    def times(self, count: int) -> np.ndarray:
        return np.full(count, self, np.uint8)


class Oligos(NamedTuple):
    """Decoded oligos on their way into an `OligoTable`. The journal stores them under these field names."""

    indices: np.ndarray  # int64 (n,)
    rows: np.ndarray  # uint16 (n, columns)
    payloads: np.ndarray  # uint8 (n, L)
    confidence: np.ndarray  # float32 (n,): log2 of the odds that it is right
    reads: np.ndarray  # int64 (n,)
    origins: np.ndarray  # uint8 (n,): each an Origin

    @staticmethod
    def joined(parts: Sequence["Oligos"]) -> "Oligos":
        return Oligos(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


@dataclass(frozen=True)
class Decoded:
    """What came of some windows."""

    assigned: np.ndarray  # bool for each window: it is a read of a trusted oligo
    oligos: Oligos
    recognised: np.ndarray  # the index of the oligo of each read that needed no decoding
    errors: ErrorCounts
    examples: Examples | None = None  # to learn the errors' context from


class Clashes(NamedTuple):
    """Oligos for which two different words were decoded, each too surely to be an error."""

    indices: np.ndarray
    rows: np.ndarray  # uint16 (n, 2, columns)

    def with_more(self, more: "Clashes") -> "Clashes":
        """The first clash of each oligo stays."""
        indices, firsts = np.unique(np.append(self.indices, more.indices), return_index=True)
        return Clashes(indices, np.concatenate([self.rows, more.rows])[firsts])


class OligoTable(NamedTuple):
    """One thread may add while others recognise: a hit counts only once it is compared with the payload."""

    rows: np.ndarray  # uint16 (oligos, columns)
    confidence: np.ndarray  # float32 (oligos,), 0 where nothing is decoded
    reads: np.ndarray  # uint32 (oligos,)
    origins: np.ndarray  # uint8 (oligos,): the Origin of the first decoding that gave each one's present word
    packed: np.ndarray  # uint8 (oligos, ⌈L / 4⌉): the payloads
    slots: np.ndarray  # uint32: by a key's hash, some more of that hash above 1 + the oligo's index
    key_places: np.ndarray
    length: int

    @staticmethod
    def empty(descriptor: Descriptor) -> "OligoTable":
        count, length = descriptor.oligos, descriptor.length
        keys = min(length // KEY, MOST_KEYS // (1 + (count >= LARGE_POOL)))
        places = np.linspace(0, length - KEY, keys).astype(np.int64)
        return OligoTable(
            rows=np.zeros((count, descriptor.columns), np.uint16),
            confidence=np.zeros(count, np.float32),
            reads=np.zeros(count, np.uint32),
            origins=np.zeros(count, np.uint8),
            packed=np.zeros((count, -(-length // 4)), np.uint8),
            slots=np.zeros(max(2 * keys * count, 1 << 16), np.uint32),
            key_places=places[np.argsort(np.minimum(places, length - KEY - places), kind="stable")],
            length=length,
        )

    def add(self, oligos: Oligos) -> Clashes:
        count, columns = oligos.rows.shape
        clashes = Clashes(np.empty(count, np.int64), np.empty((count, 2, columns), np.uint16))
        found = _add(self, oligos, clashes)
        return Clashes(clashes.indices[:found], clashes.rows[:found])

    def count_reads(self, index: np.ndarray) -> None:
        _count_reads(self, index)

    def count_fragments(self, index: np.ndarray) -> None:
        """Unlike a whole read, a fragment adds no confidence: an error may lie beyond it."""
        np.add.at(self.reads, index, np.uint32(1))

    def payloads(self, index: np.ndarray) -> np.ndarray:
        bases = UNPACKED[self.packed[index]].view(np.uint8)
        return np.ascontiguousarray(bases[:, : self.length])


@inline
def slot_of(table: OligoTable, bases: np.ndarray, at: int, key: int) -> tuple[np.uint64, np.uint64]:
    """The slot for the key at `at`, and the hash bits that an entry holds."""
    both = (eight_bytes(bases, at) & EIGHT_BASES) + ((eight_bytes(bases, at + 8) & EIGHT_BASES) << u64(3))
    hashed = mix_word(both ^ u64(key) << u64(6))
    return (hashed >> u64(32)) * u64(len(table.slots)) >> u64(32), hashed & u64(0xFFFFFFFF)


@inline
def index_mask(table: OligoTable) -> np.uint64:
    """The bits of a slot that hold an index."""
    mask = u64(1)
    while mask < len(table.rows):
        mask = mask << u64(1) | u64(1)
    return mask


@kernel
def _add(table: OligoTable, oligos: Oligos, clashes: Clashes) -> int:
    mask, clashed = index_mask(table), 0
    for n in range(len(oligos.indices)):
        later = oligos.indices[min(n + _AHEAD, len(oligos.indices) - 1)]
        prefetch(table.confidence, later)
        prefetch(table.reads, later)
        prefetch(table.rows, later * table.rows.shape[1])
        prefetch(table.packed, later * table.packed.shape[1])
        at, new, payload = oligos.indices[n], oligos.confidence[n], oligos.payloads[n]
        old, same = table.confidence[at], table.confidence[at] > 0
        for column in range(table.rows.shape[1]):
            same &= table.rows[at, column] == oligos.rows[n, column]
        if not same and min(old, new) >= SURE:
            for column in range(table.rows.shape[1]):
                clashes.rows[clashed, 0, column] = table.rows[at, column]
                clashes.rows[clashed, 1, column] = oligos.rows[n, column]
            clashes.indices[clashed], clashed = at, clashed + 1
        if same:
            # A doubtful decoding may come again from the same reads, so only trusted ones add up.
            table.confidence[at] = min(old + new, MOST_CONFIDENCE) if min(old, new) >= TRUSTED else max(old, new)
        elif new > old:
            table.confidence[at], table.reads[at] = new - old if old >= TRUSTED else new, 0
            table.origins[at] = oligos.origins[n]
            for column in range(table.rows.shape[1]):
                table.rows[at, column] = oligos.rows[n, column]
            for byte in range(table.packed.shape[1]):
                four = 0
                for i in range(4 * byte, min(4 * byte + 4, len(payload))):
                    four |= payload[i] << 2 * (i & 3)
                table.packed[at, byte] = four
        else:
            table.confidence[at] = max(old - new * (new >= TRUSTED), 1.0)
            continue
        if new >= TRUSTED:
            table.reads[at] += oligos.reads[n]
            for key in range(len(table.key_places)):
                slot, bits = slot_of(table, payload, table.key_places[key], key)
                table.slots[slot] = bits & ~mask | u64(at + 1)
    return clashed


@kernel
def _count_reads(table: OligoTable, index: np.ndarray) -> None:
    for at in index:
        table.reads[at] += 1
        if table.confidence[at] > 0:  # a replayed journal may count reads before their oligo is decoded again
            table.confidence[at] = min(table.confidence[at] + TRUSTED, MOST_CONFIDENCE)
