"""The fast path's compiler, which does each piece of the work once. Only this module uses numba's private parts.

Left to itself, numba optimises every function, gives it a wrapper for Python, makes its machine code, and does all that
again inside each caller, and for each constant among its arguments. Here a function stays plain LLVM code until a
kernel that Python calls needs it. That kernel is then optimised as a whole.
"""

import inspect
import re
import sys
from collections.abc import Callable, Iterator
from functools import cache
from importlib import import_module
from itertools import count
from typing import Any

import numba
from llvmlite import ir
from numba import extending
from numba.core import codegen, compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from dnarchive.jit.machine_code import Results

types: Any = numba.types  # its stubs lack what is used here
_WORD = ir.IntType(64)
_ADDRESS = ir.IntType(8).as_pointer()
# What follows the object's head in numpy's PyArrayObject, which is part of its ABI: data, nd, dimensions and strides.
_ARRAY_FIELDS = ir.LiteralStructType([_ADDRESS, ir.IntType(32), _WORD.as_pointer(), _WORD.as_pointer()])

# All that a kernel may call outside itself. Every C library has them.
_C_FUNCTIONS = re.compile(r"llvm\..+|mem(chr|cmp|cpy|move|set)|bcmp|(sqrt|log|log2|exp|exp2|pow|ceil|floor|rint)f?")
# Numba's passes for closures, array expressions, constants as types and reference counts, which no kernel has.
_NEEDLESS_PASSES = {
    "with_lifting",
    "inline_closure_likes",
    "inline_inlinables",
    "inline_overloads",
    "literal_unroll",
    "LiteralPropagation",
    "nopython_rewrites",
    "ir_legalization",
}


class _Pipeline(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0].name() not in _NEEDLESS_PASSES]
        pipeline.finalize()
        return [pipeline]


class _Typing:
    """Numba's typing context, with a memory of the calls that it has typed."""

    def __init__(self) -> None:
        self._signatures: dict[Any, Any] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(cpu_target.typing_context, name)

    def resolve_function_type(self, function: Any, kinds: Any, named: Any) -> Any:
        call = function, tuple(kinds), tuple(dict(named).items())
        if call not in self._signatures:
            self._signatures[call] = cpu_target.typing_context.resolve_function_type(function, kinds, named)
        return self._signatures[call]


_TYPING = _Typing()


class _Part(codegen.CPUCodeLibrary):
    """A function as numba wrote it. Those that it calls are only listed."""

    inlining: str | None = None  # LLVM's attribute for the function

    def add_ir_module(self, module: Any) -> None:
        if self.inlining:
            # It is set here because up to llvmlite 0.47, a parsed function gives it to its result, and LLVM aborts.
            next(function for function in module.functions if not function.is_declaration).attributes.add(self.inlining)
        super().add_ir_module(module)

    def add_llvm_module(self, module: Any) -> None:
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        return self._final_module

    def with_callees(self) -> dict[Any, None]:
        libraries = {self: None}
        for library in dict.fromkeys(self._linking_libraries):
            libraries |= library.with_callees() if isinstance(library, _Part) else {library: None}
        return libraries


def compile_kernel(function: Callable[..., Any], arguments: tuple[Any, ...], name: str) -> tuple[Results, bytes]:
    """What it returns, and an object file whose entry point has that `name`."""
    with global_compiler_lock:
        _skip_blas_probe()
        part = _compile_part(function, tuple(map(numba.typeof, arguments)), False)
        entry = _Part(cpu_target.target_context.codegen(), name)
        module = entry.create_ir_module(name)
        with part.target_context.push_code_library(entry):
            results = _define_entry_point(module, name, part)
        entry.add_ir_module(module)
        entry.add_linking_library(part.library)
        return results, _object_file(entry)


def _object_file(entry: _Part) -> bytes:
    """`entry` holds the entry point, which has its name."""
    entry.codegen._check_llvm_bugs()
    module, *callees = (library._get_module_for_linking() for library in entry.with_callees())
    for callee in callees:
        module.link_in(callee, preserve=True)
    for value in *module.functions, *module.global_variables:
        if not value.is_declaration and value.name != entry.name:
            value.linkage = "internal"
    passes, builder = entry.codegen._module_pass_manager()
    passes.run(module, builder)
    outside = [value.name for value in (*module.functions, *module.global_variables) if value.is_declaration]
    if unknown := [name for name in outside if not _C_FUNCTIONS.fullmatch(name)]:
        raise TypeError(f"A kernel must not need numba as it runs, but {entry.name} uses {', '.join(unknown)}.")
    return entry.codegen._tm.emit_object(module)


@cache
def _compile_part(function: Callable[..., Any], kinds: tuple[Any, ...], is_inlined: bool) -> Any:
    flags: Any = compiler.Flags()
    flags.nrt, flags.error_model, flags.enable_looplift = False, "numpy", False
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.boundscheck = bool(vars(numba.config)["BOUNDSCHECK"])
    context = cpu_target.target_context
    library = _Part(context.codegen(), function.__qualname__)
    library.inlining = "alwaysinline" if is_inlined else "noinline"
    return compiler.compile_extra(_TYPING, context, function, kinds, None, flags, {}, library, _Pipeline)


@cache
def type_of_callee(function: Callable[..., Any], is_inlined: bool) -> Any:
    """What `function` is to a kernel that calls it."""

    def define(typing: Any, *kinds: Any, **named: Any) -> Any:
        bound = signature.bind(*kinds, **named)
        part = _compile_part(function, tuple(map(types.unliteral, bound.args)), is_inlined)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            context.add_linking_libs([part.library])
            return context.call_internal(builder, part.fndesc, signature, values)

        return part.signature, generate

    signature = inspect.signature(function)
    first = inspect.Parameter("typing_context", inspect.Parameter.POSITIONAL_ONLY)
    vars(define).update(__signature__=signature.replace(parameters=[first, *signature.parameters.values()]))
    define.__name__ = function.__name__
    return type_of(extending.intrinsic(define))


def type_of(value: Any) -> Any:
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(value)


@cache
def _skip_blas_probe() -> None:
    """Numba imports all of scipy.linalg only to choose how to run np.convolve, which no kernel uses."""
    blas = "scipy.linalg.cython_blas"
    if blas not in sys.modules:
        sys.modules[blas] = None  # type: ignore[assignment]  # makes the import fail at once
        try:
            import_module("numba.np.arraymath")
        finally:
            del sys.modules[blas]


def _define_entry_point(module: ir.Module, name: str, kernel: Any) -> Results:
    """The function through which Python enters `kernel`. It reads the words of `dispatch`, and writes the results."""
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
