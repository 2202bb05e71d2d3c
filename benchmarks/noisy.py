"""What very noisy reads cost beside the last release, and what a restore costs that fails."""

import subprocess
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks.common import NANOPORE, WARM_UP_BYTES, Usage, print_table, scratch, simulated_run, timed_restore
from dnarchive.lab.channel import Channel, make_channel

RELEASE = "42fb608"
HARSH = make_channel(substitution=0.06, insertion=0.06, deletion=0.06, depth=10, fixed_depth=True)
BARE = "--primers", "none"
FEWER = 0.95  # reads in each step towards a failure
SHARES = 0.8, 0.5  # of the reads that just fail


def released_source(folder: Path) -> Path | None:
    """None unless this is a git clone with its history."""
    tar = folder / "release.tar"
    if subprocess.run(["git", "archive", "-o", tar, RELEASE], cwd=Path(__file__).parents[1], check=False).returncode:
        return None
    subprocess.run(["tar", "xf", tar], cwd=folder, check=True)
    return folder


def against_release(quick: bool) -> None:
    with scratch() as folder, scratch() as old:
        release = released_source(old)
        for size in WARM_UP_BYTES // 2, WARM_UP_BYTES if quick else 1_000_000:
            original, reads = simulated_run(folder, size, BARE, HARSH)
            runs = [timed_restore(original, [reads], source) for source in (None, *filter(None, [release]))]
    if not all(restored for restored, _ in runs):
        raise AssertionError("restore failed")
    now, *before = (usage.cpu for _, usage in runs)
    beside = [f"{before[0]:.1f} s", f"{now / before[0]:.2f}"] if before else ["skipped: needs the git history", ""]
    headers = [f"{size / 1e6:g} MB, no primers", "CPU", f"At {RELEASE}", "Ratio"]
    print_table(headers, [["6% of each error, 10 reads an oligo", f"{now:.1f} s", *beside]])


def failure_cells(restore_at: Callable[[float], tuple[bool, Usage]], depth: float) -> list[str]:
    """From a `depth` that restores, down to the first that does not, and beyond."""
    restored, success = restore_at(depth)
    if not restored:
        raise AssertionError(f"restore failed at depth {depth}")
    while (run := restore_at(depth * FEWER))[0]:
        depth, success = depth * FEWER, run[1]
    failures = [run[1], *(restore_at(depth * FEWER * share)[1] for share in SHARES)]
    return [f"{depth:.2f}", f"{success.cpu:.0f} s", *(f"{one.cpu / success.cpu:.1f} ×" for one in failures)]


def failures(quick: bool) -> None:
    size = 100_000 if quick else 1_000_000

    def restore_at(flags: tuple[str, ...], channel: Channel, depth: float) -> tuple[bool, Usage]:
        with scratch() as folder:
            original, reads = simulated_run(folder, size, flags, channel.changed(depth=depth, fixed_depth=False))
            return timed_restore(original, [reads])

    def rows() -> Iterator[list[str]]:
        for name, flags, channel, depth in ("nanopore", (), NANOPORE, 2.4), ("6% of each error", BARE, HARSH, 4.4):
            yield [name, *failure_cells(partial(restore_at, flags, channel), depth)]

    fewer = (f"{1 - FEWER * share:.0%} fewer" for share in SHARES)
    print_table([f"{size / 1e6:g} MB", "Least depth", "CPU there", f"With {1 - FEWER:.0%} fewer reads", *fewer], rows())
