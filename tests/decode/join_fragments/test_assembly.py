import numpy as np
import pytest
from broken import assembled, matrix, one_strand, payloads, pieces, sequences, tail, with_errors
from helpers import batch_of, other_strand, random_bases

from dnarchive.decode.stages.join_fragments.assembly import loosen
from dnarchive.decode.stages.join_fragments.find_overlaps import KnownPayloads, Links, match
from dnarchive.decode.stages.join_fragments.layout import lay_out

OLIGOS = payloads(30)
ONE, OTHER = OLIGOS[:2]


def consensus_of(reads):
    return sorted(map(one_strand, sequences(assembled(reads)[0].consensus)))


def changed(bases, place):
    return bases[:place] + ("A" if bases[place] != "A" else "C") + bases[place + 1 :]


@pytest.mark.parametrize("seed", range(10))
def test_a_layout_gives_back_the_places_that_made_its_links(seed):
    rng = np.random.default_rng(seed)
    starts, lengths, flipped = rng.integers(0, 100, 20), rng.integers(20, 60, 20), rng.random(20) < 0.5
    one = np.arange(1, 20)
    other = rng.integers(0, one)
    shift = np.where(flipped[one], (starts + lengths)[one] - (starts + lengths)[other], starts[other] - starts[one])
    links = Links(
        *np.array([one, 2 * other + (flipped[one] ^ flipped[other]), shift, rng.integers(30, 90, 19)], np.int32)
    )
    layouts, alone = lay_out(links, np.append(lengths, 30), 200)
    assert alone.tolist() == [20] and layouts.starts.tolist() == [0, 20]
    own = layouts.sequence
    (turned,) = set(layouts.flipped ^ flipped[own])
    expected = -(starts + lengths) if turned else starts
    assert layouts.place.tolist() == sorted(expected - expected.min()) == (expected[own] - expected.min()).tolist()


def test_a_layout_does_not_outgrow_an_oligo():
    links = Links(*np.array([[0, 1], [2, 4], [80, 80], [40, 30]], np.int32))
    layouts, alone = lay_out(links, np.full(3, 100), 200)
    assert sorted(layouts.sequence) == [0, 1] and alone.tolist() == [2]


def test_clean_fragments_give_their_oligos_and_lie_where_they_should():
    reads = pieces(OLIGOS, 40, 35, 25, np.random.default_rng(0))
    contigs, _ = assembled(reads)
    assert sorted(map(one_strand, sequences(contigs.consensus))) == sorted(map(one_strand, OLIGOS))
    assert sorted(contigs.members.fragment) == list(range(len(reads)))
    owners = np.repeat(sequences(contigs.consensus), contigs.sizes)
    for consensus, fragment, flipped, (low, high), _ in zip(owners, *contigs.members, strict=True):
        assert consensus[low:high] == (other_strand(reads[fragment]) if flipped else reads[fragment])


def test_errors_of_each_kind_are_voted_out():
    rng = np.random.default_rng(1)
    reads = [with_errors(piece, rng, 0.015, 0.015, 0.015) for piece in pieces(OLIGOS, 30, 50, 30, rng)]
    found = consensus_of(reads)
    assert sum(any(oligo[3:-3] in one or other_strand(oligo[3:-3]) in one for one in found) for oligo in OLIGOS) >= 28


def test_tails_that_were_not_trimmed_stay_out_of_the_middle():
    rng = np.random.default_rng(2)
    found = consensus_of([piece + tail("CT", 6, 8, rng) for piece in pieces(OLIGOS, 30, 50, 35, rng)])
    assert all(any(oligo in one or other_strand(oligo) in one for one in found) for oligo in OLIGOS)


def test_reads_with_the_same_ends_are_one_witness():
    copies = [changed(ONE, 70)[20:120]] * 9
    assert consensus_of([*copies, ONE[:100], other_strand(ONE[50:])]) == [one_strand(ONE)]


def test_a_short_overlap_is_not_trusted():
    assert len(consensus_of([ONE[:80], ONE[73:]])) == 2 and consensus_of([ONE[:80], ONE[60:]]) == [one_strand(ONE)]


def test_oligos_that_start_alike_stay_apart():
    twins = [ONE[:24] + oligo[24:] for oligo in OLIGOS[:4]]
    contigs, _ = assembled(pieces(twins, 60, 35, 25, np.random.default_rng(3)), rounds=5)
    found = sequences(contigs.consensus)
    assert all(any(twin[12:] in one or other_strand(twin[12:]) in one for one in found) for twin in twins)


def test_loosening_parts_what_a_chimera_joined():
    left, right = [ONE[:70], ONE[:68], other_strand(ONE[1:70])], [OTHER[90:], OTHER[92:], other_strand(OTHER[90:-1])]
    reads = [*left, ONE[30:70] + OTHER[90:130], *right]
    contigs, fragments = assembled(reads)
    assert contigs.sizes.tolist() == [7]
    firm, loose = loosen(contigs, fragments)
    assert loose.members.fragment.tolist() == [3] and firm.sizes.tolist() == [3, 3]
    assert set(map(one_strand, sequences(firm.consensus))) == {one_strand(ONE[:70]), one_strand(OTHER[90:])}


def test_matching_places_fragments_and_leaves_strangers():
    rng = np.random.default_rng(4)
    reads = [OLIGOS[7][30:80], "GTCAG" + other_strand(OLIGOS[9][100:]), OLIGOS[3][:30] + OLIGOS[3][31:60]]
    placed = match(KnownPayloads.of(matrix(OLIGOS)), batch_of(reads + [random_bases(80, rng) for _ in range(300)]))
    assert placed.fragment.tolist() == [0, 1, 2] and placed.payload.tolist() == [7, 9, 3]
    assert placed.flipped.tolist() == [False, True, False]
    assert placed.in_payload.tolist() == [[30, 80], [100, 150], [0, 60]]
    assert placed.in_fragment.tolist() == [[0, 50], [5, 55], [0, 59]]


def test_no_fragments():
    assert not len(assembled([])[0])
