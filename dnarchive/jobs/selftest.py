"""The selftest job: compile everything, and show that this installation gets files back."""

import hashlib
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import resources
from pathlib import Path

from dnarchive.errors import DnarchiveError
from dnarchive.jit.compile_ahead import compile_all
from dnarchive.jit.dispatch import kernel_path
from dnarchive.jobs.installation import Installation, describe_installation
from dnarchive.jobs.restore import restore
from dnarchive.jobs.roundtrip import roundtrip
from dnarchive.lab.channel import make_channel
from dnarchive.progress import SILENT, Progress
from dnarchive.runners.threads import cores_to_use
from dnarchive.system.leftovers import temporary_folder
from dnarchive.system.notebook import Tabular

# Simulated nanopore reads of a pool that release 1.0 wrote from `_test_data()`. They are never made anew.
GOLDEN_READS = "golden_reads.fastq.gz"
DATA_NAME, DATA_BYTES = "data.bin", 2000
ROUND_TRIPS = {"nanopore": "Nanopore", "illumina": "Illumina", "decay": "Broken molecules"}


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    seconds: float
    detail: str  # what was done, or what went wrong


@dataclass(frozen=True)
class SelftestResult(Tabular):
    passed: bool
    installation: Installation
    checks: tuple[Check, ...]


def selftest(*, jobs: int | None = None, progress: Progress = SILENT) -> SelftestResult:
    """Compile every kernel, restore a pool of the first release, and run round trips. A failure raises nothing."""
    cores = cores_to_use(jobs)
    checks = [_check("Compiling", partial(_compile, cores, progress))]
    trials = {"Golden pool": partial(_restore_golden_pool, cores)}
    trials |= {f"Round trip: {name}": partial(_round_trip, channel, cores) for channel, name in ROUND_TRIPS.items()}
    for name, trial in trials.items():
        progress.stage(name)
        checks.append(_check(name, trial))
    return SelftestResult(all(check.passed for check in checks), describe_installation(), tuple(checks))


def _check(name: str, trial: Callable[[], str]) -> Check:
    start = time.perf_counter()
    try:
        passed, detail = True, trial()
    except DnarchiveError as error:
        passed, detail = False, str(error)
    except Exception:  # whatever it is, a bug report should hold it
        passed, detail = False, traceback.format_exc()
    return Check(name, passed, time.perf_counter() - start, detail)


def _compile(cores: int, progress: Progress) -> str:
    intended, kernels, taken = kernel_path(), compile_all(cores, progress), kernel_path()
    return f"{kernels} kernels are ready{'' if taken == intended else f' on the plain path, because {taken.reason}'}."


def _test_data() -> bytes:
    return hashlib.shake_128(b"dnarchive").digest(DATA_BYTES)


def _restore_golden_pool(cores: int) -> str:
    with resources.as_file(resources.files(__package__) / GOLDEN_READS) as reads, temporary_folder() as folder:
        result = restore(reads, folder, jobs=cores)
        if not result.complete:
            raise DnarchiveError(result.message)
        if Path(folder, DATA_NAME).read_bytes() != _test_data():
            raise DnarchiveError("The file came back with other bytes.")
    return f"A pool of release 1.0 came back from {result.reads:,} reads."


def _round_trip(channel: str, cores: int) -> str:
    with temporary_folder() as folder:
        Path(folder, DATA_NAME).write_bytes(_test_data())
        result = roundtrip(Path(folder, DATA_NAME), channel=make_channel(channel), seed=1, jobs=cores)
    if not result.successes:
        raise DnarchiveError("The file came back with other bytes." if result.wrong_files else "The file was lost.")
    return f"{DATA_BYTES:,} bytes came back from {result.pool.oligos:,} oligos."
