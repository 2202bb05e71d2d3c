"""The LLVM code behind `codes/lanes.py`."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dnarchive.jit import LANES
from dnarchive.jit.vector_type import VectorType, shuffle

_lanes = VectorType(types.float32)
_FLOATS = _lanes.llvm
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_ZEROS = ir.Constant(_FLOATS, None)

_lanes.define_operator((operator.add, operator.iadd), "fadd", ["contract"])
_lanes.define_operator((operator.sub, operator.isub), "fsub", ["contract"])
_lanes.define_operator((operator.mul, operator.imul), "fmul", ["contract"])
_lanes.define_operator((operator.truediv,), "fdiv", ["contract"])


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """An index that leaves out the last axis means a whole row of lanes; a full one, 16 floats from there on."""
    array_type, index_type = signature.args[:2]
    if isinstance(index_type, types.BaseTuple):
        parts = list(zip(cgutils.unpack_tuple(builder, values[1]), signature.args[1], strict=True))
    else:
        parts = [(values[1], index_type)]
    index = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    index += [context.get_constant(types.intp, 0)] * (array_type.ndim - len(index))
    array = context.make_array(array_type)(context, builder, values[0])
    return builder.bitcast(cgutils.get_item_pointer(context, builder, array_type, array, index), _FLOATS.as_pointer())


def _holds_lanes(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return (_lanes(array, index), generate) if _holds_lanes(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        lanes = _lanes.broadcast(context, builder, values[2], value)
        builder.store(lanes, _address(context, builder, signature, values), align=4)

    return (types.void(array, index, value), generate) if _holds_lanes(array) else None


def _select(builder: Any, a: Any, b: Any, if_less: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), if_less, otherwise)


@intrinsic
def where_less(typing: Any, a: Any, b: Any, if_less: Any, otherwise: Any) -> Any:
    return _lanes.lanewise(_select, a, b, if_less, otherwise)


def _pair_sums(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(*(shuffle(builder, a, b, range(first, 2 * LANES, 2)) for first in (0, 1)))


def _masked(builder: Any, a: Any, mask: int) -> Any:
    return builder.and_(builder.bitcast(a, _INTEGERS), ir.Constant(_INTEGERS, [mask] * LANES))


def _flip_sign(builder: Any, a: Any, b: Any) -> Any:
    return builder.bitcast(builder.xor(builder.bitcast(a, _INTEGERS), _masked(builder, b, -(2**31))), _FLOATS)


lane = _lanes.lane_getter()
splat = _lanes.unary(lambda builder, a: a)
minimum = _lanes.binary(lambda builder, a, b: _select(builder, a, b, a, b))
maximum = _lanes.binary(lambda builder, a, b: _select(builder, b, a, a, b))
magnitude = _lanes.unary(lambda builder, a: builder.bitcast(_masked(builder, a, 2**31 - 1), _FLOATS))
times_sign = _lanes.binary(_flip_sign)
shift_up = _lanes.unary(lambda builder, a: shuffle(builder, a, _ZEROS, [LANES, *range(LANES - 1)]))
shift_down = _lanes.unary(lambda builder, a: shuffle(builder, a, _ZEROS, range(1, LANES + 1)))
pair_sums = _lanes.binary(_pair_sums)
bits_of = _lanes.unary(lambda builder, a: builder.sitofp(builder.bitcast(a, _INTEGERS), _FLOATS))
from_bits = _lanes.unary(lambda builder, a: builder.bitcast(builder.fptosi(a, _INTEGERS), _FLOATS))
