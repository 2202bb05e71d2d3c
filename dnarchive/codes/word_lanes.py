"""Sixteen unsigned 32-bit words in one SIMD value: the integer sibling of `lanes`. It has + - & | ^ << and >>."""

from functools import partial

from dnarchive.jit import intrinsic

_intrinsic = partial(intrinsic, "word_intrinsics")
load_words = _intrinsic("load_words")  # a row of a C-contiguous uint32 array of shape (n, 16)
word = _intrinsic("word")  # (value, number)
splat_words = _intrinsic("splat_words")  # a number in every lane
least_words = _intrinsic("least_words")
