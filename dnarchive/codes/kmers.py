"""K-mers as numbers, rolled along a sequence on both strands at once."""

from collections.abc import Iterable

import numpy as np

from dnarchive.bases import reverse_complement
from dnarchive.jit import inline, u64


def kmers_of(bases: np.ndarray, k: int) -> np.ndarray:
    """Of a sequence, or of each row. The first base is in the highest bits."""
    return np.lib.stride_tricks.sliding_window_view(bases & 3, k, axis=-1) @ 4 ** np.arange(k - 1, -1, -1)


def kmer_bits(sequences: Iterable[np.ndarray], k: int) -> np.ndarray:
    """A bit for each k-mer, set for those of either strand. Each of `sequences` may be several rows."""
    bits = np.zeros(4**k // 8, np.uint8)
    for sequence in sequences:
        for strand in sequence, reverse_complement(sequence):
            kmers = kmers_of(strand, k)
            np.bitwise_or.at(bits, kmers >> 3, (1 << (kmers & 7)).astype(np.uint8))
    return bits


@inline
def roll(forward: np.uint64, backward: np.uint64, symbol: int, k: int) -> tuple[np.uint64, np.uint64]:
    """The k-mer that ends with `symbol`, and its other strand, from those that end just before it."""
    base, mask = u64(symbol & 3), (u64(1) << u64(2 * k)) - u64(1)
    return (forward << u64(2) | base) & mask, backward >> u64(2) | (base ^ u64(3)) << u64(2 * k - 2)


@inline
def hash_either_strand(forward: np.uint64, backward: np.uint64) -> np.uint64:
    return (min(forward, backward) + u64(1)) * u64(0x9E3779B97F4A7C15)
