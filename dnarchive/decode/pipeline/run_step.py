"""What a step runs on a lot. Each function does nothing in a step that does not ask for it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from dnarchive.codes.tree_search import MAX_READS, MAX_READS_AS_ONE, Beam
from dnarchive.decode.decode_groups import GroupTask, decode_jointly
from dnarchive.decode.decode_singles.single_reads import decode_alone
from dnarchive.decode.group_reads.surplus import KEPT_COPIES, find_surplus
from dnarchive.decode.pipeline.choose_steps import Singles, Step
from dnarchive.decode.pipeline.lot import Lot, LotResult
from dnarchive.decode.pipeline.schedule import Cost
from dnarchive.decode.runner_protocol import Runner
from dnarchive.decode.values.crowds import crowd_limit
from dnarchive.decode.values.groups import Groups
from dnarchive.decode.values.read_model import ReadModel

SINGLES_A_TASK = 16384
LAST_TURBO_YIELD = 0.005  # for reads that found no group, turbo is still far cheaper than a search
LEAST_WORK = 4e8  # prefixes × bases that one step may spend on a small pool: about 15 CPU seconds
WORK_PER_OLIGO = 1e5  # and on a large one
TASK_WORK = 4e6
MILD_NOISE = 0.1  # above this error rate, each read of a group adds to the work
OPTIMISM = 3.0  # a step ends when this many times its yield so far would still fall short


def retry_singles(lot: Lot, step: Step, runner: Runner) -> Iterator[LotResult]:
    if step.singles is None:
        return
    turbo = step.singles is Singles.TURBO
    which = lot.open_groups(step.fewest_reads, step.most_reads).members if turbo else lot.still_open()
    lot.progress.stage("Decoding single reads", len(which), "reads")
    model, turbo_yield = lot.archive.model(), LAST_TURBO_YIELD if turbo else None

    def work(windows: np.ndarray) -> LotResult:
        return LotResult(windows, decode_alone(lot.located.take(windows), model, lot.archive.oligos, turbo_yield))

    yield from runner.map(work, (which[at : at + SINGLES_A_TASK] for at in range(0, len(which), SINGLES_A_TASK)))


def group_reads(lot: Lot, step: Step, runner: Runner) -> Groups:
    if step.regroup is None:
        return lot.groups
    surplus = find_surplus(lot.located.windows, lot.open_groups(KEPT_COPIES + 1, np.inf))
    which = surplus.removed_from(lot.still_open())
    windows = lot.located.windows if len(which) == len(lot.located) else lot.located.windows.take(which)
    groups = step.regroup(windows, lot.archive.model().noise, runner, lot.progress)
    return surplus.returned_to(groups._replace(members=which[groups.members]))


def decode_groups(lot: Lot, step: Step, runner: Runner) -> Iterator[LotResult]:
    """Stops when the files verify, or when a step that seldom pays could not make up the shortfall."""
    if step.beam is None:
        return
    archive, groups = lot.archive, lot.open_groups(step.fewest_reads, step.most_reads)
    if step.cost == Cost.DEAR and archive.shortfall() > len(groups.sizes) + np.count_nonzero(lot.groups.sizes == 1):
        return
    model = archive.model()
    cuts = _task_borders(groups, model, step.beam, step.cost)
    parts = [groups.take(np.arange(start, stop)) for start, stop in pairwise(cuts)]
    lot.progress.stage("Decoding groups of reads", int(groups.starts[cuts[-1]]), "reads")
    crowd = crowd_limit(lot.groups.sizes, model.descriptor.oligos)
    tasks = (
        GroupTask.of(lot.located, part, replace(model, sample_size=archive.errors.sample_size), step.beam, crowd)
        for part in parts
    )
    gained = 0
    for tried, part, decoded in zip(cuts[1:], parts, runner.distribute(decode_jointly, zip(tasks)), strict=False):
        yield LotResult(part.members, decoded)
        gained += len(decoded.oligos.indices)
        if step.to_the_end:
            continue
        if lot.try_repair():
            return
        seldom_pays = step.cost == Cost.DEAR or step.beam.as_one or len(part.members) == len(part.sizes)
        if seldom_pays and OPTIMISM * (gained + 2) / tried * len(groups.sizes) < archive.shortfall():
            return


def _task_borders(groups: Groups, model: ReadModel, beam: Beam, cost: Cost) -> np.ndarray:
    """Cut as many groups as the step can afford into tasks of about equal work."""
    # More reads leave fewer prefixes alive, so unless they are very noisy, a large group costs no more than a pair.
    reads = np.minimum(groups.sizes, MAX_READS)
    most_at_full_width = MAX_READS_AS_ONE if beam.as_one else 2 + MAX_READS * max(0.0, model.noise.total - MILD_NOISE)
    work = np.cumsum(model.descriptor.length * (np.minimum(reads, most_at_full_width) * beam.width + 4 * reads))
    budget = np.inf if cost == Cost.CHEAP else max(LEAST_WORK, WORK_PER_OLIGO * model.descriptor.oligos)
    count = int(np.searchsorted(work, budget, "right"))
    return np.unique([0, *(1 + np.flatnonzero(np.diff(work[:count] // TASK_WORK))), count])
