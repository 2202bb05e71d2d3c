"""The restore job: reads become files."""

from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from dnarchive.decode.flanks import shows_primers
from dnarchive.decode.ladder import Crew
from dnarchive.decode.recovery import Recovery, Verifier
from dnarchive.decode.tube import Tube
from dnarchive.errors import DnarchiveError
from dnarchive.files.extract import Extraction, Extractor, verifies
from dnarchive.jobs.outcome import ArchiveOutcome, RestoreResult, archive_outcome
from dnarchive.jobs.settings import Paths, path_list
from dnarchive.jobs.verdict import judge
from dnarchive.lab.primers import BUILT_IN, Primers
from dnarchive.progress import SILENT, Progress
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.sources import Source, find_sources, read_batches
from dnarchive.runner import Threads


def restore(
    reads: Paths,
    output: str | Path | None,
    *,
    primers: Primers | None = None,
    only: Sequence[str] = (),
    salvage: bool = False,
    stop_early: bool = False,
    force: bool = False,
    jobs: int | None = None,
    progress: Progress = SILENT,
) -> RestoreResult:
    """Write the files of every archive in `reads` into the folder `output`. With None, only verify them.

    Too few reads are no error: see `complete` and `message` in the result. `primers` is only a hint.
    """
    only = [only] if isinstance(only, str) else only
    extractor = Extractor(None if output is None else Path(output), force=force, salvage=salvage, only=only)
    threads = Threads(jobs)
    crew = Crew(threads, threads.map, _verifier(only), progress)
    known = [primer for pair in (primers, *BUILT_IN.values()) if pair for primer in (pair.forward, pair.reverse)]
    sources = find_sources(path_list(reads), progress)
    tube = Tube(known)
    with closing(tube.leftovers):
        stopped_early = _read(sources, tube, crew, stop_early)
        tube.finish(crew)
        progress.stage("Writing files")
        ordered = sorted(tube.recoveries.values(), key=lambda recovery: recovery.descriptor.number)
        archives = [_extract(recovery, extractor, crew.verifier, tube.reads) for recovery in ordered]
        _check_selection(only, archives)
        primed = not archives and bool(tube.leftovers) and shows_primers(tube.leftovers.batch(0), known)
        return judge(tube, archives, primed, stopped_early)


def _verifier(only: Sequence[str]) -> Verifier:
    def verifier(data: np.ndarray, row_bytes: int, known: np.ndarray) -> bool:
        with suppress(DnarchiveError):
            return verifies(data, row_bytes, known, only)
        return True  # the manifest is read and refused: more oligos would change nothing

    return verifier


def _read(sources: Sequence[Source], tube: Tube, crew: Crew, stop_early: bool) -> bool:
    """Gives whether it stopped before the end."""
    sizes = [source.size for source in sources]
    crew.progress.stage("Reading", None if None in sizes else sum(size or 0 for size in sizes), "B")

    def batches() -> Iterator[ReadBatch]:
        for source in sources:
            yield from read_batches(source, crew.progress)

    for sieved in tube.sieve_all(batches(), crew):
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
