"""From windows to groups, in time linear in their number."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dnarchive.codes.noise import Noise
from dnarchive.codes.windows import Windows
from dnarchive.decode.group_reads.kmer_index import build_index, choose_sketch
from dnarchive.decode.group_reads.links import LinkRules, find_links
from dnarchive.decode.group_reads.union_find import join_links
from dnarchive.decode.runner_protocol import Runner
from dnarchive.decode.values.groups import Groups
from dnarchive.progress import SILENT, Progress

MANY_WINDOWS = 100_000  # from here on, quick grouping keeps one k-mer in three
_CHUNK = 16384


class Sensitivity(NamedTuple):
    chance_hits: float  # k is as short as it can be while a query meets about so many k-mers by chance
    candidates: int  # checked for each query
    thorough: bool  # query every window, not only those that no link has reached


QUICK = Sensitivity(30, 48, False)
THOROUGH = Sensitivity(24_000, 14, True)


def cluster_windows(
    sensitivity: Sensitivity, windows: Windows, noise: Noise, runner: Runner, progress: Progress = SILENT
) -> Groups:
    count, width = windows.rows.shape
    progress.stage("Indexing reads")
    kept_share = 1 / 3 if count >= MANY_WINDOWS and not sensitivity.thorough else 1.0
    index = build_index(windows.rows, choose_sketch(count, width, sensitivity.chance_hits, kept_share), runner)

    progress.stage("Grouping reads", count, "reads")
    rules = LinkRules(sensitivity.candidates, sensitivity.thorough, 2.0 * noise.total)
    query = partial(find_links, windows.arrays, index, rules, np.zeros(count, np.bool_))
    chunks = [(start, min(start + _CHUNK, count)) for start in range(0, count, _CHUNK)]
    links = [np.empty((0, 3), np.int32)]
    for (start, stop), more in zip(chunks, runner.map(query, chunks), strict=True):
        links.append(more)
        progress.advance(stop - start)
    return join_links(np.concatenate(links), count)
