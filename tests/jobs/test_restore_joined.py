"""Reads that hold several molecules, or both mates, give what the same bases give when they come apart."""

import numpy as np
import pytest
from helpers import (
    BARE,
    MILD,
    NANOPORE,
    Archived,
    either_strand,
    noisy,
    other_strand,
    random_bases,
    restored,
    write_reads,
)

import dnarchive
from dnarchive import PoolSettings
from dnarchive.decode.options import DecodeOptions
from dnarchive.lab.primers import BUILT_IN
from dnarchive.reads.parsing import formats

SPACER = "TTGACCGTAGGCATCAGTCCATGA"


def joined(parts, count, joint=""):
    return [joint.join(parts[start : start + count]) for start in range(0, len(parts), count)]


def assert_alike(result, reference, within=0.03):
    assert result.complete and len(result.archives) == len(reference.archives)
    for archive, apart in zip(result.archives, reference.archives, strict=True):
        assert archive.oligos_found == pytest.approx(apart.oligos_found, rel=within)
        assert archive.depth == pytest.approx(apart.depth, rel=within)


@pytest.mark.slow
@pytest.mark.parametrize("count", [2, 100, 1000])
@pytest.mark.parametrize(
    ("settings", "joint"),
    [(None, ""), (None, SPACER), (BARE, ""), (BARE, SPACER), (BARE, "GAATTC")],
    ids=["primers", "primers and spacers", "back to back", "spacers", "restriction sites"],
)
def test_concatemers(tmp_path, settings, joint, count):
    molecules = either_strand(noisy(Archived(tmp_path, 4000, settings).oligos, NANOPORE, 4))
    result = restored(tmp_path, joined(molecules, count, joint))
    assert_alike(result, restored(tmp_path, molecules))
    assert result.archive_reads == pytest.approx(result.reads, rel=0.01)


@pytest.mark.parametrize("settings", [None, BARE], ids=["primers", "bare"])
def test_rolling_circles(tmp_path, settings):
    copies = noisy(Archived(tmp_path, 3000, settings).oligos, NANOPORE, 6)
    assert_alike(restored(tmp_path, either_strand(joined(copies, 6))), restored(tmp_path, copies), within=0.07)


@pytest.mark.slow
def test_archives_that_share_their_reads(tmp_path):
    kinds = [None, None, PoolSettings(length=100, primers=BUILT_IN["pair2"])]
    oligos = [Archived(tmp_path, 2000, settings, seed=seed).oligos for seed, settings in enumerate(kinds)]
    molecules = either_strand([read for pool in oligos for read in noisy(pool, MILD, 4)])
    assert_alike(restored(tmp_path, joined(molecules, 50)), restored(tmp_path, molecules))


@pytest.mark.slow
@pytest.mark.parametrize("settings", [None, BARE], ids=["primers", "bare"])
def test_a_payload_counts_once_across_batches_the_disk_and_a_resume(tmp_path, monkeypatch, settings):
    molecules = either_strand(noisy(Archived(tmp_path, 4000, settings).oligos, MILD, 12))
    apart = restored(tmp_path, molecules)
    monkeypatch.setattr(formats, "CHUNK_BYTES", 100_000)
    options = {"state": tmp_path / "state", "_options": DecodeOptions(pending_memory_bytes=0)}
    for _ in range(2):
        assert_alike(restored(tmp_path, joined(molecules, 100), **options), apart)


def test_long_foreign_reads_are_not_taken_for_a_pool(tmp_path):
    rng = np.random.default_rng(0)
    assert restored(tmp_path, [random_bases(100_000, rng) for _ in range(50)]).verdict == "no_archive"


def mates_of(archived, first, second):
    molecules = either_strand(noisy(archived.oligos, dnarchive.make_channel(substitution=0.003, deletion=0.001), 3))
    return [(molecule[:first], other_strand(molecule)[:second]) for molecule in molecules]


@pytest.mark.parametrize(
    ("settings", "first", "second"),
    [(BARE, 75, 75), (BARE, 100, 50), (PoolSettings(length=110), 75, 75), (None, 100, 100)],
    ids=["bare", "unequal", "the descriptor spans both", "a short overlap"],
)
def test_pasted_mates_that_do_not_overlap(tmp_path, settings, first, second):
    pairs = mates_of(Archived(tmp_path, 4000, settings), first, second)
    files = [write_reads(tmp_path / f"s_R{mate + 1}.fastq", [pair[mate] for pair in pairs]) for mate in range(2)]
    assert_alike(restored(tmp_path, map("".join, pairs)), dnarchive.restore(files, None, jobs=1))


def test_ordinary_reads_among_pasted_mates_are_not_folded(tmp_path):
    archived = Archived(tmp_path, 4000)
    pasted = list(map("".join, mates_of(archived, 100, 100)))
    (archive,) = restored(tmp_path, either_strand(archived.oligos)[::2] + pasted + archived.oligos).archives
    assert archive.reads == pytest.approx(4.5 * len(archived.oligos), rel=0.02)  # folding would lose a third
