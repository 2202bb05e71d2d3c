"""What the benchmarks share: random inputs, timed commands, the search for a limit, and Markdown tables."""

import filecmp
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

import dnarchive
from dnarchive.diagnose.outcome import RestoreResult
from dnarchive.lab.channel import Channel, make_channel

DNARCHIVE = (sys.executable, "-m", "dnarchive")
WARM_UP_BYTES = 600_000  # enough for shards, so that a run of this size compiles their kernels too
SEARCH_SEEDS = range(2)
NANOPORE = make_channel(substitution=0.022, insertion=0.017, deletion=0.02)


def mixed(total: float) -> Channel:
    """Independent errors in the shares of "1%": 0.53% substitutions, 0.45% deletions and 0.02% insertions."""
    return make_channel(substitution=0.53 * total, insertion=0.02 * total, deletion=0.45 * total)


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="dnarchive-bench-") as folder:
        yield Path(folder)


def fix_times(*paths: Path) -> None:
    """An input's time goes into its pool, so a seed repeats only if that is fixed."""
    for path in paths:
        os.utime(path, (1.7e9, 1.7e9))


def random_file(folder: Path, size: int, seed: int) -> Path:
    path = folder / "data.bin"
    path.write_bytes(np.random.default_rng([size, seed]).bytes(size))
    fix_times(path)
    return path


def oligos_of(pool: Path) -> list[str]:
    return pool.read_text().splitlines()[1::2]


def design_file(pool: Path) -> Path:
    """One oligo a line."""
    design = pool.with_name("design.txt")
    design.write_text("".join(f"{line}\n" for line in oligos_of(pool)))
    return design


def comes_back(original: Path, reads: Sequence[Path] | Path, jobs: int = 1) -> tuple[bool, float]:
    """Whether `restore`, given the reads alone, writes the original's bytes; and its wall time."""
    return checked_restore(original, reads, jobs)[1:]


def checked_restore(original: Path, reads: Sequence[Path] | Path, jobs: int = 1) -> tuple[RestoreResult, bool, float]:
    """The result of `restore`, and what `comes_back` gives."""
    with scratch() as folder:
        start = time.perf_counter()
        result = dnarchive.restore(reads, folder, jobs=jobs)
        seconds, restored = time.perf_counter() - start, folder / original.name
        if restored.exists() and restored.read_bytes() != original.read_bytes():
            raise AssertionError("restore wrote a file with wrong bytes")
        return result, result.complete and restored.exists(), seconds


def hardest_step(holds: Callable[[int, range, int], bool], fresh: range, allowed: int) -> int:
    """The hardest step, counted from 0, that passes a short search and then all but `allowed` of the `fresh` seeds.

    `holds` takes a step, the seeds, and how many of them may fail. Its last call is the one that confirms the result.
    """
    searched = cache(lambda steps: holds(steps, SEARCH_SEEDS, 0))
    steps = 0
    while not searched(steps):
        steps -= 2
    while searched(steps + 1):
        steps += 1
    while not holds(steps, fresh, allowed):
        steps -= 1
    return steps


@dataclass(frozen=True)
class Usage:
    cpu: float  # seconds, user and system
    wall: float
    megabytes: float  # peak resident memory


def wait_for(process: "subprocess.Popen[bytes]", start: float, may_fail: bool = False) -> Usage:
    """If it `may_fail`, too few reads are no error."""
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in (0, int(may_fail)):
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return Usage(usage.ru_utime + usage.ru_stime, time.perf_counter() - start, usage.ru_maxrss / 1000)


# A process's peak memory starts at its parent's, so a small process stands between.
_LAUNCHER = """import os, sys
_, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)
print("", usage.ru_maxrss / 1000)
sys.exit(os.waitstatus_to_exitcode(status))"""


def timed(*arguments: object, environment: dict[str, str] | None = None) -> Usage:
    """Run a dnarchive command in a process of its own."""
    start, command = time.perf_counter(), [*DNARCHIVE, *map(str, arguments), "--quiet"]
    with tempfile.TemporaryFile() as printed:
        launcher = [sys.executable, "-S", "-c", _LAUNCHER, *command]
        usage = wait_for(subprocess.Popen(launcher, env=os.environ | (environment or {}), stdout=printed), start)
        printed.seek(0)
        return replace(usage, megabytes=float(printed.read().split()[-1]))


def timed_restore(original: Path, reads: Sequence[Path], source: Path | None = None) -> tuple[bool, Usage]:
    """Whether the original's bytes come back, and at what cost. `source` is a folder with another dnarchive to run."""
    with scratch() as folder:
        start, command = time.perf_counter(), [*DNARCHIVE, "restore", *reads, "-o", folder, "--quiet"]
        process = subprocess.Popen(command, cwd=source, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        usage, restored = wait_for(process, start, may_fail=True), folder / original.name
        if restored.exists() and not filecmp.cmp(original, restored, shallow=False):
            raise AssertionError("restore wrote a file with wrong bytes")
        return restored.exists(), usage


def simulated_run(folder: Path, size: int, pool_flags: Sequence[object], channel: Channel) -> tuple[Path, Path]:
    """A random file, and the reads of its pool."""
    original, pool, reads = random_file(folder, size, 0), folder / "pool.fasta", folder / "reads.fastq"
    timed("archive", original, "-o", pool, "--force", *pool_flags)
    timed("simulate", pool, "-o", reads, "--force", *channel_flags(channel), "--seed", 1)
    return original, reads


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
        *["--fixed-depth"] * channel.fixed_depth,
    ]


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Each row is printed as soon as it is measured."""
    print("\n| " + " | ".join(headers) + " |\n|" + "---|" * len(headers), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
