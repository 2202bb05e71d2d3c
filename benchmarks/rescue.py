"""Run rescue.py, with only the standard library, on pools that have lost a fifth of their oligos."""

import random
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import dnarchive
from benchmarks.common import mixed, oligos_of, print_table, random_file, scratch, wait_for
from benchmarks.real_runs import ILLUMINA_PRIMERS, Sequencer, replay, simulated
from dnarchive import PoolSettings, make_channel

LOST = 0.2
FIRST_SEED = 700


def main(quick: bool, shared: Path | None) -> None:
    usual, independent = PoolSettings(), partial(simulated, mixed(0.01).changed(depth=30))
    paired = make_channel(synthesis="deposition", library="pcr", paired=True, read_length=91, depth=30)
    cases: list[tuple[str, int, PoolSettings, Sequencer, int]] = [
        ("1%, depth 30", 30_000, usual, independent, 5),
        ("1%, depth 30, 300 nt", 30_000, PoolSettings(length=300), independent, 3),
        ("Deposition, 2 × 91 nt after PCR, depth 30", 30_000, usual, partial(simulated, paired), 3),
    ]
    if shared:
        own = PoolSettings(length=160, primers=ILLUMINA_PRIMERS)
        cases.append(("Replayed Illumina, depth 3.8", 30_000, own, partial(replay, shared, "illumina", 3.8), 3))
    if not quick:
        cases.append(("1%, depth 30", 200_000, usual, independent, 1))
        cases.append(("1%, depth 10", 1_000_000, usual, partial(simulated, mixed(0.01).changed(depth=10)), 1))
    print_table(["Reads", "Bytes", "Restored", "CPU"], (_row(*case) for case in cases))


def _row(name: str, size: int, settings: PoolSettings, sequence: Sequencer, trials: int) -> list[object]:
    restored, usages = 0, []
    for seed in range(FIRST_SEED, FIRST_SEED + trials):
        with scratch() as folder:
            original, pool = random_file(folder, size, seed), folder / "pool.fasta"
            dnarchive.archive(original, pool, settings)
            dnarchive.label(pool, folder / "kit")
            oligos = oligos_of(pool)
            kept = random.Random(seed).sample(oligos, round((1 - LOST) * len(oligos)))
            pool.write_text("".join(f">{number}\n{oligo}\n" for number, oligo in enumerate(kept)))
            reads = found if isinstance(found := sequence(pool, seed), list) else [found]
            command = [sys.executable, "-I", "-S", folder / "kit/rescue.py", *reads, folder / "out"]
            usages.append(wait_for(subprocess.Popen(command, stderr=subprocess.DEVNULL), time.perf_counter(), True))
            copy = folder / "out" / original.name
            if copy.exists() and copy.read_bytes() != original.read_bytes():
                raise AssertionError("rescue.py wrote a file with wrong bytes")
            restored += copy.exists()
    return [name, f"{size:,}", f"{restored} of {trials}", f"{max(one.cpu for one in usages):.0f} s"]
