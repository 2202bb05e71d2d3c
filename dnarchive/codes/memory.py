"""Ways for a kernel to reach into a contiguous array that numba does not offer."""

from functools import partial

from dnarchive.jit import intrinsic

_intrinsic = partial(intrinsic, "memory_intrinsics")
eight_bytes = _intrinsic("eight_bytes")  # (array, place): from any place, as one word
prefetch = _intrinsic("prefetch")  # (array, flat index): starts to load the item. An index out of range does no harm.
memchr, memcpy, memcmp = map(_intrinsic, ("memchr", "memcpy", "memcmp"))  # C's, on addresses
