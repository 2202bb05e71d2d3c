"""Sixteen floats in one SIMD value, which has the operators + - * and /.

The functions here exist only inside kernels. Arrays that they touch are C-contiguous float32.
"""

import math
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from dnarchive.jit import LANES, inline, intrinsic

Lanes: TypeAlias = Any  # such a value in a kernel's annotations; Python has no type for it

_intrinsic = partial(intrinsic, "float_intrinsics")
load = _intrinsic("load")  # (array, index)
store = _intrinsic("store")  # (array, index, value)
lane = _intrinsic("lane")  # (value, number)
splat = _intrinsic("splat")  # a number in every lane
where_less = _intrinsic("where_less")  # (a, b, if_less, otherwise)
minimum = _intrinsic("minimum")
maximum = _intrinsic("maximum")
magnitude = _intrinsic("magnitude")
times_sign = _intrinsic("times_sign")  # a, negated where b is negative
shift_up = _intrinsic("shift_up")
shift_down = _intrinsic("shift_down")
pair_sums = _intrinsic("pair_sums")  # a0 + a1, a2 + a3, ..., b0 + b1, ...
_bits_of = _intrinsic("bits_of")
_from_bits = _intrinsic("from_bits")

# A float's bits, read as an integer, are a piecewise straight logarithm, good to 0.06.
_BITS_OF_ONE = float(127 << 23)
_BITS_PER_NAT = (1 << 23) / np.log(2.0)


@inline
def rough_log_ratio(a: Lanes, b: Lanes) -> Lanes:
    return (_bits_of(a) - _bits_of(b)) * (1.0 / _BITS_PER_NAT)


@inline
def rough_exp(a: Lanes) -> Lanes:
    """For `a` within ±80."""
    return _from_bits(a * _BITS_PER_NAT + _BITS_OF_ONE)


@inline
def totals(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    """The sums of four values' lanes, in lanes 0 to 3."""
    quarters = pair_sums(pair_sums(a, b), pair_sums(c, d))
    halves = pair_sums(quarters, quarters)
    return pair_sums(halves, halves)


def aligned_zeros(*shape: int) -> np.ndarray:
    """An array of shape (*shape, LANES) whose rows of lanes never straddle two cache lines."""
    size = math.prod(shape) * LANES
    spare = np.zeros(size + LANES, np.float32)
    skip = -spare.__array_interface__["data"][0] // 4 % LANES
    return spare[skip : skip + size].reshape(*shape, LANES)
