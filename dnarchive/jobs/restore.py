"""The restore job: reads become files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from dnarchive.decode.options import DEFAULT_OPTIONS, DecodeOptions
from dnarchive.decode.policy import Plain, Thorough
from dnarchive.decode.restorer import DecodedArchive, DecodedRun, Restorer
from dnarchive.diagnose.outcome import (
    ArchiveOutcome,
    RestoreResult,
    archive_outcome,
    of_several_samples,
    with_designs,
    without_health,
)
from dnarchive.diagnose.verdict import InputFaults, judge, no_match
from dnarchive.errors import DnarchiveError
from dnarchive.files.extract import Extraction, Extractor, verifies
from dnarchive.jobs.settings import NamePattern, Paths, Scheduler, path_list
from dnarchive.lab.primers import BUILT_IN, Primers
from dnarchive.progress import SILENT, Progress
from dnarchive.reads.faults import Relay
from dnarchive.reads.find_sources import find_sources
from dnarchive.reads.samples import samples_of
from dnarchive.reads.source import Source, input_files
from dnarchive.runners import choose_runner
from dnarchive.tube.designs import split_designs

ONLY_DESIGNS = "This is a design, not reads, so it says nothing of any tube."


class Examined(NamedTuple):
    result: RestoreResult
    decoded: DecodedRun


def restore(
    reads: Paths,
    output: str | Path | None,
    *,
    primers: Primers | None = None,
    only: Sequence[NamePattern] = (),
    salvage: bool = False,
    stop_early: bool = False,
    thorough: bool = False,
    watch: bool = False,
    state: str | Path | None = None,
    force: bool = False,
    jobs: int | None = None,
    scheduler: Scheduler | None = None,
    progress: Progress = SILENT,
    _options: DecodeOptions = DEFAULT_OPTIONS,
) -> RestoreResult:
    """Write the files of every archive in `reads` into the folder `output`. With None, only verify them.

    Too few reads are no error: see `complete` and `message` in the result. `primers` is only a hint.
    `state` is a folder that keeps progress between runs, and `scheduler` a Dask address or "local".
    With `thorough`, decoding goes on after the files verify, to measure the margin and judge the tube.
    With `watch`, `reads` is a folder that a sequencer is filling: it is read until the files verify or the run ends.
    """
    only = [only] if isinstance(only, str) else only
    extractor = Extractor(None if output is None else Path(output), force=force, salvage=salvage, only=only)
    runner = choose_runner(jobs, scheduler, progress, _options.held_memory_bytes)
    reading = Relay(progress)  # keeps the warnings, which may explain a failure
    paths, live = path_list(reads), None
    if watch:
        from dnarchive.watch.live_run import begin_watch

        live = begin_watch(paths, output, state, force, scheduler, reading)
    sources = [] if live else find_sources(paths, reading)
    own_reads, designs = split_designs(sources)
    if own_reads and designs:
        names = ", ".join(design.name for design in designs)
        progress.warn(f"{names}: this is a design, not reads. It is used for the files, but says nothing of the tube.")
    policy = (Thorough if thorough else Plain)(_options, stops_early=stop_early and not live)
    has_mates = any(source.has_mates for source in sources)
    with Restorer(runner, _options, _likely_primers(primers), only, state, reading, bool(live), has_mates) as restorer:
        has_earlier_reads = restorer.run.reads.total > 0
        if live:
            decoded, sources = live.follow(restorer, policy), live.arrivals.sources()
        else:
            restorer.read(own_reads or designs, policy)
            decoded = restorer.finish(policy)
        faults, alone = InputFaults(reading.losses, sources, has_earlier_reads), None
        if own_reads and designs:
            read, decoded = decoded, restorer.finish_with(designs)
            alone = _verified(_labelled_as(decoded, read), faults, only)
        result = judge(decoded, _write_files(decoded, extractor, only, progress), faults)
    if alone:
        result = with_designs(alone, result, tuple(design.name for design in designs))
    elif designs:
        result = replace(without_health(result), message=f"{result.message} {ONLY_DESIGNS}")
    if thorough and (samples := samples_of(sources if live else own_reads)):
        result = of_several_samples(result, len(samples))
    result = replace(result, inputs=input_files(sources))
    return live.with_last_word(result) if live else result


def examine(sources: Sequence[Source], jobs: int | None, reading: Relay) -> Examined:
    """A thorough restore that writes nothing. `reading` holds the warnings of finding the sources."""
    runner, policy = choose_runner(jobs, None, reading, DEFAULT_OPTIONS.held_memory_bytes), Thorough()
    has_mates = any(source.has_mates for source in sources)
    with Restorer(runner, primers=_likely_primers(None), progress=reading, has_mates=has_mates) as restorer:
        restorer.read(sources, policy)
        decoded = restorer.finish(policy)
    reading.stage("Verifying files")
    return Examined(_verified(decoded, InputFaults(reading.losses, sources)), decoded)


def _verified(run: DecodedRun, faults: InputFaults, only: Sequence[str] = ()) -> RestoreResult:
    extractor = Extractor(None, force=False, salvage=False, only=only)
    return judge(run, [_extract(archive, extractor, run.is_thorough) for archive in run.archives], faults)


def _labelled_as(larger: DecodedRun, run: DecodedRun) -> DecodedRun:
    """A label grows where a further archive has the same id."""
    labels = {archive.stats.descriptor: archive.label for archive in larger.archives if not archive.has_twin}
    archives = [one._replace(label=labels.get(one.stats.descriptor, one.label)) for one in run.archives]
    return run._replace(archives=archives)


def _likely_primers(hint: Primers | None) -> list[str]:
    return [primer for pair in (hint, *BUILT_IN.values()) if pair for primer in (pair.forward, pair.reverse)]


def _write_files(
    run: DecodedRun, extractor: Extractor, only: Sequence[str], progress: Progress
) -> list[ArchiveOutcome]:
    progress.stage("Writing files")
    archives = [_extract(archive, extractor, run.is_thorough) for archive in run.archives]
    _check_selection(only, run.unmatched, archives, progress)
    return archives


def _extract(archive: DecodedArchive, extractor: Extractor, is_thorough: bool) -> ArchiveOutcome:
    descriptor = archive.stats.descriptor
    arguments = archive.container.data, descriptor.profile.row_bytes, archive.container.known
    try:
        verifies(*arguments, only=("",))  # reads the manifest alone, so that a refusal spares the other archives
    except DnarchiveError as refusal:
        return archive_outcome(archive, Extraction(False, (), False), False, f"Archive {archive.label}: {refusal}")
    return archive_outcome(archive, extractor.extract(*arguments, archive.label), is_thorough)


def _check_selection(
    only: Sequence[str], unmatched: Sequence[str], archives: Sequence[ArchiveOutcome], progress: Progress
) -> None:
    if unmatched and archives and all(archive.complete for archive in archives):
        if set(unmatched) == set(only):
            raise DnarchiveError(no_match(unmatched))
        progress.warn(no_match(unmatched))
