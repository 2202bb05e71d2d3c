import numpy as np
import pytest
from broken import DESCRIPTOR, MODEL, assembled, payloads, pieces, sequences, with_errors
from helpers import batch_of, other_strand, random_bases

from dnarchive.bases import to_letters
from dnarchive.codes.beam import Beam, code_tree
from dnarchive.decode.stages.decode_contigs.chains import ChainEffort, Strands, chained, distinct_chains, find_chains
from dnarchive.decode.stages.decode_contigs.contig_decoder import (
    MOST_TRACKS,
    ContigMethod,
    Reach,
    SearchedReads,
    decode_contigs,
    place,
    track_windows,
)
from dnarchive.decode.values.contigs import Contigs
from dnarchive.decode.values.located import PADDING
from dnarchive.decode.values.oligos import TRUSTED

OLIGOS = payloads(60)
ONE = OLIGOS[0]
SEARCH = ContigMethod(8, Beam(256, 14.0), SearchedReads.MOLECULES)


def alone(reads):
    fragments = batch_of(reads)
    return Contigs.of_fragments(fragments, np.arange(len(reads))), fragments


def decoded(contigs, fragments, attempt, prior=0.0):
    oligos = decode_contigs(contigs, np.zeros(len(contigs)) + prior, fragments, MODEL, attempt).oligos
    return {to_letters(word) for word in oligos.payloads[oligos.confidence >= TRUSTED]}


def chains_of(contigs, links=10**6):
    strands = Strands.of(contigs, 0.003)
    return distinct_chains(
        [find_chains(strands, code_tree(DESCRIPTOR.code.inner), ChainEffort(20.0, links), (0, 2 * len(contigs)))[0]]
    )


def test_the_payload_is_sought_where_many_fragments_end():
    strays = ["GTCATG" + ONE[:60], ONE[100:] + "CAGTACCGT"]
    contigs, _ = assembled([ONE[:70], ONE[:90], ONE[:110], ONE[50:], ONE[70:], ONE[80:], *strays])
    best = place(contigs, 150, 0.5, Reach(2, 0, 0))
    assert sorted(best.spans.tolist()) == [[6, 156], [9, 159]] and best.sure_end.all() and (best.prior > -1.5).all()


def test_tracks_hold_each_base_in_its_place():
    reads = pieces([ONE], 60, 30, 20, np.random.default_rng(0))
    contigs, fragments = assembled(reads)
    placements = place(contigs, 150, 0.5, Reach(2, 0, 0))
    windows, starts = track_windows(contigs, fragments, placements, 150, copies=True)
    assert starts.tolist() == [0, MOST_TRACKS, 2 * MOST_TRACKS] and (windows.spans == (PADDING, PADDING + 150)).all()
    strands = set()
    for first in starts[:2]:
        rows = [to_letters(row[PADDING:-PADDING]) for row in windows.rows[first : first + MOST_TRACKS]]
        strands.add("".join("".join(set(column) - {"N"}) for column in zip(*rows, strict=True)))
    assert strands == {ONE, other_strand(ONE)}


def test_copies_of_a_molecule_take_one_track():
    contigs, fragments = assembled([ONE[:100]] * 5 + [ONE[60:]])
    placements = place(contigs, 150, 0.5, Reach(1, 0, 0))
    assert [len(track_windows(contigs, fragments, placements, 150, copies)[0]) for copies in (False, True)] == [2, 6]


@pytest.mark.parametrize("read", [ONE, other_strand(ONE), "GTC" + ONE, other_strand(ONE + "AC")])
def test_a_clean_contig_needs_no_search(read):
    assert decoded(*alone([read]), ContigMethod(8)) == {ONE}


@pytest.mark.parametrize("read", [ONE[3:], other_strand(ONE[:-3]), ONE[1:-2], ONE[:40] + ONE[41:]])
def test_the_code_fills_in_what_no_fragment_covers(read):
    assert decoded(*alone([read]), ContigMethod(8)) == set() and decoded(*alone([read]), SEARCH) == {ONE}


def test_the_search_gives_more_than_the_consensus():
    rng = np.random.default_rng(1)
    contigs = assembled([with_errors(piece, rng, 0.02, 0.015, 0.015) for piece in pieces(OLIGOS, 6, 90, 40, rng)])
    plain, searched = decoded(*contigs, ContigMethod(8)), decoded(*contigs, SEARCH)
    assert searched <= set(OLIGOS) and len(searched) >= max(50, len(plain) + 15)


def test_foreign_contigs_give_nothing():
    rng = np.random.default_rng(2)
    assert decoded(*alone([random_bases(150 + extra % 9 - 4, rng) for extra in range(200)]), SEARCH) == set()


def test_an_unlikely_contig_is_not_trusted():
    assert decoded(*alone([ONE]), ContigMethod(8), prior=-20) == {ONE} and not decoded(
        *alone([ONE]), ContigMethod(8), prior=-40
    )


@pytest.mark.parametrize(("first", "second"), [(7, 4), (3, 9), (0, 5), (6, -1)])
def test_the_code_picks_the_true_chains(first, second):
    """Each oligo is in three parts, with these overlaps."""
    rng = np.random.default_rng(3)
    parts = [part for one in OLIGOS for part in (one[: 50 + first], one[50 : 100 + second], one[100:])]
    contigs, fragments = alone([other_strand(part) if rng.random() < 0.5 else part for part in parts])
    chains = chains_of(contigs)
    attempt = ContigMethod(8) if second >= 0 else ContigMethod(2, Beam(32, 10.0), SearchedReads.MOLECULES)
    assert decoded(chained(contigs, chains), fragments, attempt, chains.prior) == set(OLIGOS)


def test_chains_keep_to_their_budget():
    contigs, _ = alone([part for one in OLIGOS for part in (one[:50], one[50:100], one[100:])])
    assert len(chains_of(contigs).odds) >= len(OLIGOS) and not len(chains_of(contigs, links=1).odds)
    assert ChainEffort.within(24, 2.0**10) == (17, 2**13) and ChainEffort.within(14, 2.0**10).bits == 14


def test_a_chain_lays_its_members_where_they_belong():
    contigs, fragments = assembled([ONE[:50], other_strand(ONE[20:80]), other_strand(ONE[76:130]), ONE[100:]])
    chains = chains_of(contigs)
    best = chained(contigs, chains.take(np.arange(1)))
    assert len(contigs) == 2 and sequences(best.consensus) == [ONE]
    assert sorted(best.members.spans.tolist()) == [[0, 50], [20, 80], [76, 130], [100, 150]]
    assert best.members.flipped[np.argsort(best.members.fragment)].tolist() == [False, True, True, False]


def test_a_chain_with_an_error_lives_on_a_good_overlap():
    contigs, fragments = alone([ONE[:30] + ONE[31:80], ONE[72:], *(one[:70] for one in OLIGOS[1:])])
    chains = chains_of(contigs)
    assert decoded(chained(contigs, chains), fragments, SEARCH, chains.prior) == {ONE}
