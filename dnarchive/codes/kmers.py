"""K-mers as numbers, rolled along a sequence on both strands at once."""

import numpy as np

from dnarchive.jit import inline, u64


@inline
def roll(forward: np.uint64, backward: np.uint64, symbol: int, k: int) -> tuple[np.uint64, np.uint64]:
    """The k-mer that ends with `symbol`, and its other strand, from those that end just before it."""
    base, mask = u64(symbol & 3), (u64(1) << u64(2 * k)) - u64(1)
    return (forward << u64(2) | base) & mask, backward >> u64(2) | (base ^ u64(3)) << u64(2 * k - 2)


@inline
def hash_either_strand(forward: np.uint64, backward: np.uint64) -> np.uint64:
    return (min(forward, backward) + u64(1)) * u64(0x9E3779B97F4A7C15)
