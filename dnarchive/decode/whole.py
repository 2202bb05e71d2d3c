"""The work on reads of whole molecules: their payloads are located and decoded alone, and those left in groups.

The runner holds the windows, in blocks. This process keeps a few bytes for each, under one numbering for all blocks.
"""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from enum import Enum, auto
from functools import partial
from itertools import pairwise
from operator import attrgetter
from statistics import median_low
from typing import NamedTuple

import numpy as np

from dnarchive.codes.beam import Beam
from dnarchive.codes.tree_search import MAX_READS, MAX_READS_AS_ONE
from dnarchive.codes.windows import Windows
from dnarchive.decode.stages.decode_groups import GroupResult, Vote, decode_shard, owners_in_shard, split_by_group
from dnarchive.decode.stages.decode_singles import decode_alone
from dnarchive.decode.stages.group_reads.clustering import (
    KEPT_COPIES,
    NO_SURPLUS,
    Effort,
    RowBlock,
    Surplus,
    cluster_in_shards,
    find_surplus,
    plan_shards,
    without_floods,
)
from dnarchive.decode.stages.group_reads.union_find import check_node_count
from dnarchive.decode.stages.locate_payloads.locate import locate
from dnarchive.decode.state.archive_state import ArchiveState
from dnarchive.decode.state.context_estimate import ContextEstimate
from dnarchive.decode.state.pending import PendingBatch
from dnarchive.decode.state.run_state import RunPart
from dnarchive.decode.steps import Orders, Regrouping, Search, Step, StepCost, Tally, WholeStep
from dnarchive.decode.values.error_counts import jackpot_limit
from dnarchive.decode.values.located import Grouping, Groups, Located, ReadModel, are_open
from dnarchive.decode.values.oligos import Decoded, OligoTable
from dnarchive.format.descriptor import Descriptor
from dnarchive.progress import Progress
from dnarchive.runners.protocol import Held, Runner, Task, load_each
from dnarchive.system.spill import Spill

SAMPLED_WINDOWS = 200  # of a block, which show how much of a payload a read covers
LARGEST_GROUP = 32_768  # windows of a flood that one step loads
MOST_LOADED = 400_000  # windows of all floods
OUTLINE_BYTES = 32 << 20
MILD_NOISE = 0.1  # above this error rate, each read of a group adds to a search's work
LEAST_LARGE, LARGE_PER_ERROR = 4, 80  # reads that mostly decode together: at least, and by their error rate
EASY_GROUP = 5  # reads; more make a search no quicker
LEAST_MEETINGS = 0.2  # of the shared k-mers that an effort wants: even a deep run has oligos with few reads


class _Keep(Enum):
    """Which of the windows that fail alone are kept, to be grouped."""

    NONE = auto()
    NO_FLOOD = auto()
    ALL = auto()


class _Singles(NamedTuple):
    """What came of a block's windows alone."""

    outline: Located  # its windows carry their reads' ids
    decoded: Decoded
    kept: np.ndarray  # a mask
    sample: Located


class WholeReads:
    """The windows that failed alone, and how far their decoding has come. Picks of windows are masks."""

    def __init__(
        self, archive: ArchiveState, run: RunPart, runner: Runner, progress: Progress, keeps_failures: bool
    ) -> None:
        self._archive, self._run, self._runner, self._progress = archive, run, runner, progress
        self._options = run.options
        self._blocks, self._outlines, self._starts = [], [], [0]
        spill, twins = Spill(OUTLINE_BYTES), [np.empty(0, np.bool_)]
        for block, outline in self._decode_alone(keeps_failures):
            self._blocks.append(block)
            self._outlines.append(spill.put(outline))
            twins.append(outline.twins)
            self._starts.append(self._starts[-1] + len(outline))
            check_node_count(self._starts[-1], "reads wait to be grouped")
        self._twins = np.concatenate(twins)
        self._assigned = np.zeros(len(self._twins), np.bool_)  # `close` passes it on to the reads
        self._grouping = Grouping.each_alone(len(self._twins))
        self._sizes: np.ndarray | None = None
        self._were_many = False

    @property
    def left(self) -> int:
        """About how many a further grouping would take: the open windows, less the surplus of large groups."""
        return int(np.minimum(self._group_sizes(), KEPT_COPIES).sum())

    def is_large(self, step: Step) -> bool:
        """Whether there are many, or were at an earlier step."""
        self._were_many = self._were_many or self.left > self._options.many_windows
        return self._were_many or (step.cost == StepCost.CHEAP and self._were_many_for_their_bin())

    def _were_many_for_their_bin(self) -> bool:
        """A small archive's cheap steps are as brief as those of one that had all the run's reads."""
        return self._run.share < 1 and len(self._twins) > self._options.many_windows * self._run.share

    def next_steps(self, steps: Sequence[Step]) -> tuple[Sequence[Step], Sequence[Step]]:
        """Those that are run together, and the rest."""
        return steps[:1], steps[1:]

    def context(self) -> ContextEstimate:
        """Each step adds examples to it."""
        return self._archive.errors.context()

    def run(self, steps: Sequence[Step], orders: Orders) -> bool:
        """Gives whether every group that was due has been tried."""
        (step,) = steps
        assert isinstance(step, WholeStep)
        if step.turbo:
            self._retry(self._are_due(step)[self._grouping.labels >> 1], self._options.lone_turbo_yield)
        if step.regroup:
            if self._assigned.any():  # reads of the oligos that earlier steps gave need no group
                self._retry()
            self._regroup(step.regroup)
        return bool(step.method) and self._decode_groups(step, orders)

    def close(self) -> None:
        """Count the further reads of the oligos that were decoded, and record what became of all."""
        self._retry()
        self._blocks.clear()
        for outline, own in self._each_outline():
            if self._assigned[own].any():
                self._run.reads.record(self._archive.descriptor, outline.load(), self._assigned[own])
        self._outlines.clear()

    def owners(self, archives: Sequence[Descriptor], regrouping: Regrouping) -> tuple[np.ndarray, np.ndarray]:
        """In place of steps: the rising ids of reads that are of one of these, and for each its place among them."""
        self._regroup(regrouping)
        model, sizes = self._archive.model(), self._group_sizes()
        groups = np.flatnonzero(sizes)
        owners, sizes = np.full(len(self._twins), -1, np.int32), np.minimum(sizes[groups], LARGEST_GROUP)
        if len(groups):
            borders = self._task_borders(sizes, _work(sizes, model, Vote(0)), StepCost.CHEAP)
            shards = self._runner.shuffle(split_by_group, self._splits(groups, borders), len(borders) - 1)
            for numbers, own in self._runner.distribute(
                owners_in_shard, ((shard, model, archives) for shard in shards)
            ):
                owners[numbers] = own
        ids = np.concatenate([np.empty(0, np.int64), *(outline.load().read for outline, _ in self._each_outline())])
        ids, firsts = np.unique(ids[owners >= 0], return_index=True)
        return ids, owners[owners >= 0][firsts]

    def _decode_alone(self, keeps_failures: bool) -> Iterator[tuple[Held[Located], Located]]:
        """With all that the run has taught by now. Gives each block of the windows that failed, with its outline."""
        archive, run = self._archive, self._run
        archive.learn_flanks(batch.reads for batch in run.reads.pending_batches())
        self._progress.stage("Finding payloads", run.reads.pending, "reads")
        is_thinned = run.reads.pending > self._options.flood_thinning_reads
        keep = _Keep.NONE if not keeps_failures else _Keep.NO_FLOOD if is_thinned else _Keep.ALL
        oligos = self._shared_oligos()
        tasks = ((archive.model(), oligos, keep, *block) for block in run.reads.pending_blocks())
        for located, singles in self._runner.keep(_locate_and_decode, tasks):
            run.add_singles(archive, singles.outline, singles.decoded)
            archive.measure_bases_read(singles.sample)
            self._progress.advance(len(singles.outline))
            if singles.kept.any():
                yield located, singles.outline.take(singles.kept)

    def _retry(self, wanted: np.ndarray | bool = True, turbo_yield: float | None = None) -> None:
        picked = self._still_open() & wanted
        if picked.any():
            self._progress.stage("Decoding single reads", int(np.count_nonzero(picked)), "reads")
            model, oligos = self._archive.model(), self._shared_oligos()
            tasks = (
                (block, np.packbits(picked[own]), own.start, self._sampling(model), oligos, turbo_yield)
                for block, own in self._by_block(picked)
            )
            for result in self._runner.distribute(_retry, tasks):
                self._record(result)

    def _regroup(self, regrouping: Regrouping) -> None:
        """Of a flood that is grouped already, only a part is taken. Its other windows stay in groups of their own."""
        if not self.left:
            return
        archive, picked, old = self._archive, self._thinned(), self._grouping.labels
        unpicked, surplus = self._still_open() & ~picked, self._surplus(picked)
        picked[surplus.windows] = False
        count, noise = int(np.count_nonzero(picked)), archive.model().noise
        are_many = count > self._options.many_windows or (regrouping.only_to_decode and self._were_many_for_their_bin())
        effort = self._effort_for_many(regrouping, count) if are_many else regrouping.of_few
        plan = plan_shards(count, archive.descriptor.length, noise, effort, self._options.sketch_shard_bytes)
        blocks = [RowBlock(block.then(attrgetter("windows.rows")), own) for block, own in self._by_block(picked)]
        labels, groups = cluster_in_shards(plan, blocks, picked, self._runner, self._progress)
        surplus.follow_leaders(labels)
        floods, numbers = np.unique(old[unpicked] >> 1, return_inverse=True)
        labels[unpicked] = (old[unpicked] & 1) + 2 * (groups + numbers)
        self._grouping, self._sizes = Grouping(labels, groups + len(floods)), None

    def _effort_for_many(self, regrouping: Regrouping, count: int) -> Effort:
        archive, effort = self._archive, regrouping.of_many
        # Foreign reads do not swell the descriptor's, though noise hides up to half of them.
        depth = min(
            count / max(archive.missing(), 1), 2.0 * median_low([1, *archive.errors.descriptors.reads.values()])
        )
        share = min(max(regrouping.enough_reads / depth, LEAST_MEETINGS), 1)
        large = round(max(LEAST_LARGE, LARGE_PER_ERROR * archive.model().noise.total, depth / 2))
        return effort._replace(meetings=effort.meetings * share, large_group=large * regrouping.only_to_decode)

    def _surplus(self, picked: np.ndarray) -> Surplus:
        """In the large groups, unless those hold too many windows to load."""
        labels, is_large = self._grouping.labels, self._group_sizes() > KEPT_COPIES
        picked = picked & is_large[labels >> 1] if is_large.any() else picked[:0]
        if not 0 < np.count_nonzero(picked) <= MOST_LOADED:
            return NO_SURPLUS
        parts = (
            block.then(attrgetter("windows")).then(Windows.take, picked[own]) for block, own in self._by_block(picked)
        )
        found = find_surplus(Windows.joined(list(load_each(parts))), Groups.of(labels[picked]))
        numbers = np.flatnonzero(picked)
        return Surplus(numbers[found.windows], numbers[found.leaders], found.flipped)

    def _decode_groups(self, step: WholeStep, orders: Orders) -> bool:
        sizes, are_due = self._group_sizes(), self._are_due(step)
        if orders.first_new_read:
            are_due &= self._groups_with_reads_from(orders.first_new_read)
        due = np.random.default_rng(0).permutation(np.flatnonzero(are_due))
        if step.cost == StepCost.CHEAP and not step.is_vote:  # it may end early, and larger groups cost less
            due = due[np.argsort(-np.minimum(sizes[due], EASY_GROUP), kind="stable")]
        likely, most_gain = self._options.likely_groups * self._archive.missing(), int(np.count_nonzero(sizes))
        if step.is_vote or len(self._twins) <= self._options.many_windows or not len(due) > likely > 0:
            return orders.search(self._search(due, step)._replace(most_gain=most_gain)) == len(due)
        # Most are then strays of known oligos, or foreign. In a deep run, the missing oligos have the largest.
        is_large = sizes[due] > np.partition(sizes[due], -likely)[-likely]
        orders.search(self._search(due[is_large], step)._replace(items="larger groups", most_gain=most_gain))
        if not step.likely_only:
            rest = self._search(due[~is_large], step)
            orders.search(rest._replace(items="smaller groups", most_gain=most_gain, are_strays=True))
        return False

    def _search(self, groups: np.ndarray, step: WholeStep) -> Search:
        assert step.method
        model, sizes = self._archive.model(), np.minimum(self._group_sizes()[groups], LARGEST_GROUP)
        model = replace(model, learnt=self.context().learnt) if step.heeds_context else model
        work = _work(sizes, model, step.method)
        tasks = partial(self._decode_tasks, groups, sizes, work, model, step)
        return Search("reads" if step.is_on_lone_reads else "groups", len(groups), tasks, work=work)

    def _decode_tasks(
        self,
        groups: np.ndarray,
        sizes: np.ndarray,
        work: np.ndarray,
        model: ReadModel,
        step: WholeStep,
        pilot: int | None,
    ) -> Generator[Tally, None, None]:
        runner, words = self._runner, 0
        borders = np.union1d(self._task_borders(sizes, work, step.cost), pilot or 0)
        total, most_reads = int(borders[-1]), jackpot_limit(self._group_sizes(), model.descriptor.oligos)
        self._progress.stage("Decoding groups of reads", int(sizes[:total].sum()), "reads")
        shards = runner.shuffle(split_by_group, self._splits(groups[:total], borders), len(borders) - 1)
        tasks = ((shard, self._sampling(model), step.method, most_reads) for shard in shards)
        for done, result in zip(borders[1:].tolist(), runner.distribute(decode_shard, tasks), strict=False):
            self._record(result)
            words += len(result.decoded.oligos.indices)
            yield Tally(done, total, work[done - 1], words)

    def _task_borders(self, sizes: np.ndarray, work: np.ndarray, cost: StepCost) -> np.ndarray:
        """Cut as many groups as the step can afford into tasks."""
        options, descriptor = self._options, self._archive.descriptor
        budget = np.inf if cost == StepCost.CHEAP else options.step_work(descriptor.oligos, self._run.share)
        count = max(1, int(np.searchsorted(work, budget, "right")))
        total, bases = work[count - 1], descriptor.length * int(sizes[:count].sum())
        usual = max(options.task_work, total / max(options.usual_tasks, bases / options.group_shard_bases))
        small = options.task_work * 2.0 ** np.arange(np.log2(usual / options.task_work))
        return np.unique([0, *np.searchsorted(work, [*small, *np.arange(usual, total, usual)]), count])

    def _splits(self, groups: np.ndarray, borders: np.ndarray) -> Iterator[Task]:
        """The tasks of `split_by_group`, in which `groups` are numbered by their order."""
        number, picked = np.full(self._grouping.groups, -1, np.int32), self._thinned()
        number[groups] = np.arange(len(groups))
        for block, own in self._by_block(picked):
            labels = self._grouping.labels[own]
            labels = np.where(picked[own], 2 * number[labels >> 1] + (labels & 1), np.int32(-1))
            if labels.max() >= 0:
                yield block, labels, own.start, borders

    def _record(self, result: GroupResult) -> None:
        self._run.add_from_step(self._archive, result.decoded)
        self._assigned[result.numbers[result.decoded.assigned]], self._sizes = True, None
        self._progress.advance(len(result.numbers))

    def _sampling(self, model: ReadModel) -> ReadModel:
        """With the samples that are still wanted of a task."""
        return replace(model, sample_size=self._archive.errors.sample_size, examples_wanted=self.context().wanted)

    def _shared_oligos(self) -> Held[OligoTable]:
        """As much of the table as it takes to recognise reads."""
        table = self._archive.oligos
        return self._runner.share(
            table._replace(rows=table.rows[:, :0], reads=table.reads[:0], origins=table.origins[:0])
        )

    def _still_open(self) -> np.ndarray:
        return are_open(self._assigned, self._twins)

    def _group_sizes(self) -> np.ndarray:
        """In open windows."""
        if self._sizes is None:
            self._sizes = self._grouping.sizes(self._still_open())
        return self._sizes

    def _are_due(self, step: WholeStep) -> np.ndarray:
        return (step.fewest_reads <= self._group_sizes()) & (self._group_sizes() <= step.most_reads)

    def _groups_with_reads_from(self, first_read: int) -> np.ndarray:
        picked = self._still_open()
        for outline, own in self._each_outline():
            picked[own] &= outline.load().read >= first_read
        return self._grouping.sizes(picked) > 0

    def _thinned(self) -> np.ndarray:
        """The open windows, but only about LARGEST_GROUP of any one group."""
        picked, sizes, labels = self._still_open(), self._group_sizes(), self._grouping.labels
        if sizes.max(initial=0) > LARGEST_GROUP:
            flooded = np.flatnonzero((sizes > LARGEST_GROUP)[labels >> 1] & picked)
            draws = np.random.default_rng(0).integers(sizes[labels[flooded] >> 1])
            picked[flooded[draws >= LARGEST_GROUP]] = False
        return picked

    def _each_outline(self) -> Iterator[tuple[Held[Located], slice]]:
        """Each with its stretch of the numbering."""
        return zip(map(Held, self._outlines), (slice(*ends) for ends in pairwise(self._starts)), strict=True)

    def _by_block(self, picked: np.ndarray) -> Iterator[tuple[Held[Located], slice]]:
        """The blocks in which any window is picked, each with its stretch of the numbering."""
        for block, (start, stop) in zip(self._blocks, pairwise(self._starts), strict=True):
            if picked[start:stop].any():
                yield block, slice(start, stop)


def _locate_and_decode(
    model: ReadModel, oligos: OligoTable, keep: _Keep, *batches: PendingBatch
) -> tuple[Located, _Singles]:
    parts = []
    for batch in batches:
        located = locate(batch.reads, model, oligos)
        parts.append(replace(located, read=batch.ids[located.read]))
    located = Located.joined(parts)
    del parts
    decoded = decode_alone(located, model, oligos)
    kept = are_open(decoded.assigned, located.twins) & (keep is not _Keep.NONE)
    sample = located.take(np.arange(0, len(located), 1 + len(located) // SAMPLED_WINDOWS))
    left = located if kept.all() else located.take(kept)
    if keep is _Keep.NO_FLOOD and len(places := without_floods(left.windows, model.descriptor.oligos)) < len(left):
        kept[np.delete(np.flatnonzero(kept), places)], left = False, left.take(places)
    return left, _Singles(located.outline, decoded, kept, sample)


def _retry(
    located: Located, which: np.ndarray, first: int, model: ReadModel, oligos: OligoTable, turbo_yield: float | None
) -> GroupResult:
    places = np.flatnonzero(np.unpackbits(which))
    decoded = decode_alone(located.take(places), model, oligos, turbo_yield)
    return GroupResult((first + places).astype(np.int32), decoded)


def _work(sizes: np.ndarray, model: ReadModel, method: Beam | Vote) -> np.ndarray:
    """Up to and with each group."""
    length, reads = model.descriptor.length, np.minimum(sizes, MAX_READS).astype(np.int64)
    if isinstance(method, Beam):
        # More reads leave fewer prefixes alive, so unless they are very noisy, a large group costs no more than a pair.
        at_full_width = MAX_READS_AS_ONE if method.as_one else 2 + MAX_READS * max(0.0, model.noise.total - MILD_NOISE)
        return np.cumsum(length * (np.minimum(reads, at_full_width) * method.width + 4 * reads))
    return np.cumsum(length * reads)
