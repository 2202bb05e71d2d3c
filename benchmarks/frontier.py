"""The least depth, the most errors and the most loss that a pool survives.

15,360 random bytes, 150-nt payloads, no primers, both strands, shuffled. The reads are given as FASTA, so the
decoder has no qualities to go by.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import dnarchive
from benchmarks.common import NANOPORE, comes_back, hardest_step, mixed, print_table, random_file, scratch
from dnarchive.lab.channel import Channel
from dnarchive.lab.primers import NO_PRIMERS
from dnarchive.runners.threads import ThreadRunner

SIZE = 15_360
SEEDS, NEEDED = 20, 19
MOST_SECONDS = 60  # a slower restore counts as a failure
FRESH_SEEDS = 1000  # the first seed of the runs that confirm a figure; the search uses those from 0


def by_depth(errors: Channel) -> Callable[[float], Channel]:
    return lambda depth: errors.changed(depth=depth)


def by_errors(total: float) -> Channel:
    return mixed(total).changed(depth=30, fixed_depth=True)


def by_loss(dropout: float) -> Channel:
    return by_errors(0.01).changed(dropout=dropout)


@dataclass(frozen=True)
class Row:
    density: float
    name: str
    channel: Callable[[float], Channel]
    target: float
    start: float  # of the search for the limit
    step: float  # towards harder
    form: str


ROWS = (
    Row(1.0, "1%, Poisson depth", by_depth(mixed(0.01)), 1.5, 1.15, -0.05, "depth {:.3g}"),
    Row(1.5, "1%, Poisson depth", by_depth(mixed(0.01)), 4, 3.1, -0.1, "depth {:.3g}"),
    Row(1.0, "nanopore, Poisson depth", by_depth(NANOPORE), 3, 2.3, -0.1, "depth {:.3g}"),
    Row(0.5, "30 reads of each oligo", by_errors, 0.24, 0.30, 0.01, "{:.0%} errors"),
    Row(1.0, "30 reads of each oligo", by_errors, 0.18, 0.29, 0.01, "{:.0%} errors"),
    Row(1.5, "30 reads of each oligo", by_errors, 0.12, 0.24, 0.01, "{:.0%} errors"),
    Row(0.5, "1%, 30 reads of each survivor", by_loss, 0.68, 0.69, 0.01, "{:.0%} lost"),
    Row(1.0, "1%, 30 reads of each survivor", by_loss, 0.38, 0.41, 0.01, "{:.0%} lost"),
)


def trial(density: float | None, channel: Channel, seed: int) -> tuple[bool, float]:
    """With no density, the default pool, which is told nothing."""
    with scratch() as folder:
        original, pool, fastq, fasta = random_file(folder, SIZE, seed), folder / "pool", folder / "fq", folder / "fa"
        settings = dnarchive.PoolSettings(density=density, primers=NO_PRIMERS)
        dnarchive.archive(original, pool, settings, channel if density else None)
        dnarchive.simulate(pool, fastq, channel, seed=seed)
        fasta.write_text("".join(f">read\n{bases}\n" for bases in fastq.read_text().split("\n")[1::4]))
        return comes_back(original, fasta)


def successes(density: float | None, channel: Channel, seeds: Sequence[int], misses: int) -> tuple[int, float]:
    """The count and the longest restore. Stops at more than `misses` failures."""
    good, longest = 0, 0.0
    for done, (restored, seconds) in enumerate(ThreadRunner().map(partial(trial, density, channel), seeds), 1):
        good, longest = good + (restored and seconds <= MOST_SECONDS), max(longest, seconds)
        if done - good > misses:
            break
    return good, longest


def breaking_point(
    density: float | None,
    channel: Callable[[float], Channel],
    start: float,
    step: float,
    fresh: int = SEEDS,
    allowed: int = SEEDS - NEEDED,
) -> float:
    """The hardest value, in steps from `start`, that passes a short search and then all but `allowed` fresh seeds."""

    def holds(steps: int, seeds: range, misses: int) -> bool:
        return successes(density, channel(round(start + steps * step, 4)), seeds, misses)[0] >= len(seeds) - misses

    steps = hardest_step(holds, range(FRESH_SEEDS, FRESH_SEEDS + fresh), allowed)
    return round(start + steps * step, 4)


def targets(quick: bool) -> None:
    seeds = range(FRESH_SEEDS, FRESH_SEEDS + (2 if quick else SEEDS))

    def rows() -> Iterator[list[object]]:
        for row in ROWS:
            good, longest = successes(row.density, row.channel(row.target), seeds, len(seeds))
            yield [row.density, row.name, row.form.format(row.target), f"{good} of {len(seeds)}", f"{longest:.1f} s"]

    print_table(["Density", "Channel", "Target", "Restored", "Longest restore"], rows())


def limits(quick: bool) -> None:
    def rows() -> Iterator[list[object]]:
        for row in ROWS[:1] if quick else ROWS:
            told = breaking_point(row.density, row.channel, row.start, row.step)
            default = breaking_point(None, row.channel, told, row.step) if row.density == 1 else None
            yield [row.density, row.name, row.form.format(told), row.form.format(default) if default else ""]

    print_table(["Density", "Channel", "Holds up to", "Default pool"], rows())
