"""When each archive gets a turn at the pending reads, and how much it may spend on them."""

from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple

from dnarchive.decode.stages.find_archives.tags import TaggedBatch
from dnarchive.decode.state.run_state import ArchiveState, RunState
from dnarchive.progress import SILENT, Progress

if TYPE_CHECKING:
    from dnarchive.decode.pipeline.live_effort import LiveEffort

# So many pending reads may be enough, and if they are, those still to come need not be kept.
READS_PER_OLIGO, LEAST_READS = 6, 1_500_000
LEAST_GAIN = 1.02  # in payloads matched, for reads of payloads back to back to get a further turn
NEGLIGIBLE = 0.002  # of the oligos: no work is spent on so little margin
WORK_PER_SPARE = 1.5e6  # prefixes × bases that one more oligo of margin is worth: about 0.05 CPU seconds
LUCK = 2  # oligos that a sample is credited with, so that a small one does not end a step by chance


class Cost(IntEnum):
    CHEAP = 0
    MODERATE = 1
    COSTLY = 2


class Turn(NamedTuple):
    archive: ArchiveState
    most_cost: Cost  # of the steps that it may take
    progress: Progress  # silent while the input is still being read, whose bar stays
    thorough: bool = False  # it goes on after the files verify, or cannot, to measure the margin
    live: "LiveEffort | None" = None  # if more reads are coming

    @property
    def seeks_margin(self) -> bool:
        return self.thorough and self.archive.missing() > NEGLIGIBLE * self.archive.descriptor.oligos

    def pays(self, gained: int, work: float) -> bool:
        """Whether a step is worth going on with for its oligos alone, if so much `work` has `gained` these."""
        if self.live:
            return self.live.pays(gained, work) and not self.archive.complete
        return work <= WORK_PER_SPARE * (gained + LUCK) and self.seeks_margin


class RepairSchedule:
    def __init__(self, archive: ArchiveState) -> None:
        self.archive, self._wanted_spare = archive, 0

    def try_repair(self, eagerly: bool = False) -> bool:
        """Gives whether the files verify. After a failure it waits for more spare oligos, unless `eagerly`."""
        spare = -self.archive.shortfall()
        if not self.archive.complete and spare >= (0 if eagerly else self._wanted_spare):
            self.archive.repair()
            self._wanted_spare = 2 * spare + 4 * self.archive.descriptor.blocks
        return self.archive.complete


def schedule_turns(
    batches: Iterable[TaggedBatch], run: RunState, eager: bool, thorough: bool, progress: Progress
) -> Iterator[Turn]:
    """Draw `batches` through the first pass, and give each turn as it falls due.

    Between batches, that is when the pending reads pile up or, if `eager`, when they might be enough.
    At the end of the input, every archive has its turn. Turns are `thorough` only if they cannot end the reading.
    """
    not_before = 0
    for _ in batches:
        for archive in run.archives.values():
            if archive.complete or run.reads.total < not_before:
                continue
            pile = max(LEAST_READS, READS_PER_OLIGO * archive.descriptor.oligos)
            if run.reads.pending >= (2 * archive.shortfall() if eager else pile):
                yield Turn(archive, Cost.MODERATE if eager else Cost.CHEAP, SILENT, thorough and not eager)
                not_before = int(run.reads.total * (1.25 if eager else 2))

    turns = [Turn(one, Cost.COSTLY, progress, thorough and not run.stopped_early) for one in run.commonest_first()]
    for turn in turns:
        yield from turns_to_anchor(turn)
    if len(turns) == 1:
        yield turns[0]
    else:
        # Every archive takes its easy reads away before any spends much on what is left.
        yield from (turn._replace(most_cost=Cost.CHEAP) for turn in turns)
        yield from (turn for turn in turns if not turn.archive.complete or turn.seeks_margin)


def turns_to_anchor(turn: Turn) -> Iterator[Turn]:
    """Where payloads lie back to back, the oligos that one turn decodes place their neighbours in the next."""
    archive = turn.archive
    for cost in Cost.CHEAP, Cost.MODERATE:
        before = -1
        while archive.layouts[0].back_to_back and archive.payloads_read > LEAST_GAIN * before:
            before = archive.payloads_read
            yield turn._replace(most_cost=cost)
