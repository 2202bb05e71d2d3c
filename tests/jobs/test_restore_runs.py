"""Restore from what sequencers deliver."""

import numpy as np
import pytest
from helpers import BARE, MILD, NANOPORE, Archived, either_strand, noisy, other_strand, random_bases, write_reads

import dnarchive
from dnarchive import PoolSettings, make_channel
from dnarchive.lab.channel import PRESETS
from dnarchive.lab.primers import Primers
from dnarchive.lab.vendors import VENDORS

OWN_PRIMERS = Primers("GTTCAGAGTTCTACAGTCCG", "CCTTGGCACCCGAGAATTCA")
ADAPTERS = "CTGTCTCTTATACACATCTCCGAGCCCACGAGAC", "CTGTCTCTTATACACATCTGACGCTGCCGACGA"


@pytest.mark.parametrize("settings", [None, BARE], ids=["primers", "bare"])
@pytest.mark.parametrize("preset", PRESETS)
def test_each_preset(tmp_path, preset, settings):
    archived = Archived(tmp_path, 4000, settings, PRESETS[preset])
    archived.restore(archived.simulate(PRESETS[preset]))
    assert archived.is_back


@pytest.mark.parametrize("primers", ["default", "none"])
@pytest.mark.parametrize(("length", "read_length"), [(100, 150), (200, 150), (250, 150), (150, 100)])
def test_pairs_also_when_neither_mate_covers_the_payload(tmp_path, primers, length, read_length):
    archived = Archived(tmp_path, settings=PoolSettings(length=length, primers=dnarchive.parse_primers(primers)))
    mates = archived.simulate(make_channel("illumina", paired=True, read_length=read_length, depth=5))
    assert archived.restore(mates).reads == 5 * len(archived.oligos)
    assert archived.is_back


def test_single_reads_too_short_for_the_payload_meet_from_both_strands(tmp_path):
    archived = Archived(tmp_path)
    archived.restore(archived.simulate(make_channel("illumina", read_length=125, depth=20)))
    assert archived.is_back


def test_the_labs_own_adapters_and_a_poly_g_tail(tmp_path):
    archived = Archived(tmp_path, settings=PoolSettings(length=110, primers=BARE.primers))
    forward, reverse = noisy(archived.oligos, MILD, 1), noisy(archived.oligos, MILD, 1, seed=1)
    reads = [read + ADAPTERS[0] for read in forward] + [other_strand(read) + ADAPTERS[1] for read in reverse]
    (archive,) = archived.restore_sequences([read.ljust(200, "G") for read in reads]).archives
    assert archived.is_back
    assert archive.flanks == (other_strand(ADAPTERS[1][:20]), ADAPTERS[0][:20])


@pytest.mark.parametrize("umi", [4, 12])
@pytest.mark.parametrize("strands", [list, either_strand])
def test_a_umi_between_the_payload_and_the_adapter(tmp_path, umi, strands):
    archived, rng = Archived(tmp_path, settings=BARE), np.random.default_rng(0)
    reads = strands(noisy(archived.oligos, MILD, 4))
    archived.restore_sequences(
        [(random_bases(umi, rng) + read + random_bases(umi, rng) + ADAPTERS[0]).ljust(250, "G") for read in reads]
    )
    assert archived.is_back


def test_ligated_adapters_do_not_tell_the_strand(tmp_path):
    archived, rng = Archived(tmp_path, 6000, BARE), np.random.default_rng(0)
    reads, barcodes = either_strand(noisy(archived.oligos, NANOPORE, 5)), [random_bases(24, rng) for _ in range(4)]
    ends = [barcodes[read % 4] for read in range(len(reads))]
    befores = noisy([ADAPTERS[0] + end for end in ends], NANOPORE, 1)
    afters = noisy([other_strand(ADAPTERS[0][-10:] + end) for end in ends], NANOPORE, 1, seed=1)
    archived.restore_sequences(list(map("".join, zip(befores, reads, afters, strict=True))))
    assert archived.is_back


def test_joined_payloads_without_primers_between_barcodes(tmp_path):
    archived, rng = Archived(tmp_path, settings=BARE), np.random.default_rng(0)
    reads, barcodes = either_strand(noisy(archived.oligos, MILD, 10)), [random_bases(24, rng) for _ in range(8)]
    ends = [ADAPTERS[0] + barcodes[read % 8] for read in range(len(reads) // 2)]
    archived.restore_sequences([end + reads.pop() + reads.pop() + other_strand(end) for end in ends])
    assert archived.is_back


@pytest.mark.parametrize("length", [4, 8, 11, 14, 17, 35])
def test_primers_of_any_length(tmp_path, length):
    rng = np.random.default_rng(length)
    archived = Archived(
        tmp_path, 10_000, PoolSettings(primers=Primers(random_bases(length, rng), random_bases(length, rng)))
    )
    archived.restore(archived.simulate(NANOPORE.changed(depth=5)))
    assert archived.is_back


@pytest.mark.parametrize("cycles", [75, 150])
def test_reads_that_are_too_short_are_named_as_the_cause(tmp_path, cycles):
    archived = Archived(tmp_path)
    result = archived.restore_sequences([read[:cycles] for read in noisy(archived.oligos, MILD, 10)])
    assert not result.complete and "longer or paired reads" in result.message


@pytest.mark.parametrize("hint", [None, OWN_PRIMERS, dnarchive.parse_primers("pair1")], ids=["none", "right", "wrong"])
def test_unknown_primers_are_learnt(tmp_path, hint):
    archived = Archived(tmp_path, settings=PoolSettings(primers=OWN_PRIMERS))
    (archive,) = archived.restore(archived.simulate(make_channel("nanopore")), primers=hint).archives
    assert archived.is_back
    assert archive.flanks == (OWN_PRIMERS.left, OWN_PRIMERS.right)


def test_every_read_lacks_a_primer(tmp_path):
    archived, rng = Archived(tmp_path), np.random.default_rng(0)
    cut = [oligo[:170] + random_bases(21, rng) for oligo in archived.oligos]
    reads = [random_bases(rng.integers(40), rng) + read for read in noisy(cut, NANOPORE, 8)]
    archived.restore_sequences(either_strand(reads))
    assert archived.is_back


def test_every_read_is_several_oligos(tmp_path):
    archived = Archived(tmp_path)
    reads = either_strand(noisy(archived.oligos, NANOPORE, 5))
    result = archived.restore_sequences(["".join(reads[start : start + 5]) for start in range(0, len(reads), 5)])
    assert archived.is_back
    assert result.archive_reads == result.reads


@pytest.mark.parametrize("settings", [None, BARE], ids=["primers", "bare"])
def test_every_read_is_truncated(tmp_path, settings):
    archived, rng = Archived(tmp_path, settings=settings), np.random.default_rng(0)
    reads = [read[40:] if rng.random() < 0.5 else read[:-40] for read in noisy(archived.oligos, MILD, 10)]
    archived.restore_sequences(either_strand(reads))
    assert archived.is_back


@pytest.mark.parametrize("settings", [None, BARE], ids=["primers", "bare"])
def test_nine_foreign_reads_in_ten_all_at_the_start(tmp_path, settings):
    archived, rng = Archived(tmp_path, 12_000, settings), np.random.default_rng(0)
    own = either_strand(noisy(archived.oligos, NANOPORE, 5))
    another_pool = noisy([random_bases(150, rng) for _ in range(len(own) // 2)], NANOPORE, 10)
    foreign = another_pool + [random_bases(rng.integers(50, 400), rng) for _ in range(4 * len(own))]
    result = archived.restore_sequences(foreign + own)
    assert archived.is_back
    assert 0.97 * len(own) < result.archive_reads <= len(own)
    assert result.foreign_reads > 0.98 * len(foreign)


def test_runs_of_two_kinds_together(tmp_path):
    archived = Archived(tmp_path, 10_000, BARE)
    half = len(archived.oligos) // 2
    runs = []
    for preset, oligos in ("illumina", archived.oligos[:half]), ("nanopore", archived.oligos[half:]):
        write_reads(tmp_path / preset, oligos)
        runs += dnarchive.simulate(tmp_path / preset, tmp_path / f"{preset}.fq", make_channel(preset), seed=1).outputs
    archived.restore(runs)
    assert archived.is_back


@pytest.mark.parametrize("sequencing", [MILD, NANOPORE], ids=["mild", "nanopore"])
def test_reads_amplified_from_one_faulty_molecule(tmp_path, sequencing):
    archived = Archived(tmp_path, 6000, PoolSettings(density=0.8), MILD.changed(depth=1.5))
    molecules = [oligo[: 100 + n % 60] + oligo[101 + n % 60 :] for n, oligo in enumerate(archived.oligos)]
    archived.restore_sequences(either_strand(noisy(molecules, sequencing, 12)))
    assert archived.is_back


def test_the_error_rates_are_learnt(tmp_path):
    archived = Archived(tmp_path, 10_000)
    (archive,) = archived.restore(archived.simulate(make_channel(substitution=0.03, deletion=0.01))).archives
    assert (archive.errors.substitution, archive.errors.deletion) == pytest.approx((0.03, 0.01), rel=0.12)
    assert archive.errors.insertion < 0.001
    assert archive.depth == pytest.approx(10, rel=0.06)


@pytest.mark.slow
def test_qualities_decode_more_oligos(tmp_path):
    archived = Archived(tmp_path, 15_000, BARE)
    (fastq,) = archived.simulate(make_channel(substitution=0.04, depth=1.5))
    with open(fastq) as file:
        flat = write_reads(tmp_path / "flat.fastq", file.read().split("\n")[1::4])
    found = [dnarchive.restore(reads, None).archives[0].oligos_found for reads in (flat, fastq)]
    assert found[1] > 1.05 * found[0]


@pytest.mark.parametrize("vendor", ["twist", "idt", "agilent"])
def test_an_order_sheet_restores(tmp_path, vendor):
    archived = Archived(tmp_path)
    sheet = tmp_path / f"sheet{VENDORS[vendor].suffix}"
    dnarchive.order(archived.pool, vendor, sheet)
    archived.restore(sheet)
    assert archived.is_back
