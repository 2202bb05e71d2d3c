"""Mates are recognised, matched and merged; reads that only share a name are not."""

import io
import random
import sys

import numpy as np
import pytest
from helpers import batch_of
from hypothesis import given, settings
from hypothesis import strategies as st

from dnarchive.bases import BASE_MASK, QUALITY_SHIFT
from dnarchive.reads.find_sources import find_sources
from dnarchive.reads.pairing.merge_mates import merge_mates
from dnarchive.reads.parsing import formats
from dnarchive.reads.read_batches import read_batches

FORWARD, REVERSE = "ACACGACGCTCTTCCGATCT", "AGACGTGTGCTCTTCCGATCT"
ADAPTERS = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCAC", "AGATCGGAAGAGCGTCGTGTAGGGAAAGAGTGT"
MARKED = {
    "slash": "read{i}/{mate}",
    "dot": "read{i}.{mate}",
    "casava": "M1:7:FC:1:1101:{i}:9 {mate}:N:0:ACGT",
    "sra split": "SRR1.{i}.{mate} {i} length=100",
    "sra": "SRR1.{i} {i} length=100",
    "ena": "ERR1.{i} name{i}/{mate}",
}


def turned(letters):
    return letters[::-1].translate(str.maketrans("ACGT", "TGCA"))


def oligos(count, payload=110, seed=0):
    rng = random.Random(seed)
    return [FORWARD + "".join(rng.choices("ACGT", k=payload)) + turned(REVERSE) for _ in range(count)]


def sequenced(insert, cycles):
    strands = insert, turned(insert)
    return [(strand + adapter + "G" * cycles)[:cycles] for strand, adapter in zip(strands, ADAPTERS, strict=True)]


def expected(insert, cycles):
    return insert if 2 * cycles > len(insert) else f"{insert[:cycles]}_{insert[-cycles:]}"


def record(title, read):
    return f"@{title}\n{read}\n+\n{'F' * len(read)}\n"


def mate_records(inserts, cycles, name):
    pairs = [sequenced(insert, cycles) for insert in inserts]
    return [[record(name.format(i=i, mate=m + 1), pair[m]) for i, pair in enumerate(pairs, 1)] for m in (0, 1)]


def spelt(symbols):
    return "".join("ACGTN_"[code] for code in symbols & BASE_MASK)


def load(*paths, **options):
    batches = [batch for source in find_sources(paths, **options) for batch in read_batches(source)]
    return [spelt(batch[read]) for batch in batches for read in range(len(batch))]


def save(folder, **files):
    for name, records in files.items():
        (folder / name).write_text("".join(records))
    return folder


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
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(both.encode())))
    assert load("-") == wanted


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
    monkeypatch.setattr("dnarchive.reads.opening.spill.MEMORY_BYTES", 5000)
    assert sorted(load(tmp_path)) == wanted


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
    assert load(save(tmp_path, run_1=records[:50], run_2=records[50:])) == reads
    assert load(save(tmp_path, both=records) / "both") == reads


@pytest.mark.parametrize("titles", [["SRR1.1", "SRR1.2"], [f"o{i}.{copy}" for i in range(5) for copy in (1, 2, 3)]])
def test_numbered_reads_are_no_mates(titles, tmp_path):
    reads = oligos(len(titles))
    assert load(save(tmp_path, reads=map(record, titles, reads))) == reads


def test_a_copy_of_a_file_is_no_mate(tmp_path):
    reads = oligos(20)
    records = [record(f"SRR1.{i}", read) for i, read in enumerate(reads)]
    assert load(save(tmp_path, raw=records, copy=records)) == reads + reads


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
