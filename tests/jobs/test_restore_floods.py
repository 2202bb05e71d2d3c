"""Runs in which most reads are of a flood."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from helpers import BARE, MILD, NANOPORE, Archived, either_strand, noisy, random_bases, restored, write_reads

import dnarchive
from dnarchive.bases import to_letters
from dnarchive.cli import main
from dnarchive.decode import whole
from dnarchive.decode.options import DecodeOptions
from dnarchive.decode.stages.find_archives import finder
from dnarchive.format.descriptor import TAGS
from dnarchive.reads.parsing import formats

FLOOD = 3000
ADAPTER_DIMER = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCACATCACGATATCTCGTATGCCGTCTTCTGCTTGAAAAA".ljust(150, "G")
KINDS = {
    "adapter dimer": "adapter_dimers",
    "primer dimer": "primer_dimers",
    "dark": "poly_g",
    "repeat": "repeats",
    "oligo": "amplified",
    "descriptor": "amplified",
    "faulty descriptor": "amplified",
    "chimera": "amplified",
    "descriptor chimera": "amplified",
    "fragment": "amplified",
}


@pytest.fixture(scope="module")
def archived(tmp_path_factory):
    return Archived(tmp_path_factory.mktemp("floods"), 5000)


def is_descriptor(oligo):
    return any(to_letters(tag) in oligo for tag in TAGS)


def flood_of(name, oligos, channel=NANOPORE, copies=FLOOD):
    descriptor, (one, other, *_) = next(filter(is_descriptor, oligos)), [o for o in oligos if not is_descriptor(o)]
    molecule = {
        "adapter dimer": ADAPTER_DIMER,
        "primer dimer": one[:20] + one[-21:],
        "dark": "G" * 150,
        "repeat": one[:20] + "AC" * 75 + one[-21:],
        "oligo": one,
        "descriptor": descriptor,
        "faulty descriptor": descriptor[:60] + descriptor[66:],
        "chimera": one[:110] + other[110:],
        "descriptor chimera": descriptor[:55] + other[55:],
        "fragment": one[:20] + random_bases(90, np.random.default_rng(0)),
    }[name]
    return noisy([molecule], channel, copies)


def thin_run(oligos):
    """Too few reads, though enough of the descriptor."""
    return either_strand(noisy(oligos[::2], MILD, 1) + noisy(oligos[::8], MILD, 1, seed=1))


def total_errors(archive):
    return archive.errors.substitution + archive.errors.insertion + archive.errors.deletion


@pytest.mark.parametrize("name", KINDS)
def test_a_flood_is_named_and_changes_neither_depth_nor_errors(tmp_path, archived, name):
    result = restored(tmp_path, flood_of(name, archived.oligos) + either_strand(noisy(archived.oligos, NANOPORE, 5)))
    (archive,), (flood,) = result.archives, result.floods
    assert result.complete and (flood.kind, flood.reads) == (KINDS[name], pytest.approx(FLOOD, rel=0.02))
    assert archive.depth == pytest.approx(5 * len(archived.oligos) / archive.oligos, rel=0.04)
    assert total_errors(archive) == pytest.approx(0.058, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_a_thin_run_gets_the_same_advice_beside_a_flood(tmp_path, archived, name):
    reads = thin_run(archived.oligos)
    (alone,) = restored(tmp_path, reads).archives
    result = restored(tmp_path, reads + flood_of(name, archived.oligos, MILD))
    (archive,) = result.archives
    assert result.verdict == "too_few_reads" and archive.short_reads is None
    assert archive.more_reads == pytest.approx(alone.more_reads, rel=0.1)
    assert total_errors(archive) == pytest.approx(total_errors(alone), abs=0.003)
    order = int(result.message.split("order about ")[1].split()[0].replace(",", ""))
    assert order == pytest.approx(archive.more_reads * result.reads / len(reads), rel=0.12)


@pytest.mark.slow
def test_a_flood_hides_neither_lost_oligos_nor_short_reads(tmp_path, archived):
    flood = flood_of("repeat", archived.oligos, MILD)
    lost = restored(tmp_path, noisy(archived.oligos[::2], MILD, 6) + flood)
    assert lost.archives[0].more_reads is None and "another aliquot" in lost.message
    short = restored(tmp_path, [read[:110] for read in noisy(archived.oligos, MILD, 1)] + flood)
    assert short.archives[0].short_reads == 90


@pytest.mark.slow
@pytest.mark.parametrize("name", ["adapter dimer", "primer dimer", "repeat", "descriptor chimera"])
def test_without_a_descriptor_the_other_reads_tell_whether_there_is_a_pool(tmp_path, archived, name):
    flood, rng = flood_of(name, archived.oligos, MILD), np.random.default_rng(0)
    few = restored(tmp_path, flood + [oligo for oligo in archived.oligos if not is_descriptor(oligo)][-20:])
    assert few.verdict == "too_few_reads" and "the 20 seen beside the flood" in few.message
    foreign = restored(tmp_path, flood + [random_bases(190, rng) for _ in range(150)])
    assert foreign.verdict == "no_archive" and f"{FLOOD:,} reads are" in foreign.message


def test_a_run_of_nothing_but_dimers_is_not_blamed_on_the_wrong_files(tmp_path):
    result = restored(tmp_path, [ADAPTER_DIMER] * 500)
    assert result.verdict == "no_archive" and "adapter dimers" in result.message and "right files" not in result.message


@pytest.mark.slow
def test_a_flood_with_a_clear_tag_leaves_room_for_the_descriptor(tmp_path, archived):
    flood = flood_of("descriptor chimera", archived.oligos, MILD, 10 * finder.MOST_WAITING)
    assert restored(tmp_path, flood + noisy(archived.oligos, NANOPORE, 5)).complete


def test_a_pool_without_primers(tmp_path):
    bare = Archived(tmp_path, 3000, BARE)
    floods = flood_of("chimera", bare.oligos) + flood_of("dark", bare.oligos, copies=1000)
    result = restored(tmp_path, floods + either_strand(noisy(bare.oligos, NANOPORE, 6)))
    assert result.complete
    assert [(flood.kind, round(flood.reads, -2)) for flood in result.floods] == [("amplified", 3000), ("poly_g", 1000)]


@pytest.mark.slow
def test_only_the_first_grouping_takes_the_whole_flood(tmp_path, archived, monkeypatch):
    grouped, plan_shards = [], whole.plan_shards
    monkeypatch.setattr(whole, "plan_shards", lambda count, *more: grouped.append(count) or plan_shards(count, *more))
    restored(tmp_path, thin_run(archived.oligos) + flood_of("repeat", archived.oligos))
    assert grouped[0] >= FLOOD and 100 < max(grouped[1:]) < FLOOD / 6


@pytest.mark.slow
def test_a_flood_of_many_attempts_is_counted_from_a_sample_and_parts_no_reads(tmp_path, archived, monkeypatch):
    monkeypatch.setattr(formats, "CHUNK_BYTES", 1_000_000)
    options = DecodeOptions(early_attempt_reads=3000, sampled_reads=2000, pending_memory_bytes=100_000)
    harsh = dnarchive.make_channel(substitution=0.05, insertion=0.03, deletion=0.04)
    reads = noisy(archived.oligos, harsh, 5) + flood_of("repeat", archived.oligos, copies=20_000)
    result = restored(tmp_path, either_strand(reads), _options=options)
    assert result.complete and result.floods[0].reads == pytest.approx(20_000, rel=0.01)


@pytest.mark.parametrize(
    ("size", "channel"),
    [
        (20, NANOPORE.changed(depth=200)),
        (5000, MILD.changed(depth=40, spread=2.0)),
        (5000, MILD.changed(depth=30, dropout=0.9)),
    ],
    ids=["tiny", "uneven", "mostly lost"],
)
def test_a_deep_run_is_no_flood(tmp_path, size, channel):
    result = dnarchive.restore(Archived(tmp_path, size).simulate(channel), None, jobs=1)
    assert result.floods == () and result.archives[0].reads == result.archive_reads > 0.9 * result.reads


def test_the_summary_the_json_and_the_report_name_the_flood(tmp_path, archived):
    reads = write_reads(tmp_path / "reads.fastq", archived.oligos + [ADAPTER_DIMER] * 1000)
    line = f"Flood: 1,000 reads ({1000 / (1000 + len(archived.oligos)):.1%}) are adapter dimers."
    page = tmp_path / "page.html"
    done = CliRunner().invoke(main, ["restore", str(reads), "-o", str(tmp_path / "out"), "--report", str(page)])
    assert line in done.stderr and line in CliRunner().invoke(main, ["inspect", str(reads)]).output
    assert "adapter dimers" in page.read_text() and ADAPTER_DIMER[:24] in page.read_text()
    assert json.loads(CliRunner().invoke(main, ["inspect", str(reads), "--json"]).stdout)["restore"]["floods"] == [
        {"kind": "adapter_dimers", "reads": 1000, "description": "adapter dimers", "example": ADAPTER_DIMER}
    ]
