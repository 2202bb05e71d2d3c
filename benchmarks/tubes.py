"""Follow what `inspect --pool`, `--save-channel` and `refill` say, and measure what the comparison costs."""

import random
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import dnarchive
from benchmarks.common import comes_back, oligos_of, print_table, random_file, scratch, timed
from benchmarks.real_runs import ILLUMINA_PRIMERS, replay, simulated
from dnarchive import PoolSettings, make_channel
from dnarchive.jobs.tube_input import tube_input
from dnarchive.lab.primers import NO_PRIMERS
from dnarchive.progress import SILENT
from dnarchive.runners.threads import ThreadRunner
from dnarchive.tube.comparison import compare

# Each real run: the pool that fits its oligos, and the depth of the replay that the channel is fitted to.
REPLAYS = {
    "nanopore": (PoolSettings(length=110, primers=NO_PRIMERS), 10),
    "nanopore-qualities": (PoolSettings(length=140, primers=NO_PRIMERS), 10),
    "illumina": (PoolSettings(length=160, primers=ILLUMINA_PRIMERS), 3.8),
    "deposition": (PoolSettings(length=129, primers=NO_PRIMERS), 10),
    "electrochemical": (PoolSettings(length=129, primers=NO_PRIMERS), 10),
}
SHALLOWER = 0.6
FAILING_TRIALS = 6  # a restore that fails takes several times as long


def saved_channels(quick: bool, shared: Path | None) -> None:
    if shared is None:
        print("Skipped: needs --shared.")
        return
    cases = [(15_000, None, 2)] if quick else [(15_000, None, 20), (15_000, 1.0, 20), (1_000_000, None, 1)]
    rows = (
        _follow_channel(shared, run, size, density, range(500, 500 + trials))
        for size, density, trials in cases
        for run in REPLAYS
    )
    print_table(["Run", "Bytes", "Density", "Depth planned", "Restored there", f"At {SHALLOWER} of it"], rows)


def _follow_channel(shared: Path, run: str, size: int, density: float | None, seeds: range) -> list[object]:
    settings, fitted_depth = REPLAYS[run]
    with scratch() as folder:
        earlier, lab = folder / "earlier.fasta", folder / "lab.json"
        dnarchive.archive(random_file(folder, 20_000, 1), earlier, settings)
        dnarchive.inspect(replay(shared, run, fitted_depth, earlier, seeds[0] - 1), save_channel=lab)
        original, wanted = random_file(folder, size, 2), PoolSettings(**vars(settings) | {"density": density})
        pool = dnarchive.archive(original, folder / "pool.fasta", wanted, make_channel(lab))
        depth = pool.forecasts[0].depth or 0

        def trial(depth: float, seed: int) -> bool:
            with scratch() as own:
                (own / "pool.fasta").write_bytes(Path(pool.output).read_bytes())
                return comes_back(original, replay(shared, run, depth, own / "pool.fasta", seed))[0]

        runs = (depth, seeds), (SHALLOWER * depth, seeds[: FAILING_TRIALS if size < 1e5 else 0])
        counts = [(sum(ThreadRunner().map(partial(trial, one), own)), len(own)) for one, own in runs]
    shown = f"{pool.density:.2f}" + " (the planner's)" * (density is None)
    return [run, f"{size:,}", shown, depth, *(f"{count} of {trials}" if trials else "" for count, trials in counts)]


def breaks(quick: bool) -> None:
    channels = {
        "Dried for 10 years, Illumina": make_channel(synthesis="deposition", years=10, storage="dried"),
        "The same, in pairs": make_channel(synthesis="deposition", years=10, storage="dried", paired=True),
        "The same, nanopore": make_channel("nanopore", years=10, storage="dried"),
        "Dried for 50 years, Illumina": make_channel(synthesis="deposition", years=50, storage="dried"),
        "The decay preset": make_channel("decay"),
    }

    def rows() -> Iterator[list[object]]:
        for size in (15_000,) if quick else (15_000, 1_000_000):
            with scratch() as folder:
                pool = folder / "pool.fasta"
                dnarchive.archive(random_file(folder, size, 3), pool)
                for name, channel in list(channels.items())[: None if size < 1e5 else 1]:
                    with scratch() as own:
                        reads = dnarchive.simulate(pool, own / "r.fastq", channel.changed(depth=8), seed=300).outputs
                        saved = [
                            dnarchive.inspect(
                                reads, pool=design, save_channel=own / "lab.json", force=True
                            ).saved_channel
                            for design in (pool, None)
                        ]
                    found = (f"{one.breakage:.2g}" if one else "no restore" for one in saved)
                    yield [name, f"{size:,}", f"{channel.total_breakage:.2g}", *found]

    print_table(["At depth 8", "Bytes", "Breaks per base", "Saved with --pool", "From the reads alone"], rows())


def refills(quick: bool) -> None:
    cases = [(15_000, "illumina", 6), (15_000, "nanopore", 10), *[(1_000_000, "nanopore", 10)] * (not quick)]
    rows = (
        _follow_refill(size, reader, depth, range(400, 401 if quick or size > 1e5 else 410))
        for size, reader, depth in cases
    )
    headers = [
        "Bytes",
        "Reads",
        "Refill, of the pool",
        "Margin foretold",
        "Margin found",
        "Restored after losing a quarter",
    ]
    print_table(headers, rows)


def _follow_refill(size: int, reader: str, depth: float, seeds: range) -> list[object]:
    """The tube has lost 28% of its oligos. Each run has `depth` reads of each oligo in it."""
    channel, shares, foretold, found, survived = make_channel(reader, depth=depth), [], [], [], 0
    for seed in seeds:
        with scratch() as folder:
            original, rng = random_file(folder, size, seed), random.Random(seed)
            pool = dnarchive.archive(original, folder / "pool.fasta")

            def reads_of(
                oligos: list[str], kept: float, name: str, rng: random.Random = rng
            ) -> tuple[list[str], list[Path]]:
                (tube := folder / name / "tube.fasta").parent.mkdir()
                left = rng.sample(oligos, round(kept * len(oligos)))
                tube.write_text("".join(f">\n{oligo}\n" for oligo in left))
                return left, simulated(channel, tube, rng.getrandbits(30))

            left, reads = reads_of(oligos_of(Path(pool.output)), 0.72, "worn")
            result = dnarchive.refill(reads, folder / "refill.fasta")
            mixed = left + oligos_of(folder / "refill.fasta")
            shares.append(result.oligos / pool.oligos)
            foretold.append(result.archives[0].margin_after)
            found.append(dnarchive.inspect(reads_of(mixed, 1, "mixed")[1]).restore.archives[0].margin)
            survived += comes_back(original, reads_of(mixed, 0.75, "later")[1], jobs=2)[0]
    spans = (f"{min(values):.1%} to {max(values):.1%}" for values in (shares, foretold, found))
    return [f"{size:,}", f"{reader}, depth {depth}", *spans, f"{survived} of {len(seeds)}"]


def cost(quick: bool) -> None:
    """The comparison is all that `--pool` adds to `inspect`: from reading the design to the decision."""

    def rows() -> Iterator[list[object]]:
        for size, depth in (
            ((250_000, 5),) if quick else ((1_000_000, 5), (1_000_000, 20), (4_000_000, 5), (8_000_000, 5))
        ):
            with scratch() as folder:
                pool, reads = folder / "pool.fasta", folder / "reads.fastq"
                oligos = dnarchive.archive(random_file(folder, size, 0), pool).oligos
                dnarchive.simulate(pool, reads, make_channel("nanopore", depth=depth), seed=1)
                restoring = min(timed("restore", reads, "-o", folder / "out", "--force").cpu for _ in range(2))
                comparing = min(_comparison_seconds(reads, pool) for _ in range(2))
            yield [
                f"{size / 1e6:g} MB",
                f"{oligos:,}",
                f"{depth * oligos:,}",
                f"{restoring:.1f} s",
                f"{comparing:.1f} s",
            ]

    print_table(["Files", "Oligos", "Nanopore reads", "CPU of a plain restore", "CPU of the comparison"], rows())


def _comparison_seconds(reads: Path, pool: Path) -> float:
    start = time.process_time()
    with tube_input(reads, pool, None, SILENT) as tube:
        assert tube.design
        compare(tube.measure(tube.design), None)
    return time.process_time() - start
