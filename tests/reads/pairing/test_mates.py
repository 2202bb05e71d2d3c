"""Mates are recognised, matched and merged; reads that only share a name are not."""

import gzip
import random

import numpy as np
import pytest
from helpers import batch_of
from helpers import other_strand as turned
from hypothesis import given, settings
from hypothesis import strategies as st
from read_files import (
    CASAVA,
    FORWARD,
    REVERSE,
    UUID,
    Log,
    expected,
    heard,
    interleaved,
    load,
    mate_records,
    oligos,
    pipe_in,
    record,
    save,
    sequenced,
    single_records,
    spelt,
    symbols_in,
)
from systems import needs_posix

from dnarchive.bases import BASE_MASK, QUALITY_SHIFT
from dnarchive.errors import DnarchiveError
from dnarchive.reads import read_batches
from dnarchive.reads.faults import Loss
from dnarchive.reads.pairing.merge_mates import merge_mates
from dnarchive.reads.parsing import formats
from dnarchive.system.spill import Spill

MARKED = {
    "slash": "read{i}/{mate}",
    "dot": "read{i}.{mate}",
    "casava": CASAVA,
    "sra split": "SRR1.{i}.{mate} {i} length=100",
    "sra": "SRR1.{i} {i} length=100",
    "ena": "ERR1.{i} name{i}/{mate}",
    "text after": "V3000L2C001R001{i:07}/{mate}:umi_TTCAC",
    "text after that differs": "read{i}.{mate}_umi{mate}{mate}",
    "underscore": "read{i}_{mate}",
    "letter": "read{i}-R{mate} note",
    "old illumina": "HWUSI-EAS100R:1:73:941:{i}#0/{mate}",
}


def merged(first, second):
    return spelt(merge_mates(batch_of([first, second]), np.array([0]), np.array([1]))[0][0])


@pytest.mark.parametrize("cycles", [60, 100, 250])
@pytest.mark.parametrize("name", MARKED.values(), ids=MARKED)
def test_mates_in_two_files_or_one(name, cycles, tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "CHUNK_BYTES", 3000)
    inserts = oligos(40)
    wanted = [expected(insert, cycles) for insert in inserts]
    firsts, seconds = mate_records(inserts, cycles, name)
    assert load(save(tmp_path, a=firsts, b=seconds), piece_bytes=1000) == wanted
    both = "".join(first + second for first, second in zip(firsts, seconds, strict=True))
    assert load(save(tmp_path, both=both) / "both", piece_bytes=1000) == wanted
    assert load(pipe_in(monkeypatch, both)) == wanted


@pytest.mark.parametrize("marks", [(1, 3), (2, 4), (2, 3)])
@pytest.mark.parametrize("name", ["read{i}/{mate}", "SRR1.{i}.{mate} {i}", CASAVA, "ERR1.{i} name{i}/{mate}"])
def test_the_lower_of_any_two_marks_is_first(name, marks, tmp_path):
    inserts = oligos(30)
    wanted = [expected(insert, 60) for insert in inserts], []
    firsts, seconds = mate_records(inserts, 60, name, marks)
    assert heard(save(tmp_path / "two", b=firsts, a=seconds)) == wanted
    assert heard(save(tmp_path / "one", both=interleaved(seconds, firsts))) == wanted


@pytest.mark.parametrize(("name", "index_mark"), [("SRR1.{i}.{mate}", 2), (CASAVA, 1), ("SRR1.{i}", 0)])
def test_index_reads_between_the_mates(name, index_mark, tmp_path):
    inserts = oligos(30)
    firsts, seconds = mate_records(inserts, 60, name, (1, 3))
    index = [record(name.format(i=i, mate=index_mark), "ACGTACGT") for i in range(1, 31)]
    wanted = [expected(insert, 60) for insert in inserts], []
    assert heard(save(tmp_path, all=interleaved(firsts, index, seconds))) == wanted


@pytest.mark.parametrize("way", ["small", "held", "read twice", "stream", "pieces", "two lanes", "R2 first"])
@pytest.mark.parametrize("name", [CASAVA, "read{i}/{mate}", "SRR1.{i} {i}"])
def test_one_file_after_the_other(name, way, tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "CHUNK_BYTES", 3000)
    monkeypatch.setattr("dnarchive.reads.survey.SAMPLE_BYTES", 1000)
    monkeypatch.setattr("dnarchive.reads.opening.shelves.MEMORY_BYTES", 5000)
    monkeypatch.setattr(read_batches, "SMALL_FILE_BYTES", 1 << 20 if way == "small" else 0)
    monkeypatch.setattr(read_batches, "LARGE_FILE_BYTES", 0 if way == "read twice" else 1 << 20)
    inserts, log = oligos(200), Log()
    a, b = mate_records(inserts, 60, name)
    text = "".join(a[:90] + b[:90] + a[90:] + b[90:] if way == "two lanes" else b + a if way == "R2 first" else a + b)
    path = pipe_in(monkeypatch, text) if way == "stream" else save(tmp_path, both=text)
    reads = map(spelt, symbols_in(path, log=log, piece_bytes=1000 if way == "pieces" else None))
    inserts = map(turned, inserts) if way == "R2 first" and "mate" not in name else inserts
    assert sorted(reads) == sorted(expected(insert, 60) for insert in inserts)
    assert (log.warnings, log.done) == ([], len(text))


def test_stacked_mates_that_cannot_wait_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "CHUNK_BYTES", 3000)
    inserts = oligos(100)
    save(tmp_path, both=sum(mate_records(inserts, 100, "read{i}"), []))
    assert heard(tmp_path) == (inserts, [])
    monkeypatch.setattr(read_batches, "SMALL_FILE_BYTES", 0)
    reads, (warning,) = heard(tmp_path)
    assert len(reads) == 200 and "were not paired" in warning and isinstance(warning, Loss)


def test_an_eager_reader_gets_first_mates_at_once_and_pairs_later(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "CHUNK_BYTES", 3000)
    monkeypatch.setattr(read_batches, "SMALL_FILE_BYTES", 0)
    inserts = oligos(100)
    reads = load(save(tmp_path, both=sum(mate_records(inserts, 100, CASAVA), [])), eager=True)
    assert reads[0] == inserts[0][:100] and sorted(reads[-100:]) == sorted(inserts)


def test_single_reads_need_no_room_on_disk(monkeypatch):
    def no_room(*_):
        raise DnarchiveError("no room")

    monkeypatch.setattr(formats, "CHUNK_BYTES", 3000)
    monkeypatch.setattr("dnarchive.reads.opening.shelves.MEMORY_BYTES", 5000)
    monkeypatch.setattr(Spill, "_write", no_room)
    assert heard(pipe_in(monkeypatch, single_records(oligos(100), CASAVA))) == (oligos(100), [])


@pytest.mark.parametrize("renamed", [True, False])
def test_files_that_share_no_names_pair_in_order_if_they_overlap(renamed, tmp_path):
    inserts = oligos(40)
    mates = list(zip(*(sequenced(insert, 100) for insert in inserts), strict=True))
    files = [single_records(reads, f"m{n}x{{i}}") if renamed else "\n".join(reads) for n, reads in enumerate(mates)]
    assert heard(save(tmp_path, s_R1=files[0], s_R2=files[1])) == (inserts, [])


def test_what_looks_like_mates_and_does_not_pair_is_named(tmp_path):
    firsts, seconds = mate_records(oligos(40), 60, CASAVA)
    strangers = [entry.replace("M1", "M2") for entry in seconds]
    for folder, words in [
        (save(tmp_path / "lone", a=seconds), "the first were not found"),
        (save(tmp_path / "strangers", s_R1=firsts, s_R2=strangers), "no mate was found for 80"),
        (save(tmp_path / "cut", s_R1=firsts, s_R2=seconds[:10]), "no mate was found for 30"),
        (save(tmp_path / "rows", s_R1="\n".join(oligos(9)), s_R2="\n".join(oligos(9, seed=1))), "named as mates"),
    ]:
        (warning,) = heard(folder)[1]
        assert words in warning and isinstance(warning, Loss)


def test_a_flood_of_dimers_does_not_hide_mates(tmp_path):
    dimer = FORWARD + turned(FORWARD)
    inserts = [dimer] * 1000 + oligos(50)
    firsts, seconds = (gzip.compress("".join(mates).encode()) for mates in mate_records(inserts, 100, "read{i}"))
    assert load(save(tmp_path, a=firsts, b=seconds)) == inserts


@pytest.mark.parametrize(("cycles", "names"), [(100, ("a", "b")), (60, ("s_R1.fq", "s_R2.fq"))])
def test_equal_names_with_an_overlap_or_telling_file_names(cycles, names, tmp_path):
    inserts = oligos(40)
    files = dict(zip(names, mate_records(inserts, cycles, "read{i}"), strict=True))
    assert load(save(tmp_path, **files)) == [expected(insert, cycles) for insert in inserts]


def test_shuffled_mates_and_orphans(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "CHUNK_BYTES", 3000)
    monkeypatch.setattr("dnarchive.reads.survey.SAMPLE_BYTES", 1000)
    inserts = oligos(200)
    firsts, seconds = mate_records(inserts, 100, MARKED["slash"])
    save(tmp_path, z=firsts[1:], a=seconds[-2::-1])
    wanted = sorted([turned(inserts[0])[:100], *inserts[1:-1], inserts[-1][:100]])
    assert sorted(load(tmp_path)) == wanted
    monkeypatch.setattr("dnarchive.reads.pairing.match_mates.MAX_WAITING_READS", 40)
    monkeypatch.setattr("dnarchive.reads.opening.shelves.MEMORY_BYTES", 5000)
    assert sorted(load(tmp_path)) == wanted


@needs_posix
def test_two_streams_are_judged_as_two_files_are(tmp_path):
    inserts, others = oligos(20), oligos(20, seed=1)
    firsts, seconds = mate_records(inserts, 100, MARKED["slash"])
    runs = [[record(f"read{i}", read) for i, read in enumerate(reads)] for reads in (inserts, others)]
    for (a, b), wanted in [((seconds, firsts), inserts), (runs, inserts + others)]:
        save(tmp_path, a=a, b=b)
        with open(tmp_path / "a") as one, open(tmp_path / "b") as other:
            assert load(f"/dev/fd/{one.fileno()}", f"/dev/fd/{other.fileno()}") == wanted


def test_each_run_finds_its_own_mate_file(tmp_path):
    one, other = oligos(30), oligos(30, seed=1)
    (a, d), (b, c) = (mate_records(inserts, 100, MARKED["slash"]) for inserts in (one, other))
    index = [record(f"read{i}/1", "ACGTACGT") for i in range(1, 31)]
    assert load(save(tmp_path, a=a, aa=index, b=b, c=c, d=d)) == one + other


@pytest.mark.parametrize("name", ["read{}", "SRR1.{}"])
@pytest.mark.parametrize("pool_size", [1, 3, 500])
def test_runs_that_share_names_stay_single(name, pool_size, tmp_path):
    rng, pool = random.Random(2), oligos(pool_size)
    reads = [rng.choice([str, turned])(rng.choice(pool)) for _ in range(100)]
    titles = [name.format(1 + i % 50).replace("SRR1", f"SRR{1 + i // 50}") for i in range(100)]
    records = [record(title, read) for title, read in zip(titles, reads, strict=True)]
    assert heard(save(tmp_path, run_1=records[:50], run_2=records[50:])) == (reads, [])
    assert load(save(tmp_path, both=records) / "both") == reads


@pytest.mark.parametrize(
    "titles",
    [
        ["SRR1.1", "SRR1.2"],
        [f"read_{i}" for i in (1, 2)],
        *([f"o{i}{mark}{copy}" for i in range(5) for copy in (1, 2, 3)] for mark in "./_"),
    ],
)
def test_numbered_reads_are_no_mates(titles, tmp_path):
    reads = oligos(len(titles))
    assert load(save(tmp_path, reads=map(record, titles, reads))) == reads


def test_the_pieces_of_long_reads_are_no_mates(tmp_path):
    reads = oligos(20)
    assert (
        load(save(tmp_path, a=[record(f"{UUID.format(i=n // 2)}_{n % 2 + 1}", reads[n]) for n in range(20)])) == reads
    )


def test_a_copy_of_a_file_is_no_mate(tmp_path):
    reads = oligos(20)
    records = [record(f"SRR1.{i}", read) for i, read in enumerate(reads)]
    assert load(save(tmp_path, raw=records, copy=records)) == reads


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(0, 250), st.integers(30, 300), st.integers(0, 1000))
def test_any_insert_and_read_length(payload, cycles, seed):
    (insert,) = oligos(1, payload, seed)
    first, second = sequenced(insert, cycles)
    joined, overlap = f"{first}_{turned(second)}", 2 * cycles - len(insert)
    assert merged(first, second) in ([insert] if overlap > 22 else [joined] if overlap < 16 else [insert, joined])


def test_primers_and_runs_fake_no_overlap():
    one, other = oligos(2)
    for first, second in [
        (one, turned(other)),
        (one[:60] + REVERSE, turned(FORWARD[7:] + other[20:80])),
        (one[:60] + "G" * 60, other[:60] + "C" * 60),
        (one[:60] + "G" * 60, other[:60] + "G" * 60),
        (one[:60] + "A" * 60, other[:60] + "T" * 60),
    ]:
        assert merged(first, second) == f"{first}_{turned(second)}"


def test_the_better_base_wins():
    (insert,) = oligos(1)
    batch = batch_of([insert, turned(insert)])
    batch.symbols[:] |= 20 << QUALITY_SHIFT
    for mate in (batch[0], batch[1]):
        mate[30] = (mate[30] & BASE_MASK ^ 1) | 5 << QUALITY_SHIFT
    batch[0][50] = 4 | 30 << QUALITY_SHIFT
    read = merge_mates(batch, np.array([0]), np.array([1]))[0][0]
    assert spelt(read) == insert
    assert list(read[29:32] >> QUALITY_SHIFT) == [20, 16, 20]
