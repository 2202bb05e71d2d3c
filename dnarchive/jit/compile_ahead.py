"""Compile every kernel before it is needed, on several cores.

`signatures.json` lists the kernels that the commands call. `scripts/list_kernels.py` writes it.
"""

import builtins
import json
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import resources
from pkgutil import resolve_name
from typing import Any

import numpy as np

from dnarchive.jit import kernel_cache
from dnarchive.jit.dispatch import compiler_lock, kernel_path
from dnarchive.progress import Progress
from dnarchive.system import leftovers
from dnarchive.system.processes import start_module

MOST_PROCESSES = 6  # each takes 300 MB, and compiles the kernels' shared parts again
_ARRAY = re.compile(r"(\w+)\[([CFA])(\d)(r?)]")
_TUPLE = re.compile(r"(.+)\((\d+)\)")


def listed_signatures() -> list[str]:
    return json.loads(resources.files(__package__).joinpath("signatures.json").read_bytes())


def compile_all(cores: int, progress: Progress) -> int:
    """Gives the number of kernels. Helpers fill the cache from further down the list, while this process works down."""
    signatures = listed_signatures()
    progress.stage("Compiling", len(signatures), "kernels")
    lacks_any = not all(map(_is_cached, signatures))
    helpers = min(cores, MOST_PROCESSES) - 1 if lacks_any and kernel_cache.writable_folder() else 0
    with _helpers_at_work(helpers):
        for signature in signatures:
            _compile(signature)
            progress.advance(1)
    return len(signatures)


def _is_cached(signature: str) -> bool:
    with compiler_lock:
        if kernel_path().name == "fast":
            return kernel_cache.read(signature) is not None
        from dnarchive.jit import plain_path

        return plain_path.is_cached(example_call(signature)[0].function, signature)


def _compile(signature: str) -> None:
    kernel, arguments = example_call(signature)
    kernel.prepare(*arguments)


@contextmanager
def _helpers_at_work(count: int) -> Iterator[None]:
    """One that fails costs only time."""
    with ExitStack() as stack:
        for number in range(count):
            quiet = subprocess.DEVNULL
            helper = stack.enter_context(start_module(__name__, number, count, stdin=quiet, stdout=quiet, stderr=quiet))
            stack.callback(leftovers.register(helper.kill))
            stack.callback(helper.kill)
        yield


def _help(number: int, count: int) -> None:
    """Work up the list through one of `count` parts of it."""
    signatures = listed_signatures()
    for signature in reversed(signatures[number * len(signatures) // count : (number + 1) * len(signatures) // count]):
        _compile(signature)


def example_call(signature: str) -> tuple[Any, tuple[Any, ...]]:
    """The kernel, and arguments of its kinds. They are good for compiling it, but not for running it."""
    path, *words = signature.split()
    rest = iter(words)
    return resolve_name(path), tuple(_example(word, rest) for word in rest)


def _example(word: str, rest: Iterator[str]) -> Any:
    if array := _ARRAY.fullmatch(word):
        values = np.zeros((2,) * int(array[3]), array[1])
        values = {"C": values, "F": values.T, "A": values[::-1]}[array[2]]
        values.flags.writeable = not array[4]
        return values
    if named := _TUPLE.fullmatch(word):
        return tuple.__new__(resolve_name(named[1]), [_example(next(rest), rest) for _ in range(int(named[2]))])
    return np.dtype(word[3:]).type(0) if word.startswith("np.") else getattr(builtins, word)()


if __name__ == "__main__":
    _help(*map(int, sys.argv[1:]))
