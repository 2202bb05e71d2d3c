"""A numba type for 16 unsigned 32-bit words in one SIMD value: the integer sibling of `lanes`."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, overload, register_model

from dnarchive.jit import intrinsic

_WORDS = ir.VectorType(ir.IntType(32), 16)


class _WordsType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="WordLanes")


_words = _WordsType()


@register_model(_WordsType)
class _WordsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _WORDS)


def _as_words(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _words:
        return value
    zeros = ir.Constant(_WORDS, None)
    first = builder.insert_element(zeros, context.cast(builder, value, kind, types.uint32), ir.IntType(32)(0))
    return builder.shuffle_vector(first, zeros, zeros)


def _binary(emit: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_as_words(context, builder, *pair) for pair in zip(values, signature.args, strict=True)))

    return intrinsic(lambda typing, a, b: (_words(a, b), generate))


def _define_operator(symbol: Any, instruction: str) -> None:
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b))

    def implementation(a, b):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's
        return apply(a, b)

    implementation.__qualname__ = f"words_{instruction}"  # cached kernels are linked by name
    overload(symbol)(lambda a, b: implementation if _words in (a, b) else None)


for _name in "add", "sub", "and_", "or_", "xor":
    _define_operator(getattr(operator, _name), _name)
_define_operator(operator.lshift, "shl")
_define_operator(operator.rshift, "lshr")

least_words = _binary(lambda builder, a, b: builder.select(builder.icmp_unsigned("<", a, b), a, b))


@intrinsic
def splat_words(typing: Any, value: Any) -> Any:
    return _words(value), lambda context, builder, signature, values: _as_words(context, builder, values[0], value)


@intrinsic
def load_words(typing: Any, array: Any, row: Any) -> Any:
    """A row of a C-contiguous uint32 array of shape (n, 16)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = builder.bitcast(context.make_array(array)(context, builder, values[0]).data, _WORDS.as_pointer())
        return builder.load(builder.gep(rows, [values[1]]), align=4)

    return _words(array, types.intp), generate


@intrinsic
def word(typing: Any, value: Any, number: Any) -> Any:
    return types.uint32(_words, number), lambda context, builder, signature, values: builder.extract_element(*values)
