import numpy as np
import pytest
from helpers import NANOPORE, noisy, random_bases

from dnarchive.bases import to_codes
from dnarchive.codes.noise import Noise
from dnarchive.codes.windows import Windows
from dnarchive.decode.driver import WHOLE_STEPS
from dnarchive.decode.stages.group_reads.clustering import RowBlock, cluster_in_shards, plan_shards
from dnarchive.decode.stages.group_reads.links import link_shard, split_by_sketch
from dnarchive.runners.threads import ThreadRunner

RNG = np.random.default_rng(0)
MOLECULES = {"random": random_bases(150, RNG), "poly-G": "G" * 150, "repeat": "AC" * 75}
QUICK, CLOSE, *_ = (step.regroup.of_few for step in WHOLE_STEPS if step.regroup)


def planned(reads, effort):
    windows = Windows.around([to_codes(read) for read in reads], 150)
    return windows, plan_shards(len(windows), 150, Noise(0.022, 0.017, 0.02), effort, 1 << 26)


def labels_of(windows, plan):
    runner, picked = ThreadRunner(1), np.ones(len(windows), np.bool_)
    return cluster_in_shards(
        plan, [RowBlock(runner.share(windows.rows), slice(0, len(windows)))], picked, runner
    ).labels


@pytest.mark.parametrize("molecule", MOLECULES.values(), ids=MOLECULES)
@pytest.mark.parametrize("flood", [1000, 10_000])
def test_a_key_is_linked_to_few_of_a_flood_however_large(molecule, flood):
    pair = noisy([random_bases(150, np.random.default_rng(1))], NANOPORE, 2)
    windows, plan = planned(pair + [molecule] * flood, QUICK)
    for sketching in plan.rounds:
        for piece in split_by_sketch(windows.rows, np.packbits(np.ones(len(windows), np.bool_)), 0, sketching):
            assert len(link_shard([piece], plan.rules)) <= 1.05 * len(piece.keys)
    groups = labels_of(windows, plan) >> 1
    assert groups[0] == groups[1] and groups[0] not in groups[2:]


@pytest.mark.parametrize("molecule", MOLECULES.values(), ids=MOLECULES)
@pytest.mark.parametrize("effort", [QUICK, CLOSE], ids=["quick", "close"])
def test_a_flood_is_one_group_and_the_others_are_as_without_it(molecule, effort):
    rng = np.random.default_rng(2)
    reads = noisy([random_bases(150, rng) for _ in range(50)], NANOPORE, 4) + noisy([molecule], NANOPORE, 3000)
    sizes = np.sort(np.bincount(labels_of(*planned(reads, effort)) >> 1))
    assert sizes[-1] >= 2950 and np.count_nonzero(sizes == 4) >= 48
