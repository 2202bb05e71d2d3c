"""How the time and memory of a restore grow with the archive, and a large round trip through pipes."""

import filecmp
import subprocess
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import (
    DNARCHIVE,
    NANOPORE,
    WARM_UP_BYTES,
    Usage,
    channel_flags,
    mixed,
    print_table,
    random_file,
    scratch,
    simulated_run,
    timed_restore,
    wait_for,
)
from dnarchive.lab.channel import Channel

CHANNELS = {"1%, depth 4": mixed(0.01).changed(depth=4), "nanopore, depth 5": NANOPORE.changed(depth=5)}


class Job(NamedTuple):
    name: str
    channel: Channel
    sizes: tuple[int, ...]  # in MB
    pool_flags: Sequence[object] = ()
    flat_qualities: bool = False


JOBS = (
    Job("1%, depth 4", CHANNELS["1%, depth 4"], (2, 20)),
    Job(
        "The same with flat qualities, and `--density 1.0 --channel illumina --depth 4`",
        CHANNELS["1%, depth 4"],
        (20,),
        ("--density", 1.0, "--channel", "illumina", "--depth", 4),
        flat_qualities=True,
    ),
    Job("nanopore, depth 5", CHANNELS["nanopore, depth 5"], (2, 20, 100)),
)


def flattened(reads: Path) -> Path:
    flat = reads.with_name("flat.fastq")
    with reads.open("rb") as lines, flat.open("wb") as out:
        for title, bases, plus, _ in zip(*[lines] * 4, strict=True):
            out.write(title + bases + plus + b"I" * (len(bases) - 1) + b"\n")
    reads.unlink()
    return flat


def restore_usage(size: int, job: Job) -> Usage:
    with scratch() as folder:
        original, reads = simulated_run(folder, size, job.pool_flags, job.channel)
        restored, usage = timed_restore(original, [flattened(reads) if job.flat_qualities else reads])
    if not restored:
        raise AssertionError(f"restore failed: {job.name}")
    return usage


def growth(quick: bool) -> None:
    def rows() -> Iterator[list[object]]:
        for job in JOBS:
            restore_usage(WARM_UP_BYTES, job)
            for size in job.sizes:
                size *= 100_000 if quick else 1_000_000
                usage = restore_usage(size, job)
                figures = f"{usage.cpu:.1f} s", f"{usage.cpu / size * 1e6:.2f} s", f"{usage.megabytes / 1000:.2f} GB"
                yield [job.name, f"{size / 1e6:g} MB", *figures]

    print_table(["Reads", "Archive", "CPU", "For each MB", "Peak memory"], rows())


def pipes(quick: bool) -> None:
    size = 5_000_000 if quick else 200_000_000
    with scratch() as folder:
        original, start = random_file(folder, size, 0), time.perf_counter()
        steps = {
            "archive": [original, "-o", "-"],
            "simulate": ["-", "-o", "-", *channel_flags(CHANNELS["1%, depth 4"]), "--seed", 1],
            "restore": ["-", "-o", folder / "out"],
        }
        processes: list[subprocess.Popen[bytes]] = []
        for name, arguments in steps.items():
            command, source = (
                [*DNARCHIVE, name, *map(str, arguments), "--quiet"],
                processes[-1].stdout if processes else None,
            )
            processes.append(subprocess.Popen(command, stdin=source, stdout=subprocess.PIPE))
            if source:
                source.close()
        usages = [wait_for(process, start) for process in processes]
        if not filecmp.cmp(original, folder / "out" / original.name, shallow=False):
            raise AssertionError("restore wrote a file with wrong bytes")
    rows = [
        [name, f"{u.cpu:.0f} s", f"{u.wall:.0f} s", f"{u.megabytes:,.0f} MB"]
        for name, u in zip(steps, usages, strict=True)
    ]
    print_table([f"{size / 1e6:g} MB through pipes", "CPU", "Ends after", "Peak memory"], rows)
