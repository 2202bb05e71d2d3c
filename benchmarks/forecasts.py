"""The depth that `plan` recommends for each preset, against what `roundtrip` finds."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import dnarchive
from benchmarks.common import print_table, random_file, scratch
from dnarchive import PoolSettings
from dnarchive.lab.channel import PRESETS, Channel, make_channel
from dnarchive.lab.primers import NO_PRIMERS

SIZE = 15_360
WITHIN = 1.3  # the recommended depth may be this many times the least that works
BATCH = 10
BROKEN_BATCH = 2  # a restore from fragments is slow to fail

Case = tuple[PoolSettings | None, Channel]
BROKEN: dict[str, Case] = {
    "decay": (None, PRESETS["decay"]),
    "decay, no primers": (PoolSettings(primers=NO_PRIMERS), PRESETS["decay"]),
    "illumina --breakage 0.02": (None, make_channel("illumina", breakage=0.02)),
    "illumina --breakage 0.05 --depth 30": (None, make_channel("illumina", breakage=0.05, depth=30)),
    "nanopore --breakage 0.01": (None, make_channel("nanopore", breakage=0.01)),
}


def restored(original: Path, case: Case, depth: float, trials: int, most_failures: int) -> tuple[int, int]:
    """Successes and trials for the pool planned for `case`, read at `depth`. Stops early past `most_failures`."""
    good = done = 0
    batch = BROKEN_BATCH if case[1].breakage else BATCH
    while done < trials and done - good <= most_failures:
        sweep = dnarchive.Sweep("depth", [depth])
        good += dnarchive.roundtrip(original, *case, trials=batch, seed=9000 + done, sweep=sweep).successes
        done += batch
    return good, done


def check(cases: Mapping[str, Case], trials: int) -> None:
    def rows(original: Path) -> Iterator[list[object]]:
        for name, case in cases.items():
            choice = dnarchive.plan(original, *case).choices[0]
            depth = choice.forecasts[0].depth or 0
            at, below = (
                restored(original, case, depth, trials, trials),
                restored(original, case, depth / WITHIN, trials, 1),
            )
            yield [name, f"{choice.density:.2f}", f"{depth:g}", "{} of {}".format(*at), "{} of {}".format(*below)]

    with scratch() as folder:
        headers = ["Preset", "Density", "Recommended depth", "Restored", f"At that depth ÷ {WITHIN}"]
        print_table(headers, rows(random_file(folder, SIZE, 0)))


def main(quick: bool) -> None:
    check({name: (None, one) for name, one in PRESETS.items() if not one.breakage}, BATCH if quick else 100)


def broken(quick: bool) -> None:
    check(BROKEN, BROKEN_BATCH if quick else BATCH)
