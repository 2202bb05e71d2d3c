"""A disk cache of compiled kernels that cannot go stale, and that heals itself.

A kernel also holds the functions and constants that it takes from other files, so each cache file's name starts with
a digest of the whole package's source. A digest of the processor follows: machines that share the folder then never
write to the same file. A file starts with a digest of its own content. If that is wrong, the kernel is compiled again.
"""

import hashlib
import json
import os
import re
import sys
from collections import defaultdict
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
import numpy as np
from llvmlite import binding

from dnarchive.jit.machine_code import MachineCode, entry_name, processor

KEPT_SOURCES = 3  # versions of the source whose kernels stay in a folder, for those who switch between them
_CACHE_FILE = re.compile(r"([0-9a-f]{12})-[0-9a-f]{8}-.+\.nbc")
_PACKAGE = os.path.dirname(os.path.dirname(__file__))
_DIGEST_BYTES = 32
_HARMLESS_SETTINGS = {"NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS"}  # numba's others may change the code that it makes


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
def _machine_digest() -> str:
    """Of the processor, and of the libraries and settings that compile for it."""
    settings = {name: os.environ[name] for name in sorted(os.environ.keys() - _HARMLESS_SETTINGS) if "NUMBA_" in name}
    versions = sys.implementation.cache_tag, object.__basicsize__, llvmlite.__version__, np.__version__
    facts = binding.get_process_triple(), processor(), versions, settings
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:8]


def _file_name(signature: str) -> str:
    return f"{_SOURCE}-{_machine_digest()}-{entry_name(signature)}.nbc"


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


def read(signature: str) -> MachineCode | None:
    """None if no folder holds it undamaged."""
    return next(filter(None, (_read_file(folder / _file_name(signature)) for folder in folders())), None)


def signatures_in(folder: Path) -> list[str]:
    return [code.signature for path in folder.iterdir() if (code := _read_file(path))]


def _read_file(path: Path) -> MachineCode | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, body = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    if digest != _seal(path.name, body):
        return None
    header, _, object_file = body.partition(b"\n")
    signature, results = json.loads(header)
    return MachineCode(signature, results, object_file)


def write(code: MachineCode) -> None:
    # After an upgrade or an edit under a running process, its kernels may be of either source.
    if (folder := writable_folder()) is None or source_digest() != _SOURCE:
        return
    name, body = _file_name(code.signature), json.dumps(code[:2]).encode() + b"\n" + code.object_file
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
    newest_first = sorted(others.values(), key=lambda paths: -max(path.stat().st_mtime for path in paths))
    for paths in newest_first[KEPT_SOURCES - 1 :]:
        for path in paths:
            path.unlink(missing_ok=True)
