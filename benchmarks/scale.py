"""How the time and memory of a restore grow with the archive, and a large round trip through pipes."""

import filecmp
import subprocess
import time
from collections.abc import Iterator

from benchmarks.common import (
    DNARCHIVE,
    NANOPORE,
    Usage,
    channel_flags,
    mixed,
    print_table,
    random_file,
    scratch,
    timed,
    wait_for,
)
from dnarchive.lab.channel import Channel

CHANNELS = {"1%, depth 4": mixed(0.01).changed(depth=4), "nanopore, depth 5": NANOPORE.changed(depth=5)}


def restore_usage(size: int, channel: Channel) -> Usage:
    with scratch() as folder:
        original, pool, reads = random_file(folder, size, 0), folder / "pool.fasta", folder / "reads.fastq"
        timed("archive", original, "-o", pool)
        timed("simulate", pool, "-o", reads, *channel_flags(channel), "--seed", 1)
        usage = timed("restore", reads, "-o", folder / "out")
        if not filecmp.cmp(original, folder / "out" / original.name, shallow=False):
            raise AssertionError("restore wrote a file with wrong bytes")
    return usage


def growth(quick: bool) -> None:
    sizes = (200_000, 2_000_000) if quick else (2_000_000, 20_000_000)

    def rows() -> Iterator[list[object]]:
        for name, channel in CHANNELS.items():
            small, large = (restore_usage(size, channel) for size in sizes)
            yield [
                name,
                f"{small.cpu:.1f} s",
                f"{large.cpu:.1f} s",
                f"{large.cpu / small.cpu:.1f}",
                f"{large.megabytes:,.0f} MB",
            ]

    print_table(["Channel", *(f"CPU, {size / 1e6:g} MB" for size in sizes), "Ratio", "Peak memory"], rows())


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
