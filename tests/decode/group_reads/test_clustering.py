import numpy as np
import pytest
from helpers import noisy, random_bases

from dnarchive.bases import to_codes
from dnarchive.codes.noise import Noise
from dnarchive.codes.windows import Windows
from dnarchive.decode.driver import WHOLE_STEPS
from dnarchive.decode.stages.group_reads.clustering import Effort, RowBlock, cluster_in_shards, plan_shards
from dnarchive.decode.values.located import Groups
from dnarchive.lab.channel import make_channel
from dnarchive.runners.threads import ThreadRunner

OLIGOS, RUNNER = 200, ThreadRunner(2)
QUICK, CLOSE, *_ = (step.regroup.of_few for step in WHOLE_STEPS if step.regroup)


def shuffled_run(errors, copies):
    """Windows on either strand, their noise, and 2 × the oligo of each + its strand."""
    rng, rates = np.random.default_rng(1), (errors / 2, errors / 10, errors * 0.4)
    channel = make_channel(substitution=rates[0], insertion=rates[1], deletion=rates[2])
    reads = noisy([random_bases(150, rng) for _ in range(OLIGOS)], channel, copies)
    order, turned = rng.permutation(len(reads)), rng.random(len(reads)) < 0.5
    windows = Windows.around([to_codes(reads[read]) for read in order], 150).flipped(turned)
    return windows, Noise(*rates), 2 * (order // copies) + turned


def assert_groups_are_oligos(labels, truth):
    groups = Groups.of(labels)
    shown = truth[groups.members] ^ groups.flipped
    assert (shown == np.repeat(shown[groups.starts[:-1]], groups.sizes)).mean() > 0.995
    assert np.sort(groups.sizes)[-OLIGOS:].sum() > 0.9 * len(truth)


def in_shards(windows, noise, effort, picked=None, shard_bytes=1 << 26):
    picked = np.ones(len(windows), np.bool_) if picked is None else picked
    stretches = [slice(first, first + 97) for first in range(0, len(windows), 97)]
    blocks = [RowBlock(RUNNER.share(windows.rows[own]), own) for own in stretches]
    plan = plan_shards(len(windows), 150, noise, effort, shard_bytes)
    return plan, cluster_in_shards(plan, blocks, picked, RUNNER).labels


@pytest.mark.parametrize(("errors", "copies", "effort"), [(0.06, 4, QUICK), (0.2, 12, CLOSE)])
def test_groups_are_the_reads_of_one_oligo_on_one_strand(errors, copies, effort):
    windows, noise, truth = shuffled_run(errors, copies)
    assert_groups_are_oligos(in_shards(windows, noise, effort)[1], truth)


@pytest.mark.parametrize("shard_bytes", [1 << 26, 1 << 14])
@pytest.mark.parametrize(("errors", "copies", "effort"), [(0.06, 4, Effort(3, 150)), (0.16, 12, Effort(3, 500))])
def test_the_same_in_many_shards_wherever_the_reads_stand(shard_bytes, errors, copies, effort):
    windows, noise, truth = shuffled_run(errors, copies)
    plan, labels = in_shards(windows, noise, effort, shard_bytes=shard_bytes)
    assert (plan.rounds[0].shards > 2) == (shard_bytes < 1 << 20)
    assert_groups_are_oligos(labels, truth)


def test_large_groups_may_sit_later_rounds_out():
    windows, noise, truth = shuffled_run(0.06, 5)
    plan, labels = in_shards(windows, noise, Effort(3, 150, large_group=4))
    sizes = np.bincount(labels >> 1)
    assert len(plan.rounds) > 1 and np.count_nonzero(sizes >= 4) > 0.97 * OLIGOS and sizes.max() == 5


def test_windows_that_are_not_picked_stay_alone():
    windows, noise, truth = shuffled_run(0.02, 4)
    labels = in_shards(windows, noise, Effort(8, 150), picked=truth >= 20)[1]
    sizes = np.bincount(labels >> 1)[labels >> 1]
    assert (sizes[truth < 20] == 1).all() and (sizes[truth >= 20] == 4).mean() > 0.98


@pytest.mark.parametrize("molecule", ["G" * 150, "AC" * 75, random_bases(150, np.random.default_rng(5))])
def test_a_flood_in_shards_leaves_the_other_groups_as_they_are(molecule):
    windows, noise, truth = shuffled_run(0.06, 4)
    flood = Windows(*(np.repeat(one, 5000, axis=0) for one in Windows.around([to_codes(molecule)], 150).columns))
    margin = (windows.rows.shape[1] - flood.rows.shape[1]) // 2
    flood = Windows(np.pad(flood.rows, ((0, 0), (margin, margin)), constant_values=4), *flood.columns[1:])
    labels = in_shards(Windows.joined([windows, flood]), noise, Effort(3, 150))[1]
    assert_groups_are_oligos(labels[: len(truth)], truth)
    assert not np.isin(labels[len(truth) :] >> 1, labels[: len(truth)] >> 1).any()
