"""A pool in memory at two bits a base, so that millions of oligos can be read in any order."""

from collections import Counter
from collections.abc import Iterable
from copy import copy

import numpy as np

from dnarchive.bases import BASE_MASK, UNKNOWN, UNPACKED
from dnarchive.errors import DnarchiveError
from dnarchive.jit import kernel
from dnarchive.reads.batch import ReadBatch

SAMPLE_BASES = 200_000  # enough to count runs of one base to a few percent
PRIMER_PREFIX = 12  # bases that two oligos share by chance once in 17 million


class PackedPool:
    """Each oligo starts on a byte. Lengths are kept per stretch of equally long oligos, of which most pools have one.

    Empty records are dropped. An ambiguous letter becomes a random base.
    """

    def __init__(self, batches: Iterable[ReadBatch], rng: np.random.Generator) -> None:
        packed = bytearray()  # grows in place, where joining arrays would need the memory twice
        stretches = []  # rows: first oligo, first byte, length
        self.oligos = self.ambiguous = 0
        for batch in batches:
            lengths = np.diff(batch.offsets)
            lengths = lengths[lengths > 0]
            codes = batch.symbols & BASE_MASK
            unknown = np.flatnonzero(codes >= UNKNOWN)
            codes[unknown] = rng.integers(0, 4, len(unknown))
            sizes = (lengths + 3) // 4
            firsts = np.flatnonzero(np.diff(lengths, prepend=0))
            starts = len(packed) + np.cumsum(sizes) - sizes
            stretches.append(np.stack([self.oligos + firsts, starts[firsts], lengths[firsts]]))
            part = np.zeros(sizes.sum(), np.uint8)
            _pack(codes, lengths, part)
            packed += part.data
            self.oligos += len(lengths)
            self.ambiguous += len(unknown)
        if not self.oligos:
            raise DnarchiveError("The pool holds no oligos. Give a FASTA file such as `dnarchive archive` writes.")
        self._packed = np.frombuffer(packed, np.uint8)
        self._firsts, self._starts, self._lengths = np.concatenate(stretches, axis=1)
        self.longest = int(self._lengths.max())
        self.left = self.right = 0  # bases that `unpack` leaves out

    def without_ends(self, left: int, right: int) -> "PackedPool":
        """The same oligos, less so many bases at each end."""
        inner = copy(self)
        inner.left, inner.right, inner.longest = left, right, self.longest - left - right
        return inner

    def with_substitutions(self, rate: float, rng: np.random.Generator) -> "PackedPool":
        changed, bases = copy(self), 4 * len(self._packed)
        places = rng.integers(0, bases, rng.binomial(bases, rate))
        changed._packed = self._packed.copy()
        changed._packed[places >> 2] ^= (rng.integers(1, 4, len(places)) << 2 * (places & 3)).astype(np.uint8)
        return changed

    def unpack(self, which: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """An array of codes, and where in it each of these oligos starts and how long it is."""
        stretch = np.searchsorted(self._firsts, which, side="right") - 1
        lengths = self._lengths[stretch]
        sizes = (lengths + 3) // 4
        words = np.empty(sizes.sum(), np.uint32)
        _unpack(self._packed, self._starts[stretch] + (which - self._firsts[stretch]) * sizes, sizes, UNPACKED, words)
        left = np.minimum(lengths, self.left)
        return words.view(np.uint8), 4 * (np.cumsum(sizes) - sizes) + left, np.maximum(lengths - left - self.right, 0)

    def sample(self) -> ReadBatch:
        """Some oligos, evenly spaced through the pool."""
        count = min(self.oligos, 1 + SAMPLE_BASES // self.longest)
        codes, starts, lengths = self.unpack(np.arange(count) * self.oligos // count)
        return ReadBatch.of_arrays([codes[start : start + size] for start, size in zip(starts, lengths, strict=True)])


def has_primers(sample: ReadBatch) -> bool:
    """Whether most of these oligos begin as another one does."""
    prefixes = Counter(sample[oligo][:PRIMER_PREFIX].tobytes() for oligo in range(len(sample)))
    return 2 * sum(count for count in prefixes.values() if count > 1) > len(sample)


@kernel
def _pack(codes: np.ndarray, lengths: np.ndarray, packed: np.ndarray) -> None:
    base = byte = 0
    for length in lengths:
        oligo, into = codes[base : base + length], packed[byte:]
        for i in range(length):
            into[i >> 2] |= oligo[i] << 2 * (i & 3)
        base += length
        byte += (length + 3) // 4


@kernel
def _unpack(packed: np.ndarray, starts: np.ndarray, sizes: np.ndarray, table: np.ndarray, words: np.ndarray) -> None:
    # Touch both ends of every oligo first, so that the waits for memory overlap.
    for oligo in range(len(starts)):
        words[oligo] = packed[starts[oligo]] + packed[starts[oligo] + sizes[oligo] - 1]
    done = 0
    for oligo in range(len(starts)):
        start, size = starts[oligo], sizes[oligo]
        for i in range(size):
            words[np.uint64(done + i)] = table[packed[np.uint64(start + i)]]
        done += size
