"""From windows to groups, in time linear in their number."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dnarchive.codes.noise import Noise
from dnarchive.codes.windows import Windows
from dnarchive.decode.stages.group_reads.kmer_index import build_index, choose_sketch
from dnarchive.decode.stages.group_reads.links import LinkRules, find_links
from dnarchive.decode.stages.group_reads.plan_shards import ShardPlan
from dnarchive.decode.stages.group_reads.shard_links import link_shard
from dnarchive.decode.stages.group_reads.sketches import split_by_sketch
from dnarchive.decode.stages.group_reads.union_find import LinkJoiner, join_links
from dnarchive.decode.values.located import Grouping
from dnarchive.progress import SILENT, Progress
from dnarchive.runners.protocol import Held, Runner

_CHUNK = 16384


class Sensitivity(NamedTuple):
    chance_hits: float  # k is as short as it can be while a query meets about so many k-mers by chance
    candidates: int  # checked for each query
    thorough: bool  # query every window, not only those that no link has reached


QUICK = Sensitivity(30, 48, False)
THOROUGH = Sensitivity(24_000, 14, True)


class RowBlock(NamedTuple):
    rows: Held[np.ndarray]
    numbers: slice  # of its windows


def cluster_windows(
    sensitivity: Sensitivity, windows: Windows, noise: Noise, runner: Runner, progress: Progress = SILENT
) -> Grouping:
    """In this process's memory, by the number of k-mers that two windows share."""
    count, width = windows.rows.shape
    progress.stage("Grouping reads", count, "reads")
    index = build_index(windows.rows, choose_sketch(count, width, sensitivity.chance_hits), runner)
    rules = LinkRules(sensitivity.candidates, sensitivity.thorough, 2.0 * noise.total)
    query = partial(find_links, windows.arrays, index, rules, np.zeros(count, np.bool_))
    chunks = [(start, min(start + _CHUNK, count)) for start in range(0, count, _CHUNK)]

    def links() -> Iterator[np.ndarray]:
        for (start, stop), more in zip(chunks, runner.map(query, chunks), strict=True):
            yield more
            progress.advance(stop - start)

    return join_links(links(), count)


def cluster_in_shards(
    plan: ShardPlan, blocks: Sequence[RowBlock], picked: np.ndarray, runner: Runner, progress: Progress = SILENT
) -> Grouping:
    """Only the links come to this process. `picked` is a mask of all rows."""
    progress.stage("Grouping reads", sum(sketching.shards for sketching in plan.rounds), "shards")
    joiner, count = LinkJoiner(len(picked)), np.count_nonzero(picked)
    for planned in plan.rounds:
        before = joiner.joins
        if before and plan.effort.large_group:
            picked = picked & joiner.are_in_smaller(plan.effort.large_group)
        sketching = planned._replace(shards=max(2, int(np.ceil(planned.shards * np.count_nonzero(picked) / count))))
        tasks = [(rows, np.packbits(picked[own]), own.start, sketching) for rows, own in blocks]
        shards = runner.shuffle(split_by_sketch, tasks, sketching.shards)
        for links in runner.distribute(link_shard, ((shard, plan.rules) for shard in shards)):
            joiner.add(links)
            progress.advance(planned.shards / sketching.shards)
        del shards
        if joiner.joins - before < plan.effort.least_gain * joiner.joins:
            break
    return joiner.grouping()
