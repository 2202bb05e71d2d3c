"""The function through which Python enters a kernel. It reads the words that `dispatch` writes, and writes results."""

from collections.abc import Iterator
from itertools import count
from typing import Any

import numba
from llvmlite import ir

from dnarchive.jit.machine_code import Results

types: Any = numba.types  # its stubs lack what is used here
_WORD = ir.IntType(64)
_ADDRESS = ir.IntType(8).as_pointer()
# What follows the object's head in numpy's PyArrayObject, which is part of its ABI: data, nd, dimensions and strides.
_ARRAY_FIELDS = ir.LiteralStructType([_ADDRESS, ir.IntType(32), _WORD.as_pointer(), _WORD.as_pointer()])


def define_entry_point(module: ir.Module, name: str, kernel: Any) -> Results:
    """`kernel` is numba's result of compiling it."""
    context, signature = kernel.target_context, kernel.signature
    function = ir.Function(module, ir.FunctionType(_ADDRESS, [_WORD.as_pointer()] * 2), name)
    builder = ir.IRBuilder(function.append_basic_block())
    arguments, results = (_Words(context, builder, start) for start in function.args)
    values = [arguments.read(kind) for kind in signature.args]
    callee = context.declare_function(module, kernel.fndesc)
    status, result = context.call_conv.call_function(builder, callee, signature.return_type, signature.args, values)
    with builder.if_then(status.is_error, likely=False):
        builder.ret(builder.bitcast(status.excinfoptr, _ADDRESS))
    shape = results.write(result, signature.return_type)
    builder.ret(_ADDRESS(None))
    return shape


def _widened(kind: Any) -> tuple[Any, str]:
    """The type of a number's word, and its letter in `Results`."""
    if isinstance(kind, types.Float):
        return types.float64, "d"
    if isinstance(kind, types.Integer):
        return (types.int64, "q") if kind.signed else (types.uint64, "Q")
    if isinstance(kind, types.Boolean):
        return types.int64, "?"
    raise TypeError(f"Python and a kernel cannot exchange a value of type {kind}.")


class _Words:
    """A row of words in memory, which is read or written from its start to its end."""

    def __init__(self, context: Any, builder: ir.IRBuilder, start: ir.Value) -> None:
        self._context, self._builder = context, builder
        self._places: Iterator[ir.Value] = (builder.gep(start, [_WORD(number)]) for number in count())

    def _next_place(self, kind: Any) -> ir.Value:
        return self._builder.bitcast(next(self._places), self._context.get_value_type(kind).as_pointer())

    def read(self, kind: Any) -> ir.Value:
        if isinstance(kind, types.Array):
            return self._read_array(kind)
        if isinstance(kind, types.BaseTuple):
            return self._context.make_tuple(self._builder, kind, [self.read(part) for part in kind])
        wide, _ = _widened(kind)
        return self._context.cast(self._builder, self._builder.load(self._next_place(wide), align=1), wide, kind)

    def _read_array(self, kind: Any) -> ir.Value:
        context, builder, item = self._context, self._builder, self._context.get_data_type(kind.dtype)
        start = builder.add(self.read(types.uint64), _WORD(object.__basicsize__))
        fields = builder.load(builder.inttoptr(start, _ARRAY_FIELDS.as_pointer()))
        data = builder.bitcast(builder.extract_value(fields, 0), item.as_pointer())
        rows = (_Words(context, builder, builder.extract_value(fields, field)) for field in (2, 3))
        shape, strides = ([row.read(types.intp) for _ in range(kind.ndim)] for row in rows)
        array = context.make_array(kind)(context, builder)
        itemsize = context.get_constant(types.intp, context.get_abi_sizeof(item))
        context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None)
        return array._getvalue()

    def write(self, value: ir.Value, kind: Any) -> Results:
        if isinstance(kind, types.NoneType):
            return ""
        if isinstance(kind, types.BaseTuple):
            return [self.write(self._builder.extract_value(value, place), part) for place, part in enumerate(kind)]
        wide, letter = _widened(kind)
        self._builder.store(self._context.cast(self._builder, value, kind, wide), self._next_place(wide), align=1)
        return letter
