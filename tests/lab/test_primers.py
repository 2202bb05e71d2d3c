import hashlib
import re
from itertools import combinations

import pytest
from Bio import Align, Restriction
from Bio.Seq import Seq, reverse_complement
from Bio.SeqUtils import gc_fraction
from Bio.SeqUtils.MeltingTemp import Tm_NN

from dnarchive.errors import DnarchiveError
from dnarchive.lab.motifs import resolve_motifs
from dnarchive.lab.primers import (
    BUILT_IN,
    DEFAULT_PRIMERS,
    NO_PRIMERS,
    Primers,
    parse_primers,
    primer_table,
    primer_warnings,
)

ENZYMES = "EcoRI BamHI HindIII NotI XhoI XbaI SpeI PstI NdeI NcoI SalI KpnI SacI SmaI EcoRV BsaI BsmBI BbsI SapI"
EVERY = [primer for pair in BUILT_IN.values() for primer in (pair.forward, pair.reverse)]
DESIGNED = [primer for primer in EVERY if primer not in (DEFAULT_PRIMERS.forward, DEFAULT_PRIMERS.reverse)]
TABLE = [primer for pair in primer_table() for primer in pair]
GOOD = BUILT_IN["pair1"].forward


def test_the_oligo_ends_with_the_reverse_primer_s_other_strand():
    assert (DEFAULT_PRIMERS.left, DEFAULT_PRIMERS.right) == ("ACACGACGCTCTTCCGATCT", "AGATCGGAAGAGCACACGTCT")


@pytest.mark.parametrize("primer", DESIGNED)
def test_designed_primers_are_balanced(primer):
    assert len(primer) == 20 and 0.5 <= gc_fraction(primer) <= 0.55 and 54 <= Tm_NN(primer) <= 55.5
    assert not re.search(r"(.)\1\1", primer)
    assert not any(reverse_complement(primer[i : i + 4]) in primer for i in range(17))
    assert not any(Restriction.RestrictionBatch(ENZYMES.split()).search(Seq(f"{'N' * 20}{primer}{'N' * 20}")).values())


def test_the_table_is_frozen():
    """Tubes rely on its pairs, on their order, and on their payloads avoiding no others."""
    assert len(primer_table()) == 401
    assert hashlib.sha256("".join(TABLE).encode()).hexdigest() == (
        "d15bae36f734cf3a602aa8e582c707a0b1efa8e00102a6af17b5ad68f422a3fb"
    )


def test_the_table_s_primers_melt_alike_and_share_no_word():
    assert all(len(primer) == 20 and 54 <= Tm_NN(primer) <= 55.5 for primer in TABLE)
    strands = [strand for primer in TABLE for strand in (primer, reverse_complement(primer))]
    words = [strand[at : at + 9] for strand in strands for at in range(12)]
    others = "-".join([*EVERY, *map(reverse_complement, EVERY)])
    assert len(set(words)) == len(words) and not any(word in others for word in words)
    everything = "-".join(strands)
    assert all(everything.count(primer[-8:]) == 1 for primer in TABLE)


def test_a_pair_of_the_table_has_a_name():
    assert [parse_primers(name) for name in ("index", "c400")] == [Primers(*primer_table()[n]) for n in (0, 400)]


def test_designed_primers_are_far_from_all_others_on_both_strands():
    edits = Align.PairwiseAligner(match_score=0, mismatch_score=-1, gap_score=-1)
    for other, primer in combinations(EVERY, 2):
        for strand in (other, reverse_complement(other)) if primer in DESIGNED else ():
            assert -edits.score(primer, strand) >= 10
            assert not any(primer[i : i + 6] in strand for i in range(15))


@pytest.mark.parametrize("primers", [*BUILT_IN.values(), NO_PRIMERS])
def test_built_in_pairs_earn_no_warning(primers):
    assert primer_warnings(primers) == []


@pytest.mark.parametrize(
    ("reverse", "fault"),
    [
        ("A", "only 1 nt"),
        ("ATTATAATTCATTAATACTA", "melts at"),
        ("ATTATAATTCATTAATACTA", "apart"),
        ("GCCGGCACCGCGGTCGCCGC", "GC"),
        ("TCCTGGTCAAAAAACAACGC", "run of 6"),
        ("TGCAGCCTTTTGGCTGCATC", "hairpin"),
        ("TCCTGGTCAGCAACGAATTC", "pairs with itself"),
        ("TCCTGGTCAGCATCGCAGAT", "with each other"),
        (GOOD, "the same"),
    ],
)
def test_faults_are_named(reverse, fault):
    assert any(fault in warning for warning in primer_warnings(Primers(GOOD, reverse)))


def test_parsing_forgives_case_and_spaces():
    assert parse_primers(" acg tac , TTGG\n") == Primers("ACGTAC", "TTGG")
    assert parse_primers("None") == NO_PRIMERS
    assert parse_primers("PAIR 2") == BUILT_IN["pair2"]


@pytest.mark.parametrize("text", ["", "ACGT", "ACGT,", "A,C,G", "ACGN,ACGT", "pair9", "A" * 61 + ",C"])
def test_bad_primers_are_refused(text):
    with pytest.raises(DnarchiveError):
        parse_primers(text)


def test_motifs_cover_both_strands_once():
    assert resolve_motifs(["ecori, GAATTC", "BsaI-HFv2", "aarn"]) == ("GAATTC", "GGTCTC", "GAGACC", "AAR", "YTT")
    assert resolve_motifs(["BglI"]) == ("GCCNNNNNGGC",)
    assert resolve_motifs([]) == ()


@pytest.mark.parametrize(("word", "message"), [("EcoR1", "Did you mean EcoRI"), ("??", "such as"), ("NN", "every")])
def test_bad_motifs_are_refused(word, message):
    with pytest.raises(DnarchiveError, match=message):
        resolve_motifs([word])
