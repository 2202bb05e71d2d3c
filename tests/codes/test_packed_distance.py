import numpy as np
import pytest
from helpers import NANOPORE, last_row, noisy, other_strand, random_bases

from dnarchive.bases import to_codes
from dnarchive.codes.packed_distance import WORD, PairLanes, copy_strand, measure_pairs, pack, put_pair

WORDS = 3
BASES = WORDS * WORD


def packed(bases, seed=0):
    words = np.zeros(2 * WORDS, np.uint32)
    return words, pack(to_codes(bases), WORDS, seed, words)


def distances(pairs, start=0, stop=BASES):
    lanes = PairLanes.empty(WORDS)
    for lane, (one, other) in enumerate(pairs):
        put_pair(packed(one, 1)[0], packed(other, 2)[0], WORDS, lanes, lane)
    measure_pairs(lanes, start, stop)
    return lanes.distances[: len(pairs)].tolist()


@pytest.mark.parametrize(("start", "stop"), [(0, BASES), (7, 85)])
def test_distances_are_those_of_the_plain_table(start, stop):
    rng = np.random.default_rng(0)
    reads = [read[:BASES] for read in noisy([random_bases(BASES + 20, rng) for _ in range(16)], NANOPORE, 2)]
    pairs = list(zip(reads[::2], reads[1::2], strict=True))
    plain = [last_row(other[start:stop], one[:stop], anywhere=True)[-1] for one, other in pairs]
    found = np.array(distances(pairs, start, stop))
    # With no start, the band runs over the spare word, whose bases may match by chance.
    assert (found <= plain).all() and (found >= np.array(plain) - 3 * (start == 0)).mean() > 0.8


def test_the_other_strand():
    bases, turned = random_bases(BASES, np.random.default_rng(1)), np.zeros(2 * WORDS, np.uint32)
    copy_strand(packed(bases)[0], WORDS, True, turned)
    assert (turned == packed(other_strand(bases))[0]).all()


def test_unknown_bases_are_counted_and_like_no_others():
    assert packed("ACGT" * 14 + "N" * 40)[1] == 40
    assert distances([("N" * BASES, "N" * BASES)])[0] > 0.4 * BASES
