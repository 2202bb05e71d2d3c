"""A disk cache of compiled kernels that cannot go stale.

numba checks only the file that defines a kernel, though a kernel also holds the functions and constants that it takes
from other files. So each cache file's name starts with a digest of the whole package's source. A digest of the
processor follows: machines that share the folder then never write to the same file.

The folder is numba's choice: NUMBA_CACHE_DIR, else `__pycache__` beside the source, else the user's cache folder.
"""

import hashlib
import os
import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding
from numba.core import caching, codegen

KEPT_SOURCES = 3  # versions of the source whose kernels stay in a folder, for those who switch between them
_CACHE_FILE = re.compile(r"([0-9a-f]{12})-[0-9a-f]{8}-.+\.nb[ci]")


def source_digest() -> str | None:
    """Of every module's name and content. None if they cannot be read, as in a zip file."""
    package, modules = os.path.dirname(__file__), []
    for folder, folders, names in os.walk(package):
        folders[:] = [name for name in folders if name != "__pycache__"]
        modules += [os.path.join(folder, name) for name in names if name.endswith(".py") and name[:-3].isidentifier()]
    digest = hashlib.sha256()
    try:
        for module in sorted(modules):
            with open(module, "rb") as file:
                digest.update(os.fsencode(module.removeprefix(package)) + b"\0" + file.read() + b"\0")
    except OSError:
        return None
    return digest.hexdigest()[:12] if modules else None


def machine_digest() -> str:
    """Of the processor that numba compiles for, and of the libraries that do it."""
    config: Any = numba.config  # its fields are made from the environment
    name = binding.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
    features = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    facts = binding.get_process_triple(), name, features, numba.__version__, llvmlite.__version__, np.__version__
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:8]


_SOURCE, _MACHINE = source_digest(), machine_digest()


def loaded_source() -> str | None:
    """The digest of the source as it was when this process began, whatever has been installed since."""
    return _SOURCE


class _KeyedFileNames(caching.CompileResultCacheImpl):
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{_SOURCE}-{_MACHINE}-{super().get_filename_base(fullname, abiflags)}"


class _KernelCache(caching.FunctionCache):
    _impl_class = _KeyedFileNames

    def save_overload(self, sig: Any, data: Any) -> None:
        # After an upgrade or an edit under a running process, its kernels may be of either source.
        if source_digest() == _SOURCE:
            with suppress(OSError):  # a full disk is no reason to fail
                super().save_overload(sig, data)
                _remove_old_kernels(Path(self.cache_path))


def cache_for(function: Any) -> caching.FunctionCache | None:
    """None if no folder is writable, or the source is unknown."""
    try:
        return _KernelCache(function) if _SOURCE else None
    except RuntimeError:
        return None


def _remove_old_kernels(folder: Path) -> None:
    others = defaultdict(list)
    for path in folder.iterdir():
        if (name := _CACHE_FILE.fullmatch(path.name)) and name[1] != _SOURCE:
            others[name[1]].append(path)
    newest_first = sorted(others.values(), key=lambda paths: -max(path.stat().st_mtime for path in paths))
    for paths in newest_first[KEPT_SOURCES - 1 :]:
        for path in paths:
            path.unlink(missing_ok=True)
