"""Restore from the errors of real runs, and from an independent simulator.

The replayed rows need a folder with `replay.py` and its public data. The dt4dds rows need `pip install dt4dds`.
"""

import random
import runpy
import shutil
import subprocess
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import dnarchive
from benchmarks.common import comes_back, design_file, oligos_of, print_table, random_file, scratch
from dnarchive import PoolSettings, make_channel
from dnarchive.lab.channel import Channel
from dnarchive.lab.primers import NO_PRIMERS, Primers
from dnarchive.runners.threads import ThreadRunner

ILLUMINA_PRIMERS = Primers("ATAATTGGCTCCTGCTTGCA", "TTGCACTTTCCGCCTACATT")
_LOADING = threading.Lock()

Sequencer = Callable[[Path, int], Path | list[Path]]  # from a pool and a seed to the reads


@dataclass(frozen=True)
class Run:
    name: str
    size: int
    settings: PoolSettings
    channel: Channel | None  # what `archive` is told
    sequence: Sequencer | None  # None if its tool is missing


def replay(shared: Path, run: str, depth: float, pool: Path, seed: int) -> Path:
    reads = pool.with_name("reads.fastq")
    with _LOADING:
        draw = _replayer(shared, run)
    drawn = draw(oligos_of(pool), depth, random.Random(seed))
    reads.write_text("".join(f"@read{n}\n{read.bases}\n+\n{read.quality}\n" for n, read in enumerate(drawn)))
    return reads


@cache
def _replayer(shared: Path, run: str) -> Callable[..., Any]:
    """The script's own function. Loading a run takes far longer than replaying it."""
    return partial(runpy.run_path(str(shared / "replay.py"))["replay"], clusters_of(shared, run))


@cache
def clusters_of(shared: Path, run: str) -> list[tuple[str, list[Any]]]:
    """Each oligo with its reads, which have `bases` and `quality` on its strand, and tell if they were `reverse`."""
    return list(runpy.run_path(str(shared / "replay.py"))["load_run"](shared / "data" / run))


def dt4dds(program: str, scenario: str, options: str, pool: Path, seed: int) -> Path:
    """It takes no seed: each run draws its own."""
    reads = pool.with_name("reads")
    reads.mkdir()
    subprocess.run([program, scenario, design_file(pool), reads, *options.split()], check=True, capture_output=True)
    return reads


def simulated(channel: Channel, pool: Path, seed: int) -> list[Path]:
    return list(map(Path, dnarchive.simulate(pool, pool.with_name("reads.fastq"), channel, seed=seed).outputs))


def runs(shared: Path | None) -> list[Run]:
    program, photolithography = shutil.which("dt4dds-scenario"), make_channel("photolithography", depth=30)
    bare = partial(PoolSettings, primers=NO_PRIMERS)
    return [
        Run(
            "Replayed nanopore, depth 5", 15_360, bare(length=110, density=1.0), make_channel("nanopore", depth=5),
            partial(replay, shared, "nanopore", 5) if shared else None,
        ),
        Run(
            "Replayed Illumina, depth 3.5", 300_000, PoolSettings(length=160, density=1.4, primers=ILLUMINA_PRIMERS),
            make_channel("illumina", depth=3.5), partial(replay, shared, "illumina", 3.5) if shared else None,
        ),
        Run(
            "dt4dds best case, depth 10", 19_000, bare(length=126, density=1.5), make_channel("illumina", depth=10),
            partial(dt4dds, program, "best-case", "-c 10 -a 0 -s 10") if program else None,
        ),
        Run(
            "dt4dds worst case, depth 100", 19_000, bare(length=117, density=1.0), make_channel("array", depth=100),
            partial(dt4dds, program, "worst-case", "") if program else None,
        ),
        Run(
            "Photolithography preset, depth 30", 19_000, PoolSettings(density=0.8), photolithography,
            partial(simulated, photolithography),
        ),
    ]  # fmt: skip


def trial(run: Run, seed: int) -> tuple[bool, float]:
    assert run.sequence
    with scratch() as folder:
        original, pool = random_file(folder, run.size, seed), folder / "pool.fasta"
        dnarchive.archive(original, pool, run.settings, run.channel)
        return comes_back(original, run.sequence(pool, seed))


def successes(run: Run, seeds: range) -> tuple[str, str]:
    """In words, with the longest restore."""
    restored, seconds = zip(*ThreadRunner().map(partial(trial, run), seeds), strict=True)
    return f"{sum(restored)} of {len(seeds)}", f"{max(seconds):.1f} s"


def main(quick: bool, shared: Path | None) -> None:
    seeds = range(100, 102 if quick else 110)

    def rows() -> Iterator[list[object]]:
        for run in runs(shared):
            if run.sequence is None:
                yield [run.name, "skipped: needs --shared, or dt4dds-scenario on PATH", ""]
                continue
            yield [run.name, *successes(run, seeds)]

    print_table(["Reads", "Restored", "Longest restore"], rows())
