import numpy as np
from helpers import NANOPORE, noisy, random_bases

from dnarchive.bases import to_codes
from dnarchive.codes.windows import Windows
from dnarchive.decode.stages.group_reads.clustering import KEPT_COPIES, Surplus, find_surplus, without_floods
from dnarchive.decode.values.located import Groups


def reads_of(copies):
    """Windows on either strand, the molecule of each, and which are turned."""
    rng = np.random.default_rng(0)
    reads = [read for count in copies for read in noisy([random_bases(150, rng)], NANOPORE, count, count)]
    order, turned = rng.permutation(len(reads)), rng.random(len(reads)) < 0.5
    windows = Windows.around([to_codes(reads[read]) for read in order], 150).flipped(turned)
    return windows, np.repeat(np.arange(len(copies)), copies)[order], turned


def test_each_molecule_of_a_mixed_group_keeps_its_copies():
    windows, molecule, turned = reads_of([1000, 400, 100, 3, 1])
    surplus = find_surplus(windows, Groups(np.arange(len(windows)), np.array([0, len(windows)]), turned))
    kept = np.delete(np.arange(len(windows)), surplus.windows)
    assert np.bincount(molecule[kept]).tolist() == [KEPT_COPIES, KEPT_COPIES, 100, 3, 1]
    assert (molecule[surplus.windows] == molecule[surplus.leaders]).all() and np.isin(surplus.leaders, kept).all()
    assert (surplus.flipped == turned[surplus.windows] ^ turned[surplus.leaders]).all()


def test_the_surplus_follows_its_leaders_and_their_strands():
    labels = np.array([2, -1, 1, -1, -1, 4])
    Surplus(np.array([1, 4, 3]), np.array([2, 5, 2]), np.array([True, True, False])).follow_leaders(labels)
    assert labels.tolist() == [2, 0, 1, 1, 5, 4]


def test_floods_are_thinned_but_not_the_oligos_of_a_small_deep_pool():
    windows, molecule, _ = reads_of([2000, 900, *[2] * 300])
    assert np.bincount(molecule[without_floods(windows, 1000)]).tolist() == [KEPT_COPIES] * 2 + [2] * 300
    deep = reads_of([200] * 20)[0]
    assert len(without_floods(deep, 20)) == len(deep)
