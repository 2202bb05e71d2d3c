"""A failed restore names its cause, and orders no reads that the user has."""

import gzip
import random

import numpy as np
import pytest
from helpers import Archived, either_strand, other_strand, random_bases
from read_files import CASAVA, UUID, mate_records, save, single_records

import dnarchive

ORDERS = "more reads would do", "equence deeper", "equence with", "another aliquot"


@pytest.fixture(scope="module")
def oligos(tmp_path_factory):
    return Archived(tmp_path_factory.mktemp("pool"), 6000).oligos


def molecules(oligos, depth):
    return either_strand(random.Random(0).choices(oligos, k=round(depth * len(oligos))))


def failure(path, **options):
    result = dnarchive.restore(path, None, **options)
    assert not result.complete
    return result.message


def orders_reads(message):
    return any(words in message for words in ORDERS)


def test_reads_that_are_just_too_few(oligos, tmp_path):
    save(tmp_path, reads=single_records(molecules(oligos, 0.6), UUID), notes="none", signal=b"\x8bPOD")
    assert "more reads would do" in failure(tmp_path)


def test_a_copy_changes_no_figure(oligos, tmp_path):
    records = single_records(molecules(oligos, 0.6), UUID)
    assert failure(save(tmp_path, a=records)) == failure(save(tmp_path, b=records))


@pytest.mark.parametrize("kind", ["fastq", "fastq.gz", "sam"])
@pytest.mark.parametrize("kept", [0.001, 0.01, 0.2])
def test_a_truncated_download(kept, kind, oligos, tmp_path):
    reads = molecules(oligos, 3)
    lines = (f"r{n}\t4\t*\t0\t0\t*\t*\t0\t0\t{read}\t{'F' * len(read)}\n" for n, read in enumerate(reads))
    data = "".join(lines if kind == "sam" else single_records(reads)).encode()
    data = gzip.compress(data) if kind == "fastq.gz" else data
    message = failure(save(tmp_path, reads=data[: 200 + round(kept * len(data))]))
    assert "truncated" in message and not orders_reads(message)


@pytest.mark.parametrize(("name", "content"), [("b.7z", b"7z\xbc\xaf\x27\x1c"), ("b.fastq.gz", bytes(range(256)) * 9)])
def test_a_file_that_could_not_be_read(name, content, oligos, tmp_path):
    message = failure(save(tmp_path, a=single_records(molecules(oligos, 0.6)), **{name: content}))
    assert name in message and not orders_reads(message)


@pytest.mark.parametrize(
    ("given", "left_out", "named"),
    [
        ("s_L001_R1_001.fastq", "s_L002_R1_001.fastq", "s_L002"),
        ("SRR12345_1.fastq", "SRR12345_2.fastq", "SRR12345_2"),
        ("fastq_pass/barcode01/a.fastq", "fastq_fail/barcode01/b.fastq", "fastq_fail"),
        ("FAX1_pass_0a1b2c3d_0.fastq", "FAX1_pass_0a1b2c3d_11.fastq", "0a1b2c3d_11"),
    ],
)
def test_part_of_the_run_was_left_out(given, left_out, named, oligos, tmp_path):
    records = single_records(molecules(oligos, 0.6), UUID)
    save(tmp_path, **{given: records[::2], left_out: records[1::2], "other_2.fastq": records})
    message = failure(tmp_path / given)
    assert named in message and not orders_reads(message)
    assert "left out" not in failure([tmp_path / given, tmp_path / left_out])


@pytest.mark.slow
def test_one_mate_of_two(oligos, tmp_path):
    firsts, seconds = mate_records(molecules(oligos, 3), 100, CASAVA)
    save(tmp_path, **{"s_R1.fastq": firsts, "s_R2.fastq": seconds, "a/one.fastq": firsts, "b/two.fastq": seconds})
    for name, words in ("s_R1.fastq", "s_R2.fastq"), ("b", "second mates"):
        assert words in (message := failure(tmp_path / name)) and not orders_reads(message)
    assert "If the run has an R2 file" in failure(tmp_path / "a")


@pytest.mark.slow
def test_reads_that_a_tool_has_scrambled(oligos, tmp_path):
    reads = [read[:105] + other_strand(read[105:135]) + read[:135:-1] for read in oligos * 3]
    message = failure(save(tmp_path, reads=single_records(reads)))
    assert "sequencer's own files" in message and not orders_reads(message)


def test_a_second_read_that_failed(oligos, tmp_path):
    firsts, _ = mate_records(molecules(oligos, 3), 125, CASAVA)
    seconds = single_records(["G" * 125] * len(firsts), CASAVA.replace("{mate}", "2"))
    assert "second mates are all G" in failure(save(tmp_path, a=firsts, b=seconds))


def test_replicates_that_are_named_as_mates_lose_nothing(oligos, tmp_path):
    reads = either_strand(oligos)[: len(oligos) // 4 * 3]
    half = len(reads) // 2
    result = dnarchive.restore(
        save(tmp_path, s_R1=single_records(reads[:half]), s_R2=single_records(reads[-half:])), None
    )
    assert result.complete and not result.floods


@pytest.mark.parametrize("shape", ["{oligo}{linker}{other}{linker}", "{backbone}{oligo}{backbone}", "{oligo}" * 20])
def test_what_surrounds_the_oligos_is_no_flood(shape, oligos, tmp_path):
    rng = random.Random(1)
    fixed = {
        "linker": random_bases(100, np.random.default_rng(1)),
        "backbone": random_bases(700, np.random.default_rng(2)),
    }
    count = len(oligos) * (4 if "other" in shape else 7) // 10
    reads = [shape.format(oligo=rng.choice(oligos), other=rng.choice(oligos), **fixed) for _ in range(count)]
    result = dnarchive.restore(save(tmp_path, reads=single_records(reads)), None)
    assert not result.floods and "more reads would do" in result.message


def test_pieces_of_oligos(oligos, tmp_path):
    rng = random.Random(0)
    reads = [read[rng.randrange(30, 150) :] for read in molecules(oligos, 2)]
    message = failure(save(tmp_path, reads=single_records(reads)))
    assert "Most reads are fragments" in message and "more reads would do" in message and "longer" not in message


@pytest.mark.slow
def test_a_cluster_gives_the_same_result(oligos, tmp_path):
    records = single_records(molecules(oligos, 0.6), UUID)
    save(tmp_path / "cut", a=gzip.compress("".join(records).encode())[:-50])
    save(tmp_path / "twice", a=records, b=records)
    for name in "cut", "twice":
        assert failure(tmp_path / name, scheduler="local", jobs=1) == failure(tmp_path / name)
