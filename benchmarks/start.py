"""What a small job costs beside the last release: with nothing compiled yet, and with everything."""

import os
import statistics
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import DNARCHIVE, Usage, print_table, random_file, scratch, timed, wait_for
from benchmarks.noisy import RELEASE, released_source

WARM_RUNS = 9


def run(source: Path, arguments: list[object], cache: Path, bytecode: Path) -> Usage:
    """Python's bytecode is kept, as it is after `pip install`."""
    variables = {"NUMBA_CACHE_DIR": str(cache), "PYTHONPYCACHEPREFIX": str(bytecode), "PYTHONDONTWRITEBYTECODE": ""}
    start, command = time.perf_counter(), [*DNARCHIVE, *map(str, arguments), "--force"]
    return wait_for(subprocess.Popen(command, cwd=source, env=os.environ | variables, stderr=subprocess.DEVNULL), start)


def restore_arguments(folder: Path, size: int, channel: str) -> list[object]:
    pool, reads = folder / "pool.fasta", folder / f"{channel}-{size}.fastq"
    timed("archive", random_file(folder, size, 0), "-o", pool, "--force")
    timed("simulate", pool, "-o", reads, "--channel", channel, "--seed", 1)
    return ["restore", reads, "-o", folder / "restored"]


def rows(folder: Path, sources: list[Path], cold_runs: int) -> Iterator[list[str]]:
    """The sources take turns, and the median counts."""

    def row(name: str, seconds: list[list[float]]) -> list[str]:
        now, *before = map(statistics.median, zip(*seconds, strict=True))
        return [name, f"{now:.2f}", *([f"{before[0]:.2f}", f"{now / before[0]:.2f}"] if before else ["no history", ""])]

    def each(arguments: list[object], cache: int) -> list[Usage]:
        return [run(one, arguments, folder / f"cache-{cache}-{one.name}", folder / "bytecode") for one in sources]

    first = restore_arguments(folder, 20_000, "nanopore")
    walls = [[usage.wall for usage in each(first, cache)] for cache in range(cold_runs)]
    yield row("First `restore`, 20 kB, nanopore: wall time", walls)
    jobs = {f"`restore`, 15 kB, {name}": restore_arguments(folder, 15_000, name) for name in ("nanopore", "illumina")}
    jobs["`archive`, 15 kB"] = ["archive", random_file(folder, 15_000, 0), "-o", folder / "pool.fasta"]
    for name, arguments in jobs.items():
        each(arguments, 0)
        yield row(f"{name}: CPU time", [[usage.cpu for usage in each(arguments, 0)] for _ in range(WARM_RUNS)])


def main(quick: bool) -> None:
    with scratch() as folder, scratch() as old:
        sources = [Path(__file__).parents[1], *filter(None, [released_source(old)])]
        print_table(["Job", "Seconds", f"At {RELEASE}", "Ratio"], rows(folder, sources, 1 if quick else 3))
