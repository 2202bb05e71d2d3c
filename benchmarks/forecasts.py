"""The depth that `plan` recommends for each preset, against what `roundtrip` finds."""

from collections.abc import Iterator
from pathlib import Path

import dnarchive
from benchmarks.common import print_table, random_file, scratch
from dnarchive.lab.channel import PRESETS, Channel

SIZE = 15_360
WITHIN = 1.3  # the recommended depth may be this many times the least that works
BATCH = 10


def restored(original: Path, channel: Channel, depth: float, trials: int, most_failures: int) -> tuple[int, int]:
    """Successes and trials for the pool planned for `channel`, read at `depth`. Stops early past `most_failures`."""
    good = done = 0
    while done < trials and done - good <= most_failures:
        sweep = dnarchive.Sweep("depth", [depth])
        good += dnarchive.roundtrip(original, None, channel, trials=BATCH, seed=9000 + done, sweep=sweep).successes
        done += BATCH
    return good, done


def main(quick: bool) -> None:
    trials = BATCH if quick else 100

    def rows(original: Path) -> Iterator[list[object]]:
        for name, channel in PRESETS.items():
            choice = dnarchive.plan(original, None, channel).choices[0]
            depth = choice.forecasts[0].depth or 0
            at, below = (
                restored(original, channel, depth, trials, trials),
                restored(original, channel, depth / WITHIN, trials, 1),
            )
            yield [name, f"{choice.density:.2f}", f"{depth:g}", "{} of {}".format(*at), "{} of {}".format(*below)]

    with scratch() as folder:
        headers = ["Preset", "Density", "Recommended depth", "Restored", f"At that depth ÷ {WITHIN}"]
        print_table(headers, rows(random_file(folder, SIZE, 0)))
