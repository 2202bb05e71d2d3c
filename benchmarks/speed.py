"""CPU time of whole commands, against one bare pass of Biopython's FASTQ parser over the same file."""

import time
from collections.abc import Iterator
from pathlib import Path

from Bio.SeqIO.QualityIO import FastqGeneralIterator

from benchmarks.common import NANOPORE, Usage, channel_flags, mixed, print_table, random_file, scratch, timed

REPEATS = 3  # the quickest counts, for the baseline too
WITHOUT_AVX512 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi2"}


def baseline(reads: Path) -> tuple[float, int]:
    start = time.process_time()
    with reads.open() as file:
        count = sum(1 for _ in FastqGeneralIterator(file))
    return time.process_time() - start, count


def quickest(*arguments: object, repeats: int = REPEATS, environment: dict[str, str] | None = None) -> Usage:
    runs = [timed(*arguments, "--force", environment=environment) for _ in range(repeats)]
    return Usage(min(run.cpu for run in runs), min(run.wall for run in runs), max(run.megabytes for run in runs))


def restore(original: Path, reads: Path, *options: object, environment: dict[str, str] | None = None) -> Usage:
    with scratch() as folder:
        usage = quickest("restore", reads, "-o", folder, *options, repeats=2, environment=environment)
        if (folder / original.name).read_bytes() != original.read_bytes():
            raise AssertionError("restore wrote a file with wrong bytes")
    return usage


def measure(folder: Path, size: int, quick: bool) -> Iterator[list[object]]:
    pool, reads = folder / "pool.fasta", folder / "reads.fastq"
    start_up = quickest("archive", random_file(folder, 20_000, 0), "-o", pool, "--density", 1.0)
    original = random_file(folder, size, 0)
    archive = quickest("archive", original, "-o", pool, "--density", 1.0)
    rate = (size - 20_000) / 1e6 / (archive.cpu - start_up.cpu)
    yield ["archive", f"{archive.cpu:.2f}", "", f"{rate:.1f} MB per CPU second after {start_up.cpu:.2f} s of start-up"]

    for name, channel in ("1%, depth 10", mixed(0.01)), ("nanopore, depth 5", NANOPORE.changed(depth=5)):
        simulate = quickest("simulate", pool, "-o", reads, *channel_flags(channel), "--seed", 1, repeats=2)
        seconds, count = min(baseline(reads) for _ in range(REPEATS))
        both = restore(original, reads)
        for job, cpu in ("simulate", simulate.cpu), ("restore", both.cpu):
            yield [f"{job}, {name}", f"{cpu:.2f}", f"{cpu / seconds:.1f}", f"{count / cpu:,.0f} reads per CPU second"]
        one = restore(original, reads, "--jobs", 1)
        speed_up = (
            f"{one.wall:.1f} s of wall time; {both.wall:.1f} s on all cores, {one.wall / both.wall:.2f} × as fast"
        )
        yield ["the same on one core", f"{one.cpu:.2f}", f"{one.cpu / seconds:.1f}", speed_up]
        if not quick:
            plain = restore(original, reads, environment=WITHOUT_AVX512)
            yield ["the same with AVX2 only", f"{plain.cpu:.2f}", f"{plain.cpu / seconds:.1f}", "the same files"]


def main(quick: bool) -> None:
    with scratch() as folder:
        print_table(
            ["Job", "CPU seconds", "× baseline", "Rate"], measure(folder, 1_000_000 if quick else 4_000_000, quick)
        )
