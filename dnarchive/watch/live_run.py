"""A restore beside the sequencer: reads are taken as they come, until every archive verifies or the run ends."""

import os
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from time import sleep

from dnarchive.decode.driver import standing
from dnarchive.decode.options import DecodeOptions
from dnarchive.decode.policy import Live, Plain
from dnarchive.decode.restorer import DecodedRun, Restorer
from dnarchive.decode.run_stats import length_filter
from dnarchive.decode.stages.decode_singles import would_assign
from dnarchive.decode.stages.locate_payloads.locate import locate
from dnarchive.decode.state.archive_state import ArchiveState
from dnarchive.decode.state.journal import FILE_NAME
from dnarchive.decode.state.run_state import RunState
from dnarchive.diagnose.health import hidden_fragments
from dnarchive.diagnose.outcome import RestoreResult
from dnarchive.errors import DnarchiveError
from dnarchive.format.descriptor import distinct_labels
from dnarchive.planner.forecast import rounded_up
from dnarchive.progress import Progress, WatchState, WatchStatus
from dnarchive.reads.counting.known_reads import NewReads
from dnarchive.reads.find_sources import find_sources
from dnarchive.reads.opening.byte_stream import STDIN
from dnarchive.reads.read_batches import read_unknown
from dnarchive.system.escaping import printable
from dnarchive.watch.arrivals import Arrivals
from dnarchive.watch.run_folders import MissingFolders, RunFolder

LEAST_SHARE, LEAST_READS = 0.02, 4  # of the live run's sample. A washed flow cell carries over less of its last pool.
BACKLOG_READS = 50_000  # past so many, the status is told while more lie ready


class EarlierReads:
    """Those of the state folder, and of runs that had ended. They may be of another pool, and so stop nothing."""

    def __init__(self, run: RunState, arrivals: Arrivals, progress: Progress) -> None:
        self._run, self._arrivals, self._progress = run, arrivals, progress
        self._state_reads, self._state_archives = run.reads.total, _labels(run)
        self._has_ended_runs = arrivals.has_ended_runs
        self._judged, self._is_shown = (0, 0), False
        self._has_told_of_state = self._has_told_of_waiting = False

    def may_stop(self) -> bool:
        """For a run whose archives all verify: whether the live run has shown that it reads one of them."""
        if not (self._has_ended_runs or self._is_state_of_another_run):
            return True
        if (evidence := (self._arrivals.live_reads, len(self._run.archives))) != self._judged:
            self._judged, self._is_shown = evidence, self._live_run_shows_an_archive()
        return self._is_shown

    def tell(self) -> None:
        """After a look, what the operator may have overlooked."""
        arrivals, remedy = self._arrivals, "For another pool, start again with a new --state folder."
        if self._state_reads and arrivals.live_reads and not self._has_told_of_state:
            self._has_told_of_state = True
            if self._state_archives and self._is_state_of_another_run:
                self._progress.warn(
                    f"The state folder holds {self._state_reads:,} reads of another run, with archive "
                    f"{self._state_archives}. They are used too, and every archive must verify. {remedy}"
                )
        if self._run.complete and not (self._has_told_of_waiting or self.may_stop()):
            self._has_told_of_waiting = True
            self._progress.warn(
                f"Archive {_labels(self._run)} verifies from the reads of an earlier run. The live run has not shown "
                "that it reads the same pool, so let it go on. To get those files now, restore without --watch."
            )

    @property
    def _is_state_of_another_run(self) -> bool:
        return bool(self._state_reads) and not self._run.known_reads.has_met_earlier

    def _live_run_shows_an_archive(self) -> bool:
        sample = self._arrivals.live_sample
        least = max(LEAST_READS, round(LEAST_SHARE * len(sample)))
        archives = ((archive.model(), archive.oligos) for archive in self._run.archives.values())
        return len(sample) >= least and any(
            would_assign(locate(sample, model, oligos), model, oligos, least) for model, oligos in archives
        )


def _labels(run: RunState) -> str:
    return ", ".join(distinct_labels(list(run.archives)))


class Pace:
    """When to look again. Only pauses count as time, so that slow decoding is not taken for a quiet sequencer."""

    def __init__(self, options: DecodeOptions) -> None:
        self._options, self.age = options, 0.0
        self._changed_at = self._batch_at = self._longest_wait = 0.0
        self._reads_at: float | None = None

    def pause(self, look_seconds: float) -> None:
        """`look_seconds` is the processor's time for a look that finds nothing."""
        options, (shortest, longest) = self._options, self._options.pause_seconds
        seconds = max(min(options.pause_share * self.age, longest), shortest, look_seconds / options.looking_share)
        sleep(seconds)
        self.age += seconds

    def note_change(self) -> None:
        self._changed_at = self.age

    def has_settled(self, has_unfinished_files: bool) -> bool:
        return self.age - self._changed_at >= self._options.settling_seconds[has_unfinished_files]

    def note_reads(self) -> None:
        if self._reads_at is not None:
            self._longest_wait = max(self._longest_wait, self.age - self._reads_at)
        self._reads_at = self.age

    @property
    def is_quiet(self) -> bool:
        patience = max(self._options.quiet_seconds, self._options.quiet_waits * self._longest_wait)
        return self.age - (self._reads_at or 0) >= patience

    def note_batch(self) -> None:
        self._batch_at = self.age

    def is_batch_due(self, gathered: int, total: int) -> bool:
        has_waited = self.age - self._batch_at >= self._options.gathering_share * self.age
        return has_waited or gathered >= self._options.gathered_share * total


class ArrivalRate:
    """Of reads, lately: a flow cell slows down as its pores wear out."""

    def __init__(self) -> None:
        self._totals: list[tuple[float, int]] = []  # when reads came, and how many there were then

    def note(self, now: float, reads: int) -> None:
        self._totals.append((now, reads))

    def seconds_for(self, reads: int) -> float | None:
        if len(self._totals) < 2:
            return None
        (start, _), (end, total) = self._totals[0], self._totals[-1]
        since, before = max(one for one in self._totals[:-1] if one[0] <= (start + end) / 2)
        return reads * (end - since) / (total - before) or None


def watch_status(run: RunState, policy: Live, rate: ArrivalRate, is_quiet: bool, has_ended: bool) -> WatchStatus:
    archives, reads, unseen = run.awaited, run.reads.total, run.expected.needed - run.archives.keys()
    short = [standing(archive, run.part_of(archive)) for archive in archives if not archive.complete]
    forecasts = [more for now in short if (more := policy.more_reads(now)) is not None]
    more = rounded_up(max(forecasts)) if short and len(forecasts) == len(short) and not unseen else None
    is_stuck = any(policy.outlooks[now.pool].tried_at and policy.more_reads(now) is None for now in short)
    state: WatchState = "stuck" if is_stuck else "quiet" if is_quiet else "reading"
    return WatchStatus(
        state="verified" if run.complete else "ended" if has_ended else state,
        reads=reads,
        archives=len(archives),
        oligos_found=sum(min(_found(archive), archive.descriptor.data_oligos) for archive in archives),
        oligos_needed=sum(pool.data_oligos for pool in (*unseen, *(archive.descriptor for archive in archives))),
        more_reads=more,
        seconds_left=None if more is None or is_quiet or has_ended else rate.seconds_for(more),
    )


def _found(archive: ArchiveState) -> int:
    return archive.descriptor.oligos - archive.missing()


class Watch:
    def __init__(self, paths: Sequence[str | Path], arrivals: Arrivals, progress: Progress) -> None:
        self.arrivals, self._paths, self._progress = arrivals, paths, progress
        self._rate = ArrivalRate()
        self._gathered: list[NewReads] = []
        self._reads_come = 0
        self._reported_at = 0
        self._is_resting = False  # all that has come is tried
        self._told: set[str] = set()
        self._missing = MissingFolders(paths, progress)

    def follow(self, restorer: Restorer, at_the_end: Plain) -> DecodedRun:
        """The policy `at_the_end` is for a run that ends before its files verify."""
        self._restorer, self._run, self._pace = restorer, restorer.run, Pace(restorer.run.options)
        self._policy = Live(restorer.run.options, self.arrivals.growth_since_look, self._report)
        self._earlier = EarlierReads(self._run, self.arrivals, self._progress)
        with closing(self.arrivals):
            self._while_it_runs()
            if self._is_done:
                self._run.note_early_stop()
                self._report()
                return restorer.results()
            self._report(has_ended=True)
            rest = self.arrivals.new_reads(self._run.known_reads, leave_nothing=True, is_final=True)
            restorer.feed(self._batches(rest, flush=True), at_the_end)
            self.arrivals.tell_of_faults()
            return restorer.finish(at_the_end)

    def with_last_word(self, result: RestoreResult) -> RestoreResult:
        if not (result.stopped_early and result.verdict in ("restored", "blocked", "locked")):
            return result
        return replace(result, message=f"{result.message} No more reads are needed: you can stop the sequencer.")

    @property
    def _is_done(self) -> bool:
        run = self._run
        return (run.complete and self._earlier.may_stop()) or bool(run.unreadable and not run.archives)

    def _while_it_runs(self) -> None:
        arrivals, pace, known, look_seconds = self.arrivals, self._pace, self._run.known_reads, 0.0
        self._missing.check(pace.age)
        self._report()
        self._take(self._after_plain_restore(), may_try=False)
        while True:
            started, reads_before = time.process_time(), self._run.reads.total
            if has_changed := arrivals.look():
                pace.note_change()
                self._is_resting = False
            self._missing.check(pace.age)
            has_ended = arrivals.run_has_ended
            self._take(arrivals.new_reads(known), may_try=not has_ended)
            if not (has_changed or self._run.reads.total > reads_before):
                look_seconds = min(time.process_time() - started, 2 * look_seconds + 1e-3)  # not one slow look's
            if pace.is_quiet and not (has_ended or self._is_resting or self._is_done):
                self._try_all()
            if self._is_done:  # unless another archive is in sight, as under a later barcode
                self._take((), may_try=False, flush=True)
                self._restorer.seek_archives()
            if self._is_done or (has_ended and pace.has_settled(arrivals.has_unfinished_files)):
                return
            self._earlier.tell()
            self._tell_of_doubts()
            pace.pause(look_seconds)

    def _tell_of_doubts(self) -> None:
        """Each once, while the operator can still act."""
        run, doubts = self._run, []
        if run.archives_verify and run.unmatched:
            doubts.append(
                f"No name in archive {_labels(run)} matches --only {printable(' '.join(run.unmatched))}. The watch "
                "goes on, since the tube may hold another archive. If the name is mistyped, start again."
            )
        if run.archives and not run.archives_verify and (shortest := length_filter(run)):
            doubts.append(hidden_fragments(shortest))
        for doubt in doubts:
            if doubt not in self._told:
                self._told.add(doubt)
                self._progress.warn(doubt)

    def _take(self, arrived: Iterable[NewReads], may_try: bool, flush: bool = False) -> None:
        """Draw the reads through the first pass, and make the attempts that fall due."""
        now, reads_before = time.monotonic(), self._reads_come
        self._restorer.feed(self._batches(arrived, flush), self._policy if may_try else None)
        if self._reads_come > reads_before:
            self._rate.note(now, self._reads_come)
            self._pace.note_reads()
            self._is_resting = False
        if may_try:
            self._restorer.seek_archives(growth=self._run.options.measuring_growth)
            self._restorer.attempt(self._policy)
        if self._run.reads.total > self._reported_at:
            self._report()

    def _batches(self, arrived: Iterable[NewReads], flush: bool) -> Iterator[NewReads]:
        bases = 0
        for fresh in arrived:
            if count := len(fresh.reads):
                self._gathered.append(fresh)
                self._reads_come += count
            if (bases := bases + len(fresh.reads.symbols)) >= self._run.options.live_batch_bases:
                yield self._gathered_batch()
                bases = 0
                if self._run.reads.total > 2 * self._reported_at + BACKLOG_READS:
                    self._report()
        gathered = sum(len(fresh.reads) for fresh in self._gathered)
        if gathered and (flush or self._pace.is_batch_due(gathered, self._run.reads.total)):
            yield self._gathered_batch()

    def _gathered_batch(self) -> NewReads:
        gathered, self._gathered = self._gathered, []
        self._pace.note_batch()
        return NewReads.joined(gathered)

    def _try_all(self) -> None:
        """No reads come, and no summary: try all that a run which has ended would get."""
        self._take(self.arrivals.new_reads(self._run.known_reads, leave_nothing=True), may_try=False, flush=True)
        self.arrivals.tell_of_refusals()
        self._restorer.seek_archives(in_any_case=not self._run.archives)
        self._restorer.attempt_all(self._policy, "no more reads come")
        self._is_resting = True
        self._report()

    def _after_plain_restore(self) -> Iterator[NewReads]:
        """A state that was kept without a watch knows only whole batches, so the files are once read as they were."""
        known = self._run.known_reads
        if known.batches:
            with suppress(DnarchiveError):
                yield from read_unknown(find_sources(self._paths), known)
            known.batches = {}

    def _report(self, has_ended: bool = False) -> None:
        run, self._reported_at = self._run, self._run.reads.total
        if run.stopped_early or not run.complete:
            self._progress.watching(watch_status(run, self._policy, self._rate, self._is_resting, has_ended))


def begin_watch(
    paths: Sequence[str | Path],
    output: str | Path | None,
    state: str | Path | None,
    force: bool,
    scheduler: str | None,
    progress: Progress,
) -> Watch | None:
    """Checks all that would otherwise go wrong hours later. None if the run has ended, so a plain restore will do."""
    if scheduler:
        raise DnarchiveError("--watch decodes on this machine, as the reads come. Leave out --scheduler.")
    _check_folders(paths)
    own = [*([] if output is None else [output]), *([state, Path(state, FILE_NAME)] if state else [])]
    folders = [RunFolder(path, left_alone=own) for path in paths]
    arrivals = Arrivals(folders, progress)
    arrivals.look()
    if arrivals.run_has_ended:
        return None
    if output is not None:
        _check_output(Path(output), force, progress)
    if summaries := [summary for folder in folders for summary in folder.listing.summaries]:
        progress.warn(
            f"{printable(summaries[0])} is of a run that has ended. Its reads are used too. "
            "If it read another pool, watch the live run's own folder."
        )
    return Watch(paths, arrivals, progress)


def _check_folders(paths: Sequence[str | Path]) -> None:
    remedy = "--watch needs the folder that the sequencer writes into"
    if not paths:
        raise DnarchiveError(f"{remedy}.")
    for path in map(str, paths):
        if path == STDIN or (os.path.exists(path) and not os.path.isdir(path)):
            name = "Standard input" if path == STDIN else printable(path)
            raise DnarchiveError(f"{name} is not a folder. {remedy}. For a file or a stream, use --stop-early.")


def _check_output(output: Path, force: bool, progress: Progress) -> None:
    """The names of the stored files are not known yet, so any file may turn out to be in the way."""
    nearest = next(folder for folder in (output.absolute(), *output.absolute().parents) if os.path.lexists(folder))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        fault = "is read-only" if nearest.is_dir() else "is not a folder"
        raise DnarchiveError(f"Cannot write into {output}: {nearest} {fault}. Choose another place.")
    if not force and output.is_dir() and any(output.iterdir()):
        progress.warn(
            f"{output} is not empty. A file there that has a stored file's name but other content is kept, and blocks "
            "that file. If there may be one, start again with another folder."
        )
