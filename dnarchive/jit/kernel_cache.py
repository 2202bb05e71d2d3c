"""The disk cache of both paths, which cannot go stale and heals itself.

A kernel also holds the functions and constants that it takes from other files, so each cache file's name starts with
a digest of the whole package's source. A digest of the processor and the libraries follows: unlike machines that share
the folder never write to the same file. A file starts with a digest of its own content. If that is wrong, the kernel is
compiled again.
"""

import hashlib
import json
import os
import re
import sys
import time
from collections import defaultdict
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import llvmlite
import numpy as np

from dnarchive.system import compiling

KEPT_SOURCES = 3  # versions of the source whose kernels stay in a folder, for those who switch between them
KEPT_DAYS = 90  # for the kernels of this source that were made for another machine or other libraries
_CACHE_FILE = re.compile(r"([0-9a-f]{12})-([0-9a-f]{8})-.+\.nbc")
_NUMBA_RECORD = re.compile(r"numba-(\d[^-]*)(-py.*)?\.(dist|egg)-info")
_PACKAGE = os.path.dirname(os.path.dirname(__file__))
_DIGEST_BYTES = 32
_HARMLESS = {"NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS"}  # numba's other settings may change the code that it makes


def source_digest() -> str | None:
    """Of every module's name and content. None if they cannot be read, as in a zip file."""
    modules = []
    for folder, folders, names in os.walk(_PACKAGE):
        folders[:] = [name for name in folders if name != "__pycache__"]
        modules += [os.path.join(folder, name) for name in names if name.endswith(".py") and name[:-3].isidentifier()]
    digest = hashlib.sha256()
    try:
        for name, module in sorted((module.removeprefix(_PACKAGE).replace(os.sep, "/"), module) for module in modules):
            with open(module, "rb", buffering=0) as file:
                digest.update(os.fsencode(name) + b"\0" + file.read() + b"\0")
    except OSError:
        return None
    return digest.hexdigest()[:12] if modules else None


_SOURCE = source_digest()


def loaded_source() -> str | None:
    """The digest of the source as it was when this process began, whatever has been installed since."""
    return _SOURCE


@cache
def numba_version() -> str:
    """From the name of the installer's record beside numba, if there is just one. Importing numba takes long."""
    with suppress(OSError):
        if (spec := find_spec("numba")) and spec.origin:
            records = [name for name in map(_NUMBA_RECORD.fullmatch, os.listdir(Path(spec.origin).parents[1])) if name]
            if len(records) == 1:
                return records[0][1]
    import numba

    return str(numba.__version__)


@cache
def processor() -> tuple[str, str, str]:
    """LLVM's names for this system, its processor, and the features of that, such as `+avx,-avx2`."""
    from llvmlite import binding

    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # some systems do not tell
        features = ""
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def _machine_digest() -> str:
    """Of the processor, and of the libraries and settings that compile for it."""
    settings = {name: os.environ[name] for name in sorted(os.environ) if "NUMBA_" in name and name not in _HARMLESS}
    with suppress(OSError):
        settings["file"] = Path(".numba_config.yaml").read_bytes().hex()
    versions = sys.implementation.cache_tag, object.__basicsize__, numba_version(), llvmlite.__version__, np.__version__
    return hashlib.sha256(ascii((processor(), versions, settings)).encode()).hexdigest()[:8]


_first_machine_digest = cache(_machine_digest)


def digest() -> str:
    """Of all that a kernel's code depends on, besides its signature."""
    return f"{_SOURCE}-{_first_machine_digest()}"


def entry_name(signature: str) -> str:
    """The kernel's name, and a digest that tells it from all others."""
    name = re.sub(r"[^A-Za-z0-9]", "_", signature.split()[0].rpartition(":")[2])
    return f"{name}_{hashlib.sha256(ascii(signature).encode()).hexdigest()[:16]}"


def _file_name(signature: str) -> str:
    return f"{digest()}-{entry_name(signature)}.nbc"


def folders() -> list[Path]:
    """Kernels are read from any of these, and written to the first that takes them."""
    if not _SOURCE:
        return []
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "dnarchive")]
    return [Path(_PACKAGE, "__pycache__", "kernels"), Path(_users_cache(), "dnarchive")]


def _users_cache() -> str:
    variable, usual = {"win32": ("LOCALAPPDATA", "~/AppData/Local"), "darwin": ("", "~/Library/Caches")}.get(
        sys.platform, ("XDG_CACHE_HOME", "~/.cache")
    )
    return os.environ.get(variable) or os.path.expanduser(usual)


def writable_folder() -> Path | None:
    import tempfile

    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder):
                return folder
    return None


def announce_compiling() -> None:
    compiling.announce(writable_folder() is not None)


def read(signature: str) -> tuple[Any, bytes] | None:
    """The facts and the code that `write` took. None if no folder holds them undamaged."""
    return next((found[1:] for folder in folders() if (found := _read_file(folder / _file_name(signature)))), None)


def signatures_in(folder: Path) -> list[str]:
    return [found[0] for path in folder.iterdir() if (found := _read_file(path))]


def _read_file(path: Path) -> tuple[str, Any, bytes] | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    seal, body = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    if seal != _seal(path.name, body):
        return None
    header, _, code = body.partition(b"\n")
    signature, facts = json.loads(header)
    return signature, facts, code


def write(signature: str, facts: Any, code: bytes) -> None:
    """`facts` are plain JSON values."""
    # After an upgrade, an edit or a new setting under a running process, its kernels may be of the old or the new.
    if (folder := writable_folder()) is None or f"{source_digest()}-{_machine_digest()}" != digest():
        return
    name, body = _file_name(signature), json.dumps([signature, facts]).encode() + b"\n" + code
    with suppress(OSError):  # a full disk is no reason to fail
        # Half a file, which a crash or another process may leave, fails its digest.
        (folder / name).unlink(missing_ok=True)
        (folder / name).write_bytes(_seal(name, body) + body)
        _remove_old_kernels(folder)


def _seal(name: str, body: bytes) -> bytes:
    return hashlib.sha256(name.encode() + body).digest()


def _remove_old_kernels(folder: Path) -> None:
    others = defaultdict(list)
    for path in folder.iterdir():
        if (name := _CACHE_FILE.fullmatch(path.name)) and name[1] != _SOURCE:
            others[name[1]].append(path)
        elif name and name[2] != _first_machine_digest() and path.stat().st_mtime < time.time() - KEPT_DAYS * 86_400:
            path.unlink(missing_ok=True)
    newest_first = sorted(others.values(), key=lambda paths: -max(path.stat().st_mtime for path in paths))
    for paths in newest_first[KEPT_SOURCES - 1 :]:
        for path in paths:
            path.unlink(missing_ok=True)
