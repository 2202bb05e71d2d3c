"""The restore job: reads become files."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from dnarchive.decode.pipeline.broken_descriptors import find_broken_archives
from dnarchive.decode.pipeline.choose_steps import steps_to_try
from dnarchive.decode.pipeline.first_pass import find_archives, record_batches
from dnarchive.decode.pipeline.fragment_pass import (
    is_mostly_broken,
    may_hold_fragments,
    measure_fragments,
    turn_after_fragments,
)
from dnarchive.decode.pipeline.held_fragments import match_fragments, spot_undecoded, trim_reads
from dnarchive.decode.pipeline.regroup import group_reads
from dnarchive.decode.pipeline.resume import open_run
from dnarchive.decode.pipeline.run_step import decode_groups, retry_singles
from dnarchive.decode.pipeline.schedule import Turn, schedule_turns
from dnarchive.decode.pipeline.second_pass import learn_flanks, locate_and_decode_singles, repair_blocks
from dnarchive.decode.pipeline.turn_contigs import TurnContigs
from dnarchive.decode.pipeline.turn_windows import TurnWindows
from dnarchive.decode.restorer import DecodedArchive, DecodedRun, results
from dnarchive.decode.stages.find_archives.tags import TaggedBatch
from dnarchive.decode.state.run_state import RunState
from dnarchive.diagnose.outcome import ArchiveOutcome, RestoreResult, archive_outcome
from dnarchive.diagnose.verdict import InputFaults, judge
from dnarchive.errors import DnarchiveError
from dnarchive.files.extract import Extraction, Extractor, verifies
from dnarchive.jobs.settings import Paths, path_list
from dnarchive.lab.primers import BUILT_IN, Primers
from dnarchive.progress import SILENT, Progress
from dnarchive.reads.faults import Relay
from dnarchive.reads.find_sources import find_sources
from dnarchive.reads.source import Source
from dnarchive.runners import choose_runner
from dnarchive.runners.protocol import Runner
from dnarchive.runners.threads import ThreadRunner


def restore(
    reads: Paths,
    output: str | Path | None,
    *,
    primers: Primers | None = None,
    only: Sequence[str] = (),
    salvage: bool = False,
    stop_early: bool = False,
    thorough: bool = False,
    watch: bool = False,
    state: str | Path | None = None,
    force: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = SILENT,
) -> RestoreResult:
    """Write the files of every archive in `reads` into the folder `output`. With None, only verify them.

    Too few reads are no error: see `complete` and `message` in the result. `primers` is only a hint.
    `state` is a folder that keeps progress between runs, and `scheduler` a Dask address or "local".
    With `thorough`, decoding goes on after the files verify, to measure the margin and judge the tube.
    With `watch`, `reads` is a folder that a sequencer is filling: it is read until the files verify or the run ends.
    """
    only = [only] if isinstance(only, str) else only
    extractor = Extractor(None if output is None else Path(output), force=force, salvage=salvage, only=only)
    runner = choose_runner(jobs, scheduler, progress)
    reading = Relay(progress)  # keeps the warnings, which may explain a failure
    paths, live = path_list(reads), None
    if watch:
        from dnarchive.watch.live_run import begin_watch

        live = begin_watch(paths, output, state, force, scheduler, reading)
    sources = [] if live else find_sources(paths, reading)
    with open_run(_likely_primers(primers), only, state, runner, progress) as run, runner:
        # Reads are drawn through the first pass until an archive is due for a turn, which is the second pass.
        if live:
            turns = live.turns(run, runner, thorough)
        else:
            batches = _first_pass(sources, run, runner, stop_early, reading)
            turns = schedule_turns(batches, run, stop_early, thorough, progress)
        for turn in turns:
            if is_mostly_broken(run, turn):
                _from_fragments(run, turn, runner)
                if later := turn_after_fragments(turn):
                    _from_whole_reads(run, later, runner)
            else:
                _from_whole_reads(run, turn, runner)
                if may_hold_fragments(run, turn):
                    _from_fragments(run, turn, runner)
        decoded = results(run, thorough and not run.stopped_early)
        archives = _write_files(decoded, extractor, only, progress)
        result = judge(decoded, archives, InputFaults(reading.losses, live.arrivals.sources() if live else sources))
        return live.with_last_word(result) if live else result


def _first_pass(
    sources: Sequence[Source], run: RunState, runner: ThreadRunner, stop_early: bool, progress: Progress
) -> Iterator[TaggedBatch]:
    """Each batch is opened, parsed and paired, and known archives take the reads that decode alone."""
    results = runner.first_pass(sources, run, progress, eager=stop_early)
    batches = record_batches(results, run, stop_early)  # the other reads stay pending in `run.reads`
    batches = find_archives(batches, run, runner)
    return find_broken_archives(batches, run, runner, progress)


def _from_whole_reads(run: RunState, turn: Turn, runner: Runner) -> None:
    learn_flanks(run.reads, turn)
    windows = TurnWindows(locate_and_decode_singles(run, turn, runner), run, turn)  # those that failed alone
    is_alone = len(run.archives) == 1  # or else the reads that one archive leaves are in the way of the next
    for step in steps_to_try(windows, is_alone):  # at rising cost, until the files verify or cannot
        windows.record(retry_singles(windows, step, runner))
        group_reads(windows, step, runner)
        windows.record(decode_groups(windows, step, runner))
    windows.close()
    repair_blocks(turn)


def _from_fragments(run: RunState, turn: Turn, runner: Runner) -> None:
    blocks = list(trim_reads(run, turn, runner))  # the fragments of known oligos leave
    contigs = TurnContigs((block.pile for block in blocks), run, turn, runner)
    for steps in contigs.steps():  # at rising cost, until the files verify or cannot
        contigs.run(steps)  # joins them, and decodes them alone and in chains
    del contigs
    match_fragments(blocks, run, turn, runner)
    measure_fragments(run, turn.archive)
    repair_blocks(turn)
    spot_undecoded(run, turn, runner)


def _likely_primers(hint: Primers | None) -> list[str]:
    return [primer for pair in (hint, *BUILT_IN.values()) if pair for primer in (pair.forward, pair.reverse)]


def _write_files(
    run: DecodedRun, extractor: Extractor, only: Sequence[str], progress: Progress
) -> list[ArchiveOutcome]:
    progress.stage("Writing files")
    archives = [_extract(archive, extractor, run.is_thorough) for archive in run.archives]
    _check_selection(only, archives)
    return archives


def _extract(archive: DecodedArchive, extractor: Extractor, is_thorough: bool) -> ArchiveOutcome:
    descriptor = archive.stats.descriptor
    arguments = archive.container.data, descriptor.profile.row_bytes, archive.container.known
    try:
        verifies(*arguments, only=("",))  # reads the manifest alone, so that a refusal spares the other archives
    except DnarchiveError as refusal:
        return archive_outcome(archive, Extraction(False, (), False), False, f"Archive {descriptor.label}: {refusal}")
    return archive_outcome(archive, extractor.extract(*arguments, descriptor.label), is_thorough)


def _check_selection(only: Sequence[str], archives: Sequence[ArchiveOutcome]) -> None:
    files = [file for archive in archives for file in archive.files]
    if only and files and all(archive.complete for archive in archives) and all(f.status == "skipped" for f in files):
        raise DnarchiveError(f"No stored name matches --only {' '.join(only)}. `dnarchive inspect` lists the names.")
