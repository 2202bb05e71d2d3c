"""Other processes: those that run one of this package's modules, and those that read its output."""

import errno
import os
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any


def start_module(
    name: str, *arguments: object, variables: Mapping[str, str] | None = None, **options: Any
) -> "subprocess.Popen[bytes]":
    """Multiprocessing would run the caller's program again. The module imports from where this process does.

    `variables` join its environment, and `options` are `Popen`'s.
    """
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)), **(variables or {})}
    return subprocess.Popen([sys.executable, "-P", "-m", name, *map(str, arguments)], env=environment, **options)


@contextmanager
def writing_to_stdout() -> Iterator[None]:
    """A reader that has seen enough raises BrokenPipeError, also on Windows, which reports an invalid argument."""
    try:
        yield
    except OSError as error:
        if sys.platform == "win32" and error.errno == errno.EINVAL and error.filename is None:
            raise BrokenPipeError(errno.EPIPE, "Broken pipe") from error
        raise
