"""The LLVM code behind `codes/word_lanes.py`."""

import operator
from typing import Any

from numba import types
from numba.extending import intrinsic

from dnarchive.jit.vector_type import VectorType

_words = VectorType(types.uint32)

for _name in "add", "sub", "and_", "or_", "xor":
    _words.define_operator([getattr(operator, _name)], _name)
_words.define_operator([operator.lshift], "shl")
_words.define_operator([operator.rshift], "lshr")

word = _words.lane_getter()
splat_words = _words.unary(lambda builder, a: a)
least_words = _words.binary(lambda builder, a, b: builder.select(builder.icmp_unsigned("<", a, b), a, b))


@intrinsic
def load_words(typing: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = builder.bitcast(context.make_array(array)(context, builder, values[0]).data, _words.llvm.as_pointer())
        return builder.load(builder.gep(rows, [values[1]]), align=4)

    return _words(array, types.intp), generate
