"""Compile a kernel with numba, doing each piece of the work once.

Left to itself, numba optimises every function, gives it a wrapper for Python, makes its machine code, and does all that
again inside each caller, and for each constant among its arguments. Here a function stays plain LLVM code until a
kernel that Python calls needs it. That kernel is then optimised as a whole.
"""

import gc
import inspect
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

import numba
from numba import extending, types
from numba.core import codegen, compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from dnarchive.jit.entry_point import define_entry_point
from dnarchive.jit.machine_code import MachineCode, entry_name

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


def compile_kernel(function: Callable[..., Any], arguments: tuple[Any, ...], signature: str) -> MachineCode:
    name = entry_name(signature)
    with global_compiler_lock, _without_garbage_collection():
        _skip_blas_probe()
        part = _compile_part(function, tuple(map(numba.typeof, arguments)), False)
        entry = _Part(cpu_target.target_context.codegen(), name)
        module = entry.create_ir_module(name)
        with part.target_context.push_code_library(entry):
            results = define_entry_point(module, name, part)
        entry.add_ir_module(module)
        entry.add_linking_library(part.library)
        return MachineCode(signature, results, _object_file(entry))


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


def target() -> tuple[str, str, str]:
    """LLVM's names for the system, the processor and the features that kernels are compiled for."""
    return cpu_target.target_context.codegen().magic_tuple()


def type_of(value: Any) -> Any:
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(value)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """The compiler makes millions of objects, and searching them for cycles would take a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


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
