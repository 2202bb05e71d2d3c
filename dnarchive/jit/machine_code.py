"""A compiled kernel, and how it is loaded: by LLVM's linker, as numba's own code is."""

import ctypes
import hashlib
import re
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, TypeAlias

from llvmlite import binding

# What a kernel returns: a letter of `struct` for a number, "" for nothing, or a list for a tuple.
Results: TypeAlias = "str | list[Results]"

# Takes the arguments' words and room for the results. Gives an exception's address, or None. ctypes frees the GIL.
_ENTRY_POINT = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p, ctypes.c_char_p)


class MachineCode(NamedTuple):
    signature: str
    results: Results
    object_file: bytes


def entry_name(signature: str) -> str:
    """The kernel's name, and a digest that tells it from all others."""
    name = re.sub(r"[^A-Za-z0-9]", "_", signature.split()[0].rpartition(":")[2])
    return f"{name}_{hashlib.sha256(signature.encode()).hexdigest()[:16]}"


def load(code: MachineCode) -> Callable[[bytes, Any], int | None]:
    engine, name = _engine(), entry_name(code.signature)
    if not engine.get_function_address(name):
        engine.add_object_file(binding.ObjectFileRef.from_data(code.object_file))
        engine.finalize_object()
    return _ENTRY_POINT(engine.get_function_address(name))


@cache
def _engine() -> binding.ExecutionEngine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
    return binding.create_mcjit_compiler(binding.parse_assembly(""), machine)


def processor() -> tuple[str, list[str]]:
    """Its name in LLVM, and the instruction sets that it has."""
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:  # some systems do not tell
        features = {}
    return binding.get_host_cpu_name(), sorted(name for name, is_present in features.items() if is_present)
