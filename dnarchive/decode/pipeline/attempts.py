"""When an archive of a live run gets a turn: soon after its reads may be enough, and seldom before or in vain."""

from collections.abc import Callable, Hashable, Iterator

from dnarchive.decode.pipeline.live_effort import LiveEffort
from dnarchive.decode.pipeline.schedule import Cost, Turn, turns_to_anchor
from dnarchive.decode.state.pending import USUAL_READ
from dnarchive.decode.state.run_state import ArchiveState, RunState
from dnarchive.progress import Progress

FIRST_DEPTH = 0.25  # at which a first turn measures the run
GROWTH = 3  # of the reads, from one turn that only measures to the next
TRUSTED_SHARE, MEASURED_SHARE = 0.5, 0.7  # of a forecast: below the first, it is checked at the second
EARLY_SHARE = 0.85  # of a forecast, or at first of the oligos: with fewer reads, a turn only measures
AIM = 0.945  # of a forecast that is trusted. A turn that comes too soon does work that the next would have to do.
LEAST_GROWTH = 1.02
NEAR_MISS = 0.07  # of the oligos needed. A turn that lacks more has shown a trusted forecast to be wrong.
GROWTH_AFTER_MISSES = LEAST_GROWTH, LEAST_GROWTH, 1.2, 1.5, 2, GROWTH  # by the number of such turns
BACKLOG_DEPTH, BACKLOG_GROWTH = 5, 1.5  # while more reads lie ready, they are cheaper than a turn that fails
MOST_PASSES = 2.0  # an archive's turns together take at most so many times the run's reads
FOREIGN_CAUTION = 0.25  # foreign reads are in every turn, so the more there are, the surer a turn must be


class Attempts:
    """One archive's. `forecast` gives the further reads that it needs with so many oligos, or None if none do."""

    def __init__(
        self, archive: ArchiveState, run: RunState, forecast: Callable[[int], int | None], growth: Callable[[], float]
    ) -> None:
        self.archive, self._run, self._forecast, self._growth = archive, run, forecast, growth
        self.tried_at = 0  # the run's reads then
        self.enough_at: int | None = None
        self._due_at = self._reads_taken = self._misses = 0
        self._trusts_forecast = False
        self._tried_all_at = -1
        self._searched: dict[Hashable, int] = {}

    @property
    def has_tried_all(self) -> bool:
        return self._tried_all_at == self._run.reads.total

    def is_due(self, has_backlog: bool) -> bool:
        reads, oligos = self._run.reads, self.archive.descriptor.oligos
        if self.archive.complete or self._reads_taken + reads.pending > MOST_PASSES * reads.total:
            return False
        if self.archive.shortfall() <= 0 and reads.total >= LEAST_GROWTH * self.tried_at:
            return True
        depth = max(reads.total, reads.bases_kept / USUAL_READ) / oligos  # at most
        if has_backlog:
            return depth >= BACKLOG_DEPTH and reads.total >= BACKLOG_GROWTH * self._due_at
        return depth >= FIRST_DEPTH and reads.total >= self._due_at

    def turns(self, most_cost: Cost, progress: Progress) -> Iterator[Turn]:
        reads, oligos = self._run.reads, self.archive.descriptor.oligos
        is_early = reads.total < EARLY_SHARE * (self.enough_at or (0 if self.tried_at else oligos))
        # Early turns know the errors too little to rule a group out, and in a concatemer an old read gives new windows.
        searched = None if is_early or self.archive.layouts[0].back_to_back else self._searched
        live = LiveEffort(is_early, searched, self._growth) if most_cost < Cost.COSTLY else None
        turn = Turn(self.archive, most_cost, progress, live=live)
        self._reads_taken += reads.pending // (2 if is_early else 1)  # measuring costs about half
        yield from turns_to_anchor(turn)
        if not self.archive.complete:
            yield turn
        self.tried_at = reads.total
        if most_cost == Cost.COSTLY:
            self._tried_all_at = reads.total
        if not self.archive.complete:
            forgone = live.forgone if live else 0
            is_near = 0 < self.archive.shortfall() <= NEAR_MISS * self.archive.descriptor.data_oligos
            self._misses += self._trusts_forecast and not (is_early or is_near)
            self._plan_next(oligos - self.archive.missing() + forgone)
            if is_early and live and forgone >= self.archive.shortfall():
                self._due_at = reads.total

    def _plan_next(self, found: int) -> None:
        counts, more = self._run.reads.counts(), self._forecast(found)
        self.enough_at = None if more is None else counts.total + more
        self._trusts_forecast = counts.total >= TRUSTED_SHARE * (self.enough_at or 0)
        if self.enough_at is None:
            due_at = float(GROWTH * counts.total)
        elif not self._trusts_forecast:
            due_at = min(GROWTH * counts.total, MEASURED_SHARE * self.enough_at)
        else:
            foreign = counts.foreign if self.archive.layouts[0].left else 0  # without primers, all would seem so
            due_at = self.enough_at * (AIM + FOREIGN_CAUTION * foreign / counts.total)
        least_growth = GROWTH_AFTER_MISSES[min(self._misses, len(GROWTH_AFTER_MISSES) - 1)]
        self._due_at = round(max(due_at, least_growth * counts.total + 1))
