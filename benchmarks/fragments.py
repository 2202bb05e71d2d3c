"""Restore from broken DNA: at the targets and at the limits, beside the most that the reads could give.

The challenge rows need the simulator of github.com/fml-ethz/dt4dds-challenges, and the kits' a folder with
`hard_runs.py`. A restore stops once the files verify, so more oligos may be there to find than it shows.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import mean
from typing import NamedTuple

import dnarchive
from benchmarks.common import checked_restore, hardest_step, oligos_of, print_table, random_file, scratch
from benchmarks.fragment_bound import METHOD, OVERLAPS, covered_shares
from benchmarks.fragment_runs import DECAY, Row, Run, challenge_rows, challenge_run, default_pool_rows
from dnarchive.runners.threads import ThreadRunner

SEEDS, NEEDED = 10, 9
FRESH_SEEDS = 1000  # the first seed of the runs that are reported; the search uses those from 0
LARGE_SIZE, LARGE_DENSITY = 1_000_000, 1.5
QUICK_LARGE_SIZE = 100_000
HEADERS = ["Restored", "Oligos needed", "Found", f"Bound, overlaps of {OVERLAPS[0]}", "Bound, touching"]
CHALLENGE_HEADERS = ["Foreign reads", "Substitutions"]


class Trial(NamedTuple):
    restored: bool
    needed: float  # shares of the oligos
    found: float
    bounds: tuple[float, ...]
    foreign: float  # the share of the reads
    substitution: float | None  # as reported; None if no archive was found
    seconds: float
    cpu: float  # of the whole process, so only of use for a trial that runs alone


def trial(run: Run, seed: int) -> Trial:
    with scratch() as folder:
        original, pool = random_file(folder, run.size, seed), folder / "pool.fasta"
        written = dnarchive.archive(original, pool, run.settings, run.channel)
        reads, start = run.sequence(pool, seed), time.process_time()
        result, restored, seconds = checked_restore(original, reads)
        cpu, oligos = time.process_time() - start, written.data_oligos + written.parity_oligos
        primer = len(run.settings.primers.forward)
        bounds = covered_shares([oligo[primer : primer + written.length] for oligo in oligos_of(pool)], reads)
    archive = result.archives[0] if result.archives else None
    found, substitution = (archive.oligos_found / oligos, archive.errors.substitution) if archive else (0.0, None)
    foreign = result.foreign_reads / result.reads
    return Trial(restored, written.data_oligos / oligos, found, bounds, foreign, substitution, seconds, cpu)


def trials(run: Run, seeds: Sequence[int], misses: int) -> list[Trial]:
    """Stops at more than `misses` failures."""
    done: list[Trial] = []
    for one in ThreadRunner().map(partial(trial, run), seeds):
        done.append(one)
        if sum(not one.restored for one in done) > misses:
            break
    return done


def cells(done: Sequence[Trial]) -> list[str]:
    """Under HEADERS. The shares are means over the seeds."""
    shares = zip(*((one.needed, one.found, *one.bounds) for one in done), strict=True)
    return [f"{sum(one.restored for one in done)} of {len(done)}", *(f"{mean(share):.1%}" for share in shares)]


def challenge_cells(done: Sequence[Trial]) -> list[str]:
    rates = [one.substitution for one in done if one.substitution is not None]
    return [f"{mean(one.foreign for one in done):.1%}", f"{mean(rates):.2%}" if rates else ""]


def breaking_point(
    run: Callable[[float], Run], start: float, step: float, fresh: range, allowed: int
) -> tuple[float, list[Trial]]:
    """The hardest value that holds, and its trials on the fresh seeds."""
    last: list[Trial] = []

    def holds(steps: int, seeds: range, misses: int) -> bool:
        try:
            last[:] = trials(run(round(start + steps * step, 4)), seeds, misses)
        except dnarchive.DnarchiveError:
            if steps <= 0:
                raise
            return False  # no such pool or channel can be made
        return sum(one.restored for one in last) >= len(seeds) - misses

    return round(start + hardest_step(holds, fresh, allowed) * step, 4), last


def print_rows(
    rows: Sequence[Row], setting: str, measure: Callable[[Row, Callable[[float], Run]], tuple[float, list[Trial]]]
) -> None:
    headers = ["Pool", "Reads", setting, *HEADERS, *CHALLENGE_HEADERS, "Longest restore"]

    def lines() -> Iterator[list[str]]:
        for row in rows:
            if row.run is None:
                yield [row.pool, row.reads, f"skipped: needs {row.needs}", *[""] * (len(headers) - 3)]
                continue
            value, done = measure(row, row.run)
            reported = challenge_cells(done) if row.reads == "Challenge" else ["", ""]
            longest = f"{max(one.seconds for one in done):.1f} s"
            yield [row.pool, row.reads, row.form.format(value), *cells(done), *reported, longest]

    print_table(headers, lines())


def targets(quick: bool, shared: Path | None, challenge: Path | None) -> None:
    seeds = range(FRESH_SEEDS, FRESH_SEEDS + (1 if quick else SEEDS))

    def at_target(row: Row, run: Callable[[float], Run]) -> tuple[float, list[Trial]]:
        assert row.target is not None
        return row.target, trials(run(row.target), seeds, len(seeds))

    rows = [row for row in challenge_rows(challenge) + default_pool_rows(shared) if row.target is not None]
    print_rows(rows, "Target", at_target)
    print_large(QUICK_LARGE_SIZE if quick else LARGE_SIZE, challenge)
    print(f"\n{METHOD}")


def print_large(size: int, challenge: Path | None) -> None:
    headers = ["Challenge, 150 nt, `--channel decay`", *HEADERS, *CHALLENGE_HEADERS, "CPU seconds"]
    figures = ["skipped: needs --challenge", *[""] * (len(headers) - 2)]
    if challenge:
        one = trial(challenge_run(challenge, 150, False, DECAY, LARGE_DENSITY, size), FRESH_SEEDS)
        figures = [*cells([one]), *challenge_cells([one]), f"{one.cpu:.1f}"]
    print_table(headers, [[f"{size / 1e6:g} MB, density {LARGE_DENSITY}", *figures]])


def limits(quick: bool, shared: Path | None, challenge: Path | None) -> None:
    """The quick form takes the last row alone, and fewer seeds."""
    fresh, allowed = range(FRESH_SEEDS, FRESH_SEEDS + (2 if quick else SEEDS)), 0 if quick else SEEDS - NEEDED
    rows = challenge_rows(challenge) + default_pool_rows(shared)

    def at_limit(row: Row, run: Callable[[float], Run]) -> tuple[float, list[Trial]]:
        return breaking_point(run, row.start, row.step, fresh, allowed)

    print_rows(rows[-1:] if quick else rows, "Holds up to", at_limit)
    print(f"\n{METHOD}")
