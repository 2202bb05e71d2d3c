"""Teach numba a SIMD value of 16 numbers of 32 bits. LLVM maps it to whatever registers the processor has."""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, overload, register_model

from dnarchive.jit import intrinsic

LANES = 16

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

    def lanewise(self, emit: Emitter, *kinds: Any) -> Any:
        """The signature and the code of an intrinsic whose arguments have the types `kinds`."""

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, *(self.broadcast(context, builder, *pair) for pair in zip(values, kinds, strict=True)))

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
        apply = self.binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=flags))

        def implementation(a, b):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's
            return apply(a, b)

        implementation.__qualname__ = f"{self.name}_{instruction}"  # cached kernels are linked by name
        for symbol in symbols:
            overload(symbol)(lambda a, b: implementation if self in (a, b) else None)


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, vector.llvm)


def shuffle(builder: Any, left: Any, right: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(ir.IntType(32), LANES), list(order)))
