"""The planner's advice, against reads that our simulator did not make, and told pools against untold ones.

The replayed rows need a folder with `replay.py` and its public data. The workflows are the folder
`dt4dds_benchmark/workflows/bin` of github.com/fml-ethz/dt4dds-benchmark, and need dt4dds on the PATH.
"""

import shutil
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import dnarchive
from benchmarks.common import comes_back, design_file, print_table, random_file, scratch
from benchmarks.real_runs import ILLUMINA_PRIMERS, Run, replay, simulated, successes
from dnarchive import PoolSettings, make_channel
from dnarchive.lab.primers import NO_PRIMERS
from dnarchive.runners.threads import ThreadRunner

SIZE, WORKFLOW_SIZE, FIRST_SEED = 15_360, 19_000, 700
# The default pool, as long as each run's own oligos allow.
REPLAYED = (
    ("illumina", PoolSettings(primers=ILLUMINA_PRIMERS)),
    *((run, PoolSettings(length=129, primers=NO_PRIMERS)) for run in ("deposition", "electrochemical")),
    *((run, PoolSettings(length=88)) for run in ("deposition", "electrochemical")),
)
# Each is near the limit of a pool of density 1.0, where the split matters.
HARD_RUNS = {
    "illumina --depth 1.2": make_channel("illumina", depth=1.2),
    "nanopore --depth 2.8": make_channel("nanopore", depth=2.8),
    "array --depth 3": make_channel("array", depth=3),
    "paper --depth 2.3": make_channel("paper", depth=2.3),
    "decay --depth 8": make_channel("decay", depth=8),
    "array --copies 3 --depth 30": make_channel("array", copies=3, depth=30),
    "array --dropout 0.3 --depth 30": make_channel("array", dropout=0.3, depth=30),
}


def workflow(folder: Path, case: str, copies: float, pool: Path, seed: int) -> Path:
    """It takes no seed: each run draws its own."""
    design, reads = design_file(pool), pool.with_name("reads")
    python = Path(shutil.which("dt4dds-scenario") or "").with_name("python")
    command = [python, folder / f"workflow_{case}case/run.py", design, reads, "-c", str(copies), "-s", "30"]
    subprocess.run(command, check=True, capture_output=True)
    return reads


def untold(quick: bool, shared: Path | None) -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + (2 if quick else 20))

    def trial(shared: Path, name: str, settings: PoolSettings, seed: int) -> tuple[bool, float]:
        with scratch() as folder:
            original, pool = random_file(folder, SIZE, seed), folder / "pool.fasta"
            depth = dnarchive.archive(original, pool, settings).forecasts[1].depth or 0
            return comes_back(original, replay(shared, name, depth, pool, seed))[0], depth

    def rows() -> Iterator[list[object]]:
        for name, settings in REPLAYED:
            if shared is None:
                yield [name, settings.length, "", "skipped: needs --shared"]
                continue
            restored, depths = zip(*ThreadRunner().map(partial(trial, shared, name, settings), seeds), strict=True)
            yield [name, settings.length, max(depths), f"{sum(restored)} of {len(seeds)}"]

    print_table(["Replayed run", "Payload, nt", "Printed depth", "Restored"], rows())


def workflows(quick: bool, folder: Path | None) -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + (2 if quick else 10))
    cases = (
        ("best", 2, None, {"synthesis": "deposition", "copies": 2}),
        ("worst", 5, None, {"synthesis": "electrochemical", "copies": 5}),
        ("worst", 2.5, 1.0, {"synthesis": "electrochemical", "copies": 2.5}),
        ("worst", 3, 1.0, {"preset": "array", "dropout": 0.25}),
    )

    def rows() -> Iterator[list[object]]:
        for case, copies, density, told in cases:
            settings, channel = (
                PoolSettings(density=density, length=126, primers=NO_PRIMERS),
                make_channel(**told, depth=30),
            )
            picked = dnarchive.plan(None, settings, channel, size=WORKFLOW_SIZE).choices[0].density
            result = "skipped: needs --workflows, and dt4dds-scenario on PATH"
            if folder and shutil.which("dt4dds-scenario"):
                run = Run(case, WORKFLOW_SIZE, settings, channel, partial(workflow, folder, case, copies))
                result = successes(run, seeds)[0]
            yield [case, copies, " ".join(map(str, told.values())), f"{picked:.2f}", result]

    print_table(["Workflow", "Copies", "Told", "Density", "Restored"], rows())


def told_against_untold(quick: bool) -> None:
    seeds, settings = range(FIRST_SEED, FIRST_SEED + (2 if quick else 10)), PoolSettings(density=1.0)

    def rows() -> Iterator[list[object]]:
        for name, channel in HARD_RUNS.items():
            runs = (Run(name, SIZE, settings, told, partial(simulated, channel)) for told in (channel, None))
            yield [name, *(successes(run, seeds)[0] for run in runs)]

    print_table(["Channel", "Told", "Untold"], rows())
