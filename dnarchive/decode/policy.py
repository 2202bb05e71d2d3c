"""The three policies: when an archive gets an attempt, and what is worth spending on it. The driver asks them.

Plain      as much as it takes to verify the files
Thorough   then more, to measure the margin
Live       as little as will do, since more reads are coming
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dnarchive.decode.options import DEFAULT_OPTIONS, DecodeOptions
from dnarchive.decode.run_stats import RunStats
from dnarchive.decode.steps import Search, Step, StepCost, WholeStep, log
from dnarchive.format.descriptor import Descriptor


class Standing(NamedTuple):
    """All that a decision may know of an archive and its run."""

    pool: Descriptor
    missing: int  # oligos
    shortfall: int  # oligos, until every block can be repaired; below 0, so many are spare
    is_verified: bool = False
    reads: int = 0  # the run's
    pending: int = 0
    most_depth: float = 0.0  # if all the reads were its own
    error_rate: float = 0.0
    unknown_bases: int = 0  # of each payload, in all its reads
    free_bits: int = 0  # of those bases, that the checks cannot tell
    share: float = 1.0  # of the run's reads, those in its bins. What a run may spend, it shares out by that.
    # Within an attempt:
    is_enough: bool = False  # the files verify, with the margin that this step runs to
    left: int = 0  # windows or contigs
    is_large: bool = False  # they are so many that the steps for large runs apply
    last_gain: int = 0  # oligos, by the step before
    fallback_yield: float = np.inf  # oligos that fragments have given, in a run whose reads seem whole
    lone_yield: float = 0.0  # oligos that the last search of lone reads gave, or would have had it gone on


class SearchSample(NamedTuple):
    """The part of a search that tells what the rest will give."""

    tried: int
    untried: int
    gained: int  # oligos
    work: float
    words: int = 0  # decoded, be they new or not
    ends_pilot: bool = False

    def expected(self, luck: int = 0) -> float:
        """The oligos that the untried items hold."""
        return (self.gained + luck) / self.tried * self.untried

    def at_most(self, luck: int) -> float:
        """The same, two standard errors up."""
        return self.expected(luck + round(2 * np.sqrt(max(self.gained, 0) + 1)))


class Due(NamedTuple):
    most_cost: StepCost
    reason: str


class Plain:
    """Attempts at the end of the input, and before only if reads pile up. With `stops_early`, as soon as it may do."""

    is_thorough = is_live = only_measures = False

    def __init__(self, options: DecodeOptions = DEFAULT_OPTIONS, stops_early: bool = False) -> None:
        self.options, self.stops_early, self.optimism = options, stops_early, options.optimism
        self._not_before: dict[Descriptor, int] = {}  # the reads at which each archive may get its next attempt

    def attempt_due(self, now: Standing, has_backlog: bool) -> Due | None:
        """Between two batches. With a backlog, more reads lie ready."""
        if now.is_verified or now.reads < self._not_before.get(now.pool, 0):
            return None
        if self.stops_early:
            return Due(StepCost.MODERATE, "the reads may be enough") if now.pending >= 2 * now.shortfall else None
        many = max(self.options.early_attempt_reads * now.share, self.options.early_attempt_depth * now.pool.oligos)
        return Due(StepCost.CHEAP, "many reads are pending") if now.pending >= many else None

    def begin(self, now: Standing, most_cost: StepCost) -> "Plain":
        """Gives the policy for an attempt that comes before the input has ended."""
        growth = self.options.stop_early_growth if self.stops_early else self.options.early_attempt_growth
        self._not_before[now.pool] = int(now.reads * growth)
        return Plain(self.options) if self.stops_early else self

    def wants_margin(self, now: Standing) -> bool:
        return False

    def finishes(self, step: Step, now: Standing) -> bool:
        """Whether a step goes on even though the files verify."""
        return step.cost <= (StepCost.MODERATE if now.left <= self.options.few_left * now.share else StepCost.CHEAP)

    def pays(self, sample: SearchSample, now: Standing) -> bool:
        """Whether a search that the files do not need, or that cannot save them, is worth going on with."""
        return False

    def reason_to_skip(self, step: Step, now: Standing) -> str | None:
        return None

    def pilot(self, step: Step, search: Search, is_long_shot: bool) -> int | None:
        """The items after which a search is first judged, if its first task would be too long a wait."""
        return None

    def is_overtaken(self, now: Standing) -> bool:
        return False

    def first_new_read(self, step: Step) -> int:
        return 0

    def note_sample(self, step: Step, sample: SearchSample) -> None:
        pass

    def note_searched(self, step: Step, next_read: int) -> None:
        """The step has tried every group of the reads before that one."""


class Thorough(Plain):
    """Goes on after the files verify, or cannot, while the oligos are worth their work."""

    is_thorough = True

    def wants_margin(self, now: Standing) -> bool:
        return now.missing > self.options.negligible_margin * now.pool.oligos

    def pays(self, sample: SearchSample, now: Standing) -> bool:
        options, gained, whole = self.options, sample.gained + self.options.luck, 1 + sample.untried / sample.tried
        is_small = gained * whole < options.small_margin * now.pool.oligos and sample.work * whole > options.brief_work
        worth = options.work_per_small_spare if is_small else options.work_per_spare
        return self.wants_margin(now) and sample.work <= worth * gained


@dataclass
class Outlook:
    """Of one archive in a live run. The counts are of the run's reads."""

    tried_at: int = 0
    enough_at: int | None = None  # None if more reads would not help
    due_at: int = 0
    reads_taken: int = 0  # by all its attempts
    misses: int = 0
    is_trusted: bool = False
    searched: dict[Step, int] = field(default_factory=dict)  # the first read that each step has not been through


class Live(Plain):
    """Attempts soon after the reads may be enough. Earlier ones only search samples, to forecast when that will be.

    `growth` gives the share by which the run has grown since its reads were last taken. `report` hears of each attempt.
    """

    is_live = True

    def __init__(self, options: DecodeOptions, growth: Callable[[], float], report: Callable[[], None]) -> None:
        super().__init__(options)
        self.optimism, self._growth, self._report = options.live_optimism, growth, report
        self.outlooks: dict[Descriptor, Outlook] = defaultdict(Outlook)
        self._outlook, self._is_last_try = Outlook(), False
        self._unsearched: dict[bool, float] = {}  # the oligos that searches left, in lone reads and in groups

    def attempt_due(self, now: Standing, has_backlog: bool) -> Due | None:
        options, outlook = self.options, self.outlooks[now.pool]
        if now.is_verified or outlook.reads_taken + now.pending > options.most_passes * now.share * now.reads:
            return None
        if now.shortfall <= 0 and now.reads >= options.growth_after_misses[0] * outlook.tried_at:
            return Due(StepCost.MODERATE, "the oligos in hand may be enough")
        depth, growth = (options.backlog_depth, options.backlog_growth) if has_backlog else (options.first_depth, 1)
        if now.most_depth >= depth and now.reads >= growth * outlook.due_at:
            return Due(
                StepCost.MODERATE, f"it was due at {outlook.due_at:,} reads" if outlook.due_at else "it is the first"
            )
        return None

    def begin(self, now: Standing, most_cost: StepCost) -> Plain:
        outlook = self._outlook = self.outlooks[now.pool]
        likely_enough = outlook.enough_at or (0 if outlook.tried_at else now.pool.oligos)
        self.only_measures = now.reads < self.options.measuring_share * likely_enough
        self._is_last_try, self._unsearched = most_cost == StepCost.COSTLY, {}
        outlook.reads_taken += now.pending // (2 if self.only_measures else 1)  # measuring costs about half
        return Plain(self.options) if self._is_last_try else self

    def end(self, now: Standing, stats: RunStats, foreign_share: float) -> None:
        self._outlook.tried_at = now.reads
        if not now.is_verified:
            unsearched = round(sum(self._unsearched.values()))
            self.plan_next(now, stats.more_reads(unsearched, surely=False), foreign_share)
            if self.only_measures and not self._is_last_try and unsearched >= now.shortfall:
                self._outlook.due_at = now.reads
            enough_at = self._outlook.enough_at
            forecast = f"{enough_at:,} reads should do" if enough_at else "More reads would hardly help"
            log.debug("  %s. The next attempt is due at %s.", forecast, f"{self._outlook.due_at:,}")
        if not self._is_last_try:
            self._report()

    def plan_next(self, now: Standing, more_reads: int | None, foreign_share: float) -> None:
        """After an attempt that failed, with the likeliest number of further reads that would do."""
        options, outlook = self.options, self._outlook
        is_near = 0 < now.shortfall <= options.near_miss * now.pool.data_oligos
        outlook.misses += outlook.is_trusted and not (self.only_measures or is_near)
        outlook.enough_at = None if more_reads is None else now.reads + more_reads
        outlook.is_trusted = now.reads >= options.trusted_share * (outlook.enough_at or 0)
        if outlook.enough_at is None:
            due_at = options.measuring_growth * now.reads
        elif not outlook.is_trusted:
            due_at = min(options.measuring_growth * now.reads, options.checking_share * outlook.enough_at)
        else:
            due_at = outlook.enough_at * (options.aim + options.foreign_caution * foreign_share)
        least_growth = options.growth_after_misses[: outlook.misses + 1][-1]
        outlook.due_at = round(max(due_at, least_growth * now.reads + 1))

    def more_reads(self, now: Standing) -> float | None:
        """The likeliest number of further reads until an attempt verifies the archive. None if there is no forecast."""
        options, outlook = self.options, self.outlooks[now.pool]
        if outlook.enough_at is None:
            return None
        affordable_at = outlook.reads_taken / (options.most_passes * now.share - now.pending / now.reads)
        soonest = max(outlook.due_at, affordable_at, options.growth_after_misses[0] * now.reads)
        return max(outlook.enough_at, soonest) - now.reads

    def finishes(self, step: Step, now: Standing) -> bool:
        return step.cost == StepCost.CHEAP

    def pays(self, sample: SearchSample, now: Standing) -> bool:
        return not now.is_verified and sample.work <= self.options.live_work_per_oligo * sample.gained

    def reason_to_skip(self, step: Step, now: Standing) -> str | None:
        if self.only_measures and isinstance(step, WholeStep):
            regroups_in_vain = step.regroup and step.method and now.error_rate < self.options.easily_grouped
            if step.is_as_one or regroups_in_vain:
                return "it would hardly change the forecast"
        return None

    def pilot(self, step: Step, search: Search, is_long_shot: bool) -> int | None:
        if search.work is None or step.cost == StepCost.CHEAP or not (is_long_shot or self.only_measures):
            return None
        least, most = self.options.pilot_work
        work = np.clip(self.options.pilot_share * search.work[-1], least, most) if self.only_measures else least
        return int(np.searchsorted(search.work, work))

    def is_overtaken(self, now: Standing) -> bool:
        is_far = now.shortfall > self.options.nearly_done * now.pool.data_oligos
        return is_far and not self.only_measures and self._growth() >= self.options.overtaking_growth

    def first_new_read(self, step: Step) -> int:
        """A group that has not grown would fail again. But an early attempt knows the errors too little to tell."""
        return 0 if self.only_measures else self._outlook.searched.get(step, 0)

    def note_sample(self, step: Step, sample: SearchSample) -> None:
        """A wider search would find the oligos of the one before it too, and so takes its place."""
        if isinstance(step, WholeStep) and not (step.is_vote or step.is_as_one):
            self._unsearched[step.is_on_lone_reads] = sample.expected()

    def note_searched(self, step: Step, next_read: int) -> None:
        if not self.only_measures:
            self._outlook.searched[step] = next_read
