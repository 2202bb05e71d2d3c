"""A restore beside the sequencer: reads are taken as they come, until every archive verifies or the run ends."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from dnarchive.decode.find_archives.tagged_reads import TaggedBatch
from dnarchive.decode.pipeline.attempts import GROWTH, Attempts
from dnarchive.decode.pipeline.broken_descriptors import find_broken_archives, has_stray_tags, join_descriptors
from dnarchive.decode.pipeline.first_pass import (
    NewBatch,
    decode_batches,
    find_archives,
    fresh_batch,
    search_for_archives,
)
from dnarchive.decode.pipeline.schedule import Cost, Turn, schedule_turns
from dnarchive.decode.runner_protocol import Runner
from dnarchive.decode.state.run_state import RunState
from dnarchive.errors import DnarchiveError
from dnarchive.format.descriptor import Descriptor
from dnarchive.jobs.outcome import RestoreResult
from dnarchive.jobs.watch_earlier import EarlierReads
from dnarchive.jobs.watch_pace import Pace
from dnarchive.jobs.watch_status import ArrivalRate, likely_further_reads, watch_status
from dnarchive.progress import SILENT, Progress
from dnarchive.reads.counting.known_reads import FreshReads
from dnarchive.reads.find_sources import find_sources
from dnarchive.reads.following.arrivals import Arrivals
from dnarchive.reads.following.missing_folders import MissingFolders
from dnarchive.reads.parsing.formats import CHUNK_BYTES
from dnarchive.reads.read_batches import read_unknown

BATCH_BASES = CHUNK_BYTES // 4
BACKLOG_READS = 50_000  # past so many, the status is told while more lie ready


class Watch:
    def __init__(self, paths: Sequence[str | Path], arrivals: Arrivals, progress: Progress) -> None:
        self.arrivals, self._paths, self._progress = arrivals, paths, progress
        self._pace, self._rate = Pace(), ArrivalRate()
        self._attempts: dict[Descriptor, Attempts] = {}
        self._gathered: list[FreshReads] = []
        self._reads_come = 0
        self._searched_at = 0  # the run's reads at the last search for archives that no single read shows
        self._reported_at = 0
        self._is_resting = False  # all that has come is tried
        self._missing = MissingFolders(paths, progress)

    def turns(self, run: RunState, runner: Runner, thorough: bool) -> Iterator[Turn]:
        """As `schedule_turns` gives them, with the waiting in between."""
        self._run, self._runner = run, runner
        self._earlier = EarlierReads(run, self.arrivals, self._progress)
        with closing(self.arrivals):
            yield from self._while_it_runs()
            if self._is_done:
                run.note_early_stop()
                self._report()
            else:
                yield from self._after_its_end(thorough)

    def with_last_word(self, result: RestoreResult) -> RestoreResult:
        if not (result.stopped_early and result.verdict in ("restored", "blocked")):
            return result
        return replace(result, message=f"{result.message} No more reads are needed: you can stop the sequencer.")

    @property
    def _is_done(self) -> bool:
        run = self._run
        return (run.complete and self._earlier.may_stop()) or bool(run.unreadable and not run.archives)

    def _while_it_runs(self) -> Iterator[Turn]:
        arrivals, pace, known, look_seconds = self.arrivals, self._pace, self._run.known_reads, 0.0
        self._missing.check(pace.age)
        self._report()
        yield from self._take(self._after_plain_restore(), may_try=False)
        while True:
            started, reads_before = time.process_time(), self._run.reads.total
            if has_changed := arrivals.look():
                pace.note_change()
                self._is_resting = False
            self._missing.check(pace.age)
            has_ended = arrivals.run_has_ended
            yield from self._take(arrivals.new_reads(known), may_try=not has_ended)
            if not (has_changed or self._run.reads.total > reads_before):
                look_seconds = min(time.process_time() - started, 2 * look_seconds + 1e-3)  # not one slow look's
            if pace.is_quiet and not (has_ended or self._is_resting or self._is_done):
                yield from self._try_all()
            if self._is_done:  # unless another archive is in sight, as under a later barcode
                yield from self._take((), may_try=False, flush=True)
                self._search_harder()
            if self._is_done or (has_ended and pace.has_settled(arrivals.has_unfinished_files)):
                return
            self._earlier.tell()
            pace.pause(look_seconds)

    def _take(self, arrived: Iterable[FreshReads], may_try: bool, flush: bool = False) -> Iterator[Turn]:
        """Draw the reads through the first pass, and give the turns that fall due."""
        now, reads_before = time.monotonic(), self._reads_come
        for batch in self._first_pass(arrived, flush):
            search_for_archives(batch, self._run)
            if may_try:
                yield from self._due_turns(has_backlog=True)
            if self._run.reads.total > 2 * self._reported_at + BACKLOG_READS:
                self._report()
        if self._reads_come > reads_before:
            self._rate.note(now, self._reads_come)
            self._pace.note_reads()
            self._is_resting = False
        if may_try:
            yield from self._due_turns(has_backlog=False)
        if self._run.reads.total > self._reported_at:
            self._report()

    def _first_pass(self, arrived: Iterable[FreshReads], flush: bool) -> Iterator[TaggedBatch]:
        return map(self._run.add_batch, decode_batches(self._batches(arrived, flush), self._run, self._runner))

    def _batches(self, arrived: Iterable[FreshReads], flush: bool) -> Iterator[NewBatch]:
        bases = 0
        for fresh in arrived:
            if count := len(fresh.reads):
                self._gathered.append(fresh)
                self._reads_come += count
            if (bases := bases + len(fresh.reads.symbols)) >= BATCH_BASES:
                yield self._gathered_batch()
                bases = 0
        gathered = sum(len(fresh.reads) for fresh in self._gathered)
        if gathered and (flush or self._pace.is_batch_due(gathered, self._run.reads.total)):
            yield self._gathered_batch()

    def _gathered_batch(self) -> NewBatch:
        gathered, self._gathered = self._gathered, []
        self._pace.note_batch()
        return fresh_batch(FreshReads.joined(gathered))

    def _due_turns(self, has_backlog: bool) -> Iterator[Turn]:
        if not has_backlog and self._run.reads.total >= GROWTH * self._searched_at:
            self._search_harder()
        for attempts in self._each_archive():
            if attempts.is_due(has_backlog):
                yield from attempts.turns(Cost.MODERATE, SILENT)  # bars that fill would look like the run's
                self._report()

    def _try_all(self) -> Iterator[Turn]:
        """No reads come, and no summary: the dearest attempt, as if the run had ended."""
        run = self._run
        yield from self._take(self.arrivals.new_reads(run.known_reads, leave_nothing=True), may_try=False, flush=True)
        self.arrivals.tell_of_refusals()
        self._search_harder(in_any_case=not run.archives)
        for attempts in self._each_archive():
            if not (attempts.archive.complete or attempts.has_tried_all):
                yield from attempts.turns(Cost.DEAR, self._progress)
        self._is_resting = True
        self._report()

    def _after_its_end(self, thorough: bool) -> Iterator[Turn]:
        run, runner, progress = self._run, self._runner, self._progress
        self._report(has_ended=True)
        rest = self.arrivals.new_reads(run.known_reads, leave_nothing=True, is_final=True)
        batches = find_archives(self._first_pass(rest, flush=True), run, runner)
        batches = find_broken_archives(batches, run, runner, progress)
        for turn in schedule_turns(batches, run, False, thorough, progress):
            attempts = self._attempts.get(turn.archive.descriptor)
            if thorough or not (attempts and attempts.has_tried_all):
                yield turn
        self.arrivals.tell_of_faults()

    def _each_archive(self) -> list[Attempts]:
        run = self._run
        for descriptor, archive in run.archives.items():
            if descriptor not in self._attempts:
                forecast = partial(likely_further_reads, archive, run)
                self._attempts[descriptor] = Attempts(archive, run, forecast, self.arrivals.growth_since_look)
        return [self._attempts[archive.descriptor] for archive in run.commonest_first()]

    def _search_harder(self, in_any_case: bool = False) -> None:
        """A checksum alone proves no descriptor yet: a phantom archive would keep the watch from ever ending."""
        run = self._run
        if run.reads.pending and run.reads.total > self._searched_at and (in_any_case or has_stray_tags(run)):
            self._searched_at = run.reads.total
            run.add_descriptor_reads(run.finder.search_jointly())
            if has_stray_tags(run) or (in_any_case and not run.archives):
                join_descriptors(run, self._runner, self._progress, last_chance=False)

    def _after_plain_restore(self) -> Iterator[FreshReads]:
        """A state that was kept without a watch knows only whole batches, so the files are once read as they were."""
        known = self._run.known_reads
        if known.whole_batches:
            with suppress(DnarchiveError):
                yield from read_unknown(find_sources(self._paths), known)
            known.whole_batches.clear()

    def _report(self, has_ended: bool = False) -> None:
        run, self._reported_at = self._run, self._run.reads.total
        if run.stopped_early or not run.complete:
            self._progress.watching(watch_status(run, self._each_archive(), self._rate, self._is_resting, has_ended))
