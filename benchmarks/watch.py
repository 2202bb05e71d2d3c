"""`restore --watch` beside a mock sequencer: where it ends, what it costs, and how good its forecasts were."""

import gzip
import itertools
import re
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

import dnarchive
from benchmarks.common import DNARCHIVE, oligos_of, print_table, random_file, scratch, wait_for
from dnarchive.lab.channel import Channel, make_channel
from dnarchive.lab.primers import NO_PRIMERS

FILE_DEPTH = 0.2
PAUSE = 0.4  # seconds after each half of a file, once the watch has done all that it can with it
HEADERS = ["Run", "Seed", "Verified", "Depth at the end", "CPU", "Plain restore", "Ratio"]
HEADERS += ["Depth foretold (at depth)", "Time foretold at half way (taken)"]
_FORECAST = re.compile(r"([\d,]+) reads; \D*(\d+)%.* About ([\d,]+) more")


def shuffled_records(path: Path, seed: int) -> list[bytes]:
    lines = path.read_bytes().splitlines(keepends=True)
    return [b"".join(lines[4 * at : 4 * at + 4]) for at in np.random.default_rng(seed).permutation(len(lines) // 4)]


def cpu_ticks(process: "subprocess.Popen[bytes]") -> int | None:
    """None once it has ended."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return None if fields[0] == "Z" else int(fields[11]) + int(fields[12])


def goes_on(process: "subprocess.Popen[bytes]") -> bool:
    """Waits until it rests. A sequencer is slow beside the decoder, and a busy machine must not change the depth."""
    before, ticks = -9, cpu_ticks(process)
    while ticks is not None and ticks > before + 1:
        time.sleep(PAUSE)
        before, ticks = ticks, cpu_ticks(process)
    return ticks is not None


def sequence(records: Sequence[bytes], per_file: int, run: Path, process: "subprocess.Popen[bytes]") -> int:
    """Gives the reads in the files that were begun. Each is written in two halves."""
    for number, start in enumerate(range(0, len(records), per_file)):
        packed = gzip.compress(b"".join(records[start : start + per_file]), 1)
        for half in packed[: len(packed) // 2], packed[len(packed) // 2 :]:
            with (run / "fastq_pass" / f"FAX1_pass_0a1b2c3d_4e5f6a7b_{number}.fastq.gz").open("ab") as file:
                file.write(half)
            if not goes_on(process):
                return min(start + per_file, len(records))
    (run / "final_summary_FAX1_0a1b2c3d_4e5f6a7b.txt").touch()
    return len(records)


def forecasts_in(log: str, oligos: int) -> str:
    """The depth that each attempt foretold for the end."""
    found = ([int(number.replace(",", "")) for number in line] for line in _FORECAST.findall(log))
    firsts = (next(lines) for _, lines in itertools.groupby(found, lambda line: line[1] // 5))
    return ", ".join(f"{(reads + more) / oligos:.1f} ({reads / oligos:.1f})" for reads, _, more in firsts)


def time_forecast_in(log: str) -> str:
    """The time taken includes the decoding, for which the mock sequencer waits."""
    lines = [line for line in log.splitlines() if re.match(r"\d\d:.* reads; ", line)]
    if not (found := re.search(r"in about (.+)\.", lines[len(lines) // 2])):
        return "none"
    start, end = (datetime.strptime(lines[at][:8], "%H:%M:%S") for at in (len(lines) // 2, -1))
    return f"{found[1]} ({(end - start).seconds} s)"


def watched(original: Path, records: Sequence[bytes], oligos: int, file_depth: float = FILE_DEPTH) -> list[str]:
    """The cells of a row, after its name and seed."""
    with scratch() as folder, (folder / "log").open("w") as log:
        run, restore = folder / "run", [*DNARCHIVE, "restore", "--jobs", "1"]
        (run / "fastq_pass").mkdir(parents=True)
        process = subprocess.Popen([*restore, run, "--watch", "-o", folder / "live"], stderr=log)
        goes_on(process)
        written = sequence(records, round(file_depth * oligos), run, process)
        live, restored = wait_for(process, time.perf_counter(), may_fail=True), folder / "live" / original.name
        if restored.exists() and restored.read_bytes() != original.read_bytes():
            raise AssertionError("restore wrote a file with wrong bytes")
        process = subprocess.Popen([*restore, run, "-o", folder / "plain"], stderr=subprocess.DEVNULL)
        plain = wait_for(process, time.perf_counter(), may_fail=True)
        costs = f"{live.cpu:.1f} s", f"{plain.cpu:.1f} s", f"{live.cpu / plain.cpu:.2f}"
        told = (folder / "log").read_text()
        forecasts = forecasts_in(told, oligos), time_forecast_in(told)
        return ["yes" if restored.exists() else "no", f"{written / oligos:.1f}", *costs, *forecasts]


def trial(size: int, source: Channel | Path, seed: int, file_depth: float = FILE_DEPTH) -> list[str]:
    """`source` is a channel, or the shared folder, whose real nanopore run is replayed."""
    with scratch() as folder:
        original, pool, reads = random_file(folder, size, seed), folder / "pool.fasta", folder / "reads.fastq"
        if isinstance(source, Channel):
            dnarchive.archive(original, pool, dnarchive.PoolSettings(density=1.0))
            dnarchive.simulate(pool, reads, source, seed=seed)
        else:
            dnarchive.archive(original, pool, dnarchive.PoolSettings(density=1.0, length=110, primers=NO_PRIMERS))
            replay = source / "replay.py", source / "data/nanopore", pool, reads, "--depth", 5, "--seed", seed
            subprocess.run([sys.executable, *map(str, replay)], check=True)
        return watched(original, shuffled_records(reads, seed), len(oligos_of(pool)), file_depth)


def main(quick: bool, shared: Path | None) -> None:
    nanopore = make_channel("nanopore", depth=5)
    runs: list[tuple[str, int, Channel | Path, int, float]] = [
        ("200 kB", 200_000, nanopore, 2 if quick else 5, FILE_DEPTH),
        ("15 kB", 15_000, nanopore, 1 if quick else 3, FILE_DEPTH),
        ("1 MB", 1_000_000, nanopore, int(not quick), FILE_DEPTH),
        ("200 kB, a real run's errors", 200_000, shared or nanopore, 2 * bool(shared), FILE_DEPTH),
        ("200 kB, half the reads foreign", 200_000, nanopore.changed(foreign=0.5), 1, 2 * FILE_DEPTH),
        ("15 kB, 0.01 breaks a base", 15_000, make_channel("nanopore", depth=20, breakage=0.01), 1, 0.5),
        ("200 kB, 45% of the oligos lost", 200_000, nanopore.changed(dropout=0.45, depth=10), 1, 0.5),
    ]

    def rows() -> Iterator[list[object]]:
        for name, size, source, seeds, file_depth in runs:
            for seed in range(1, seeds + 1):
                yield [name, seed, *trial(size, source, seed, file_depth)]

    print_table(HEADERS, rows())
