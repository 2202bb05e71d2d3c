"""The parts of a step that decode a turn's windows. Each does nothing in a step that does not ask for it."""

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from dnarchive.codes.tree_search import MAX_READS, MAX_READS_AS_ONE, Beam
from dnarchive.decode.pipeline import choose_steps
from dnarchive.decode.pipeline.choose_steps import Retry, Step
from dnarchive.decode.pipeline.schedule import Cost
from dnarchive.decode.pipeline.second_pass import shared_oligos
from dnarchive.decode.pipeline.turn_windows import LARGEST_GROUP, TurnWindows
from dnarchive.decode.stages.decode_groups import GroupResult, Vote, decode_shard, split_by_group
from dnarchive.decode.stages.decode_singles import decode_alone
from dnarchive.decode.values.error_counts import jackpot_limit
from dnarchive.decode.values.located import Located, ReadModel
from dnarchive.decode.values.oligos import OligoTable
from dnarchive.format.descriptor import Descriptor
from dnarchive.runners.protocol import Runner

LAST_TURBO_YIELD = 0.005  # for reads that found no group, turbo is still far cheaper than a search
LEAST_WORK = 4e8  # prefixes × bases that one step may spend on a small pool: about 15 CPU seconds
WORK_PER_OLIGO = 1e5  # and on a large one
TASK_WORK = 4e6
USUAL_TASKS = 24  # a step with more work than so many tasks hold has larger ones, after a few small ones as a pilot
SHARD_BASES = 25_000_000  # which bound a task's memory
MILD_NOISE = 0.1  # above this error rate, each read of a group adds to the work
OPTIMISM = 3.0  # a step ends when this many times its yield so far would still fall short
LIVE_OPTIMISM = 1.2  # the same, while more reads are coming
LIKELY_GROUPS = 2  # for each missing oligo
LEAST_VOTED = 0.2  # of the groups; if their consensus gives fewer oligos, the search is left to do it all


def step_budget(descriptor: Descriptor) -> float:
    return max(LEAST_WORK, WORK_PER_OLIGO * descriptor.oligos)


def retry_singles(windows: TurnWindows, step: Step, runner: Runner) -> Iterator[GroupResult]:
    if step.singles is None:
        return
    picked, turbo_yield = windows.still_open(), None
    if step.singles is Retry.TURBO:
        picked &= _are_due(windows.group_sizes(), step)[windows.grouping.labels >> 1]
        turbo_yield = LAST_TURBO_YIELD
    if picked.any():
        windows.progress.stage("Decoding single reads", int(np.count_nonzero(picked)), "reads")
        rest = windows.archive.model(), shared_oligos(windows.archive, runner), turbo_yield
        tasks = ((block, np.packbits(picked[own]), own.start, *rest) for block, own in windows.by_block(picked))
        yield from runner.distribute(_retry, tasks)


def _retry(
    located: Located, which: np.ndarray, first: int, model: ReadModel, oligos: OligoTable, turbo_yield: float | None
) -> GroupResult:
    places = np.flatnonzero(np.unpackbits(which))
    return GroupResult(
        (first + places).astype(np.int32), decode_alone(located.take(places), model, oligos, turbo_yield)
    )


def decode_groups(windows: TurnWindows, step: Step, runner: Runner) -> Iterator[GroupResult]:
    if step.method is None:
        return
    archive, live, sizes = windows.archive, windows.turn.live, windows.group_sizes()
    are_due, searched = _are_due(sizes, step), live.searched if live else None
    if searched and step.method in searched:  # a group that has not grown would fail again
        are_due &= windows.groups_with_reads_from(searched[step.method])
    # In a fixed random order, any part of the groups is a sample.
    due = np.random.default_rng(0).permutation(np.flatnonzero(are_due))
    if step.cost == Cost.COSTLY and archive.shortfall() > np.count_nonzero(sizes):
        return
    is_search, likely = isinstance(step.method, Beam), LIKELY_GROUPS * archive.missing()
    as_one = isinstance(step.method, Beam) and step.method.as_one
    if as_one and live and live.only_measures:
        return
    seldom_pays = not step.wanted_margin and (step.cost == Cost.COSTLY or step.most_reads == 1 or as_one)
    if is_search and len(windows) > choose_steps.MANY_WINDOWS and len(due) > likely > 0:
        # Most are then strays of known oligos, or foreign. In a deep run, the missing oligos have the largest.
        is_large = sizes[due] > np.partition(sizes[due], -likely)[-likely]
        yield from _decode(windows, due[is_large], step, seldom_pays, runner)
        due, seldom_pays, searched = due[:0] if step.likely_only else due[~is_large], True, None
    tried = yield from _decode(windows, due, step, seldom_pays, runner)
    if searched is not None and tried == len(due):
        searched[step.method] = windows.next_read


def _decode(
    windows: TurnWindows, due: np.ndarray, step: Step, seldom_pays: bool, runner: Runner
) -> Generator[GroupResult, None, int]:
    """Stops when the files verify, or, if it `seldom_pays`, when it could not make up the shortfall.

    In either case, a thorough turn goes on while the groups tried so far show that it pays. Returns their number.
    """
    assert step.method
    if not len(due) or (_has_enough(windows, step) and not windows.turn.seeks_margin):
        return 0
    if seldom_pays and _is_overtaken(windows):
        return 0
    archive, all_sizes = windows.archive, windows.group_sizes()
    model, sizes = archive.model(), np.minimum(all_sizes[due], LARGEST_GROUP)
    work = _work(sizes, model, step.method)
    borders = _shard_borders(sizes, work, model, step.cost)
    live, sample = windows.turn.live, len(due)
    if live and step.cost > Cost.CHEAP and (seldom_pays or live.only_measures):
        sample = live.sample_of(work)
        borders = np.union1d(borders, sample)
    windows.progress.stage("Decoding groups of reads", int(sizes[: borders[-1]].sum()), "reads")
    shards = runner.shuffle(split_by_group, _splits(windows, due[: borders[-1]], borders), len(borders) - 1)
    jackpot = jackpot_limit(all_sizes, model.descriptor.oligos)
    tasks = ((shard, replace(model, sample_size=archive.errors.sample_size), step.method, jackpot) for shard in shards)
    missing, words, optimism = archive.missing(), 0, LIVE_OPTIMISM if live else OPTIMISM
    for tried, result in zip(borders[1:].tolist(), runner.distribute(decode_shard, tasks), strict=False):
        yield result
        words += len(result.decoded.oligos.indices)
        if isinstance(step.method, Vote) and words < LEAST_VOTED * tried:
            return tried
        gained = missing - archive.missing()
        is_hopeless = seldom_pays and optimism * (gained + 2) / tried * borders[-1] < archive.shortfall()
        if live:
            is_hopeless = tried >= sample if live.only_measures else is_hopeless
            if isinstance(step.method, Beam) and not step.method.as_one:
                live.note_forgone(step.most_reads == 1, gained / tried * (borders[-1] - tried))
        if (_has_enough(windows, step) or is_hopeless) and not windows.turn.pays(gained, work[tried - 1]):
            return tried
        if seldom_pays and _is_overtaken(windows):
            return tried
    return int(borders[-1])


def _is_overtaken(windows: TurnWindows) -> bool:
    archive, live = windows.archive, windows.turn.live
    return bool(live and live.is_overtaken(archive.shortfall() / archive.descriptor.data_oligos))


def _has_enough(windows: TurnWindows, step: Step) -> bool:
    archive = windows.archive
    if step.wanted_margin and -archive.shortfall() < step.wanted_margin * archive.descriptor.oligos:
        return False
    return windows.try_repair()


def _are_due(sizes: np.ndarray, step: Step) -> np.ndarray:
    return (step.fewest_reads <= sizes) & (sizes <= step.most_reads)


def _splits(windows: TurnWindows, groups: np.ndarray, borders: np.ndarray) -> Iterator[tuple[object, ...]]:
    """The tasks of `split_by_group`, in which `groups` are numbered by their order."""
    number, picked = np.full(windows.grouping.groups, -1, np.int32), windows.thinned()
    number[groups] = np.arange(len(groups))
    for block, own in windows.by_block(picked):
        labels = windows.grouping.labels[own]
        labels = np.where(picked[own], 2 * number[labels >> 1] + (labels & 1), np.int32(-1))
        if labels.max() >= 0:
            yield block, labels, own.start, borders


def _work(sizes: np.ndarray, model: ReadModel, method: Beam | Vote) -> np.ndarray:
    """In prefixes × bases, up to and with each group."""
    length, reads = model.descriptor.length, np.minimum(sizes, MAX_READS).astype(np.int64)
    if isinstance(method, Beam):
        # More reads leave fewer prefixes alive, so unless they are very noisy, a large group costs no more than a pair.
        at_full_width = MAX_READS_AS_ONE if method.as_one else 2 + MAX_READS * max(0.0, model.noise.total - MILD_NOISE)
        return np.cumsum(length * (np.minimum(reads, at_full_width) * method.width + 4 * reads))
    return np.cumsum(length * reads)


def _shard_borders(sizes: np.ndarray, work: np.ndarray, model: ReadModel, cost: Cost) -> np.ndarray:
    """Cut as many groups as the step can afford into tasks."""
    length = model.descriptor.length
    budget = np.inf if cost == Cost.CHEAP else step_budget(model.descriptor)
    count = max(1, int(np.searchsorted(work, budget, "right")))
    total = work[count - 1]
    usual = max(TASK_WORK, total / max(USUAL_TASKS, length * int(sizes[:count].sum()) / SHARD_BASES))
    pilots = TASK_WORK * 4.0 ** np.arange(np.log2(usual / TASK_WORK) / 2)
    return np.unique([0, *np.searchsorted(work, [*pilots, *np.arange(usual, total, usual)]), count])
