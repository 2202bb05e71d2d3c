"""The restore job: reads become files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from dnarchive.collection.catalogue import Catalogue, load_catalogue
from dnarchive.collection.holdings import Holdings, expectation, listed_in_indexes
from dnarchive.decode.options import DEFAULT_OPTIONS, DecodeOptions
from dnarchive.decode.policy import Plain, Thorough
from dnarchive.decode.restorer import DecodedRun, Restorer
from dnarchive.diagnose.outcome import (
    RestoreResult,
    of_several_samples,
    with_designs,
    without_health,
)
from dnarchive.diagnose.verdict import InputFaults, no_match
from dnarchive.errors import DnarchiveError
from dnarchive.files.encryption import Keys
from dnarchive.files.extract import Extractor
from dnarchive.jobs.settings import NamePattern, Passphrase, Paths, Scheduler, path_list
from dnarchive.lab.primers import BUILT_IN, Primers, number_in_table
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
    catalogue: str | Path | None = None,
    identities: Paths = (),
    passphrase: Passphrase | None = None,
    progress: Progress = SILENT,
    _options: DecodeOptions = DEFAULT_OPTIONS,
) -> RestoreResult:
    """Write the files of every archive in `reads` into the folder `output`. With None, only verify them.

    Too few reads are no error: see `complete` and `message` in the result. `primers` is only a hint.
    `state` is a folder that keeps progress between runs, and `scheduler` a Dask address or "local".
    With `thorough`, decoding goes on after the files verify, to measure the margin and judge the tube.
    With `watch`, `reads` is a folder that a sequencer is filling: it is read until the files verify or the run ends.
    With a `catalogue`, every archive that it lists must be there or, with `only`, those that hold these files.
    An encrypted archive is opened with `identities`, which are key files, or the `passphrase`; else its age file is
    written.
    """
    only = [only] if isinstance(only, str) else only
    keys = Keys(path_list(identities), passphrase)
    listed = None if catalogue is None else load_catalogue(catalogue).opened(keys)
    expected = expectation(listed, only, progress)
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
    likely = likely_primers(primers, listed)
    with Restorer(runner, _options, likely, only, state, reading, bool(live), has_mates, expected) as restorer:
        has_earlier_reads = restorer.run.reads.total > 0
        if live:
            decoded, sources = live.follow(restorer, policy), live.arrivals.sources()
        else:
            restorer.read(own_reads or designs, policy)
            decoded = restorer.finish(policy)
        decoded = finished(restorer, decoded, policy)
        faults, alone = InputFaults(reading.losses, sources, has_earlier_reads), None
        if own_reads and designs:
            read, decoded = decoded, restorer.finish_with(designs)
            alone = Holdings(_labelled_as(decoded, read), listed, expected, None, only).judged(
                Extractor(None, only=only), faults
            )
        progress.stage("Writing files")
        holdings = Holdings(decoded, listed, expected, keys, only, is_of_tube=bool(own_reads or live))
        result = holdings.judged(extractor, faults)
        _check_selection(only, holdings.run.unmatched, result, progress)
    if alone:
        result = with_designs(alone, result, tuple(design.name for design in designs))
    elif designs:
        result = replace(without_health(result), message=f"{result.message} {ONLY_DESIGNS}")
    if thorough and (samples := samples_of(sources if live else own_reads)):
        result = of_several_samples(result, len(samples))
    result = replace(result, inputs=input_files(sources))
    return live.with_last_word(result) if live else result


def examine(
    sources: Sequence[Source],
    jobs: int | None,
    reading: Relay,
    catalogue: Catalogue | None = None,
    is_of_tube: bool = True,
) -> Examined:
    """A thorough restore that writes nothing. `reading` holds the warnings of finding the sources."""
    runner, policy = choose_runner(jobs, None, reading, DEFAULT_OPTIONS.held_memory_bytes), Thorough()
    has_mates, expected = any(source.has_mates for source in sources), expectation(catalogue, (), reading)
    likely = likely_primers(None, catalogue)
    with Restorer(runner, primers=likely, progress=reading, has_mates=has_mates, expected=expected) as restorer:
        restorer.read(sources, policy)
        decoded = finished(restorer, restorer.finish(policy), policy)
    reading.stage("Verifying files")
    holdings = Holdings(decoded, catalogue, expected, is_of_tube=is_of_tube)
    return Examined(holdings.judged(Extractor(None), InputFaults(reading.losses, sources)), holdings.run)


def finished(restorer: Restorer, run: DecodedRun, policy: Plain) -> DecodedRun:
    """An index may give the descriptors that no read does."""
    more = listed_in_indexes(run, restorer.run.expected)
    return restorer.finish_expecting(more, policy) if more else run


def _labelled_as(larger: DecodedRun, run: DecodedRun) -> DecodedRun:
    """A label grows where a further archive has the same id."""
    labels = {archive.stats.descriptor: archive.label for archive in larger.archives if not archive.has_twin}
    archives = [one._replace(label=labels.get(one.stats.descriptor, one.label)) for one in run.archives]
    return run._replace(archives=archives)


def likely_primers(hint: Primers | None, catalogue: Catalogue | None) -> list[str]:
    """The table's pairs are not among them, since reads are sorted by those."""
    listed = [archive.primers for archive in catalogue.archives.values()] if catalogue else []
    pairs = dict.fromkeys([hint, *BUILT_IN.values(), *(pair for pair in listed if number_in_table(pair) is None)])
    return [primer for pair in pairs if pair for primer in (pair.forward, pair.reverse)]


def _check_selection(only: Sequence[str], unmatched: Sequence[str], result: RestoreResult, progress: Progress) -> None:
    if unmatched and result.archives and all(archive.complete for archive in result.archives):
        if set(unmatched) == set(only):
            raise DnarchiveError(no_match(unmatched))
        progress.warn(no_match(unmatched))
