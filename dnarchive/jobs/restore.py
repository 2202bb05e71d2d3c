"""The restore job: reads become files."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from dnarchive.cluster.client import Cluster, connect
from dnarchive.cluster.sieving import PIECE_BYTES, sieve_on
from dnarchive.decode.journal import Journal, open_journal
from dnarchive.decode.ladder import Crew
from dnarchive.decode.recovery import Recovery, Verifier
from dnarchive.decode.sieve import unseen
from dnarchive.decode.tube import Tube
from dnarchive.errors import DnarchiveError
from dnarchive.files.extract import Extraction, Extractor, verifies
from dnarchive.jobs.outcome import ArchiveOutcome, RestoreResult, archive_outcome
from dnarchive.jobs.settings import Paths, path_list
from dnarchive.jobs.verdict import judge
from dnarchive.lab.primers import BUILT_IN, Primers
from dnarchive.progress import SILENT, Progress
from dnarchive.reads.find_sources import find_sources
from dnarchive.reads.read_batches import read_batches
from dnarchive.reads.source import Source
from dnarchive.runner import Threads


def restore(
    reads: Paths,
    output: str | Path | None,
    *,
    primers: Primers | None = None,
    only: Sequence[str] = (),
    salvage: bool = False,
    stop_early: bool = False,
    state: str | Path | None = None,
    force: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = SILENT,
) -> RestoreResult:
    """Write the files of every archive in `reads` into the folder `output`. With None, only verify them.

    Too few reads are no error: see `complete` and `message` in the result. `primers` is only a hint.
    `state` is a folder that keeps progress between runs, and `scheduler` a Dask address or "local".
    """
    only = [only] if isinstance(only, str) else only
    extractor = Extractor(None if output is None else Path(output), force=force, salvage=salvage, only=only)
    threads, verifier = Threads(jobs), _verifier(only)
    sources = find_sources(path_list(reads), progress, PIECE_BYTES if scheduler else None)
    tube = Tube([primer for pair in (primers, *BUILT_IN.values()) if pair for primer in (pair.forward, pair.reverse)])
    with ExitStack() as stack:
        stack.callback(tube.leftovers.close)
        journal = stack.enter_context(open_journal(Path(state), tube, progress)) if state else None
        cluster = stack.enter_context(connect(scheduler, jobs)) if scheduler else None
        crew = Crew(threads, (cluster or threads).map, verifier, progress, journal.keep_oligos if journal else None)
        stopped_early = _read(sources, tube, crew, journal, cluster, stop_early)
        tube.finish(crew)
        progress.stage("Writing files")
        ordered = sorted(tube.recoveries.values(), key=lambda recovery: recovery.descriptor.number)
        archives = [_extract(recovery, extractor, verifier, tube.reads) for recovery in ordered]
        _check_selection(only, archives)
        return judge(tube, archives, stopped_early)


def _verifier(only: Sequence[str]) -> Verifier:
    def verifier(data: np.ndarray, row_bytes: int, known: np.ndarray) -> bool:
        with suppress(DnarchiveError):
            return verifies(data, row_bytes, known, only)
        return True  # the manifest is read and refused: more oligos would change nothing

    return verifier


def _read(
    sources: Sequence[Source],
    tube: Tube,
    crew: Crew,
    journal: Journal | None,
    cluster: Cluster | None,
    stop_early: bool,
) -> bool:
    """Gives whether it stopped before the end."""
    sizes, seen = [source.size for source in sources], journal.seen if journal else None
    crew.progress.stage("Reading", None if None in sizes else sum(size or 0 for size in sizes), "B")
    if cluster:
        results = sieve_on(cluster, sources, tube, seen, crew.progress)
    else:
        batches = (batch for source in sources for batch in read_batches(source, crew.progress))
        results = tube.sieve_all(unseen(batches, seen), crew.threads)
    for sieved in results:
        if journal:
            journal.keep_batch(sieved)
        tube.take(sieved)
        tube.catch_up(crew, eagerly=stop_early)
        if stop_early and tube.complete:
            return True
    return False


def _extract(recovery: Recovery, extractor: Extractor, verifier: Verifier, reads_seen: int) -> ArchiveOutcome:
    assembly, descriptor = recovery.assemble(verifier), recovery.descriptor
    arguments = assembly.data, descriptor.profile.row_bytes, assembly.known
    try:
        verifies(*arguments, only=("",))  # reads the manifest alone, so that a refusal spares the other archives
    except DnarchiveError as refusal:
        return archive_outcome(
            recovery, Extraction(False, (), False), reads_seen, f"Archive {descriptor.label}: {refusal}"
        )
    return archive_outcome(recovery, extractor.extract(*arguments, descriptor.label), reads_seen)


def _check_selection(only: Sequence[str], archives: Sequence[ArchiveOutcome]) -> None:
    files = [file for archive in archives for file in archive.files]
    if only and files and all(archive.complete for archive in archives) and all(f.status == "skipped" for f in files):
        raise DnarchiveError(f"No stored name matches --only {' '.join(only)}. `dnarchive inspect` lists the names.")
