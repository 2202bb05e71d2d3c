"""SplitMix64, the one source of pseudo-random bits in the format."""

from collections.abc import Iterator

import numpy as np

from dnarchive.jit import inline, u64

_MASK = 2**64 - 1
_STEP, _FIRST, _SECOND = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB


def mix(value: int) -> int:
    """The output of SplitMix64 whose state is `value`."""
    z = value + _STEP & _MASK
    z = (z ^ z >> 30) * _FIRST & _MASK
    z = (z ^ z >> 27) * _SECOND & _MASK
    return z ^ z >> 31


@inline
def mix_word(value: np.uint64) -> np.uint64:
    """`mix`, for kernels."""
    z = value + u64(_STEP)
    z = (z ^ z >> u64(30)) * u64(_FIRST)
    z = (z ^ z >> u64(27)) * u64(_SECOND)
    return z ^ z >> u64(31)


def stream(key: int) -> Iterator[int]:
    """mix(key), mix(mix(key)), and so on."""
    while True:
        key = mix(key)
        yield key
