import numpy as np
import pytest
from helpers import NANOPORE, batch_of, last_row, noisy, other_strand, random_bases

from dnarchive.bases import to_codes
from dnarchive.decode.stages import label_floods
from dnarchive.decode.stages.label_floods import find_artefacts
from dnarchive.lab.primers import BUILT_IN

RNG = np.random.default_rng(0)
PAIR = BUILT_IN["pair1"]
READ_THROUGH = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCACATCACGATATCTCGTATGCCGTCTTCTGCTTGAAAAA"


def kinds_of(reads):
    found = find_artefacts(batch_of(reads), [PAIR.forward, PAIR.reverse])
    return {kind: len(places) for kind, places in found if len(places)}


@pytest.mark.parametrize(
    ("read", "kind"),
    [
        (READ_THROUGH + "G" * 80, "adapter_dimers"),
        ("ACGT" + "CTGTCTCTTATACACATCTCCGAGCCCACGAGAC" + random_bases(100, RNG), "adapter_dimers"),
        (random_bases(30, RNG) + "ACACGACGCTCTTCCGATCT" + READ_THROUGH, "adapter_dimers"),
        (PAIR.left + PAIR.right, "primer_dimers"),
        (other_strand(PAIR.left + "ACGTTGCA" + PAIR.right) + READ_THROUGH + "G" * 40, "primer_dimers"),
        ("G" * 150, "poly_g"),
        ("A" * 150, "repeats"),
        (PAIR.left + "AC" * 75 + PAIR.right, "repeats"),
        ("TTAGGG" * 25, "repeats"),
    ],
)
def test_each_kind_is_told_through_nanopore_errors(read, kind):
    assert kinds_of([read]) == {kind: 1}
    assert kinds_of(noisy([read], NANOPORE, 100))[kind] >= 93


def test_reads_that_were_not_called():
    assert kinds_of(["N" * 150, "ACGTTGCA" * 3 + "N" * 100, "N" * 10 + random_bases(140, RNG)]) == {"uncalled": 2}


def test_reads_with_an_insert_are_hardly_ever_taken_for_one():
    rng = np.random.default_rng(1)
    payloads = [random_bases(80, rng) for _ in range(200)]
    oligos = [PAIR.left + payload + PAIR.right for payload in payloads]
    read_through = [payload + READ_THROUGH + "G" * 150 for payload in payloads]
    joined = [one + other for one, other in zip(noisy(oligos, NANOPORE, 1), oligos[::-1], strict=True)]
    assert kinds_of([*oligos, *joined, "", "ACGT"]) == {}
    assert kinds_of(read_through) == {"adapter_dimers": 2}  # payloads that end like an adapter by chance


@pytest.mark.parametrize("turned", [False, True])
def test_probes_end_where_the_plain_table_says(turned):
    rng, probes = np.random.default_rng(2), [PAIR.forward, PAIR.reverse[:15]]
    reads = noisy(
        [random_bases(20, rng) + rng.choice([PAIR.forward, PAIR.reverse, "A" * 20]) for _ in range(60)], NANOPORE, 1
    )

    def plain(read):
        hits = [
            (edits, number, end)
            for number, probe in enumerate(probes)
            for end, edits in enumerate(last_row(probe, read, anywhere=True))
            if edits <= len(probe) // label_floods.BASES_AN_EDIT
        ]
        return min(hits)[2] if hits else label_floods._NONE

    batch = batch_of(map(other_strand, reads) if turned else reads)
    assert label_floods._probe_ends(batch, list(map(to_codes, probes)), turned, 100).tolist() == list(map(plain, reads))


def test_repeated_words_are_counted_as_plainly():
    rng = np.random.default_rng(3)
    reads = noisy([(random_bases(unit, rng) * 140)[:140] for unit in range(1, 40)] + ["G" * 140], NANOPORE, 1)
    reads += ["GGGGGGGNGGGGGGNN", ""]

    def plain(read):
        head = read[: label_floods.HEAD]
        words = [head[at : at + label_floods.WORD] for at in range(len(head) - label_floods.WORD + 1)]
        again = [
            w for at, w in enumerate(words) if "N" not in w and w in words[max(0, at - label_floods.LONGEST_UNIT) : at]
        ]
        return [len(again), again.count("GGGGGG"), head.count("N")]

    batch = batch_of(reads)
    counts = np.zeros((len(reads), 3), np.int64)
    label_floods._count_repeated(batch.symbols, batch.offsets, np.full(4**label_floods.WORD, -1), counts)
    assert counts.tolist() == list(map(plain, reads))
