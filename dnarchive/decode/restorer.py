"""Reads in, each archive's container out. `restore`, the watch and `inspect` all come through here."""

from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from logging import DEBUG
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple, Self

import numpy as np

from dnarchive.decode.driver import Driver, standing
from dnarchive.decode.first_pass import (
    Sorting,
    decode_batches,
    decode_bins,
    has_stray_tags,
    parts_to_search,
    search_for_archives,
    search_last_time,
    search_meanwhile,
    sorted_again,
)
from dnarchive.decode.floods import FloodSurvey, survey_floods
from dnarchive.decode.options import DEFAULT_OPTIONS, DecodeOptions
from dnarchive.decode.policy import Due, Live, Plain, Standing
from dnarchive.decode.run_stats import PoolSigns, RunStats
from dnarchive.decode.sorting import learn_pairs, second_attempts, sort_by_code, sort_by_overlaps, sort_by_primers
from dnarchive.decode.stages.repair_blocks import Repaired, Twin, block_uses
from dnarchive.decode.stages.sort_reads import UNSORTED
from dnarchive.decode.stages.trim_reads.trimming import Kit
from dnarchive.decode.state.archive_state import ArchiveState
from dnarchive.decode.state.journal import Journal, open_journal
from dnarchive.decode.state.pending import BatchResult, ReadCounts
from dnarchive.decode.state.run_state import Expected, RunPart, RunState, home_of
from dnarchive.decode.steps import StepCost, log
from dnarchive.decode.values.oligos import OligoTable, Origin
from dnarchive.format.descriptor import Descriptor, distinct_labels
from dnarchive.lab.primers import INDEX_PAIR, Primers, table_pair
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
    pair: Primers | None = None  # its primers, if they are of the table for collections
    is_faint: bool = False  # its reads are sorted, and are few beside another archive's


class DecodedRun(NamedTuple):
    archives: list[DecodedArchive]  # in the order of their descriptors
    unreadable: set[Descriptor]  # of a newer format, or past a limit
    signs: PoolSigns | None  # if there is no archive
    reads: ReadCounts
    floods: FloodSurvey
    stopped_early: bool
    is_thorough: bool  # decoding went on to measure the margin
    unmatched: list[str]  # the patterns that select no file
    bare_bins: Mapping[Primers, int] = MappingProxyType({})  # the reads of each pair of the table that gave no archive


class Restorer:
    """A context. `read` or `feed` it any number of times, and then `finish`.

    `primers` are likely ones. An archive is complete when the files that match `only` verify. `state` is a folder that
    keeps progress between runs. If the run `is_live`, its files still grow. If it `has_mates`, most reads are pairs.
    A catalogue tells what is `expected`.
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
        expected: Expected | None = None,
    ) -> None:
        self.run = RunState(primers, only, distribute=runner.distribute, options=options, has_mates=has_mates)
        self._runner, self._state, self._progress, self._is_live = runner, state, progress, is_live
        self.run.known_reads = KnownReads(one_by_one=is_live)
        self.run.expect(expected or Expected())
        self._pairs_sought_at = 0  # the run's reads when its archives' primers were last looked at, to sort by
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

    def attempt(self, policy: Plain, has_backlog: bool = False, among: RunPart | None = None) -> None:
        """Give an attempt to each archive for which the policy says that one is due."""
        for archive in (among or self.run).commonest_first():
            if not archive.complete and (due := policy.attempt_due(self.standing(archive), has_backlog)):
                self._attempt(archive, policy, due, SILENT)  # the input's bar stays, or a watch's line

    def standing(self, archive: ArchiveState) -> Standing:
        return standing(archive, self.run.part_of(archive))

    def attempt_all(self, policy: Plain, reason: str) -> None:
        """Try every step, as if the input had ended, unless that was done with the same reads."""
        due = [one for one in self.run.commonest_first() if not (one.complete or self._has_tried_all(one))]
        if due:
            self._sort_the_rest()
        self._clear_the_way(due, Plain(policy.options))
        for archive in due:
            self._attempt(archive, policy, Due(StepCost.COSTLY, reason), self._progress)
            self._tried_all_at[archive.descriptor] = self.run.reads.total
        self._attempt_again(due, Plain(policy.options))

    def seek_archives(self, growth: float = 1, in_any_case: bool = False) -> None:
        """Before the input has ended, look for those that no single read shows, if the run has grown so many times."""
        run = self.run
        if run.reads.total > self._searched_at and run.reads.total >= growth * self._searched_at:
            for part in parts_to_search(run):
                is_bare_bin = part.bin != UNSORTED and not part.archives
                if part.reads.pending and (in_any_case or is_bare_bin or has_stray_tags(part)):
                    self._searched_at = run.reads.total
                    search_meanwhile(part, self._runner, self._progress, in_any_case)

    def finish(self, policy: Plain) -> DecodedRun:
        """The input has ended: give every archive its last attempt."""
        run = self.run
        policy = Plain(run.options) if run.stopped_early else policy
        log.debug("First pass: of %s reads, %s are still pending.", f"{run.reads.total:,}", f"{run.reads.pending:,}")
        run.known_reads.close()
        self._sort_the_rest()
        search_last_time(run, self._runner, self._progress)
        run.expect_among_unsorted()
        self._move_to_bins(sort_by_code(run, self._runner, self._progress))
        log.debug("Archives found by their descriptors: %s.", ", ".join(distinct_labels([*run.archives])) or "none")
        due = [one for one in run.commonest_first() if policy.is_thorough or not self._has_tried_all(one)]
        return self._finish_archives(due, policy)

    def finish_expecting(self, expected: Expected, policy: Plain) -> DecodedRun:
        """After `finish`, take on the archives that an index lists, and whose own descriptors no read has shown."""
        known = set(self.run.archives)
        self.run.expect(expected)
        return self._finish_archives([one for one in self.run.commonest_first() if one.descriptor not in known], policy)

    def finish_with(self, designs: Sequence[Source]) -> DecodedRun:
        """After `finish`, add the oligos that were ordered. The state does not keep them, since they are no reads."""
        self.run.journal = None
        self.run.known_reads = KnownReads()
        self.feed(read_unknown(designs, self.run.known_reads))
        return self.finish(Plain(self.run.options))

    def results(self, is_thorough: bool = False) -> DecodedRun:
        """As things stand."""
        run, floods, archives = self.run, survey_floods(self.run), []
        deepest = max(map(_usual_depth, run.archives.values()), default=0)
        # The indexes share a bin, whose reads may be of several that show no descriptor.
        indexes = (one for one in run.archives.values() if one.pair == table_pair(INDEX_PAIR))
        faint = self._faint(deepest) | {one for one in indexes if _usual_depth(one) < run.options.faint_depth * deepest}
        for archive in sorted(run.commonest_first(), key=lambda archive: archive.descriptor.number):
            if is_thorough:
                archive.check_later_oligos()
            container, kit = archive.repair(), archive.kit if archive.shows_breaks else None
            stats = RunStats.of(archive, run.part_of(archive), floods)
            decoded = DecodedArchive("", container, stats, archive.origins(), kit, archive.oligos)
            decoded = decoded._replace(pair=archive.pair, is_faint=archive in faint and not archive.complete)
            archives += [_as_twin(decoded, twin, archive.oligos.reads) for twin in archive.twins] or [decoded]
        labels = distinct_labels([one.stats.descriptor for one in archives])
        archives = [one._replace(label=label) for one, label in zip(archives, labels, strict=True)]
        signs, counts = None if archives else PoolSigns.of(run, floods), run.reads.counts()
        ending = run.stopped_early, is_thorough, run.unmatched, run.bare_bins()
        return DecodedRun(archives, run.unreadable, signs, counts, floods, *ending)

    def _finish_archives(self, due: list[ArchiveState], policy: Plain) -> DecodedRun:
        reason = "reading has stopped" if self.run.stopped_early else "the input has ended"
        faint = self._faint(max(map(self.run.depth_of, self.run.archives.values()), default=0))
        due = [one for one in due if one not in faint or self.standing(one).pending >= one.shortfall()]
        for archive in due:
            self._driver(archive, policy).attempt_concatemers()
        self._clear_the_way(due, policy)
        done = self._attempt_side_by_side(due, policy, reason)
        for archive in due:
            is_over = self._has_rivals(archive) and archive.complete and not policy.wants_margin(self.standing(archive))
            if not (is_over or archive in done):
                self._driver(archive, policy).attempt(StepCost.COSTLY, reason)
        self._attempt_again(due, policy)
        return self.results(policy.is_thorough)

    def _attempt_side_by_side(self, due: list[ArchiveState], policy: Plain, reason: str) -> set[ArchiveState]:
        """Small archives that are alone in their bins share no reads. Gives those. A journal or a log takes turns."""
        run, one_core = self.run, ThreadRunner(1, self.run.options.held_memory_bytes // self._runner.jobs)
        parts = {
            archive: run.part_of(archive)
            for archive in due
            if len(home := home_of(archive)) == 1 and home != [UNSORTED]
        }
        most = run.options.side_by_side_reads
        parts = {one: part for one, part in parts.items() if len(part.archives) == 1 and part.reads.pending <= most}
        if len(parts) < 2 * self._runner.jobs or run.journal or log.isEnabledFor(DEBUG):
            return set()

        def attempt(archive: ArchiveState) -> None:
            Driver(archive, parts[archive], one_core, policy, SILENT).attempt(StepCost.COSTLY, reason)

        self._progress.stage("Decoding archives", len(parts), "archives")
        for _ in self._runner.map(attempt, parts):
            self._progress.advance(1)
        return set(parts)

    def _take(self, results: Generator[BatchResult, None, None], policy: Plain | None) -> None:
        with closing(results):
            for result in results:
                self._add(result, policy)
                if policy and policy.stops_early and self.run.complete:
                    self._decode_bins(policy, leave_nothing=True)  # they may show further archives
                    if self.run.complete:
                        log.debug("Reading stops, since every archive seen so far verifies.")
                        self.run.note_early_stop()
                        return
        self._decode_bins(None, leave_nothing=True)

    def _add(self, result: BatchResult, policy: Plain | None) -> None:
        run = self.run
        tagged = run.add_batch(result)
        search_for_archives(tagged, run.part(result.bin))
        if result.bin == UNSORTED and run.reads.total >= 2 * self._pairs_sought_at and len(run.archives) > 1:
            self._pairs_sought_at = run.reads.total
            if learn_pairs(run):
                self._move_to_bins(sort_by_primers(run))
        if policy:
            self.attempt(policy, has_backlog=True, among=run.part(result.bin))
        if result.bin == UNSORTED:
            self._decode_bins(policy, leave_nothing=False)

    def _decode_bins(self, policy: Plain | None, leave_nothing: bool) -> None:
        for result in decode_bins(self.run, self._runner, leave_nothing):
            self._add(result, policy)

    def _move_to_bins(self, moves: Iterable[None]) -> None:
        for _ in moves:
            self._decode_bins(None, leave_nothing=False)
        self._decode_bins(None, leave_nothing=True)

    def _sort_the_rest(self) -> None:
        if learn_pairs(self.run, is_last=True) or self.run.is_sorted:
            self._move_to_bins(sort_by_primers(self.run))
            self._move_to_bins(sort_by_overlaps(self.run, self._runner, self._progress))

    def _driver(self, archive: ArchiveState, policy: Plain) -> Driver:
        return Driver(archive, self.run.part_of(archive), self._runner, policy, self._progress)

    def _attempt(self, archive: ArchiveState, policy: Plain, due: Due, progress: Progress) -> None:
        run = self.run.part_of(archive)
        driver = Driver(archive, run, self._runner, policy.begin(standing(archive, run), due.most_cost), progress)
        if isinstance(policy, Live):
            driver.attempt_concatemers()
        if not archive.complete:
            driver.attempt(*due)
        if isinstance(policy, Live):
            stats = RunStats.of(archive, run, survey_floods(run))
            foreign = run.reads.counts().foreign if stats.layout.left else 0  # without primers, all would seem so
            policy.end(standing(archive, run), stats, foreign / max(run.reads.total, 1))

    def _attempt_again(self, tried: list[ArchiveState], policy: Plain) -> None:
        for archive, part in second_attempts(tried, self.run, lambda one: policy.wants_margin(self.standing(one))):
            driver = Driver(archive, part, self._runner, policy, self._progress)
            driver.attempt(StepCost.COSTLY, "its bin has not been enough")

    def _faint(self, deepest: float) -> set[ArchiveState]:
        run, least = self.run, self.run.options.faint_depth * deepest
        is_collection = any(archive.pair for archive in run.archives.values())
        return {archive for archive in run.archives.values() if is_collection and run.depth_of(archive) < least}

    def _has_rivals(self, archive: ArchiveState) -> bool:
        return len(self.run.part_of(archive).archives) > 1

    def _clear_the_way(self, archives: list[ArchiveState], policy: Plain) -> None:
        for archive in filter(self._has_rivals, archives):
            reason = "each archive first takes its easy reads out of the others' way"
            self._driver(archive, policy).attempt(StepCost.CHEAP, reason)

    def _has_tried_all(self, archive: ArchiveState) -> bool:
        return self._tried_all_at.get(archive.descriptor) == self.run.reads.total

    def _replay(self, journal: Journal) -> KnownReads:
        whole_batches, prints = {}, []
        for record in journal.earlier_records(self._progress):
            if isinstance(record, BatchResult):
                self._add(sorted_again(record, Sorting.of(self.run)), None)
                if record.prints is None:
                    whole_batches[record.digest] = record.reads
                else:
                    prints.append(record.prints)
            else:
                self.run.add_from_journal(record)
        self._decode_bins(None, leave_nothing=True)
        self.run.journal = journal
        return KnownReads(whole_batches, prints, self._is_live)


def _usual_depth(archive: ArchiveState) -> float:
    """That no flood can raise."""
    return max(float(np.median(archive.oligos.reads)), 1 - archive.missing() / archive.descriptor.oligos)


def _as_twin(both: DecodedArchive, twin: Twin, reads: np.ndarray) -> DecodedArchive:
    blocks, found = block_uses(both.stats.descriptor, ~twin.is_found, twin.container.wrong), int(twin.is_found.sum())
    origins = dict.fromkeys(Origin, 0) | {Origin.UNRECORDED: found - sum(block.wrong for block in blocks)}
    stats = replace(both.stats, blocks=blocks, coverage=reads[twin.is_found])
    return both._replace(container=twin.container, stats=stats, origins=origins, has_twin=True)
