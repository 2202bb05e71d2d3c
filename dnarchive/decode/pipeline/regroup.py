"""The part of a step that groups a turn's open windows anew: in this process if they are few, and else in shards."""

from operator import attrgetter
from statistics import median_low

import numpy as np

from dnarchive.decode.pipeline import choose_steps
from dnarchive.decode.pipeline.choose_steps import Regrouping, Step
from dnarchive.decode.pipeline.turn_windows import TurnWindows
from dnarchive.decode.stages.group_reads.clustering import RowBlock, Sensitivity, cluster_in_shards, cluster_windows
from dnarchive.decode.stages.group_reads.plan_shards import plan_shards
from dnarchive.decode.stages.group_reads.surplus import KEPT_COPIES, find_surplus
from dnarchive.decode.state.run_state import ArchiveState
from dnarchive.decode.values.located import Grouping, Groups
from dnarchive.runners.protocol import Runner

LEAST_LARGE, LARGE_PER_ERROR = 4, 80  # reads that mostly decode together: at least, and by their error rate
LEAST_MEETINGS = 0.2  # of an effort's, however deep the run is: some oligos are not


def group_reads(windows: TurnWindows, step: Step, runner: Runner) -> None:
    if step.regroup and windows.windows_to_group():
        picked = windows.thinned()
        if windows.windows_to_group() > choose_steps.MANY_WINDOWS or picked.sum() > 4 * choose_steps.MANY_WINDOWS:
            windows.regroup(_in_shards(windows, step.regroup, runner))
        else:
            windows.regroup(_in_memory(windows, picked, step.regroup.in_memory, runner))


def _in_shards(windows: TurnWindows, regrouping: Regrouping, runner: Runner) -> Grouping:
    archive, picked, effort = windows.archive, windows.still_open(), regrouping.in_shards
    count = int(np.count_nonzero(picked))
    depth = min(count / max(archive.missing(), 1), _most_depth(archive))
    effort = effort._replace(meetings=effort.meetings * min(max(regrouping.enough_reads / depth, LEAST_MEETINGS), 1))
    noise = archive.model().noise
    if regrouping.only_to_decode:
        effort = effort._replace(large_group=round(max(LEAST_LARGE, LARGE_PER_ERROR * noise.total, depth / 2)))
    blocks = [RowBlock(block.then(attrgetter("windows.rows")), own) for block, own in windows.by_block(picked)]
    plan = plan_shards(count, archive.descriptor.length, noise, effort)
    return cluster_in_shards(plan, blocks, picked, runner, windows.progress)


def _most_depth(archive: ArchiveState) -> float:
    """By the descriptor's reads, which foreign ones do not swell. Noise hides up to half of them."""
    return 2.0 * median_low([1, *archive.errors.descriptors.reads.values()])


def _in_memory(windows: TurnWindows, picked: np.ndarray, sensitivity: Sensitivity, runner: Runner) -> Grouping:
    """The windows that are not picked stay in groups of their own."""
    loaded, labels = windows.load(picked), windows.grouping.labels
    old = Groups.of(labels[picked])
    surplus = find_surplus(loaded, old.take(np.flatnonzero(old.sizes > KEPT_COPIES)))
    kept = surplus.removed_from(np.arange(len(loaded)))
    new = cluster_windows(sensitivity, loaded.take(kept), windows.archive.model().noise, runner, windows.progress)
    own = np.empty(len(loaded), np.int32)
    own[kept] = new.labels
    surplus.follow_leaders(own)
    left = windows.still_open() & ~picked
    floods, numbers = np.unique(labels[left] >> 1, return_inverse=True)
    labels = labels & 1
    labels[picked], labels[left] = own, labels[left] + 2 * (new.groups + numbers)
    return Grouping(labels, new.groups + len(floods))
