"""What kernels can do that Python cannot: SIMD values of 16 numbers of 32 bits, and raw reads of memory.

LLVM maps such a value to whatever registers the processor has. Both paths use this module, so it keeps to numba's
public API. `dnarchive.codes` gives its functions their names in kernels.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from dnarchive.jit import LANES

Emitter = Callable[..., Any]  # takes an LLVM builder and vectors, and gives a vector


class VectorType(types.Type):
    """Its methods make the intrinsics that kernels call. In each of them, a number stands for itself in every lane."""

    def __init__(self, element: types.Float | types.Integer) -> None:
        self.element = element
        super().__init__(name=f"{element}x{LANES}")

    @property
    def llvm(self) -> ir.VectorType:
        is_float = isinstance(self.element, types.Float)
        return ir.VectorType(ir.FloatType() if is_float else ir.IntType(32), LANES)

    def broadcast(self, context: Any, builder: Any, value: Any, kind: Any) -> Any:
        if kind == self:
            return value
        zeros = ir.Constant(self.llvm, None)
        first = builder.insert_element(zeros, context.cast(builder, value, kind, self.element), ir.IntType(32)(0))
        return shuffle(builder, first, zeros, [0] * LANES)

    def vectors(self, context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
        return [self.broadcast(context, builder, *pair) for pair in zip(values, signature.args, strict=True)]

    def lanewise(self, emit: Emitter, *kinds: Any) -> Any:
        """The signature and the code of an intrinsic whose arguments have the types `kinds`."""

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, *self.vectors(context, builder, signature, values))

        return self(*kinds), generate

    def unary(self, emit: Emitter) -> Any:
        return intrinsic(lambda typing, a: self.lanewise(emit, a))

    def binary(self, emit: Emitter) -> Any:
        return intrinsic(lambda typing, a, b: self.lanewise(emit, a, b))

    def lane_getter(self) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.extract_element(*values)

        return intrinsic(lambda typing, value, number: (self.element(self, number), generate))

    def define_operator(self, symbols: Sequence[Any], instruction: str, flags: Sequence[str] = ()) -> None:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*self.vectors(context, builder, signature, values), flags=flags)

        for symbol in symbols:
            type_callable(symbol)(lambda typing: lambda a, b: self if self in (a, b) else None)
            for kinds in (self, self), (self, types.Number), (types.Number, self):
                lower_builtin(symbol, *kinds)(generate)


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, vector.llvm)


def shuffle(builder: Any, left: Any, right: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), list(order)))


def _place(context: Any, builder: Any, kind: Any, array: Any, item: Any, wanted: ir.Type, size: int) -> Any:
    """The address of a `wanted` value of `size` bytes, which starts at the flat index `item` of a contiguous array."""
    fields = context.make_array(kind)(context, builder, array)
    if getattr(numba.config, "BOUNDSCHECK", None):
        last = builder.sub(fields.nitems, item.type(size * 8 // kind.dtype.bitwidth))
        is_outside = builder.or_(builder.icmp_signed("<", item, item.type(0)), builder.icmp_signed(">", item, last))
        with builder.if_then(is_outside, likely=False):
            context.call_conv.return_user_exc(builder, IndexError, ("index is out of bounds",))
    return builder.bitcast(builder.gep(fields.data, [item]), wanted.as_pointer())


# Lanes of floats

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
    kind, index_kind = signature.args[:2]
    if isinstance(index_kind, types.BaseTuple):
        parts = [(builder.extract_value(values[1], axis), part) for axis, part in enumerate(signature.args[1])]
    else:
        parts = [(values[1], index_kind)]
    shape = context.make_array(kind)(context, builder, values[0]).shape
    sizes = [builder.extract_value(shape, axis) for axis in range(kind.ndim)]
    if len(parts) < kind.ndim:
        sizes[-1] = sizes[-1].type(LANES)  # as a constant, it becomes part of the instruction
    item = context.get_constant(types.intp, 0)
    for axis, part in enumerate(parts):
        step = reduce(builder.mul, sizes[axis + 1 :], item.type(1))
        item = builder.add(item, builder.mul(context.cast(builder, *part, types.intp), step))
    return _place(context, builder, kind, values[0], item, _FLOATS, 4 * LANES)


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


def _add_picks(builder: Any, a: Any, b: Any, order: Sequence[int], offset: int) -> Any:
    return builder.fadd(*(shuffle(builder, a, b, [lane + shift for lane in order]) for shift in (0, offset)))


def _totals(builder: Any, *vectors: Any) -> Any:
    """Most shuffles stay within four lanes, where every processor has quick ones."""
    a, b, c, d = (_add_picks(builder, vector, vector, range(8), 8) for vector in vectors)
    pairs = (_add_picks(builder, *two, (0, 8, 1, 9, 4, 12, 5, 13), 2) for two in ((a, b), (c, d)))
    halves = _add_picks(builder, next(pairs), next(pairs), (0, 1, 8, 9, 4, 5, 12, 13), 2)
    sums = builder.fadd(halves, shuffle(builder, halves, halves, (4, 5, 6, 7, 0, 1, 2, 3)))
    return shuffle(builder, sums, sums, range(LANES))


@intrinsic
def totals(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    return _lanes.lanewise(_totals, a, b, c, d)


def _quad_sums(builder: Any, a: Any) -> Any:
    for partner in 1, 2:
        a = builder.fadd(a, shuffle(builder, a, a, [lane ^ partner for lane in range(LANES)]))
    return a


def _shifted(by: int, builder: Any, a: Any) -> Any:
    return shuffle(builder, a, _ZEROS, [lane if 0 <= lane < LANES else LANES for lane in range(-by, LANES - by)])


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
shift_up, shift_up_two, shift_up_three, shift_down = (_lanes.unary(partial(_shifted, by)) for by in (1, 2, 3, -1))
quad_sums = _lanes.unary(_quad_sums)
bits_of = _lanes.unary(lambda builder, a: builder.sitofp(builder.bitcast(a, _INTEGERS), _FLOATS))
from_bits = _lanes.unary(lambda builder, a: builder.bitcast(builder.fptosi(a, _INTEGERS), _FLOATS))


# Lanes of words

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
        item = builder.mul(values[1], values[1].type(LANES))
        return builder.load(_place(context, builder, array, values[0], item, _words.llvm, 4 * LANES), align=4)

    return (_words(array, types.intp), generate) if array.dtype == types.uint32 else None


# Memory

memchr = types.ExternalFunction("memchr", types.uintp(types.uintp, types.intc, types.uintp))
memcpy = types.ExternalFunction("memcpy", types.uintp(types.uintp, types.uintp, types.uintp))
memcmp = types.ExternalFunction("memcmp", types.intc(types.uintp, types.uintp, types.uintp))


@intrinsic
def eight_bytes(typing: Any, array: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_place(context, builder, array, values[0], values[1], ir.IntType(64), 8), align=1)

    return types.uint64(array, types.intp), generate


@intrinsic
def prefetch(typing: Any, array: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        byte, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, number, number, number])
        address = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(function, [builder.bitcast(address, byte), number(0), number(3), number(1)])

    return types.void(array, types.intp), generate
