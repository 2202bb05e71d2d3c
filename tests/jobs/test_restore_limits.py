"""Restore on its worst day: at the code's capacity, past it, and with several or hostile archives."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    BARE,
    MILD,
    NANOPORE,
    Archived,
    either_strand,
    noisy,
    random_bases,
    random_bytes,
    tree,
    write_file,
    write_reads,
)

import dnarchive
from dnarchive import DnarchiveError, PoolSettings
from dnarchive.bases import to_letters
from dnarchive.decode.options import DecodeOptions
from dnarchive.files.gather import pack
from dnarchive.format.constraints import Constraints
from dnarchive.format.descriptor import Descriptor
from dnarchive.format.pool import make_pool
from dnarchive.lab.primers import BUILT_IN
from dnarchive.reads.parsing import formats

PARITY = 40
SCREEN = Constraints().screen(150)


def letters(payloads):
    return [to_letters(payload) for payload in payloads]


@pytest.fixture
def pool(tmp_path):
    container = pack([write_file(tmp_path / "in/a.bin", random_bytes(2600))])
    return make_pool(container.data, container.digest, Descriptor(150, 36, 14, 12, 4, 100, PARITY), 10, Constraints())


def restore(tmp_path, reads, **options):
    return dnarchive.restore(write_reads(tmp_path / "reads.fastq", reads), tmp_path / "out", **options)


def damaged(pool, lost, wrong):
    """A stretch is lost, and the oligos after it are forged: other data under a right checksum."""
    rows = pool.rows.copy()
    rows[10 + lost : 10 + lost + wrong, 3] ^= 1
    kept = np.delete(np.arange(len(rows)), np.s_[10 : 10 + lost])
    return letters(pool.descriptor.code.encode(kept, rows[kept], SCREEN)[0]) + letters(pool.descriptor_payloads)


@pytest.mark.parametrize(("lost", "wrong"), [(PARITY, 0), (0, PARITY // 2), (PARITY - 14, 7), (PARITY - 2, 1)])
def test_right_at_capacity(tmp_path, pool, lost, wrong):
    (archive,) = restore(tmp_path, damaged(pool, lost, wrong)).archives
    assert tree(tmp_path / "out") == tree(tmp_path / "in")
    assert (archive.blocks[0].missing, archive.blocks[0].wrong, archive.margin) == (lost, wrong, 0)
    assert (archive.decoded_by.reed_solomon, archive.decoded_by.clean) == (lost + wrong, archive.oligos - lost - wrong)


@pytest.mark.parametrize(("lost", "wrong"), [(PARITY + 1, 0), (1, PARITY // 2), (PARITY - 13, 7), (PARITY, 1)])
def test_one_past_capacity(tmp_path, pool, lost, wrong):
    result = restore(tmp_path, damaged(pool, lost, wrong))
    assert (result.complete, result.verdict) == (False, "too_few_reads")
    assert not (tmp_path / "out/a.bin").exists()


def test_forged_oligos_are_outvoted(tmp_path, pool):
    assert restore(tmp_path, damaged(pool, 0, 100) + 3 * damaged(pool, 0, 0)).complete


@pytest.mark.slow
def test_a_third_of_the_reads_are_chimeras(tmp_path):
    archived, rng = Archived(tmp_path, 8000), np.random.default_rng(0)
    reads = noisy(archived.oligos, NANOPORE, 6)
    cuts = rng.integers(40, 150, len(reads) // 2)
    chimeras = [rng.choice(reads)[:cut] + rng.choice(reads)[cut:] for cut in cuts]
    archived.restore_sequences(either_strand(reads + chimeras))
    assert archived.is_back


@pytest.mark.parametrize("start", [0, 0.3, 0.75])
def test_the_loss_that_archive_promises_is_survived_in_one_stretch(tmp_path, start):
    archived = Archived(tmp_path, 15_000)
    first, count = int(start * len(archived.oligos)), int(archived.result.loss_survived * len(archived.oligos)) - 1
    archived.restore_sequences((2 * archived.oligos)[first + count : first + len(archived.oligos)])
    assert archived.is_back


@pytest.mark.slow
def test_a_failure_explains_itself_and_its_advice_works(tmp_path):
    archived = Archived(tmp_path, 15_000)
    first = archived.simulate(NANOPORE.changed(depth=1.5))
    result = archived.restore(first)
    (archive,) = result.archives
    assert result.verdict == "too_few_reads" and not archived.is_back
    for figure in result.reads, archive.reads, archive.oligos_found, archive.oligos_needed, archive.more_reads:
        assert f"{figure:,}" in result.message
    assert archive.more_reads < 2 * result.reads
    second = archived.simulate(NANOPORE.changed(depth=archive.more_reads / len(archived.oligos)), 2, "more.fastq")
    assert archived.restore(first + second).complete


def test_more_reads_are_not_advised_for_oligos_that_are_gone(tmp_path):
    archived = Archived(tmp_path, 15_000)
    result = archived.restore(archived.simulate(MILD.changed(dropout=0.45, depth=4)))
    assert result.archives[0].more_reads is None and "another aliquot" in result.message


def test_no_archive_differs_from_too_few_reads(tmp_path):
    rng, archived = np.random.default_rng(0), Archived(tmp_path, 15_000)
    assert restore(tmp_path, [random_bases(190, rng) for _ in range(5000)]).verdict == "no_archive"
    assert restore(tmp_path, archived.oligos[1:20]).verdict == "too_few_reads"


def test_files_that_verify_are_written_and_the_rest_listed_or_salvaged(tmp_path):
    contents = {"a.bin": random_bytes(500), "z.bin": random_bytes(20_000)}
    paths = [write_file(tmp_path / "in" / name, content) for name, content in contents.items()]
    dnarchive.archive(paths, tmp_path / "pool")
    reads = (tmp_path / "pool").read_text().split()[1:800:2]
    result = restore(tmp_path, reads)
    assert [(file.name, file.status) for file in result.files] == [("a.bin", "restored"), ("z.bin", "lost")]
    assert not result.complete and tree(tmp_path / "out") == {"a.bin": contents["a.bin"]}
    assert restore(tmp_path, reads, only=["a.*"]).complete
    salvaged = restore(tmp_path, reads, salvage=True).files[1]
    ((start, stop),) = salvaged.missing
    assert salvaged.path.name != "z.bin" and stop == 20_000
    assert salvaged.path.read_bytes()[:start] == contents["z.bin"][:start] != b""


def test_only_that_matches_nothing_is_an_error(tmp_path):
    archived = Archived(tmp_path)
    with pytest.raises(DnarchiveError, match="No stored name matches"):
        archived.restore(archived.pool, only="*.jpg")


@pytest.mark.parametrize("channel", [MILD, NANOPORE], ids=["mild", "nanopore"])
def test_several_archives_in_one_tube(tmp_path, channel):
    kinds = [None, None, PoolSettings(length=100, density=0.7), PoolSettings(primers=BUILT_IN["pair2"]), BARE]
    archives = [Archived(tmp_path, 3000, settings, seed=seed) for seed, settings in enumerate(kinds)]
    reads = [read for seed, one in enumerate(archives) for read in noisy(one.oligos, channel, 5, seed)]
    result = restore(tmp_path, either_strand(reads))
    assert result.complete and len(result.archives) == 5
    assert sorted(tree(tmp_path / "out").values()) == sorted(one.content for one in archives)
    assert not any(block.wrong for archive in result.archives for block in archive.blocks)


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(formats, "CHUNK_BYTES", 200_000)


@pytest.mark.slow
@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("channel", [MILD, NANOPORE], ids=["mild", "nanopore"])
def test_a_rare_archive_at_the_end_is_missed_only_when_stopping_early(tmp_path, channel):
    common, rare = Archived(tmp_path, 10_000), Archived(tmp_path, 200, name="rare", seed=1)
    reads = either_strand(noisy(common.oligos, channel, 30)) + noisy(rare.oligos, channel, 4)
    early = restore(tmp_path, reads, stop_early=True)
    assert early.stopped_early and early.reads < len(reads) / 2 and common.is_back and not rare.is_back
    assert restore(tmp_path, reads).complete and rare.is_back


@pytest.mark.slow
@pytest.mark.usefixtures("small_batches")
def test_reads_that_spill_to_disk_give_the_same(tmp_path):
    archived = Archived(tmp_path, 10_000)
    reads = archived.simulate(NANOPORE.changed(depth=5))
    in_memory = dnarchive.restore(reads, None, jobs=1)
    on_disk = dnarchive.restore(reads, None, jobs=1, _options=DecodeOptions(pending_memory_bytes=100_000))
    assert on_disk == in_memory and in_memory.complete


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "format 2, which is newer"),
        ({"data_oligos": 1 << 36}, "past the limit"),
        ({"columns": 60}, "cannot exist"),
    ],
)
def test_a_descriptor_that_cannot_be_read_is_named(tmp_path, pool, change, message):
    result = restore(tmp_path, letters(replace(pool.descriptor, **change).payloads(10, SCREEN)))
    assert result.verdict == "unreadable" and message in result.message


@pytest.mark.slow
def test_a_large_claim_with_few_reads_is_too_few_reads(tmp_path, pool):
    claim = replace(pool.descriptor, data_oligos=1 << 24, parity_oligos=1 << 22)
    (archive,) = restore(tmp_path, letters(claim.payloads(10, SCREEN))).archives
    assert (archive.complete, archive.oligos_found) == (False, 0)


def test_an_existing_file_is_not_overwritten(tmp_path):
    archived = Archived(tmp_path)
    write_file(tmp_path / "out/a.bin", b"mine")
    assert archived.restore(archived.pool).verdict == "blocked"
    assert (tmp_path / "out/a.bin").read_bytes() == b"mine"
    assert archived.restore(archived.pool, force=True).complete and archived.is_back


@pytest.mark.parametrize("stop_early", [False, True])
def test_a_pattern_that_matches_nothing_is_named_beside_one_that_does(tmp_path, stop_early):
    archived = Archived(tmp_path)
    result = archived.restore(archived.pool, only=["*.bin", "b.txt", "c*"], stop_early=stop_early)
    assert archived.is_back and not result.stopped_early and "No stored name matches --only b.txt c*." in result.message
