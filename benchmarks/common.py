"""What the benchmarks share: random inputs, timed commands and Markdown tables."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import dnarchive
from dnarchive.lab.channel import Channel, make_channel

DNARCHIVE = (sys.executable, "-m", "dnarchive")
NANOPORE = make_channel(substitution=0.022, insertion=0.017, deletion=0.02)


def mixed(total: float) -> Channel:
    """Independent errors in the shares of "1%": 0.53% substitutions, 0.45% deletions and 0.02% insertions."""
    return make_channel(substitution=0.53 * total, insertion=0.02 * total, deletion=0.45 * total)


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="dnarchive-bench-") as folder:
        yield Path(folder)


def random_file(folder: Path, size: int, seed: int) -> Path:
    path = folder / "data.bin"
    path.write_bytes(np.random.default_rng([size, seed]).bytes(size))
    os.utime(path, (1.7e9, 1.7e9))
    return path


def comes_back(original: Path, reads: Sequence[Path] | Path, jobs: int = 1) -> tuple[bool, float]:
    """Whether `restore`, given the reads alone, writes the original's bytes; and its wall time."""
    with scratch() as folder:
        start = time.perf_counter()
        result = dnarchive.restore(reads, folder, jobs=jobs)
        seconds, restored = time.perf_counter() - start, folder / original.name
        if restored.exists() and restored.read_bytes() != original.read_bytes():
            raise AssertionError("restore wrote a file with wrong bytes")
        return result.complete and restored.exists(), seconds


@dataclass(frozen=True)
class Usage:
    cpu: float  # seconds, user and system
    wall: float
    megabytes: float  # peak resident memory


def wait_for(process: "subprocess.Popen[bytes]", start: float) -> Usage:
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return Usage(usage.ru_utime + usage.ru_stime, time.perf_counter() - start, usage.ru_maxrss / 1000)


def timed(*arguments: object, environment: dict[str, str] | None = None) -> Usage:
    """Run a dnarchive command in a process of its own."""
    start, command = time.perf_counter(), [*DNARCHIVE, *map(str, arguments), "--quiet"]
    return wait_for(subprocess.Popen(command, env=os.environ | (environment or {})), start)


def channel_flags(channel: Channel) -> list[object]:
    return [
        "--sub",
        channel.substitution,
        "--ins",
        channel.insertion,
        "--del",
        channel.deletion,
        "--depth",
        channel.depth,
    ]


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Each row is printed as soon as it is measured."""
    print("\n| " + " | ".join(headers) + " |\n|" + "---|" * len(headers), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
