"""Reads that a program holds give the symbols that the same reads give from a file."""

from array import array
from itertools import repeat
from pathlib import Path

import numpy as np
import pytest
from Bio.Seq import MutableSeq, Seq
from Bio.SeqRecord import SeqRecord

from dnarchive import DnarchiveError
from dnarchive.bases import to_codes, to_letters
from dnarchive.reads import in_memory
from dnarchive.reads.find_sources import find_sources
from dnarchive.reads.in_memory import batches_of, symbols_of
from dnarchive.reads.read_batches import read_batches

BASES, LETTERS, SCORES = "ACgtNuR", "!#+5I]~", [0, 2, 10, 20, 40, 60, 93]


@pytest.mark.parametrize(
    "read",
    [
        (BASES, LETTERS),
        [BASES.encode(), LETTERS.encode()],
        (f"{BASES}\n", f"{LETTERS}\r\n"),
        (Seq(BASES), SCORES),
        (BASES, np.array(SCORES)),
        (BASES, array("B", SCORES)),
        SeqRecord(Seq(BASES), letter_annotations={"phred_quality": SCORES}),
    ],
)
def test_a_read_with_qualities_is_as_in_a_fastq_file(tmp_path, read):
    (tmp_path / "a.fastq").write_text(f"@a\n{BASES}\n+\n{LETTERS}\n")
    [batch] = read_batches(*find_sources([tmp_path / "a.fastq"]))
    assert symbols_of(read).tolist() == batch.symbols.tolist()


@pytest.mark.parametrize(
    "read", [BASES, BASES.encode(), Seq(BASES), MutableSeq(BASES), (BASES, None), SeqRecord(Seq(BASES))]
)
def test_a_read_without_qualities_is_its_codes(read):
    assert symbols_of(read).tolist() == to_codes(BASES).tolist() and symbols_of(read).flags.writeable


@pytest.mark.parametrize(
    ("read", "cause"),
    [
        (7, "7 is not a read"),
        (None, "None is not a read"),
        (("name", "ACGT", "IIII"), "is not a read"),
        (Path("reads.fastq"), "is a path"),
        ("reads.fastq", "holds 'e'"),
        (">read1", "holds '>'"),
        ("ACGÜ", "holds 'Ü'"),
        (SeqRecord(Seq(None, 5)), "gives no bases"),
        (("ACGT", "III"), "4 bases and 3 qualities"),
        (("ACGT", "I II"), "not Phred"),
        (("ACGT", "TGCA"), "two mates"),
        (("ACGT", 4), "qualities are 4"),
        (("ACGT", [1, 2, 3, -1]), "from 0 to 255"),
        (("ACGT", [0.1] * 4), "whole Phred scores"),
    ],
)
def test_a_refusal_names_the_read_and_the_cause(read, cause):
    with pytest.raises(DnarchiveError, match=rf"`reads`, at index 1: .*{cause}"):
        list(batches_of(["ACGT", read]))


def test_batches_are_made_as_they_are_asked_for_and_hold_no_empty_read(monkeypatch):
    monkeypatch.setattr(in_memory, "BATCH_BASES", 6)
    batches = batches_of(["ACGT", "", ("", ""), ("GG", "II"), "T"])
    assert [[to_letters(one[n]) for n in range(len(one))] for one in batches] == [["ACGT", "GG"], ["T"]]
    assert len(next(batches_of(repeat("AC")))) == 3
