from collections import Counter

import numpy as np
from broken import pieces
from helpers import batch_of, other_strand, random_bases

from dnarchive.decode.stages.join_fragments.find_overlaps import TAKEN, Seeding, SeedSpace, index_sequences, meet

K = 11


def plain_meetings(reads, own):
    """For each other read and strand: the k-mers shared, and the first and last shift."""
    shifts = {}
    for place in range(len(reads[own]) - K + 1):
        for other, read in enumerate(reads):
            for flip, strand in enumerate((read, other_strand(read))):
                if other != own and (at := strand.find(reads[own][place : place + K])) >= 0:
                    shifts.setdefault(2 * other + flip, []).append(place - at)
    return {key: (len(found), found[0], found[-1]) for key, found in shifts.items()}


def meetings(index, batch, own):
    space = SeedSpace.empty()
    rows = space.met[: meet(batch[own], own, index, space)].tolist()
    assert (space.slots == -1).all()
    return {key: (shared, first, last) for key, shared, first, last, _ in rows}


def test_against_a_plain_search():
    rng = np.random.default_rng(1)
    reads = pieces([random_bases(150, rng) for _ in range(8)], 4, 40, 20, rng)
    batch = batch_of(reads)
    index = index_sequences(batch, Seeding(K, 0xFFFF, 2000))
    found = [meetings(index, batch, own) for own in range(len(reads))]
    assert found == [plain_meetings(reads, own) for own in range(len(reads))] and sum(map(len, found)) > 100


def test_a_common_kmer_gives_only_the_longest_sequences():
    rng = np.random.default_rng(2)
    word = random_bases(K, rng)
    batch = batch_of([word] + [word + random_bases(extra, rng) for extra in range(1, 200)])
    met = Counter(key >> 1 for key in meetings(index_sequences(batch, Seeding(K, 0xFFFF, 20000)), batch, 0))
    assert sorted(met) == list(range(200 - TAKEN, 200))


def test_seeds_grow_with_the_pool():
    small, large = Seeding.choose(10**6, 0.12), Seeding.choose(10**9, 0.12)
    assert (small.k, small.most_hash) == (12, 0xFFFF) and large.k == 16 and large.most_hash < 0xFFFF / 5
