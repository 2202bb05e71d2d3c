"""GF(2^16), and the additive FFT of Lin, Chung and Han over all of its 65,536 points. Also elimination in GF(2)."""

from collections.abc import Iterable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from dnarchive.jit import inline, kernel, u32, u64

POLYNOMIAL = 0x1100B  # x^16 + x^12 + x^3 + x + 1; the generator is x
BITS = 16
SIZE = 1 << BITS
ORDER = SIZE - 1
MOST_PAIRS = 12 * BITS * SIZE  # of a known and an erased point. With more, the FFT is quicker.
_WORDS = 4  # of four symbols each, that are added at once
_TOPS = np.uint64(0x8000800080008000)  # their highest bits
_LOG_OF_ZERO = 2 * ORDER  # points into the zeros that end `exp`, so that products need no branch


class Field(NamedTuple):
    log: np.ndarray  # int32 (SIZE,)
    exp: np.ndarray  # uint16: two periods, then zeros
    log_skew: np.ndarray  # int32 (SIZE,): the butterfly factor of the block whose upper half starts here
    log_slope: np.ndarray  # int32 (SIZE,): scales the basis so that a derivative needs only additions
    walsh_log: np.ndarray  # int64 (SIZE,): the Walsh transform of `log`


@cache
def field() -> Field:
    log, exp = np.empty(SIZE, np.int32), np.zeros(2 * _LOG_OF_ZERO + 1, np.uint16)
    _fill_powers(log, exp)
    # `subspace` is the polynomial that vanishes on the points below 2^level, at every point.
    subspace, log_derivative = np.arange(SIZE), 0
    log_skew, log_slope = np.zeros((2, SIZE), np.int32)
    for level in range(BITS):
        half = 1 << level
        log_norm = int(log[subspace[half]])
        log_skew[half :: 2 * half] = log[exp[log[subspace[:: 2 * half]] + ORDER - log_norm]]
        log_slope[half : 2 * half] = (log_slope[:half] + log_derivative - log_norm) % ORDER
        log_derivative = (log_derivative + log_norm) % ORDER
        subspace = exp[log[subspace] + log[subspace ^ subspace[half]]]
    walsh_log = log.astype(np.int64) % ORDER
    _walsh(walsh_log)
    return Field(log, exp, log_skew, log_slope, walsh_log % ORDER)


def log_locator(points: np.ndarray) -> np.ndarray:
    """At each x, the logarithm of the product of x - e over the `points` e other than x. Do not change it."""
    return _log_locator(points.astype(np.int64).tobytes())


@lru_cache(maxsize=2)
def _log_locator(stored_points: bytes) -> np.ndarray:
    """A repair asks for the same one up to three times."""
    points = np.frombuffer(stored_points, np.int64)
    spectrum = np.zeros(SIZE, np.int64)
    spectrum[points] = 1
    _walsh(spectrum)
    spectrum *= field().walsh_log
    spectrum %= ORDER
    _walsh(spectrum)
    return spectrum % ORDER


@kernel
def _fill_powers(log: np.ndarray, exp: np.ndarray) -> None:
    value = 1
    for power in range(ORDER):
        exp[power] = exp[power + ORDER] = value
        log[value] = power
        value = value << 1 ^ POLYNOMIAL * (value >> BITS - 1)
    log[0] = _LOG_OF_ZERO


@kernel
def _walsh(values: np.ndarray) -> None:
    for level in range(BITS):
        half = 1 << level
        for start in range(0, SIZE, 2 * half):
            for i in range(start, start + half):
                values[i], values[i + half] = values[i] + values[i + half], values[i] - values[i + half]


@inline
def times_power(gf: Field, value: int, power: int) -> int:
    """`value` times the generator to `power`, for a power from 0 to ORDER, or the logarithm of zero."""
    return gf.exp[u32(gf.log[np.uint16(value)] + power)]


def derivatives_at(roots: np.ndarray, points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of the polynomials, one a column, that have `values` at `points` and vanish elsewhere, as at `roots`."""
    if len(roots) * len(points) <= MOST_PAIRS:
        return _sums_of_quotients(roots, points, values)
    everywhere = np.zeros((SIZE, values.shape[1]), np.uint16)
    everywhere[points] = values
    _differentiate(everywhere, everywhere.reshape(-1), field())
    return everywhere[roots]


def _sums_of_quotients(roots: np.ndarray, points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """By Lagrange's formula over the whole field, the derivative at a root is the sum of value / (point - root)."""
    parts, buckets = [], np.zeros((2, 256, _WORDS), np.uint64)
    for first in range(0, values.shape[1], 4 * _WORDS):
        own, sums = np.zeros((len(points), 4 * _WORDS), np.uint16), np.zeros((len(roots), _WORDS), np.uint64)
        own[:, : values.shape[1] - first] = values[:, first : first + 4 * _WORDS]
        _add_quotients(roots, points, own.view(np.uint64), _inverses(), buckets, sums)
        parts.append(sums.view(np.uint16))
    return np.hstack(parts)[:, : values.shape[1]]


@cache
def _inverses() -> np.ndarray:
    return field().exp[ORDER - field().log % ORDER]


@kernel
def _add_quotients(
    roots: np.ndarray, points: np.ndarray, rows: np.ndarray, inverses: np.ndarray, buckets: np.ndarray, sums: np.ndarray
) -> None:
    """No row is multiplied. Each goes into a bucket for either byte of its factor, and Horner's rule adds those up."""
    for root in range(len(roots)):
        for point in range(len(points)):
            factor, row = u64(inverses[u64(roots[root] ^ points[point])]), rows[point]
            a, b, c, d = row[0], row[1], row[2], row[3]
            for bucket in buckets[0, factor >> u64(8)], buckets[1, factor & u64(255)]:
                bucket[0], bucket[1], bucket[2], bucket[3] = bucket[0] ^ a, bucket[1] ^ b, bucket[2] ^ c, bucket[3] ^ d
        for word in range(_WORDS):
            total = u64(0)
            for bit in range(BITS):
                own, half = buckets[bit >> 3], 128 >> (bit & 7)
                total = (total & ~_TOPS) << u64(1) ^ ((total & _TOPS) >> u64(BITS - 1)) * u64(POLYNOMIAL ^ SIZE)
                for low in range(half):
                    total ^= own[half + low, word]
                    own[low, word] ^= own[half + low, word]
                    own[half + low, word] = 0
            sums[root, word] = total


@kernel
def _differentiate(values: np.ndarray, flat: np.ndarray, gf: Field) -> None:
    """From polynomials' values at every point, shape (SIZE, columns), to their derivatives' values, in place."""
    columns = values.shape[1]
    for level in range(BITS):
        half = 1 << level
        for middle in range(half, SIZE, 2 * half):
            low, high = flat[(middle - half) * columns : middle * columns], flat[middle * columns :]
            skew = gf.log_skew[middle]
            for i in range(len(low)):
                high[i] ^= low[i]
                low[i] ^= times_power(gf, high[i], skew)
    for term in range(SIZE):
        for column in range(columns):
            values[term, column] = times_power(gf, values[term, column], gf.log_slope[term])
    for term in range(SIZE):
        for column in range(columns):
            values[term, column] = 0
        for level in range(BITS):
            if not term >> level & 1:
                for column in range(columns):
                    values[term, column] ^= values[term + (1 << level), column]
        for column in range(columns):
            values[term, column] = times_power(gf, values[term, column], ORDER - gf.log_slope[term])
    for level in range(BITS - 1, -1, -1):
        half = 1 << level
        for middle in range(half, SIZE, 2 * half):
            low, high = flat[(middle - half) * columns : middle * columns], flat[middle * columns :]
            skew = gf.log_skew[middle]
            for i in range(len(low)):
                low[i] ^= times_power(gf, high[i], skew)
                high[i] ^= low[i]


def eliminate(terms: Iterable[int]) -> tuple[dict[int, tuple[int, int]], list[int]]:
    """Gaussian elimination over GF(2), of vectors that are ints. A set of the terms is an int too, with a bit for each.

    Gives a basis by its vectors' highest bits, each with the set that sums to it; and the sets that sum to nothing.
    """
    basis: dict[int, tuple[int, int]] = {}
    null_sets = []
    for number, term in enumerate(terms):
        summed = 1 << number
        while term and (pivot := basis.get(term.bit_length() - 1)):
            term, summed = term ^ pivot[0], summed ^ pivot[1]
        if term:
            basis[term.bit_length() - 1] = term, summed
        else:
            null_sets.append(summed)
    return basis, null_sets
