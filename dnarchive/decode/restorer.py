"""Reads in, each archive's container out. `restore`, the watch and `inspect` all come through here."""

from collections.abc import Generator, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from dnarchive.decode.driver import Driver, standing
from dnarchive.decode.first_pass import (
    decode_batches,
    has_stray_tags,
    search_for_archives,
    search_last_time,
    search_meanwhile,
)
from dnarchive.decode.floods import FloodSurvey, survey_floods
from dnarchive.decode.options import DEFAULT_OPTIONS, DecodeOptions
from dnarchive.decode.policy import Due, Live, Plain
from dnarchive.decode.run_stats import PoolSigns, RunStats
from dnarchive.decode.stages.repair_blocks import Repaired, Twin, block_uses
from dnarchive.decode.stages.trim_reads.trimming import Kit
from dnarchive.decode.state.journal import Journal, open_journal
from dnarchive.decode.state.pending import BatchResult, ReadCounts
from dnarchive.decode.state.run_state import ArchiveState, RunState
from dnarchive.decode.steps import StepCost, log
from dnarchive.decode.values.oligos import OligoTable, Origin
from dnarchive.format.descriptor import Descriptor, distinct_labels
from dnarchive.progress import SILENT, Progress
from dnarchive.reads.counting.known_reads import KnownReads, NewReads, unrecorded
from dnarchive.reads.read_batches import read_unknown
from dnarchive.reads.source import Source
from dnarchive.runners.threads import ThreadRunner


class DecodedArchive(NamedTuple):
    label: str  # no other archive of the run has it
    container: Repaired
    stats: RunStats
    origins: dict[Origin, int]  # the oligos that each decoder gave
    kit: Kit | None  # what was trimmed from the reads, if they hold fragments
    oligos: OligoTable  # as the reads gave them
    has_twin: bool = False  # another archive has its descriptor, so the counts of reads are of both


class DecodedRun(NamedTuple):
    archives: list[DecodedArchive]  # in the order of their descriptors
    unreadable: set[Descriptor]  # of a newer format, or past a limit
    signs: PoolSigns | None  # if there is no archive
    reads: ReadCounts
    floods: FloodSurvey
    stopped_early: bool
    is_thorough: bool  # decoding went on to measure the margin
    unmatched: list[str]  # the patterns that select no file


class Restorer:
    """A context. `read` or `feed` it any number of times, and then `finish`.

    `primers` are likely ones. An archive is complete when the files that match `only` verify. `state` is a folder that
    keeps progress between runs. If the run `is_live`, its files still grow. If it `has_mates`, most reads are pairs.
    """

    def __init__(
        self,
        runner: ThreadRunner,
        options: DecodeOptions = DEFAULT_OPTIONS,
        primers: Sequence[str] = (),
        only: Sequence[str] = (),
        state: str | Path | None = None,
        progress: Progress = SILENT,
        is_live: bool = False,
        has_mates: bool = False,
    ) -> None:
        self.run = RunState(primers, only, distribute=runner.distribute, options=options, has_mates=has_mates)
        self._runner, self._state, self._progress, self._is_live = runner, state, progress, is_live
        self.run.known_reads = KnownReads(one_by_one=is_live)
        self._searched_at = 0  # the run's reads at the last search for archives that no single read shows
        self._tried_all_at: dict[Descriptor, int] = {}  # and at each archive's last attempt with every step

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.callback(self.run.reads.close)
            if self._state:
                self.run.known_reads = self._replay(stack.enter_context(open_journal(Path(self._state))))
            stack.callback(self.run.known_reads.close)
            stack.enter_context(self._runner)
            self._ending = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._ending.close()

    def read(self, sources: Sequence[Source], policy: Plain) -> None:
        """`feed` it the reads of files, less those that the state holds. On a cluster, the workers read them."""
        run, progress, sizes = self.run, self._progress, [source.size for source in sources]
        progress.stage("Reading", None if None in sizes else sum(size or 0 for size in sizes), "B")
        if self._runner.cluster and not run.known_reads.one_by_one:
            from dnarchive.decode.cluster_pass import ClusterFirstPass

            first_pass = ClusterFirstPass(self._runner.cluster, run, progress, policy.stops_early)
            self._take(first_pass.results(sources), policy)
        else:
            self.feed(read_unknown(sources, run.known_reads, progress, policy.stops_early), policy)

    def feed(self, batches: Iterable[NewReads], policy: Plain | None = None) -> None:
        """Take them through the first pass. Between batches, the `policy` may call for an attempt, or for an end."""
        new = (batch if batch.digest else unrecorded(batch, self.run.known_reads.batches) for batch in batches)
        self._take(decode_batches((batch for batch in new if len(batch.reads)), self.run, self._runner), policy)

    def attempt(self, policy: Plain, has_backlog: bool = False) -> None:
        """Give an attempt to each archive for which the policy says that one is due."""
        for archive in self.run.commonest_first():
            if not archive.complete and (due := policy.attempt_due(standing(archive, self.run), has_backlog)):
                self._attempt(archive, policy, due, SILENT)  # the input's bar stays, or a watch's line

    def attempt_all(self, policy: Plain, reason: str) -> None:
        """Try every step, as if the input had ended, unless that was done with the same reads."""
        due = [one for one in self.run.commonest_first() if not (one.complete or self._has_tried_all(one))]
        self._clear_the_way(due, Plain(policy.options))
        for archive in due:
            self._attempt(archive, policy, Due(StepCost.COSTLY, reason), self._progress)
            self._tried_all_at[archive.descriptor] = self.run.reads.total

    def seek_archives(self, growth: float = 1, in_any_case: bool = False) -> None:
        """Before the input has ended, look for those that no single read shows, if the run has grown so many times."""
        run = self.run
        has_grown = run.reads.total > self._searched_at and run.reads.total >= growth * self._searched_at
        if run.reads.pending and has_grown and (in_any_case or has_stray_tags(run)):
            self._searched_at = run.reads.total
            search_meanwhile(run, self._runner, self._progress, in_any_case)

    def finish(self, policy: Plain) -> DecodedRun:
        """The input has ended: give every archive its last attempt."""
        run = self.run
        policy = Plain(run.options) if run.stopped_early else policy
        log.debug("First pass: of %s reads, %s are still pending.", f"{run.reads.total:,}", f"{run.reads.pending:,}")
        run.known_reads.close()
        search_last_time(run, self._runner, self._progress)
        log.debug("Archives found by their descriptors: %s.", ", ".join(distinct_labels([*run.archives])) or "none")
        due = [one for one in run.commonest_first() if policy.is_thorough or not self._has_tried_all(one)]
        drivers = [Driver(archive, run, self._runner, policy, self._progress) for archive in due]
        for driver in drivers:
            driver.attempt_concatemers()
        self._clear_the_way(due, policy)
        for archive, driver in zip(due, drivers, strict=True):
            if not (len(run.archives) > 1 and archive.complete) or policy.wants_margin(standing(archive, run)):
                driver.attempt(StepCost.COSTLY, "reading has stopped" if run.stopped_early else "the input has ended")
        return self.results(policy.is_thorough)

    def finish_with(self, designs: Sequence[Source]) -> DecodedRun:
        """After `finish`, add the oligos that were ordered. The state does not keep them, since they are no reads."""
        self.run.keep_journal(None)
        self.run.known_reads = KnownReads()
        self.feed(read_unknown(designs, self.run.known_reads))
        return self.finish(Plain(self.run.options))

    def results(self, is_thorough: bool = False) -> DecodedRun:
        """As things stand."""
        run, floods, archives = self.run, survey_floods(self.run), []
        for archive in sorted(run.archives.values(), key=lambda archive: archive.descriptor.number):
            if is_thorough:
                archive.check_later_oligos()
            container, kit = archive.repair(), run.sample.trimmed().kit if archive.shows_breaks else None
            stats = RunStats.of(archive, run, floods)
            decoded = DecodedArchive("", container, stats, archive.origins(), kit, archive.oligos)
            archives += [_as_twin(decoded, twin, archive.oligos.reads) for twin in archive.twins] or [decoded]
        labels = distinct_labels([one.stats.descriptor for one in archives])
        archives = [one._replace(label=label) for one, label in zip(archives, labels, strict=True)]
        signs, counts = None if archives else PoolSigns.of(run, floods), run.reads.counts()
        return DecodedRun(
            archives, run.unreadable, signs, counts, floods, run.stopped_early, is_thorough, run.unmatched
        )

    def _take(self, results: Generator[BatchResult, None, None], policy: Plain | None) -> None:
        with closing(results):
            for result in results:
                search_for_archives(self.run.add_batch(result), self.run)
                if policy:
                    self.attempt(policy, has_backlog=True)
                    if policy.stops_early and self.run.complete:
                        log.debug("Reading stops, since every archive seen so far verifies.")
                        self.run.note_early_stop()
                        return

    def _attempt(self, archive: ArchiveState, policy: Plain, due: Due, progress: Progress) -> None:
        run = self.run
        driver = Driver(archive, run, self._runner, policy.begin(standing(archive, run), due.most_cost), progress)
        if isinstance(policy, Live):
            driver.attempt_concatemers()
        if not archive.complete:
            driver.attempt(*due)
        if isinstance(policy, Live):
            stats = RunStats.of(archive, run, survey_floods(run))
            foreign = run.reads.counts().foreign if stats.layout.left else 0  # without primers, all would seem so
            policy.end(standing(archive, run), stats, foreign / run.reads.total)

    def _clear_the_way(self, archives: list[ArchiveState], policy: Plain) -> None:
        for archive in archives if len(self.run.archives) > 1 else ():
            driver = Driver(archive, self.run, self._runner, policy, self._progress)
            driver.attempt(StepCost.CHEAP, "each archive first takes its easy reads out of the others' way")

    def _has_tried_all(self, archive: ArchiveState) -> bool:
        return self._tried_all_at.get(archive.descriptor) == self.run.reads.total

    def _replay(self, journal: Journal) -> KnownReads:
        whole_batches, prints = {}, []
        for record in journal.earlier_records(self._progress):
            if isinstance(record, BatchResult):
                search_for_archives(self.run.add_batch(record), self.run)
                if record.prints is None:
                    whole_batches[record.digest] = record.reads
                else:
                    prints.append(record.prints)
            else:
                self.run.add_from_journal(record)
        self.run.keep_journal(journal)
        return KnownReads(whole_batches, prints, self._is_live)


def _as_twin(both: DecodedArchive, twin: Twin, reads: np.ndarray) -> DecodedArchive:
    blocks, found = block_uses(both.stats.descriptor, ~twin.is_found, twin.container.wrong), int(twin.is_found.sum())
    origins = dict.fromkeys(Origin, 0) | {Origin.UNRECORDED: found - sum(block.wrong for block in blocks)}
    stats = replace(both.stats, blocks=blocks, coverage=reads[twin.is_found])
    return both._replace(container=twin.container, stats=stats, origins=origins, has_twin=True)
