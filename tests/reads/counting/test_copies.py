"""A read that a run holds twice counts once, and reads that only look alike count each."""

import random

import numpy as np
import pytest
from helpers import batch_of
from read_files import (
    CASAVA,
    UUID,
    heard,
    interleaved,
    load,
    mate_records,
    oligos,
    pipe_in,
    record,
    save,
    single_records,
    symbols_in,
)

from dnarchive.reads.counting import known_reads
from dnarchive.reads.parsing import formats

READS = oligos(300)


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(formats, "CHUNK_BYTES", 20_000)


@pytest.mark.parametrize("name", [UUID, CASAVA, "read{i}"])
def test_parts_beside_the_whole(name, tmp_path):
    records = single_records(READS, name)
    reads, (warning,) = heard(save(tmp_path, a=records[:100], b=records[100:250], whole=records))
    assert sorted(reads) == sorted(READS) and "copies left out: 250" in warning


def test_a_file_joined_to_itself_and_shuffled(monkeypatch):
    records = single_records(READS, UUID) * 2
    random.Random(0).shuffle(records)
    assert sorted(load(pipe_in(monkeypatch, records))) == sorted(READS)


def test_mates_in_two_files_and_in_one(tmp_path):
    firsts, seconds = mate_records(READS, 100, CASAVA)
    files = {"raw/s_R1": firsts, "raw/s_R2": seconds, "copy/s_R1": firsts, "copy/s_R2": seconds}
    assert load(save(tmp_path, both=interleaved(firsts, seconds), **files)) == READS


def test_the_better_copy_is_used(tmp_path):
    fasta = [f">{UUID.format(i=i)}\n{read}\n" for i, read in enumerate(READS, 1)]
    assert {read[0] >> 3 for read in symbols_in(save(tmp_path / "a", a=fasta, b=single_records(READS, UUID)))} == {19}
    rough = single_records([read[:50] + read[52:100] + "T" + read[100:] for read in READS], UUID, letter="+")
    trimmed = single_records([read[20:-21] for read in READS], UUID)
    assert load(save(tmp_path / "b", a=rough, b=trimmed, c=single_records(READS, UUID))) == READS


@pytest.mark.parametrize("name", [UUID, "read{i}"])
def test_other_reads_under_the_same_names_are_kept(name, tmp_path):
    others = oligos(300, seed=1)
    assert heard(save(tmp_path, a=single_records(READS, name), b=single_records(others, name))) == (READS + others, [])


def test_numbered_runs_of_one_pool_keep_their_equal_reads(tmp_path):
    others = [read if number % 3 else read[:60] + read[61:] for number, read in enumerate(READS)]
    assert load(save(tmp_path / "a", a=single_records(READS), b=single_records(others))) == READS + others
    by_oligo = [record(f"oligo{number}", read) for number, read in enumerate(READS[:5]) for _ in range(30)]
    assert len(load(save(tmp_path / "b", a=by_oligo, b=by_oligo[::-1]))) == 300


@pytest.mark.parametrize(
    ("recorded", "left"),
    [
        ([], 9),
        ([(0, 9)], 0),
        ([(0, 4)], 5),
        ([(0, 4), (4, 7)], 2),
        ([(0, 4), (0, 6)], 3),
        ([(0, 4), (4, 9)], 0),
        ([(2, 5)], 9),
    ],
)
def test_a_journals_batches_are_known_at_the_start_of_a_larger_one(recorded, left):
    def new(reads, batches):
        return known_reads.unrecorded(known_reads.NewReads(batch_of(reads)), batches)

    rest = new(READS[:9], {new(READS[start:stop], {}).digest: stop - start for start, stop in recorded})
    assert len(rest.reads) == left and (not left or rest.digest == new(READS[9 - left : 9], {}).digest)


def test_fingerprints_on_disk_against_a_set(monkeypatch):
    monkeypatch.setattr(known_reads, "MAX_WHOLE", 3000)
    rng, table, seen = np.random.default_rng(0), known_reads.Fingerprints(), set()
    fresh = rng.integers(0, 1 << 63, 30_000, np.uint64)
    for number, prints in enumerate([*np.split(fresh[:20_000], 10), *(rng.choice(fresh, 2000) for _ in range(5))]):
        wanted = [one in seen or seen.add(one) is not None for one in prints.tolist()]
        assert table.add(prints).tolist() == wanted
        assert number > 9 or sum(map(len, table._levels)) <= 4000


def test_the_sum_of_bases_against_a_plain_one():
    batch, prints = batch_of(["", "A", READS[0], READS[0] * 4]), np.arange(4, dtype=np.uint64)
    known_reads._mix_in_bases(batch.symbols | 80, batch.offsets, prints)
    for number in range(4):
        codes, wanted = batch[number].tolist(), number
        for start in range(0, len(codes), 256):
            total = sum(int(w) * (code + 1) for w, code in zip(known_reads._WEIGHTS, codes[start:], strict=False))
            wanted = (wanted * 0x100000001B3 + total % 2**32) % 2**64
        assert prints[number] == wanted
