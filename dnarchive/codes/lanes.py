"""What kernels can do that numba does not offer: SIMD values, and raw reads of memory.

The functions here exist only inside kernels. Arrays that they touch are C-contiguous.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from dnarchive.jit import LANES, inline, intrinsic

Lanes: TypeAlias = Any  # such a value in a kernel's annotations; Python has no type for it

# Sixteen floats in one value, which has the operators + - * and /.
load = intrinsic("load")  # (array, index)
store = intrinsic("store")  # (array, index, value)
lane = intrinsic("lane")  # (value, number)
splat = intrinsic("splat")  # a number in every lane
where_less = intrinsic("where_less")  # (a, b, if_less, otherwise)
minimum = intrinsic("minimum")
maximum = intrinsic("maximum")
magnitude = intrinsic("magnitude")
times_sign = intrinsic("times_sign")  # a, negated where b is negative
shift_up = intrinsic("shift_up")  # by one lane, with 0 in the first
shift_up_two = intrinsic("shift_up_two")
shift_up_three = intrinsic("shift_up_three")
shift_down = intrinsic("shift_down")
totals = intrinsic("totals")  # the sums of four values' lanes, in each group of four lanes
quad_sums = intrinsic("quad_sums")  # in each lane, the sum of its group of four
_bits_of = intrinsic("bits_of")
_from_bits = intrinsic("from_bits")

# A float's bits, read as an integer, are a piecewise straight logarithm, good to 0.06.
_BITS_OF_ONE = float(127 << 23)
_BITS_PER_NAT = (1 << 23) / np.log(2.0)

# Sixteen unsigned 32-bit words in one value, which has + - & | ^ << and >>.
load_words = intrinsic("load_words")  # a row of a C-contiguous uint32 array of shape (n, 16)
word = intrinsic("word")  # (value, number)
splat_words = intrinsic("splat_words")  # a number in every lane
least_words = intrinsic("least_words")

eight_bytes = intrinsic("eight_bytes")  # (array, place): from any place, as one word
prefetch = intrinsic("prefetch")  # (array, flat index): starts to load the item. An index out of range does no harm.
memchr, memcpy, memcmp = map(intrinsic, ("memchr", "memcpy", "memcmp"))  # C's, on addresses


@inline
def rough_log_ratio(a: Lanes, b: Lanes) -> Lanes:
    return (_bits_of(a) - _bits_of(b)) * (1.0 / _BITS_PER_NAT)


@inline
def rough_exp(a: Lanes) -> Lanes:
    """For `a` within ±80."""
    return _from_bits(a * _BITS_PER_NAT + _BITS_OF_ONE)


@inline
def rough_inverse_root(a: Lanes) -> Lanes:
    return _from_bits(1.5 * _BITS_OF_ONE - 0.5 * _bits_of(a))


@inline
def total(a: Lanes) -> float:
    """Of its lanes."""
    return float(lane(totals(a, a, a, a), 0))


def aligned_zeros(*shape: int) -> np.ndarray:
    """An array of shape (*shape, LANES) whose rows of lanes never straddle two cache lines."""
    size = math.prod(shape) * LANES
    spare = np.zeros(size + LANES, np.float32)
    skip = -spare.__array_interface__["data"][0] // 4 % LANES
    return spare[skip : skip + size].reshape(*shape, LANES)
