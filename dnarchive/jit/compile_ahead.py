"""Compile every kernel before it is needed, on several cores.

`signatures.json` lists the kernels that the commands call. `scripts/list_kernels.py` writes it.
"""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import resources

from dnarchive.jit import kernel_cache
from dnarchive.jit.signatures import example_call
from dnarchive.progress import Progress
from dnarchive.system import leftovers
from dnarchive.system.processes import start_module

MOST_PROCESSES = 6  # each takes 300 MB, and compiles the kernels' shared parts again


def listed_signatures() -> list[str]:
    return json.loads(resources.files(__package__).joinpath("signatures.json").read_bytes())


def compile_all(cores: int, progress: Progress) -> int:
    """Gives the number of kernels. Helpers fill the cache from further down the list, while this process works down."""
    signatures = listed_signatures()
    progress.stage("Compiling", len(signatures), "kernels")
    lacks_any = not all(kernel_cache.read(signature) for signature in signatures)
    helpers = min(cores, MOST_PROCESSES) - 1 if lacks_any and kernel_cache.writable_folder() else 0
    with _helpers_at_work(helpers):
        for signature in signatures:
            _compile(signature)
            progress.advance(1)
    return len(signatures)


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


if __name__ == "__main__":
    _help(*map(int, sys.argv[1:]))
