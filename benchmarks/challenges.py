"""The two challenges of Gimpel et al. at their full size.

They need the simulator of github.com/fml-ethz/dt4dds-challenges, which takes up to half an hour and 15 GB of disk.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.common import print_table, random_file, scratch, timed, timed_restore
from benchmarks.fragment_runs import challenge_reads

POOLS = {
    "photolithography": ("--length", 80, "--primers", "none", "--channel", "photolithography", "--depth", 50),
    "decay": ("--channel", "decay"),
}
RUNS = ("photolithography", 10, 1.3), ("decay", 10, 1.4)  # each with the archive's size in MB, and its density


def measure(program: Path, name: str, size: int, density: float) -> Sequence[str]:
    with scratch() as folder:
        original, pool = random_file(folder, size, 0), folder / "pool.fasta"
        timed("archive", original, "-o", pool, *POOLS[name], "--density", density)
        restored, usage = timed_restore(original, challenge_reads(program, pool, 1, name))
    return "yes" if restored else "no", f"{usage.cpu:.0f} s", f"{usage.wall:.0f} s", f"{usage.megabytes / 1000:.1f} GB"


def main(quick: bool, program: Path | None) -> None:
    def rows() -> Iterator[list[object]]:
        for name, megabytes, density in RUNS:
            size = megabytes * (20_000 if quick else 1_000_000)
            figures = measure(program, name, size, density) if program else ("skipped: needs --challenge", "", "", "")
            yield [name, f"{size / 1e6:g} MB", density, *figures]

    print_table(["Challenge", "Archive", "Density", "Restored", "CPU", "Wall time", "Peak memory"], rows())
