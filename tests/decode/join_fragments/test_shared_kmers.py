from collections import defaultdict
from itertools import pairwise

import numpy as np
from broken import one_strand, payloads, pieces
from helpers import batch_of

from dnarchive.decode.stages.join_fragments.assembly import Keying, link_keys, split_by_kmer


def test_links_are_those_of_a_plain_table_of_k_mers():
    reads = [*pieces(payloads(30), 3, 40, 10, np.random.default_rng(0)), "ACGTTGCATNACGTTGCAT", ""]
    blocks = [
        split_by_kmer(batch_of(reads[at : at + 50]), at, Keying(14, 0xFFFF, 3)) for at in range(0, len(reads), 50)
    ]
    links = np.concatenate([link_keys(list(shard)) for shard in zip(*blocks, strict=True)])
    holders = defaultdict(set)
    for number, read in enumerate(reads):
        for kmer in (read[at : at + 14] for at in range(len(read) - 13)):
            if "N" not in kmer:
                holders[one_strand(kmer)].add(number)
    plain = [[one, 2 * other, 0] for numbers in holders.values() for one, other in pairwise(sorted(numbers))]
    assert len(plain) > 1000 and sorted(links.tolist()) == sorted(plain)


def test_a_larger_pool_gets_longer_k_mers():
    assert [Keying.choose(1000 * oligos, oligos, 150, 0.005).k for oligos in (10**4, 10**6, 10**8)] == [16, 19, 22]
