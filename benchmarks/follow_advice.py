"""Follow the advice of a restore that fails: where it says that so many more reads would do, give it that many.

Each cause makes runs of one library fail, at random depths and pool sizes. The replayed rows need `--shared`.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import count, islice
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

import dnarchive
from benchmarks.common import checked_restore, mixed, oligos_of, print_table, random_file, scratch
from benchmarks.real_runs import ILLUMINA_PRIMERS, replay
from dnarchive import PoolSettings, make_channel
from dnarchive.lab.channel import Channel
from dnarchive.lab.primers import NO_PRIMERS

FIRST_SEED, FAILURES, QUICK_FAILURES = 20_000, 10, 2  # for each cause
SIZES = 5000, 25_000  # bytes
MOST_READS = 1_500_000  # advice for more counts as false
ADAPTER_DIMER = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCACATCACGATATCTCGTATGCCGTCTTCTGCTTGAAAAA".ljust(150, "G")
BARE = PoolSettings(primers=NO_PRIMERS)

Read = tuple[str, str]  # bases and qualities
Fault = Callable[[list[Read]], list[Read]]


@dataclass(frozen=True)
class Cause:
    name: str
    channel: Channel | str  # or the name of a real run
    depths: tuple[float, float]  # between which it mostly fails
    settings: PoolSettings = field(default_factory=PoolSettings)
    fault: Fault | None = None


def overwritten(start: int, letters: str, reads: list[Read]) -> list[Read]:
    """An N gets Phred 2, as on Illumina."""

    def put(text: str, over: str) -> str:
        return (text[:start] + over + text[start + len(over) :])[: len(text)]

    return [(put(bases, letters), put(marks, "#" * letters.count("N"))) for bases, marks in reads]


def cut_to(part: slice, reads: list[Read]) -> list[Read]:
    return [(bases[part], marks[part]) for bases, marks in reads]


def flooded(reads: list[Read]) -> list[Read]:
    return [one for read in reads for one in (read, *2 * [(ADAPTER_DIMER, "F" * 150)])]


def filtered(reads: list[Read]) -> list[Read]:
    return [read for read in reads if len(read[0]) >= 200]


def causes() -> list[Cause]:
    illumina, nanopore = make_channel("illumina"), make_channel("nanopore")
    plain = mixed(0.003)
    return [
        Cause("Too few reads: `illumina`", illumina, (0.15, 1.3)),
        Cause("Too few reads: `nanopore`", nanopore, (0.6, 2.6)),
        Cause("Too few reads: `array`", make_channel("array"), (0.4, 2.8)),
        Cause("Too few reads: `photolithography`", make_channel("photolithography"), (2, 6)),
        Cause("A dense pool, 1.5", illumina, (0.5, 3.5), PoolSettings(density=1.5)),
        Cause("15% errors", mixed(0.15), (2, 5)),
        Cause("Uneven coverage, spread 1.0", illumina.changed(spread=1.0), (0.4, 2)),
        Cause("Uneven coverage, spread 1.5", illumina.changed(spread=1.5), (0.6, 4)),
        Cause("Uneven coverage, spread 1.3, `nanopore`", nanopore.changed(spread=1.3), (1.5, 5)),
        Cause("25% of the oligos lost", illumina.changed(dropout=0.25), (0.4, 2)),
        Cause("45% of the oligos lost", illumina.changed(dropout=0.45), (1, 12)),
        Cause("Two copies, electrochemical", make_channel(synthesis="electrochemical", copies=2), (1, 8)),
        Cause("Broken strands: `decay`", make_channel("decay"), (2.5, 6.5)),
        Cause("A break every 100 nt, `nanopore`", nanopore.changed(breakage=0.01), (3, 8)),
        Cause("Tagmented", make_channel("illumina", library="tagmentation"), (2, 6)),
        Cause("80% foreign reads", illumina.changed(foreign=0.8), (0.3, 1.3)),
        Cause("Two thirds adapter dimers", plain, (0.3, 1.05), fault=flooded),
        Cause("Reads of 120 nt", plain, (0.6, 3), fault=partial(cut_to, slice(120))),
        Cause("4 dark cycles", plain, (0.4, 1.3), BARE, partial(overwritten, 40, "GGGG")),
        Cause("20 dead cycles, on both strands", plain, (1, 3.2), BARE, partial(overwritten, 90, "N" * 20)),
        Cause("Reads that stop 7 nt short", plain, (0.5, 2), BARE, partial(cut_to, slice(143))),
        Cause(
            "A break every 60 nt, and no read under 200 nt", nanopore.changed(breakage=1 / 60), (15, 45), fault=filtered
        ),
        Cause("Replayed Illumina", "illumina", (0.3, 1.3), PoolSettings(primers=ILLUMINA_PRIMERS)),
        Cause("Replayed nanopore", "nanopore", (0.8, 2.6), PoolSettings(length=110, primers=NO_PRIMERS)),
        Cause("Replayed electrochemical", "electrochemical", (0.4, 1.8), PoolSettings(length=88)),
    ]


def sequence(cause: Cause, pool: Path, depth: float, seed: int, shared: Path | None) -> list[Path]:
    """The seed fixes the library: which oligos it has lost, and how common the others are."""
    if isinstance(cause.channel, str):
        assert shared
        return [replay(shared, cause.channel, depth, pool, seed)]
    made = dnarchive.simulate(
        pool, pool.with_name("reads.fastq"), cause.channel.changed(depth=depth), seed=seed, force=True
    )
    paths = list(map(Path, made.outputs))
    if cause.fault:
        lines = paths[0].read_text().splitlines()
        reads = cause.fault(list(zip(lines[1::4], lines[3::4], strict=True)))
        paths[0].write_text("".join(f"@read{n}\n{bases}\n+\n{marks}\n" for n, (bases, marks) in enumerate(reads)))
    return paths


class Trial(NamedTuple):
    growth: float | None  # times the reads, that the advice comes to; None if it names no number
    restores: bool


def trials(cause: Cause, first_seed: int, shared: Path | None) -> Iterator[Trial]:
    """One for each run that fails."""
    for seed in count(first_seed):
        rng = np.random.default_rng(seed)
        size, depth = (float(np.exp(rng.uniform(*np.log(ends)))) for ends in (SIZES, cause.depths))
        with scratch() as folder:
            original, pool = random_file(folder, round(size), seed), folder / "pool.fasta"
            dnarchive.archive(original, pool, cause.settings)
            result, is_back, _ = checked_restore(original, sequence(cause, pool, depth, seed, shared))
            if is_back:
                continue
            if not (numbers := re.findall(r"bout ([\d,]+) (?:more reads would do|reads to get those)", result.message)):
                yield Trial(None, False)
                continue
            growth = 1 + int(numbers[-1].replace(",", "")) / result.reads
            is_feasible = growth * depth * len(oligos_of(pool)) <= MOST_READS
            more = sequence(cause, pool, growth * depth, seed, shared) if is_feasible else None
            yield Trial(growth, bool(more and checked_restore(original, more)[1]))


def summary(name: str, done: list[Trial]) -> list[object]:
    growths = [trial.growth for trial in done if trial.growth]
    restored = f"{sum(trial.restores for trial in done)} of {len(growths)}" if growths else ""
    return [name, len(done), restored, f"{median(growths):.1f} ×" if growths else ""]


def main(quick: bool, shared: Path | None) -> None:
    def rows() -> Iterator[list[object]]:
        everything: list[Trial] = []
        for number, cause in enumerate(causes()):
            if shared or not isinstance(cause.channel, str):
                failures = trials(cause, FIRST_SEED + 100 * number, shared)
                done = list(islice(failures, QUICK_FAILURES if quick else FAILURES))
                everything += done
                yield summary(cause.name, done)
        yield summary("All", everything)

    print_table(("Cause", "Failed runs", "Restored, where a number is named", "Reads advised, median"), rows())
