"""The roundtrip job: archive once, then simulate and restore in each trial, and compare with the originals."""

import hashlib
import secrets
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from dnarchive.diagnose.outcome import DecodedBy
from dnarchive.errors import DnarchiveError
from dnarchive.files.gather import pack
from dnarchive.format.container import Container
from dnarchive.jobs.archive import ArchiveResult, constraints_of, write_pool
from dnarchive.jobs.restore import restore
from dnarchive.jobs.settings import Paths, PoolSettings, Scheduler, Sweep, path_list
from dnarchive.jobs.simulate import SEED_BITS, simulate
from dnarchive.lab.channel import Channel, make_channel
from dnarchive.progress import SILENT, Progress
from dnarchive.reads.opening.folders import list_files
from dnarchive.runners import choose_runner
from dnarchive.runners.threads import cores_to_use
from dnarchive.system.leftovers import temporary_folder
from dnarchive.system.notebook import EVERY_ROW, Tabular

SMALL_RUN = 200_000  # reads; smaller trials run side by side, and larger ones one at a time on all cores


@dataclass(frozen=True)
class Trial:
    seed: int
    restored: bool  # every file came back with the original's bytes
    wrong_files: int  # written under their own name with other bytes
    margin: float | None  # the share of the oligos that could still be lost; None if no archive was found
    decoded_by: DecodedBy | None = None  # the same


@dataclass(frozen=True)
class Point:
    """The trials on one channel."""

    value: float | None = field(default=None, kw_only=True)  # of what is swept; None without a sweep
    depth: float
    error_rate: float
    successes: int
    success_rate: float
    least_margin: float | None
    mean_margin: float | None
    trials: tuple[Trial, ...]


@dataclass(frozen=True)
class RoundtripResult(Tabular):
    pool: ArchiveResult
    channel: Channel
    seed: int
    trials: int  # over all points
    successes: int
    success_rate: float
    margin: float | None  # the least of any trial
    wrong_files: int
    sweep: str | None
    points: tuple[Point, ...] = field(metadata=EVERY_ROW)  # one, unless there is a sweep


@dataclass(frozen=True)
class TrialJob:
    """All that one trial needs, so that it can run anywhere."""

    pool: bytes  # FASTA
    digests: dict[str, str]  # of the original files, by stored name
    channel: Channel
    seed: int
    jobs: int


def roundtrip(
    paths: Paths,
    settings: PoolSettings | None = None,
    channel: Channel | None = None,
    *,
    trials: int = 1,
    seed: int | None = None,
    sweep: Sweep | None = None,
    jobs: int | None = None,
    scheduler: Scheduler | None = None,
    progress: Progress = SILENT,
) -> RoundtripResult:
    """Try `paths` on `channel`, for which the pool is also planned. Trial t uses the seed `seed + t`."""
    if trials < 1:
        raise DnarchiveError(f"--trials is {trials}. Give 1 or more.")
    settings, seed = settings or PoolSettings(), secrets.randbits(SEED_BITS) if seed is None else seed
    cores, base = cores_to_use(jobs), channel or make_channel()
    channels = sweep.channels(base) if sweep else [base]
    constraints = constraints_of(settings, progress)
    container = pack(path_list(paths), progress, solid=settings.solid)
    with temporary_folder() as folder:
        pool = write_pool(container, Path(folder, "pool.fasta"), settings, constraints, channel, False, progress)
        fasta = Path(pool.output).read_bytes()

    small = pool.oligos * max(one.depth for one in channels) < SMALL_RUN
    digests = _digests(container)
    work = [
        TrialJob(fasta, digests, one, seed + t, 1 if small or scheduler else cores)
        for one in channels
        for t in range(trials)
    ]
    progress.stage("Trials", len(work), "trials")
    done = []
    with choose_runner(cores if small or scheduler else 1, scheduler, progress) as runner:
        for trial in runner.distribute(run_trial, zip(work)):
            done.append(trial)
            progress.advance(1)

    whole, values = _point(base, done), sweep.values if sweep else [None]
    points = (_point(one, done[n * trials : (n + 1) * trials]) for n, one in enumerate(channels))
    return RoundtripResult(
        pool=replace(pool, output=""),
        channel=base,
        seed=seed,
        trials=len(done),
        successes=whole.successes,
        success_rate=whole.success_rate,
        margin=whole.least_margin,
        wrong_files=sum(trial.wrong_files for trial in done),
        sweep=sweep.over if sweep else None,
        points=tuple(replace(point, value=value) for point, value in zip(points, values, strict=True)),
    )


def run_trial(job: TrialJob) -> Trial:
    with temporary_folder() as folder:
        pool, restored = Path(folder, "pool.fasta"), Path(folder, "restored")
        pool.write_bytes(job.pool)
        reads = simulate(pool, Path(folder, "reads.fastq"), job.channel, seed=job.seed).outputs
        result = restore(reads, restored, thorough=True, jobs=job.jobs)
        paths = [Path(file.path) for file in list_files([restored], [])] if restored.exists() else []
        written = {path.relative_to(restored).as_posix(): _sha256(path) for path in paths}
    wrong = sum(job.digests.get(name) != digest for name, digest in written.items())
    margin = min((archive.margin for archive in result.archives), default=None)
    decoded_by = result.archives[0].decoded_by if result.archives else None
    return Trial(job.seed, result.complete and written == job.digests, wrong, margin, decoded_by)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _digests(container: Container) -> dict[str, str]:
    return {entry.text: entry.sha256.hex() for entry in container.entries if not entry.is_folder}


def _point(channel: Channel, trials: Sequence[Trial]) -> Point:
    successes = sum(trial.restored for trial in trials)
    margins = [trial.margin for trial in trials if trial.margin is not None]
    least, mean = (min(margins), statistics.fmean(margins)) if margins else (None, None)
    return Point(channel.depth, channel.error_rate, successes, successes / len(trials), least, mean, tuple(trials))
