"""Collections: fetching one file by PCR, and what many archives cost beside one."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import dnarchive
from benchmarks.common import NANOPORE, Usage, fix_times, mixed, oligos_of, print_table, scratch, timed
from benchmarks.real_runs import replay
from dnarchive import Channel, PoolSettings, make_channel
from dnarchive.jobs.find import Match

Picker = Callable[[Path, Match, int], list[Path]]  # the reads of a pool after PCR for a file, from a seed

FIRST_SEED = 900
PICKED_DEPTH, CARRIED_DEPTH = 10, 0.02


def main(quick: bool, shared: Path | None) -> None:
    print_table(["Reads after PCR", "Restored"], _fetches(5 if quick else 20, shared))
    runs = {"1%, depth 8": mixed(0.01).changed(depth=8), "nanopore, depth 5": NANOPORE.changed(depth=5)}
    cases = [(100, 8000, "10kB")] + [(200, 100_000, "120kB")] * (not quick)
    rows = (row for case in cases for row in _costs(*case, runs))
    print_table(["Files", "Command", "CPU", "Wall time", "Peak memory"], rows)


def _random_files(folder: Path, count: int, size: int) -> Path:
    (files := folder / "files").mkdir()
    for number in range(count):
        (files / f"{number:03}.bin").write_bytes(np.random.default_rng([FIRST_SEED, number]).bytes(size))
    fix_times(files, *files.iterdir())
    return files


def _fetches(trials: int, shared: Path | None) -> Iterator[list[object]]:
    """The real run's oligos have 140 nt, so its pool has shorter payloads."""
    cases: list[tuple[str, int, Picker]] = [
        ("`nanopore`, depth 10", 150, partial(_simulated, PICKED_DEPTH)),
        ("`nanopore`, as many as `find` says", 150, partial(_simulated, None)),
    ]
    cases += [("Replayed nanopore, depth 10, 100 nt", 100, partial(_replayed, shared))] if shared else []
    for name, length, pick in cases:
        with scratch() as folder:
            files, pool, catalogue = _random_files(folder, 100, 8000), folder / "pool.fasta", folder / "tube.json"
            dnarchive.archive(files, pool, PoolSettings(length=length), catalogue=catalogue, split="10kB")
            matches, restored = dnarchive.find("*", catalogue).matches[:: 100 // trials], 0
            for seed, match in enumerate(matches, FIRST_SEED):
                out = folder / "out"
                if dnarchive.restore(pick(pool, match, seed), out, catalogue=catalogue, only=match.name).complete:
                    assert (out / match.name).read_bytes() == (folder / match.name).read_bytes()
                    restored += 1
            yield [name, f"{restored} of {len(matches)}"]


def _simulated(depth: float | None, pool: Path, match: Match, seed: int) -> list[Path]:
    channel, reads = make_channel("nanopore", depth=depth or match.forecasts[0].depth), pool.with_name("reads.fastq")
    carried = CARRIED_DEPTH / PICKED_DEPTH
    dnarchive.simulate(pool, reads, channel, seed=seed, select=match.primers, carry_over=carried, force=True)
    return [reads]


def _replayed(shared: Path, pool: Path, match: Match, seed: int) -> list[Path]:
    oligos, reads = oligos_of(pool), []
    for is_picked, depth in (True, PICKED_DEPTH), (False, CARRIED_DEPTH):
        own = (oligo for oligo in oligos if oligo.startswith(match.primers.forward) == is_picked)
        (part := pool.with_name(f"{is_picked}") / pool.name).parent.mkdir(exist_ok=True)
        part.write_text("".join(f">oligo\n{oligo}\n" for oligo in own))
        reads.append(replay(shared, "nanopore-qualities", depth, part, seed))
    return reads


def _costs(count: int, size: int, split: str, runs: dict[str, Channel]) -> Iterator[list[object]]:
    """Each cell has the split pool's figure, and its ratio to that of one archive of the same files."""

    def row(command: str, one: Usage, many: Usage) -> list[object]:
        cells = ((many.cpu, one.cpu, "s"), (many.wall, one.wall, "s"), (many.megabytes, one.megabytes, "MB"))
        return [
            f"{count} of {size // 1000} kB",
            command,
            *(f"{a:.{unit == 's':d}f} {unit}, {a / b:.1f} ×" for a, b, unit in cells),
        ]

    def best(*arguments: object) -> Usage:
        """The first of two runs may have to compile."""
        return min((timed(*arguments, "--force") for _ in range(2)), key=lambda usage: usage.cpu)

    with scratch() as folder:
        files, pools = _random_files(folder, count, size), (folder / "one.fasta", folder / "many.fasta")
        yield row(
            "`archive`",
            best("archive", files, "-o", pools[0]),
            best("archive", files, "-o", pools[1], "--split", split),
        )
        for name, channel in runs.items():
            usages = []
            for pool in pools:
                dnarchive.simulate(pool, folder / "reads.fastq", channel, seed=FIRST_SEED, force=True)
                usages.append(best("restore", folder / "reads.fastq", "-o", out := folder / pool.stem))
                assert all((out / "files" / file.name).read_bytes() == file.read_bytes() for file in files.iterdir())
            yield row(f"`restore`: {name}", *usages)
