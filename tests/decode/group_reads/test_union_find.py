import numpy as np

from dnarchive.decode.stages.group_reads.links import WEAK_RANK
from dnarchive.decode.stages.group_reads.union_find import join_links


def links_of(*rows):
    return np.array([(one, 2 * other, rank) for one, other, rank in rows], np.int32)


def test_strong_links_give_the_components_and_their_strands():
    rng = np.random.default_rng(0)
    strand, (one, other) = rng.integers(2, size=500), rng.integers(500, size=(2, 300))
    links = np.stack([one, 2 * other + (strand[one] ^ strand[other]), 0 * one], axis=1).astype(np.int32)
    labels, groups = join_links(np.array_split(links, 7), 500)
    plain = np.arange(500)
    for a, b in zip(one, other, strict=True):
        plain[plain == plain[a]] = plain[b]
    assert groups == len(set(plain)) == len(set(zip(labels ^ strand, plain, strict=True))) == len(set(labels >> 1))


def test_a_weak_link_attaches_a_small_group_to_the_best_and_never_merges_large_ones():
    weak = links_of((0, 3, WEAK_RANK), (6, 0, WEAK_RANK + 9), (6, 4, WEAK_RANK + 1))
    groups = join_links([weak, links_of((0, 1, 0), (1, 2, 0), (3, 4, 0), (4, 5, 0))], 7).labels >> 1
    assert groups[0] == groups[1] == groups[2] != groups[3] == groups[4] == groups[5] == groups[6]


def test_no_group_grows_past_the_largest():
    chain = links_of(*((node, node + 1, 0) for node in range(9)))
    assert np.bincount(join_links([chain], 10, np.full(10, 3), 12).labels >> 1).tolist() == [4, 4, 2]
