from collections import defaultdict

import numpy as np
from helpers import other_strand, random_bases

from dnarchive.bases import to_codes
from dnarchive.codes.windows import Windows
from dnarchive.decode.stages.group_reads.links import (
    HASH_SHIFT,
    NUMBER,
    PLACE_SHIFT,
    ROW_MASK,
    Sketching,
    split_by_sketch,
)

K, LENGTH = 6, 64


def test_keys_are_shared_exactly_where_k_mers_are_and_lie_in_one_shard():
    rng = np.random.default_rng(0)
    reads = [random_bases(LENGTH, rng) for _ in range(20)]
    reads += [other_strand(reads[0]), reads[1][:30] + "N" + reads[1][31:]]
    rows = Windows.around([to_codes(read) for read in reads], LENGTH).rows
    pieces = split_by_sketch(rows, np.packbits([True] * len(reads)), 1000, Sketching(K, 0, 1 << 32, LENGTH, 2, 5))
    found, plain = defaultdict(set), defaultdict(set)
    for shard, piece in enumerate(pieces):
        assert len(set(piece.packed[:, NUMBER])) == len(piece.packed)
        for key in piece.keys.tolist():
            number = int(piece.packed[key & ROW_MASK, NUMBER]) - 1000
            found[shard, key >> HASH_SHIFT].add((number, key >> PLACE_SHIFT & 511))
    for number, read in enumerate(reads):
        for at in range(LENGTH - K + 1):
            if "N" not in (kmer := read[at : at + K]):
                plain[min(kmer, other_strand(kmer))].add((number, LENGTH - K - at if other_strand(kmer) < kmer else at))
    assert sorted(map(sorted, found.values())) == sorted(map(sorted, plain.values()))
