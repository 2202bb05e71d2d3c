"""Run one of this package's modules as a program. Multiprocessing would run the caller's program again."""

import os
import subprocess
import sys
from collections.abc import Mapping
from typing import Any


def start_module(
    name: str, *arguments: object, variables: Mapping[str, str] | None = None, **options: Any
) -> "subprocess.Popen[bytes]":
    """It imports from where this process does. `variables` join its environment, and `options` are `Popen`'s."""
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)), **(variables or {})}
    return subprocess.Popen([sys.executable, "-P", "-m", name, *map(str, arguments)], env=environment, **options)
