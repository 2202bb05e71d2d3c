"""Bytes to oligos and reads to bytes, without files."""

import os
import tempfile
from pathlib import Path

import pytest
from Bio import SeqIO
from Bio.Seq import Seq, reverse_complement
from Bio.SeqRecord import SeqRecord
from helpers import random_bytes

import dnarchive
from dnarchive import DnarchiveError, PoolSettings, make_channel, to_oligos
from dnarchive.reads import in_memory

DATA = random_bytes(2000)


def from_reads(reads):
    return dnarchive.from_reads(reads, jobs=1)


def write_fasta(path, oligos):
    path.write_text("".join(f">{number}\n{oligo}\n" for number, oligo in enumerate(oligos)))
    return path


def archived(tmp_path, files, *arguments, **options):
    (tmp_path / "in").mkdir()
    for name, content in files.items():
        (tmp_path / "in" / name).write_bytes(content)
    dnarchive.archive(tmp_path / "in", tmp_path / "pool.fasta", *arguments, **options)
    return (tmp_path / "pool.fasta").read_text().split()[1::2]


@pytest.mark.parametrize(
    "options", [(), (PoolSettings(length=100, primers="pair2"), "nanopore"), (PoolSettings(solid=True),)]
)
def test_the_oligos_are_those_that_archive_writes(tmp_path, options):
    (tmp_path / "data").write_bytes(DATA)
    os.utime(tmp_path / "data", (0, 0))
    dnarchive.archive(tmp_path / "data", tmp_path / "pool.fasta", *options)
    oligos = to_oligos(DATA, *options)
    assert oligos == (tmp_path / "pool.fasta").read_text().split()[1::2]
    assert from_reads(oligos) == DATA


@pytest.mark.parametrize("data", [b"", bytearray(b"text " * 500), memoryview(DATA)[::2]])
def test_any_bytes_come_back_and_no_file_is_made(monkeypatch, tmp_path, data):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    back = from_reads(to_oligos(data))
    assert type(back) is bytes and back == bytes(data)


def test_noisy_reads_of_every_kind_come_from_a_generator(monkeypatch, tmp_path):
    monkeypatch.setattr(in_memory, "BATCH_BASES", 20_000)
    pool = write_fasta(tmp_path / "pool.fasta", to_oligos(DATA))
    dnarchive.simulate(pool, tmp_path / "reads.fastq", make_channel("nanopore"), seed=1)

    def reads():
        for number, record in enumerate(SeqIO.parse(tmp_path / "reads.fastq", "fastq")):
            bases, scores = str(record.seq), record.letter_annotations["phred_quality"]
            letters = record.format("fastq").split()[-1]
            other = reverse_complement(f"{bases[:70]}N{bases[71:]}").lower()
            yield from ([record, (bases, scores), (bases, letters), other][number % 4], "")

    assert from_reads(reads()) == DATA


def test_too_few_reads_get_the_advice_of_restore_and_identical_reads_all_count(tmp_path):
    reads = to_oligos(DATA)[:60] * 3
    result = dnarchive.restore(write_fasta(tmp_path / "reads.fasta", reads), None, jobs=1)
    with pytest.raises(DnarchiveError) as caught:
        from_reads(reads)
    assert (result.verdict, result.reads) == ("too_few_reads", 180) and str(caught.value) == result.message


@pytest.mark.parametrize("reads", [[], [""], ["ACGT" * 40]])
def test_reads_of_no_archive_are_an_error(reads):
    with pytest.raises(DnarchiveError, match="(?i)no (archive|reads)"):
        from_reads(reads)


@pytest.mark.parametrize("is_collection", [False, True])
def test_the_only_file_of_any_pool_is_given(tmp_path, is_collection):
    catalogue = tmp_path / "tube.json" if is_collection else None
    assert from_reads(archived(tmp_path, {"a.bin": DATA}, catalogue=catalogue)) == DATA


@pytest.mark.parametrize(
    ("files", "options", "cause"),
    [
        ({"a": b"1", "b": b"2"}, {}, "2 files"),
        ({"a": b"1", "b": b"2"}, {"settings": PoolSettings(solid=True)}, "2 files"),
        ({}, {}, "0 files"),
        ({"a": b"1"}, {"passphrase": "a long secret phrase"}, "an encrypted archive"),
    ],
)
def test_other_pools_are_left_to_restore(tmp_path, files, options, cause):
    with pytest.raises(DnarchiveError, match=f"hold {cause}.*`restore`"):
        from_reads(archived(tmp_path, files, **options))


def test_two_archives_are_left_to_restore():
    with pytest.raises(DnarchiveError, match=r"2 archives.*`restore`"):
        from_reads(to_oligos(b"one") + to_oligos(b"two"))


@pytest.mark.parametrize("reads", ["ACGT", b"ACGT", Path("reads.fastq"), Seq("ACGT"), SeqRecord(Seq("ACGT"))])
def test_one_read_or_a_path_is_refused(reads):
    with pytest.raises(DnarchiveError, match=r"^`reads`: It is one sequence or a path.*`restore`"):
        from_reads(reads)


@pytest.mark.parametrize("data", ["text", Path("a"), 5, [1, 2], None])
def test_what_is_not_bytes_is_refused(data):
    with pytest.raises(DnarchiveError, match=r"^`data`.*Give bytes"):
        to_oligos(data)
