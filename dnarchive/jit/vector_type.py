"""Teach numba a SIMD value of 16 numbers of 32 bits. LLVM maps it to whatever registers the processor has."""

from collections.abc import Callable, Sequence
from typing import Any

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
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(ir.IntType(32), LANES), list(order)))
